"""A writer makes its file, and what it writes depends on the mesh and on every field.

That much holds for any format. One that the installed mesh reader knows is also read back.
"""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import Frame, Function, InputError, Mesh, Results, Writer, interpolate, write
from ..components.registry import make
from ..input_output.mesh_provider import reader_name
from .case import Cases, Subject, Undecided, require, require_close
from .specimens import cube, lagrange


def cases(subject: Subject) -> Cases:
    writer, name = subject.build(), f"sample.{subject.component.name.lower()}"

    def run(check: Callable[..., object], *arguments: Any) -> None:
        with tempfile.TemporaryDirectory() as folder:
            check(writer, Path(folder, name), *arguments)

    yield "a mesh alone", partial(run, _written, cube(2))
    for dim, degree, shape in ((1, 0, ()), (2, 2, (2,)), (3, 1, ())):
        title = f"a {'vector' if shape else 'scalar'} of degree {degree} in {dim}D"
        yield title, partial(run, _takes_field, dim, degree, shape)
    yield "dependence on its input", partial(run, _depends)
    yield "reading it back", partial(run, _reads_back)
    if writer.takes_frames:
        yield "a run of two frames", partial(run, _shows_frames)
    if type(writer).convergence is not Writer.convergence:
        yield "a convergence plot", partial(run, _converges)


def _contents(path: Path) -> list[bytes]:
    require(path.is_file() and path.stat().st_size, f"{path.name} is missing or empty")
    return [file.read_bytes() for file in sorted(path.parent.rglob("*")) if file.is_file()]


def _written(writer: Writer, path: Path, mesh: Mesh, **fields: Function) -> list[bytes]:
    before = {name: field.coefficients.copy() for name, field in fields.items()}
    write(path, mesh, writer=writer, time=None, **fields)
    for name, field in fields.items():
        require(
            np.array_equal(field.coefficients, before[name]),
            "it changes the coefficients of a field that it writes; work on a copy",
        )
    return _contents(path)


def _random(space: Any, seed: int) -> Function:
    return Function(space, np.random.default_rng(seed).uniform(1, 2, space.size))


def _takes_field(writer: Writer, path: Path, dim: int, degree: int, shape: tuple[int, ...]) -> None:
    mesh = cube(dim)
    _written(writer, path, mesh, u=_random(lagrange(mesh, degree, shape=shape), 0))


def _depends(writer: Writer, path: Path) -> None:
    mesh = cube(2)

    def output(mesh: Mesh, **seeds: int) -> list[bytes]:
        fields = {name: _random(lagrange(mesh), seed) for name, seed in seeds.items()}
        return _written(writer, path, mesh, **fields)

    def require_repeatable() -> None:
        if output(mesh, u=0) != plain:
            raise Undecided("the output differs from one run to the next, as with a time stamp")

    plain = output(mesh, u=0)
    require_repeatable()
    changed = {
        "the points of the mesh move": output(Mesh(mesh.points**2 * [1, 2], mesh.cells), u=0),
        "the values of the field change": output(mesh, u=1),
    }
    with suppress(InputError):  # A format may hold one field only.
        changed["a second field is added"] = output(mesh, u=0, p=1)
    for what, contents in changed.items():
        require(contents != plain, f"the output stays the same when {what}")
    require_repeatable()  # A clock may have ticked only now.


def _shows_frames(writer: Writer, path: Path) -> None:
    space = lagrange(cube(2))

    def output(*seeds: int) -> list[bytes]:
        frames = (Frame({"u": _random(space, seed)}, "t", t) for t, seed in enumerate(seeds))
        write(path, Results(frames), writer=writer)
        return _contents(path)

    require(
        type(writer).write_results is not Writer.write_results,
        "it sets takes_frames, so it needs the method write_results",
    )
    plain = output(0, 1)
    require(output(0, 2) != plain, "the output stays the same when the last frame changes")
    if writer.takes_frames > 1:
        require(output(2, 1) != plain, "the output stays the same when the first frame changes")


def _reads_back(writer: Writer, path: Path) -> None:
    def linear(x: Any) -> Any:
        return 1 + 2 * x[0] - 3 * x[1]

    mesh = cube(2)
    _written(writer, path, mesh, u=interpolate(linear, lagrange(mesh)))
    reader = make("mesh", reader_name(path), path=path)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = reader.mesh()
            fields = reader.fields(found)
    except InputError:
        raise Undecided(f'the mesh reader "{reader_name(path)}" cannot read it') from None
    # A format may hold single precision.
    require_close(found.measure(), 1, "the mesh that is read back has another area", 1e-5)
    if "u" not in fields:
        raise Undecided("the mesh reader finds the mesh in it, but not the field")
    values = fields["u"].in_cells(np.arange(len(found.cells)), np.full((2, 1, 1), 1 / 3))
    centres = found.points[found.cells].mean(axis=1)
    message = "the field that is read back differs: values and points must be in one order"
    require_close(values.ravel(), linear(centres.T), message, 1e-5)


def _converges(writer: Writer, path: Path) -> None:
    writer.convergence(path, [0.5, 0.25, 0.125], {"u L2": [4e-2, 1e-2, 2.5e-3]})
    _contents(path)
