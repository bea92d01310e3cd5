"""The table [output]: files of the last state, time series, and the reports as CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..components.defaults import STANDARD, YIELDING_KEYS
from ..components.registry import name_of, registry
from ..errors import InputError, located
from ..fields.function import Function
from ..input_output.csv_file import CsvFile, Row
from ..input_output.results import Frame, Results, Selection
from ..input_output.staging import (
    KeptElsewhereError,
    check_place,
    followed,
    refuse_overwriting,
    writing,
)
from ..input_output.write import Output, planned, write_all, writer_name
from ..spaces.element_space import mesh_of
from .model import MAIN_MESH, Meshes, ProblemFile

Fields = Mapping[str, Function]


@dataclass(frozen=True)
class Step:
    """What is written of one time step. `frame` and `row` are empty if no file wants them."""

    count: int
    time: float
    frame: Fields
    row: Row
    label: str = "t"
    position: float | None = None
    """Its place in a series, if not `time`, since a series must rise."""


class Outputs:
    """Each of the meshes gets files of its own.

    Attributes:
        every: A series gets every so many steps, and the last.
    """

    def __init__(self, file: ProblemFile, meshes: Meshes) -> None:
        table, self._timed = file.root.table("output"), bool(file.parameters.clock)
        listed, self.every = table.get("files", str | list[str], []), table.get("every", int, 1)
        with table.at("every"):
            if self.every < 1 or ("every" in table.values and not file.parameters.timed):
                raise InputError("this counts the steps of a problem with [time], from 1")
        with table.at("files"):
            paths = [
                file.builder.path(text)
                for text in ([listed] if isinstance(listed, str) else listed)
            ]
            self.sheets = [_sheet(path, file) for path in paths if path.suffix.lower() == ".csv"]
            paths = [path for path in paths if path.suffix.lower() != ".csv"]
            writers = [table.get("use", str, None) or writer_name(path) for path in paths]
        with table.at("use" if "use" in table.values else "files"):
            takes = _keys_of(writers)
        table.allow(["files", "use", "every", *(key for keys in takes.values() for key in keys)])
        self._outputs: list[Output] = []
        for path, name in zip(paths, writers, strict=True):
            others = [key for key in table.values if key not in takes[name]]
            writer, options = file.builder.choice("writer", table, name, tuple(others))
            for mesh in meshes:
                target = path if mesh == MAIN_MESH else path.with_stem(f"{path.stem}-{mesh}")
                with table.at("files"):
                    self._outputs.append(
                        planned(target, meshes[mesh], writer, file.builder.inputs, **options)
                    )
        self._is_first_rank = not file.team.rank
        self._own_sheets = [] if file.team.rank else self.sheets
        self.series = [output for output in self._outputs if self._timed and output.is_series]
        self._selections = {
            index: Selection(output.writer.takes_frames, self.every)
            for index, output in enumerate(self._outputs)
            if output.writer.takes_frames and output not in self.series
        }
        self._rows: list[Row] = []
        self._notes: list[str] = []

    @property
    def wants_rows(self) -> bool:
        """Whether the reports are needed at every step."""
        return bool(self.sheets or self._selections)

    def wants_frame(self, count: int, last: bool) -> bool:
        """Whether the fields are needed at this step."""
        if self.series and (last or count % self.every == 0):
            return True
        return any(last or selection.wants(count) for selection in self._selections.values())

    @property
    def paths(self) -> list[str]:
        return [
            *(str(output.path) for output in self._outputs),
            *(str(s.path) for s in self.sheets),
        ]

    @property
    def has_only_series(self) -> bool:
        return len(self.series) == len(self._outputs)

    @property
    def writers(self) -> list[str]:
        return [name_of(output.writer) for output in self._outputs]

    def clear_series(self) -> None:
        """A series keeps what an earlier run put before its first step, unless this is called."""
        for output in self.series if self._is_first_rank else ():
            with located(output.path), writing():
                followed(output.path).unlink(missing_ok=True)

    def add_steps(self, steps: Sequence[Step]) -> None:
        """The sheets go first, as one that cannot be continued must stop all writing."""
        for sheet in self._own_sheets:
            sheet.add([step.row for step in steps], earlier=steps[0].count)
        for step in steps:
            for output in self.series if step.frame else ():
                output.append(
                    step.time if step.position is None else step.position,
                    _on_its_mesh(output, step.frame),
                )
            if self._selections:
                self._keep(step)

    def _keep(self, step: Step) -> None:
        if step.count and not self._rows:
            self._notes.append(
                f"The run was resumed, so this starts at {step.label} = {step.time:g}."
            )
        self._rows.append(step.row)
        for index, selection in self._selections.items() if step.frame else ():
            fields = _on_its_mesh(self._outputs[index], step.frame)
            selection.add(step.count, Frame(fields, step.label, step.time))

    def finish(
        self,
        fields: Fields,
        rows: Sequence[Row],
        frames: Sequence[Frame],
        summary: Mapping[str, object],
        overall: Fields,
    ) -> None:
        """`frames` are the steady state or the modes, for writers that were given no steps.

        The fields in `overall` belong to the whole run, and are shown in each frame.

        A file that cannot take its name does not keep the others from being written.
        """
        files: list[tuple[Output, Fields | Results]] = []
        for index, output in enumerate(self._outputs):
            if selection := self._selections.get(index):
                results = Results(
                    [
                        replace(frame, fields=_on_its_mesh(output, {**frame.fields, **overall}))
                        for frame in selection.frames or frames
                    ],
                    summary=summary,
                    curves=_curves(self._rows or rows),
                    notes=[*self._notes, *selection.notes],
                )
                files.append((output, results))
            elif output not in self.series:
                files.append((output, _on_its_mesh(output, fields)))
        jobs = [partial(write_all, files)]
        jobs += [partial(sheet.add, rows) for sheet in self._own_sheets if rows]
        failures = []
        for job in jobs:
            try:
                job()
            except KeptElsewhereError as error:
                failures.append(str(error))
        if failures:
            raise KeptElsewhereError("; ".join(failures))


def _keys_of(writers: Sequence[str]) -> dict[str, set[str]]:
    """The keys of [output] that go to each writer."""
    found = {name: registry().find("writer", name) for name in writers}
    users = [writer for writer in found.values() if writer.distribution not in STANDARD]
    kept = YIELDING_KEYS & {key for writer in users for key in writer.options}
    return {
        name: set(writer.options) - (set() if writer in users else kept)
        for name, writer in found.items()
    }


def _sheet(path: Path, file: ProblemFile) -> CsvFile:
    with located(path):
        if not (file.root.table("report").values or "eigen" in file.root.values):
            raise InputError("this file is for the values of [report], and there are none")
        refuse_overwriting(path, file.builder.inputs)
        check_place(path)
    return CsvFile(path)


def _curves(rows: Sequence[Row]) -> dict[str, ArrayLike]:
    """The columns, unless there is only one row, or nothing but the axis."""
    if len(rows) < 2 or len(rows[0]) < 2:
        return {}
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _on_its_mesh(output: Output, fields: Fields) -> Fields:
    return {n: u for n, u in fields.items() if mesh_of(u.space) in (None, output.mesh)}
