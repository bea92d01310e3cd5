"""What is drawn of a mesh: faces of its cells, each named by a cell and its number in that cell.

A face of the mesh's own dimension is the whole cell. To look smooth, every face is cut into the
simplices of one template, which lies in the reference cell.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import CellShape, Floats, Group, Indices


@dataclass(frozen=True, eq=False)
class Faces:
    """The same face of several cells of one shape.

    Attributes:
        parent: The shape of the cells.
        shape: That of the face.
        vertices: The face's, among those of `parent`.
        cells: Their numbers in the mesh.
        labels: For each, which set of groups it is in; see `groups.Labels`.
    """

    parent: CellShape
    shape: CellShape
    vertices: tuple[int, ...]
    cells: Indices
    labels: Indices

    def template(self, level: int) -> tuple[Floats, Indices]:
        """The face's template, with its points in the coordinates of the reference cell."""
        points, simplices = template(self.shape, level)
        frame = self.parent.vertices[np.take(self.vertices, self.shape.frame)]
        return frame[0] + points @ (frame[1:] - frame[0]), simplices


@functools.lru_cache(maxsize=64)
def template(shape: CellShape, level: int) -> tuple[Floats, Indices]:
    """The points and simplices of a reference shape whose edges are cut into `level` parts.

    The simplices all have one orientation, so that their normals can be averaged for shading.
    """
    if not shape.dim:
        return np.zeros((1, 0)), np.zeros((1, 1), int)
    points = shape.lattice(level) / level
    children = {child.name: rows for child, rows in shape.subdivision(level).items()}
    simplices = Mesh(points, children).maps.simplices()[0].copy()
    mirrored = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    simplices[mirrored, :2] = simplices[mirrored, 1::-1]
    return points, simplices


def skin(mesh: Mesh) -> Group:
    """What can be seen from outside: the boundary of a solid, or else all cells."""
    if mesh.dim == 3:
        return Group(2, mesh.boundary_facets)
    return Group(mesh.dim, np.arange(len(mesh.cells)))


def faces_of(mesh: Mesh, group: Group, labels: Indices) -> list[Faces]:
    """Each member of a group once, with its entry of `labels`."""
    if group.dim == mesh.dim:
        return list(_batches(mesh, group.dim, group.members, np.zeros(len(group), int), labels))
    cells, local, members = mesh.cells_around(group)
    first = np.sort(np.unique(members, return_index=True)[1])
    return list(_batches(mesh, group.dim, cells[first], local[first], labels[members[first]]))


def borders_of(mesh: Mesh, batches: Sequence[Faces]) -> list[Faces]:
    """The edges of some polygons, or the ends of some lines, each once."""
    dim, cells, local, rows = batches[0].shape.dim - 1, [], [], []
    for batch in batches:
        for number, border in enumerate(batch.parent.faces(dim)):
            if set(border.vertices) <= set(batch.vertices):
                cells.append(batch.cells)
                local.append(np.full(len(batch.cells), number))
                rows.append(mesh.cells[batch.cells[:, None], border.vertices])
    ends = np.concatenate(rows).astype(np.int64)
    first = np.unique(ends.min(axis=1) * len(mesh.points) + ends.max(axis=1), return_index=True)[1]
    first.sort()
    chosen = np.concatenate(cells)[first], np.concatenate(local)[first]
    return list(_batches(mesh, dim, *chosen, np.zeros(len(first), int)))


def simplex_count(batches: Sequence[Faces]) -> int:
    """How many simplices they make at level 1."""
    return sum(len(b.cells) * round(math.factorial(b.shape.dim) * b.shape.measure) for b in batches)


def _batches(
    mesh: Mesh, dim: int, cells: Indices, local: Indices, labels: Indices
) -> Iterator[Faces]:
    for parent, own in mesh.maps.by_shape(cells):
        for number, face in enumerate(parent.faces(dim)):
            if (chosen := local[own] == number).any():
                yield Faces(
                    parent, face.shape, face.vertices, cells[own][chosen], labels[own][chosen]
                )
