"""A shape's files, and running Gmsh on them.

Gmsh gets a process of its own. It has one global model, which the user's program may be using, and
a damaged CAD file can crash it.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from geofem_core import InputError

_WORKER = Path(__file__).with_name("worker.py")


@dataclass(frozen=True)
class Shape:
    """`contents` and `originals` go by the names of the checked copies, of which one is `main`."""

    main: str
    contents: dict[str, bytes]
    originals: dict[str, str]
    unit: str

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """A scratch folder with the copies."""
        with tempfile.TemporaryDirectory(prefix="geofem-") as name:
            for file, data in self.contents.items():
                Path(name, file).write_bytes(data)
            yield Path(name)

    def run(self, folder: Path, task: str, **arguments: object) -> None:
        """One of the worker's tasks, which leaves its results in the folder."""
        job = json.dumps({"main": self.main, "unit": self.unit, "task": task, **arguments})
        done = subprocess.run(
            [sys.executable, "-P", _WORKER, job],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not done.returncode:
            return
        if not (failure := folder / "failure.txt").exists():
            last = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
            raise InputError(
                f"Gmsh ended with the status {done.returncode}{''.join(f' ({t})' for t in last)}; "
                "the shape may be damaged, or its mesh too large"
            )
        text = failure.read_text("utf-8")
        raise InputError(re.sub(r"input-\d+\.\w+", lambda m: self.originals.get(m[0], m[0]), text))
