"""Moving the new points of a refined mesh onto the shape's curved edges and faces.

The nearest face may be the wrong one, as in a thin pipe. But refinement puts each new point on a
straight edge or face of the mesh before, so a fit remembers which entity those stand for.

If a wall is thinner than the gap between a flat facet and its face, the new points within the wall
must move too. They then follow their neighbours, by Shepard's interpolation.
"""

from dataclasses import dataclass

import numpy as np

from geofem_core import InputError, Mesh
from geofem_core.extend import Floats, Indices, among_candidates, find_rows, format_point, progress

from .shape import Shape

_SHAPES = {2: "line", 3: "triangle", 4: "quadrilateral"}


@dataclass(frozen=True, eq=False)
class Level:
    """The parts of one mesh that lie on the edges and faces of the shape.

    Attributes:
        points: Their vertices.
        rows: By dimension, 1 or 2: the edges or faces, as `faces_in_order` among `points`.
        tags: By dimension: the entity of each row.
    """

    points: Floats
    rows: dict[int, Indices]
    tags: dict[int, Indices]

    @classmethod
    def of(cls, points: Floats, rows: dict[int, Indices], tags: dict[int, Indices]) -> "Level":
        """From rows of numbers among all points of a mesh."""
        used = np.unique(np.concatenate([r.ravel() for r in rows.values()]))
        return cls(points[used], {d: np.searchsorted(used, r) for d, r in rows.items()}, tags)


class ShapeFit:
    """A mesh's `fit`. It holds the shape's files, so a pickle of the mesh needs no others.

    Args:
        shape: The shape.
        first: That of the first mesh.
        curved: The dimension and the tag of each entity that is not straight.
        dropped: The constant coordinates that the mesh does without.
        scale: The mesh's coordinates over those of the shape.
    """

    def __init__(
        self,
        shape: Shape,
        first: Level,
        curved: set[tuple[int, int]],
        dropped: Floats,
        scale: float,
    ) -> None:
        self._curved = sorted(curved)
        self._shape, self._levels, self._dropped, self._scale = shape, [first], dropped, scale

    def __call__(self, mesh: Mesh) -> Floats:
        before, entities = self._before(mesh), np.zeros((len(mesh.points), 2), int)
        rows, tags = {}, {}
        for dim in sorted(before.rows, reverse=True):  # An edge has the last word on its points.
            faces = faces_in_order(mesh, dim)
            parents = _holders(before.points, before.rows[dim], mesh.points[faces].mean(axis=1))
            rows[dim], tags[dim] = faces[parents >= 0], before.tags[dim][parents[parents >= 0]]
            entities[rows[dim], 0], entities[rows[dim], 1] = dim, tags[dim][:, None]
        new = (entities[:, 0] > 0) & ~_among(mesh.points, before.points)
        bent = new & _among(entities, np.array(self._curved))
        points = mesh.points.copy()
        if bent.any():
            points[bent] = self._projected(points[bent], entities[bent])
            _refuse_leaps(mesh.points, points, rows)
        settled = bent | (~new & (entities[:, 0] > 0))
        if (held := np.flatnonzero(_follow(mesh, points, settled) & new)).size:
            points[held] = self._projected(points[held], entities[held])
        level = Level.of(points, rows, tags)
        if not any(np.array_equal(level.points, other.points) for other in self._levels):
            self._levels.append(level)
        return points

    def _before(self, mesh: Mesh) -> Level:
        """The finest level whose points are all in the mesh."""
        for level in sorted(self._levels, key=lambda level: -len(level.points)):
            same_space = level.points.shape[1] == mesh.points.shape[1]
            if same_space and _among(level.points, mesh.points).all():
                return level
        raise InputError(
            "this mesh is no refinement of the one that Gmsh made, so its fit does not apply; a "
            "mesh that was moved, scaled or cut needs a fit of its own, or none"
        )

    def _projected(self, points: Floats, entities: Indices) -> Floats:
        in_space = np.hstack([points, np.tile(self._dropped, (len(points), 1))])
        with self._shape.folder() as folder, progress("moving points onto the shape"):
            np.save(folder / "points.npy", in_space / self._scale)
            np.save(folder / "entities.npy", entities)
            self._shape.run(folder, "project")
            return np.asarray(self._scale * np.load(folder / "points.npy")[:, : points.shape[1]])


def faces_in_order(mesh: Mesh, dim: int) -> Indices:
    """The rows of `mesh.faces`, with the vertices of a quadrilateral going round it."""
    rows, numbers = mesh.faces(dim)
    if mesh.maps.simplicial or dim in (1, mesh.dim):
        return rows
    rows = rows.copy()
    for shape, block in mesh.maps.blocks.items():
        for number, face in enumerate(shape.faces(dim)):
            if len(face.vertices) == 4:
                rows[numbers[block, number]] = mesh.cells[block, face.vertices]
    return rows


def _crushed(mesh: Mesh, points: Floats) -> Indices:
    """The cells that lose over half of their measure if the points move there."""
    frames = mesh.maps.frames
    before, after = (x[frames[:, 1:]] - x[frames[:, :1]] for x in (mesh.points, points))
    overlap, square = (np.linalg.det(before @ edges.swapaxes(1, 2)) for edges in (after, before))
    return np.flatnonzero(overlap < square / 2)


def _follow(mesh: Mesh, points: Floats, settled: Indices) -> Indices:
    """Move the other points of crushed cells as the nearest settled ones did. Returns a mask."""
    from scipy.spatial import KDTree

    moved, moves = np.zeros(len(points), bool), (points - mesh.points)[settled]
    tree = KDTree(mesh.points[settled])
    while True:
        free = np.unique(mesh.cells[_crushed(mesh, points)])
        if not (free := free[~settled[free] & ~moved[free]]).size:
            return moved
        distances, nearest = tree.query(mesh.points[free], k=range(1, min(4, len(moves)) + 1))
        weights = (distances[:, :1] / distances) ** 4
        points[free] += np.einsum("pk,pkn->pn", weights / weights.sum(1)[:, None], moves[nearest])
        moved[free] = True


def _among(points: Floats, others: Floats) -> Indices:
    """A mask of the points that are exactly one of the others."""
    first, second = (np.ascontiguousarray(x + 0.0) for x in (points, others))
    row = np.dtype((np.void, first.itemsize * first.shape[1]))
    return np.isin(first.view(row).ravel(), second.view(row).ravel())


def _holders(vertices: Floats, rows: Indices, points: Floats) -> Indices:
    """For each point, one of the straight edges or faces that it lies in, or -1."""
    from scipy.spatial import KDTree

    holders, sizes = np.full(len(points), -1), 1 + (np.diff(rows, axis=1) != 0).sum(axis=1)
    for size in np.unique(sizes):
        own = np.flatnonzero(sizes == size)
        own = own[np.unique(find_rows(rows[own], rows[own]))]
        faces = Mesh(vertices, {_SHAPES[size]: rows[own, :size]})
        corners = vertices[faces.cells]
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        near = KDTree(points).query_ball_point(centres, radii)
        cells = np.repeat(np.arange(len(near)), [len(found) for found in near])
        slack = 1e-11 * radii[cells] + 1e-14 * np.abs(points).max()
        found = among_candidates(faces, points, np.concatenate(near).astype(int), cells, slack)[0]
        holders[found >= 0] = own[found[found >= 0]]
    return holders


def _refuse_leaps(before: Floats, after: Floats, rows: dict[int, Indices]) -> None:
    """The search for the nearest point may end on a far part of the entity."""
    moves = np.linalg.norm(after - before, axis=1)
    for faces in rows.values():
        widths = np.linalg.norm(np.ptp(before[faces], axis=1), axis=1)
        for face in faces[~(moves[faces].max(axis=1) <= 2 * widths)][:1]:
            raise InputError(
                f"Gmsh finds no point of the shape near {format_point(before[face[0]])}; give a "
                "smaller size in place of refining"
            )
