"""What a gradient is taken by: numbers, Functions and the points of a mesh."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ..arrays.dense import Floats
from ..components.defaults import DEFAULTS
from ..errors import InputError
from ..fields.function import Function
from ..interpolation.sites import mesh_space
from ..meshes.cell_checks import BadCellError
from ..meshes.mesh import Mesh
from ..spaces.element_space import make_space
from ..spaces.mesh_space import MeshSpace


class Inputs:
    """
    Args:
        numbers: Their present values by name. Each may be an array.
        functions: Each with its name, which may be empty.
        mesh: If given, its points are an input.

    Attributes:
        slots: Each number's place among all of them.
        motions: The space of degree 1 in which the mesh's vertices move.
    """

    def __init__(
        self, numbers: dict[str, Floats], functions: Mapping[Function, str], mesh: Mesh | None
    ) -> None:
        self.numbers, self.functions, self.mesh, self.slots = numbers, functions, mesh, {}
        self.number_count = 0
        for name, value in numbers.items():
            first, self.number_count = self.number_count, self.number_count + np.size(value)
            self.slots[name] = slice(first, self.number_count)
        self.all: list[str | Function] = [*numbers, *functions]
        for each in self.all:
            if np.iscomplexobj(numbers[each] if isinstance(each, str) else each.coefficients):
                raise InputError(
                    f"{self.label(each)} is complex; give its two parts as real inputs"
                )
        self.motions: MeshSpace | None = None
        if mesh is not None:
            if mesh.dim < mesh.ambient_dim:
                raise InputError("a gradient by the mesh's points cannot be taken on a surface")
            self.motions = mesh_space(make_space(DEFAULTS["space"], mesh, shape=mesh.dim), "")

    def label(self, each: str | Function) -> str:
        name = each if isinstance(each, str) else self.functions[each]
        return f'the input "{name}"' if name else "an input that is a Function"

    def name_of_slot(self, slot: int) -> str:
        return next(name for name, own in self.slots.items() if slot < own.stop)

    @contextmanager
    def moved(self, points: Floats, spaces: Iterable[object]) -> Iterator[Mesh]:
        """Within this, the spaces on the mesh lie on a copy that has these points.

        So they keep their numbering, and with it their patterns and what the solvers hold.
        """
        old = self.mesh
        assert old is not None
        new = moved_mesh(old, points)
        own = {s for s in (*spaces, self.motions) if isinstance(s, MeshSpace) and s.mesh is old}
        try:
            for space in own:
                space.mesh = new
            yield new
        finally:
            for space in own:
                space.mesh = old


def moved_mesh(mesh: Mesh, points: Floats) -> Mesh:
    """The same cells and groups. A curved cell keeps its offsets from the straight one."""
    cells, bends = mesh.maps.take()
    try:
        new = Mesh(points, cells, groups=mesh.groups, bends=bends)
    except BadCellError as error:
        raise InputError(f"with the points as they were moved, {error}") from None
    before, after = (
        np.linalg.det(m.points[m.maps.frames[:, 1:]] - m.points[m.maps.frames[:, :1]])
        for m in (mesh, new)
    )
    if count := np.count_nonzero(before * after <= 0):
        raise InputError(
            f"the points were moved so far that {count} cells are inside out; bound the steps of "
            "the optimiser"
        )
    new.maps._distrust_boxes()
    return new
