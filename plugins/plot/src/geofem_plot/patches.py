"""Cells, faces and edges of a mesh as small straight simplices, with values at their corners.

A patch is one simplex of a reference cell, taken in many cells at once. Its edges are cut into
equal parts, and the cells' maps and the fields are evaluated at the new nodes. So curved cells and
high degrees look smooth, and a field that jumps between cells keeps its jumps.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geofem_core import Function, Mesh, MeshSpace
from geofem_core.extend import Floats, Group, Indices, Numbers, cell_shape, unique_rows

_SMOOTH = 40_000  # So many triangles look smooth.
_AFFORDABLE = 600_000
_FINEST = 24
_BLOCK = 1 << 16  # Of points.

Reader = Callable[[Indices, Floats], Floats]
"""From m cells and q reference points (dim, q) to some columns of numbers (m, q, columns)."""


class Patch(NamedTuple):
    """The simplex with the reference coordinates `corners` (k + 1, dim), in each of `cells`."""

    cells: Indices
    corners: Floats


class Faces(NamedTuple):
    """Faces of dimension `dim`, each given by a cell and its number in that cell's shape."""

    mesh: Mesh
    dim: int
    cells: Indices
    local: Indices

    def patches(self) -> list[Patch]:
        """For faces of up to two dimensions. A quadrilateral gives two triangles."""
        found = []
        for cells, ring in self._rings():
            fans = [[0, 1, 2], [0, 2, 3]] if len(ring) == 4 else [list(range(len(ring)))]
            found += [Patch(cells, ring[fan]) for fan in fans]
        return found

    def edges(self) -> list[Patch]:
        """The sides of faces of two dimensions."""
        return [
            Patch(cells, ring[[side - 1, side]])
            for cells, ring in self._rings()
            for side in range(len(ring))
        ]

    def _rings(self) -> Iterator[tuple[Indices, Floats]]:
        for shape, own in self.mesh.maps.by_shape(self.cells):
            for number, face in enumerate(shape.faces(self.dim)):
                cells = self.cells[own][self.local[own] == number]
                if len(cells):
                    yield cells, shape.vertices[list(face.vertices)]


def faces_of(mesh: Mesh, group: Group) -> Faces:
    if group.dim == mesh.dim:
        return Faces(mesh, group.dim, group.members, np.zeros(len(group), int))
    cells, local, members = mesh.cells_around(group)
    first = np.unique(members, return_index=True)[1]
    return Faces(mesh, group.dim, cells[first], local[first])


def boundary_of(mesh: Mesh) -> Faces:
    if mesh.dim == 3 and mesh.maps.simplicial and len(mesh.cells) < 4 * len(mesh.points):
        # A thin part is mostly surface, so one pass over all faces is quicker than a search.
        numbers = mesh.faces(2)[1]
        cells, local = np.nonzero(np.bincount(numbers.ravel()).take(numbers) == 1)
        return Faces(mesh, 2, cells, local)
    return faces_of(mesh, Group(mesh.dim - 1, mesh.boundary_facets))


def visible_faces(mesh: Mesh) -> Faces:
    """The boundary of a solid, and otherwise the cells."""
    if mesh.dim == 3:
        return boundary_of(mesh)
    return faces_of(mesh, Group(mesh.dim, np.arange(len(mesh.cells))))


def cell_patches(mesh: Mesh, cells: Indices) -> list[Patch]:
    """Ascending cells of any shape, cut into simplices so that neighbours agree."""
    found = []
    for _, own in mesh.maps.by_shape(cells) if len(cells) else ():
        _, corners, owners = mesh.maps.simplices(cells[own])
        kinds, which = unique_rows(corners.reshape(len(corners), -1).astype(np.int32))
        for number, kind in enumerate(kinds.reshape(-1, *corners.shape[1:])):
            found.append(Patch(owners[which == number], kind.astype(float)))
    return found


def degree_of(mesh: Mesh) -> int:
    """That of its maps along a straight line, or near enough."""
    return max(mesh.maps.degree, 1 if mesh.maps.simplicial else 2)


def parts_for(patches: Sequence[Patch], degree: int) -> int:
    """Into how many parts to cut each edge, for a polynomial of this degree to look smooth."""
    count = sum(len(patch.cells) for patch in patches)
    if degree <= 1 or not count:
        return 1
    dim = max(len(patches[0].corners) - 1, 1)
    smooth, affordable = (int((total / count) ** (1 / dim)) for total in (_SMOOTH, _AFFORDABLE))
    return max(1, min(max(degree, min(smooth, _FINEST)), affordable))


def sample(patches: Sequence[Patch], parts: int, readers: Sequence[Reader]) -> Floats:
    """Shape (simplices, k + 1, columns): what the readers give at the small simplices' corners."""
    dim = len(patches[0].corners) - 1
    simplex = cell_shape(f"simplex{dim}")
    nodes = simplex.lattice(parts) / parts if dim else np.zeros((1, 0))
    children = simplex.subdivision(parts)[simplex] if dim else np.zeros((1, 1), int)
    found = []
    for cells, corners in patches:
        reference = (corners[0] + nodes @ (corners[1:] - corners[0])).T
        for some in in_blocks(cells, len(nodes)):
            columns = np.concatenate([read(some, reference) for read in readers], axis=2)
            found.append(columns[:, children].reshape(-1, dim + 1, columns.shape[2]))
    return np.concatenate(found)


def in_blocks(cells: Indices, points_in_each: int) -> list[Indices]:
    return np.array_split(cells, min(len(cells), math.ceil(len(cells) * points_in_each / _BLOCK)))


def positions(mesh: Mesh) -> Reader:
    """Three columns, in any dimension."""
    return lambda cells, reference: in_space(mesh.maps.positions(cells, reference[:, :, None]).T)


def in_space(vectors: Floats) -> Floats:
    """With zeros for the coordinates up to the third."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def values_in(mesh: Mesh, function: Function, cells: Indices, reference: Floats) -> Numbers:
    """Shape (m, q, *shape). The function may live on another mesh that covers this one."""
    space = function.space
    if isinstance(space, MeshSpace) and space.mesh is mesh:
        with np.errstate(invalid="ignore"):  # The picture shows where a field is not finite.
            values = function.in_cells(cells, reference[:, :, None]).T
    else:
        points = mesh.maps.positions(cells, reference[:, :, None]).T
        values = function(points.reshape(-1, mesh.ambient_dim))
    return values.reshape(len(cells), reference.shape[1], *space.shape)
