"""The real scalars that show a field, and their extremes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geofem_core import CellwiseSpace, Function, Mesh, MeshSpace
from geofem_core.extend import Floats, Indices, Numbers, field_components

from .patches import Reader, in_blocks, values_in

_FEW_POINTS = 50_000


class Extremes(NamedTuple):
    """The least and the greatest finite value, and a cell in which each is taken."""

    low: float
    high: float
    cells: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Quantity:
    """One component of a field, or of the "real" or "imag" `part` of a complex field.

    The part "abs" is the modulus, and a real field has the part "".
    """

    name: str
    function: Function
    component: str
    part: str = ""

    @property
    def label(self) -> str:
        name = {"real": "Re ", "imag": "Im "}.get(self.part, "") + self.name
        if self.component == "von_mises":
            return f"{name}, von Mises" + " (plane stress)" * (self.function.space.shape == (2, 2))
        name += "" if self.component in ("value", "magnitude") else f" {self.component}"
        return f"|{name}|" if self.component == "magnitude" or self.part == "abs" else name

    @property
    def degree(self) -> int:
        """That of a polynomial which would be as hard to draw."""
        space = self.function.space
        linear = self.component not in ("magnitude", "von_mises") and self.part != "abs"
        plain = linear and space.is_polynomial and isinstance(space, MeshSpace)
        return space.degree if plain or not space.degree else max(space.degree, 2)

    def of(self, values: Numbers) -> Floats:
        """From the field's values (..., *shape). Whatever is not finite becomes NaN."""
        component = field_components(self.function.space.shape)[self.component]
        with np.errstate(invalid="ignore", over="ignore"):
            found = component(values.imag if self.part == "imag" else values.real)
            if self.part == "abs":
                found = np.hypot(found, component(values.imag))
        return np.where(np.isfinite(found), found, np.nan)

    def reader(self, mesh: Mesh) -> Reader:
        return lambda cells, at: self.of(values_in(mesh, self.function, cells, at))[:, :, None]

    def extremes(self, mesh: Mesh) -> Extremes:
        """Over the nodes of all cells, and not only those that can be seen."""
        low, high, cells = np.inf, -np.inf, [0, 0]
        for values, cell_of in self._at_nodes(mesh):
            finite = np.isfinite(values)
            least = int(np.where(finite, values, np.inf).argmin())
            most = int(np.where(finite, values, -np.inf).argmax())
            if finite[least] and values[least] < low:
                low, cells[0] = float(values[least]), cell_of(least)
            if finite[most] and values[most] > high:
                high, cells[1] = float(values[most]), cell_of(most)
        return Extremes(*((low, high) if low <= high else (0.0, 0.0)), (cells[0], cells[1]))

    def _at_nodes(self, mesh: Mesh) -> Iterator[tuple[Floats, Callable[[int], int]]]:
        """Blocks of values, each with the way from a value's position to its cell."""
        space = self.function.space
        if isinstance(space, MeshSpace) and space.mesh is mesh and _holds_values(space):
            nodes: Indices = space.cell_nodes
            values = self.of(self.function.coefficients.reshape(-1, *space.shape))
            yield values, lambda node: int((nodes == node).argmax()) // nodes.shape[1]
            if len(mesh.cells) * nodes.shape[1] > _FEW_POINTS or self.degree <= 1:
                return
        for shape, block in mesh.maps.blocks.items():
            degree = max(space.degree, 1)
            if len(mesh.cells) * shape.node_count(4 * degree) < _FEW_POINTS:
                degree *= 4  # In a few large cells, the extremes may lie well between the nodes.
            reference = shape.lattice(degree).T / degree
            count = reference.shape[1]
            for cells in in_blocks(np.arange(block.start, block.stop), count):
                values = self.reader(mesh)(cells, reference).ravel()
                yield values, cells.repeat(count).item


def _holds_values(space: MeshSpace) -> bool:
    """Whether its coefficients are values at points, as those of Lagrange elements are."""
    return (
        not isinstance(space, CellwiseSpace)
        and space.copies == math.prod(space.shape)
        and space.functionals()[1] is None
    )


def component_names(function: Function) -> list[str]:
    """All that the option `component` may be for this field."""
    names = list(field_components(function.space.shape))
    if not np.iscomplexobj(function.coefficients):
        return names
    parts = ["real", "imag", "abs"]
    return [*names, *parts, *(f"{part} {name}" for part in parts for name in names)]


def quantities(name: str, function: Function, wanted: Sequence[str], graph: bool) -> list[Quantity]:
    """Those that are wanted and that the field has, or else its default."""
    complex_parts = ["real", "imag"] if np.iscomplexobj(function.coefficients) else [""]
    found = []
    for choice in [each for each in wanted if each in component_names(function)] or [""]:
        first, _, rest = choice.partition(" ")
        parts, component = ([first], rest) if first in ("real", "imag", "abs") else ([], choice)
        if not parts and choice == "magnitude" and complex_parts != [""]:
            parts = ["abs"]
        for each in [component] if component else _defaults(function, graph, parts == ["abs"]):
            found += [Quantity(name, function, each, part) for part in parts or complex_parts]
    return found


def _defaults(function: Function, graph: bool, modulus: bool) -> list[str]:
    """A graph has room for all entries. Only a symmetric tensor is taken for a stress."""
    names = list(field_components(function.space.shape))
    if graph and not modulus:
        return [name for name in names if name not in ("magnitude", "von_mises")]
    if names[0] == "von_mises" and (modulus or not _is_symmetric(function)):
        return ["magnitude"]
    return names[:1]


def _is_symmetric(function: Function) -> bool:
    space = function.space
    if not (isinstance(space, MeshSpace) and space.copies == math.prod(space.shape)):
        return False
    tensors = np.nan_to_num(function.coefficients).reshape(-1, *space.shape)
    return bool(np.abs(tensors - tensors.swapaxes(1, 2)).max() <= 1e-6 * np.abs(tensors).max())
