"""Running a problem file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import located
from ..fields.function import Function
from .adaptation import adapted
from .description import describe_run
from .model import ProblemFile
from .stopwatch import Stopwatch
from .study import Study


@dataclass(frozen=True)
class Run:
    """The fields by name, derived ones too, and the summary that `geofem run --json` prints."""

    fields: dict[str, Function]
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return describe_run(self.summary)


def run(path: str | Path, settings: Sequence[str] = ()) -> Run:
    """Solve a problem file and write its output. `settings` are KEY=VALUE, as for --set."""
    with located(path):
        file, watch = ProblemFile(Path(path), settings), Stopwatch()
        with watch("mesh"):
            meshes = file.meshes()
        if "adapt" in file.root.values:
            study, levels = adapted(file, meshes, watch)
            file.refuse_idle_settings()
            fields, summary = study.finish()
            return Run(fields, {**summary, "levels": levels})
        study = Study(file, meshes, watch, with_output=True)
        file.refuse_idle_settings()
        study.solve()
        return Run(*study.finish())
