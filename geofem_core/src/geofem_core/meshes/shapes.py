"""The reference shapes of cells: products of simplices, and the pyramid.

A quadrilateral is the product of two lines, a prism that of a triangle and a line, and a simplex
has one factor. Every shape has a vertex at the origin and one at each unit vector, and its vertices
are in the order that Gmsh and Abaqus use.
"""

import functools
import itertools
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays.dense import Floats, Indices
from ..errors import unknown
from . import simplex, topology


class Face(NamedTuple):
    """A face of a shape. Its `vertices` are the shape's, in the order of the face's own shape."""

    shape: "CellShape"
    vertices: tuple[int, ...]


@dataclass(frozen=True)
class CellShape:
    """The reference shape of a cell. `factors` holds the dimensions of the simplices in it."""

    factors: tuple[int, ...]

    @property
    def name(self) -> str:
        """Such as "triangle" or "hexahedron"; above 3D, "simplex4" or "cube4"."""
        named = (name for name, shape in _NAMED.items() if shape == self)
        return next(named, f"{'simplex' if self.is_simplex else 'cube'}{self.dim}")

    @property
    def dim(self) -> int:
        """The number of reference coordinates."""
        return sum(self.factors)

    @property
    def is_simplex(self) -> bool:
        """Whether it is a point, a line, a triangle, a tetrahedron and so on."""
        return len(self.factors) == 1

    @property
    def measure(self) -> float:
        """Its length, area or volume."""
        return 1 / math.prod(map(math.factorial, self.factors))

    @functools.cached_property
    def vertices(self) -> Floats:
        """Shape (vertices, dim)."""
        parts = zip(self.factors, self._in_factors.T, strict=True)
        return np.hstack([simplex.reference_vertices(dim)[own] for dim, own in parts])

    @functools.cached_property
    def planes(self) -> Indices:
        """Shape (facets, 1 + dim): the shape is where all of planes @ (1, xi) are at least 0.

        Those of a simplex are its barycentric coordinates, so plane i lies opposite vertex i.
        """
        rows, start = [], 1
        for dim in self.factors:
            own = np.eye(dim, 1 + self.dim, start, dtype=int)
            rows += [np.eye(1, 1 + self.dim, dtype=int) - own.sum(axis=0), own]
            start += dim
        return np.concatenate(rows)

    @functools.cached_property
    def frame(self) -> list[int]:
        """The vertices at the origin and at the unit vectors."""
        return self.vertices_at(simplex.reference_vertices(self.dim))

    def vertices_at(self, points: Floats) -> list[int]:
        """The numbers of the vertices with these coordinates, given one per row."""
        same = (points[:, None] == self.vertices).all(axis=2)
        return [int(vertex) for vertex in same.argmax(axis=1)]

    def faces(self, dim: int) -> tuple[Face, ...]:
        """Its faces of one dimension."""
        return _faces(self, dim)

    def lattice(self, degree: int) -> Indices:
        """Shape (nodes, dim): divided by `degree`, the equally spaced nodes of that degree."""
        return _lattice(self, degree)

    def node_count(self, degree: int) -> int:
        """The length of `lattice(degree)`."""
        return math.prod(math.comb(dim + degree, dim) for dim in self.factors)

    def attachments(self, degree: int) -> list[tuple[int, ...]]:
        """For each node of the lattice, the ascending vertices of the face that it lies within."""
        on_plane = self.levels(self.lattice(degree).T, degree) == 0
        off_plane = self.levels(self.vertices.T) != 0
        return [tuple(np.flatnonzero(~row).tolist()) for row in on_plane.T @ off_plane]

    def levels(self, points: Floats, degree: int = 1) -> Floats:
        """Shape (facets, p): how far inside each plane the points (dim, p) lie, times `degree`."""
        slopes = np.einsum("fd,dp->fp", self.planes[:, 1:], points)
        return np.asarray(degree * self.planes[:, :1] + slopes)

    def subdivision(self, parts: int) -> dict["CellShape", Indices]:
        """Its cut into cells with edges of 1 / parts, by shape, as rows into `lattice(parts)`."""
        if self.is_simplex:
            return {self: simplex.subdivision(self.dim, parts)}
        rows = np.zeros((1, len(self.vertices)), int)
        for dim, own in zip(self.factors, self._in_factors.T, strict=True):
            children = simplex.subdivision(dim, parts)[:, own]
            rows = (rows[:, None] * math.comb(dim + parts, dim) + children).reshape(-1, len(own))
        return {self: rows}

    def __repr__(self) -> str:
        return f"<CellShape {self.name}>"

    @functools.cached_property
    def _in_factors(self) -> Indices:
        """Each vertex as a vertex of every factor. A square's go round it."""
        choices = itertools.product(*(range(dim + 1) for dim in reversed(self.factors)))
        table = np.array(list(choices))[:, ::-1].copy()
        if self.factors[:2] == (1, 1):
            table[:, 0] ^= table[:, 1]
        return table

    def _list_faces(self, dim: int) -> list[Face]:
        if self.is_simplex:
            return [Face(CellShape((dim,)), face) for face in simplex.faces(self.dim, dim)]
        found = []
        for dims in itertools.product(*(range(own + 1) for own in self.factors)):
            if sum(dims) != dim:
                continue
            shape = CellShape(tuple(own for own in dims if own))
            spanning = [factor for factor, own in enumerate(dims) if own]
            for parts in itertools.product(*map(simplex.faces, self.factors, dims)):
                table = np.tile([part[0] for part in parts], (len(shape.vertices), 1))
                for factor, own in zip(spanning, shape._in_factors.T, strict=False):
                    table[:, factor] = np.take(parts[factor], own)
                vertices = topology.find_rows(table, self._in_factors)
                found.append(Face(shape, tuple(vertices.tolist())))
        return found

    def _list_nodes(self, degree: int) -> Indices:
        parts = [simplex.lattice(dim, degree)[:, 1:] for dim in self.factors]
        choices = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
        return np.hstack([part[own] for part, own in zip(parts, choices, strict=True)])


class Pyramid(CellShape):
    """The unit square, and an apex above its first vertex. It is a cube whose top is collapsed."""

    name, measure = "pyramid", 1 / 3
    vertices = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]])
    planes = np.array([[0, 1, 0, 0], [1, -1, 0, -1], [0, 0, 1, 0], [1, 0, -1, -1], [0, 0, 0, 1]])

    def node_count(self, degree: int) -> int:
        return (degree + 1) * (degree + 2) * (2 * degree + 3) // 6

    def subdivision(self, parts: int) -> dict[CellShape, Indices]:
        """Each layer has pyramids upright and upside down, and tetrahedra between them."""
        upright = self.vertices.astype(int)
        upside_down = np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1], [1, 1, 0]])
        between = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1], [1, 0, 1]])
        nodes = self.lattice(parts)

        def wherever_it_fits(cell: Indices) -> Indices:
            rows = topology.find_rows((nodes[:, None] + cell).reshape(-1, 3), nodes)
            rows = rows.reshape(len(nodes), -1)
            return rows[(rows >= 0).all(axis=1)]

        return {
            shape: rows
            for shape, cells in (
                (self, (upright, upside_down)),
                (CellShape((3,)), (between, between[:, [1, 0, 2]])),
            )
            if len(rows := np.concatenate([wherever_it_fits(cell) for cell in cells]))
        }

    def _list_faces(self, dim: int) -> list[Face]:
        base = _NAMED["quadrilateral"]
        if dim == 3:
            return [Face(self, tuple(range(5)))]
        cones = [Face(CellShape((dim,)), (*face.vertices, 4)) for face in base.faces(dim - 1)]
        return [*base.faces(dim), *cones]

    def _list_nodes(self, degree: int) -> Indices:
        nodes = _NAMED["hexahedron"].lattice(degree)
        return nodes[nodes[:, :2].max(axis=1) + nodes[:, 2] <= degree]


_NAMED = {
    "point": CellShape((0,)),
    "line": CellShape((1,)),
    "triangle": CellShape((2,)),
    "quadrilateral": CellShape((1, 1)),
    "tetrahedron": CellShape((3,)),
    "hexahedron": CellShape((1, 1, 1)),
    "prism": CellShape((2, 1)),
    "pyramid": Pyramid((1, 1, 1)),
}


def cell_shape(name: str) -> CellShape:
    """The shape with a name such as "hexahedron". "simplex3" and "cube3" serve in any dimension."""
    if match := re.fullmatch(r"(simplex|cube)([1-9]\d*|0)", name):
        dim = int(match[2])
        shape = CellShape((dim,) if match[1] == "simplex" or not dim else (1,) * dim)
        return next((named for named in _NAMED.values() if named == shape), shape)
    if name not in _NAMED:
        raise unknown("shape of cell", name, _NAMED, "There are")
    return _NAMED[name]


@functools.cache
def simplex_shape(dim: int) -> CellShape:
    return cell_shape(f"simplex{dim}")


def simplices_within(shape: CellShape, corners: Indices) -> tuple[Indices, Indices]:
    """Cut cells with the vertex numbers (m, v) into simplices: local vertices, and their cells.

    A cell is the union of the cones from its lowest vertex over the facets without that vertex,
    which are cut by the same rule. A face's cut depends on its own vertices, so neighbours agree.
    """
    if shape.is_simplex:
        return np.tile(np.arange(shape.dim + 1), (len(corners), 1)), np.arange(len(corners))
    apexes, rows, owners = corners.argmin(axis=1), [], []
    for facet in shape.faces(shape.dim - 1):
        cells = np.flatnonzero(~np.isin(apexes, facet.vertices))
        local, which = simplices_within(facet.shape, corners[cells][:, facet.vertices])
        rows.append(np.column_stack([apexes[cells[which]], np.take(facet.vertices, local)]))
        owners.append(cells[which])
    order = np.argsort(np.concatenate(owners), kind="stable")
    return np.concatenate(rows)[order], np.concatenate(owners)[order]


@functools.cache
def _faces(shape: CellShape, dim: int) -> tuple[Face, ...]:
    if not dim:
        return tuple(Face(_NAMED["point"], (vertex,)) for vertex in range(len(shape.vertices)))
    return tuple(shape._list_faces(dim))


@functools.lru_cache(maxsize=256)
def _lattice(shape: CellShape, degree: int) -> Indices:
    nodes = shape._list_nodes(degree)
    nodes.flags.writeable = False
    return nodes
