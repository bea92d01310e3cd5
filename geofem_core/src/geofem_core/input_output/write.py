"""Handing Functions to the writer of a format."""

import copy
import glob
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..components.options import fits
from ..components.registry import Choice, make, name_of
from ..errors import InputError, located
from ..fields.function import Function
from ..meshes.mesh import Mesh, checked_mesh
from ..runtime.progress import progress
from ..spaces.cell_support import check_cells
from ..spaces.element_space import mesh_of
from .results import Results, Selection
from .staging import Staging, check_place, followed, refuse_overwriting, writing
from .writer import Writer


@dataclass(frozen=True)
class Output:
    path: Path
    writer: Writer
    mesh: Mesh | None
    inputs: Sequence[Path]

    @property
    def is_series(self) -> bool:
        return type(self.writer).append is not Writer.append

    def append(self, time: float, fields: Mapping[str, Function]) -> None:
        assert self.mesh is not None
        with located(self.path), writing():
            path = followed(self.path)
            path.parent.mkdir(parents=True, exist_ok=True)
            self.writer.append(path, float(time), self.mesh, self.writable(fields))

    def write(self, scratch: Path, contents: Mapping[str, Function] | Results) -> None:
        assert self.mesh is not None
        if not isinstance(contents, Results):
            self.writer.write(scratch, self.mesh, self.writable(contents))
            return
        if not self.writer.takes_frames:
            what = "groups" if contents.groups else "whole run"
            raise InputError(
                f"the writer {name_of(self.writer)} shows no {what}; use .html or .png"
            )
        selection, results = Selection(self.writer.takes_frames), copy.copy(contents)
        for count, frame in enumerate(contents.frames):
            selection.add(count, frame, copy=False)
        results.frames = tuple(replace(f, fields=self.writable(f.fields)) for f in selection.frames)
        results.notes = (*contents.notes, *selection.notes)
        self.writer.write_results(scratch, self.mesh, results)

    def writable(self, fields: Mapping[str, Function]) -> dict[str, Function]:
        """The fields, with complex ones in two parts unless the writer takes them whole."""
        result = {}
        for name, u in fields.items():
            if self.writer.takes_complex or not np.iscomplexobj(u.coefficients):
                result[name] = u
                continue
            for part in ("real", "imag"):
                if f"{name}_{part}" in fields:
                    raise InputError(
                        f"{name}_{part} is a field's name, and that of a part of {name}"
                    )
                result[f"{name}_{part}"] = Function(u.space, getattr(u.coefficients, part).copy())
        return result


def write(
    path: str | os.PathLike[str],
    mesh: Mesh | Results | None = None,
    results: Results | None = None,
    /,
    *,
    writer: Choice[Writer] | None = None,
    time: float | None = None,
    **fields: Function,
) -> None:
    """Write Functions, named by keyword, in the format that the extension says.

    `mesh` is needed only to write a mesh alone, or Functions that do not all live on one mesh.
    `writer`, a name or a Writer, overrides the extension. With a `time`, the Functions are added to
    a series, such as a .pvd, in the place of all that it has from that time on.

    In the place of Functions, give `Results` after the path, or after the path and the mesh.
    """
    if isinstance(mesh, Results) and results is None:
        mesh, results = None, mesh
    if results is not None and (fields or time is not None or not isinstance(results, Results)):
        raise InputError("give Functions by keyword, or else Results, which hold their own times")
    for name, function in fields.items():
        if not isinstance(function, Function):
            advice = (
                "give a mesh right after the path, with no keyword"
                if isinstance(function, Mesh)
                else "give Results after the path, with no keyword"
                if isinstance(function, Results)
                else f"an option goes in writer=make_writer(NAME, {name}=...)"
            )
            raise InputError(f"{name} must be a Function, not {type(function).__name__}; {advice}")
    if mesh is None:
        states = [frame.fields for frame in results.frames] if results else [fields]
        meshes = {mesh_of(f.space) for state in states for f in state.values()}
        if len(meshes) != 1 or None in meshes:
            raise InputError(
                "give Functions on one mesh, or after the path the mesh to write them on"
            )
        (mesh,) = meshes
    if not (time is None or (fits(time, float) and math.isfinite(time))):
        raise InputError(f"time must be a finite number, not {time!r}")
    output = planned(Path(path), checked_mesh(mesh), writer)
    if time is None:
        write_all([(output, results or fields)])
    else:
        output.append(time, fields)


def planned(
    path: Path,
    mesh: Mesh | None,
    writer: Choice[Writer] | None = None,
    inputs: Sequence[Path] = (),
    /,
    **options: Any,
) -> Output:
    """An output whose writer exists and takes the mesh, and whose place can be written."""
    with located(path):
        chosen: Writer = make("writer", writer_name(path) if writer is None else writer, **options)
        if mesh is not None:
            check_cells("writer", chosen, [mesh], warn=False)
            chosen.check(mesh)
            path = chosen.index_path(path) if mesh.team.size > 1 else path
        refuse_overwriting(path, inputs)
        check_place(path)
        output = Output(path, chosen, mesh, inputs)
        if output.is_series:  # Its frames are written, and old ones removed, without staging.
            real = followed(path)
            for frame in real.parent.glob(f"{glob.escape(real.stem)}-[0-9]*"):
                refuse_overwriting(frame, inputs)
    return output


def writer_name(path: Path) -> str:
    if not path.suffix:
        raise InputError(f"{path.name} needs an extension that says the format, such as .vtu")
    return path.suffix[1:].lower()


def write_all(outputs: Sequence[tuple[Output, Mapping[str, Function] | Results]]) -> None:
    """Write everything under scratch names, and only then rename."""
    with Staging() as staging:
        for output, contents in outputs:
            with located(output.path), progress(f"writing {output.path.name}"):
                assert output.mesh is not None
                scratch = staging.path_for(output.path)
                output.write(scratch, contents)
                if output.mesh.team.rank:
                    staging.expect_no(scratch)
                for written in scratch.parent.iterdir():
                    for place in (output.path, followed(output.path)):
                        refuse_overwriting(place.with_name(written.name), output.inputs)
        for output, _ in outputs[:1]:  # No process moves its files before all have written theirs.
            assert output.mesh is not None
            output.mesh.team.gather(None)
