"""ParaView's .pvd: a list of times, each with a .vtu file beside it.

The list has one line per time, so that adding one reads and writes its end only.
"""

import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

from geofem_core import Function, Mesh

from .writers import Vtu

_HEAD = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
_FOOT = b"</Collection>\n</VTKFile>\n"
_ENTRY = re.compile(rb'<DataSet timestep="([-+.e\d]+)" part="0" file=.*-(\d{6,})\.p?vtu./>\n')


class Pvd(Vtu):
    """A time series for ParaView: NAME.pvd lists NAME-000000.vtu and so on."""

    def index_path(self, path: Path) -> Path:
        return path

    def write(self, path: Path, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        self.append(path, 0.0, mesh, fields)

    def append(self, path: Path, time: float, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        team = mesh.team
        number, end = team.gather((0, 0) if team.rank else _cut_off(path, time))[0]
        frame = _frame(path, number).with_suffix(".vtu" if team.size == 1 else ".pvtu")
        super().write(frame, mesh, fields)
        team.gather(None)  # A frame is listed once all of its pieces exist.
        if team.rank:
            return
        entry = f'<DataSet timestep="{time!r}" part="0" file={quoteattr(frame.name)}/>\n'
        with path.open("r+b") as file:
            file.seek(end)
            file.write(entry.encode() + _FOOT)


def _cut_off(path: Path, time: float) -> tuple[int, int]:
    """Drop the entries from `time` on. Returns the next frame's number, and where the list ends."""
    entries: list[re.Match[bytes]] = []
    if path.exists():
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 4096, 0))
            tail = file.read()
        last = list(_ENTRY.finditer(tail))[-1:]
        if last and float(last[0][1]) < time and tail[last[0].end() :] == _FOOT:
            return int(last[0][2]) + 1, size - len(_FOOT)
        entries = list(_ENTRY.finditer(path.read_bytes()))
    kept = [entry for entry in entries if float(entry[1]) < time]
    text, scratch = _HEAD + b"".join(entry[0] for entry in kept), path.with_name(f".{path.name}")
    scratch.write_bytes(text + _FOOT)
    scratch.replace(path)
    for entry in entries[len(kept) :]:
        frame = _frame(path, int(entry[2]))
        if b".pvtu" in entry[0][-10:]:
            frame = frame.with_suffix(".pvtu")
            for rank in itertools.count():
                if not (piece := frame.with_name(f"{frame.stem}-part{rank}.vtu")).exists():
                    break
                piece.unlink()
        frame.unlink(missing_ok=True)
    return int(kept[-1][2]) + 1 if kept else 0, len(text)


def _frame(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}-{number:06}.vtu")
