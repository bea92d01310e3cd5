"""Every integral runs over a list of simplices, each inside one parent cell of every mesh involved.

Cells, facets, points and the overlaps of two meshes differ only in how the list is made.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.dense import Floats, Indices
from . import geometry
from .mesh import Mesh
from .simplex import reference_vertices


@dataclass(frozen=True, eq=False)
class Placement:
    """Where m simplices of dimension k lie in one mesh.

    `cells` (m,) holds the parents. `corners` (k + 1, mesh.dim, m) holds the vertices in the
    parents' reference coordinates; its last axis has length 1 if all lie alike in their parents.
    A facet between two cells has a placement in each: `side` 0 and 1.
    """

    mesh: Mesh
    cells: Indices
    corners: Floats
    side: int = 0

    def take(self, which: Indices | slice) -> "Placement":
        """The same for some of the simplices."""
        corners = self.corners if self.corners.shape[-1] == 1 else self.corners[:, :, which]
        cells = self.cells[which] if isinstance(which, slice) else self.cells.take(which)
        return Placement(self.mesh, cells, corners, self.side)

    def parent_vertices(self) -> Floats:
        """Shape (mesh.dim + 1, n, m)."""
        return geometry.vertices_of(self.mesh.points, self.mesh.cells.take(self.cells, axis=0))

    def edges(self) -> Floats:
        """The simplices' own vertices less their parents' first. Shape (k + 1, n, m).

        Lengths taken from these keep their digits when the mesh lies far from the origin.
        """
        parents = self.parent_vertices()
        corners = np.broadcast_to(self.corners, (*self.corners.shape[:2], len(self.cells)))
        return np.asarray(np.einsum("kdm,dnm->knm", corners, parents[1:] - parents[0]))

    def origins(self) -> Floats:
        """The parents' first vertices. Shape (n, m)."""
        return self.mesh.points[self.mesh.cells[self.cells, 0]].T


@dataclass(frozen=True, eq=False)
class Pieces:
    """Simplices of one dimension, placed in one mesh or more.

    Attributes:
        placements: The first is in the mesh that gives `at.h` and `at.normal`.
        whole: Each piece is its whole parent in the first mesh.
        opposite: For pieces of facets, the parent's vertex that is not on the facet.
        inner: The pieces lie between cells, where what is not continuous has several values.
        known_measures: The pieces' measures, if whoever made them had these at hand.
    """

    placements: tuple[Placement, ...]
    whole: bool = False
    opposite: int | None = None
    inner: bool = False
    known_measures: Floats | None = None

    @property
    def dim(self) -> int:
        """That of the pieces."""
        return len(self.placements[0].corners) - 1

    def __len__(self) -> int:
        return len(self.placements[0].cells)

    @property
    def two_sided(self) -> bool:
        """Whether they are facets that are placed in both of their cells."""
        return any(placed.side for placed in self.placements)

    def placement(self, mesh: Mesh, side: int = 0) -> Placement | None:
        """Where they lie in that mesh, if they are placed in it."""
        return next((p for p in self.placements if p.mesh is mesh and p.side == side), None)

    def take(self, which: Indices | slice) -> "Pieces":
        """Some of the pieces."""
        placements = tuple(placed.take(which) for placed in self.placements)
        measures = None if self.known_measures is None else self.known_measures[which]
        return replace(self, placements=placements, known_measures=measures)

    def measures(self) -> Floats:
        """Shape (m,)."""
        first = self.placements[0]
        if self.known_measures is not None:
            return self.known_measures
        if self.whole:
            return first.mesh.cell_measures.take(first.cells)
        return geometry.measures(first.edges())

    def larger_than(self, measures: Floats) -> Indices:
        """The pieces that exceed these measures by more than round-off in coordinates explains."""
        own = self.measures()
        suspects = np.flatnonzero(own - measures > 1e-11 * own)
        parents = self.placements[0].take(suspects).parent_vertices()
        border = geometry.diameters(parents) ** (self.dim - 1)
        if self.dim == len(parents) - 1 > 2:  # A needle's facets are far smaller than that.
            facets = (np.delete(parents, vertex, axis=0) for vertex in range(len(parents)))
            border = np.minimum(border, 2 * sum(map(geometry.measures, facets)))
        rim = np.abs(parents).max(axis=(0, 1)) * border
        return suspects[(own - measures)[suspects] > 1e-14 * rim * (self.dim > 0)]


Region = tuple[Pieces, ...]


def cell_region(mesh: Mesh, cells: Indices | None = None) -> Region:
    """Some cells of a mesh, or all."""
    cells = np.arange(len(mesh.cells), dtype=np.int32) if cells is None else cells
    corners = reference_vertices(mesh.dim)[:, :, None]
    return (Pieces((Placement(mesh, cells, corners),), whole=True),)


def support_region(support: Floats) -> Region:
    """Loose simplices (s, k + 1, n), as the cells of a mesh of their own."""
    count, corners, dim = np.shape(support)
    points, cells = np.unique(np.reshape(support, (-1, dim)), axis=0, return_inverse=True)
    return cell_region(Mesh(points, cells.reshape(count, corners)))


def face_placement(mesh: Mesh, cells: Indices, face: tuple[int, ...], side: int = 0) -> Placement:
    """The face with the same local vertices in each of some cells."""
    corners = reference_vertices(mesh.dim)[list(face), :, None]
    return Placement(mesh, cells.astype(np.int32), corners, side)
