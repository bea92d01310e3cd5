"""Point location: the detector names candidate cells, and the point goes to the deepest."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, as_floats, best_in_each
from ..components.defaults import DEFAULTS
from ..components.registry import make
from ..errors import InputError, format_point
from ..meshes import geometry
from ..meshes.inverse_maps import among_candidates, margins, pulled_back
from ..meshes.mesh import Group, Mesh, is_plain
from ..meshes.pieces import Placement
from ..runtime.threads import in_blocks
from .detector import DetectorChoice, SparsityDetector


def as_points(points: ArrayLike, dim: int) -> Floats:
    """One point per row. A flat list is one point, or in 1D many."""
    array = as_floats(points, "points")
    if array.ndim < 2 and (dim == 1 or array.size in (0, dim)):
        return array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(
            f"points need {dim} coordinates each, one point per row, not shape {array.shape}"
        )
    return array


def geometric_detector(choice: DetectorChoice | None = None) -> SparsityDetector:
    """The chosen detector if it can compare unrelated sets, and otherwise the default one."""
    detector: SparsityDetector | None = None if choice is None else make("detector", choice)
    if detector is None or not detector.geometric:
        detector = make("detector", DEFAULTS["detector across meshes"])
    assert detector is not None
    return detector


def locate(
    mesh: Mesh, points: Floats, detector: DetectorChoice | None = None, extrapolate: bool = False
) -> Placement:
    """One cell for each point, or -1 where there is none. Round-off outside counts as inside."""
    mesh.team.refuse("moving data off a distributed mesh")
    return _locate(mesh, points, detector, extrapolate)


def located_once(
    mesh: Mesh, points: Floats, detector: DetectorChoice | None = None, extrapolate: bool = False
) -> tuple[Placement, Indices]:
    """`locate`, and a mask of the points outside. Of several processes, one gets each point."""
    team = mesh.team
    if team.size > 1 and (extrapolate or len(set(team.gather(points.tobytes()))) > 1):
        team.refuse("extrapolation, and values at points that differ between the processes")
    placed = _locate(mesh, points, detector, extrapolate)
    found = np.array(team.gather(placed.cells >= 0))
    placed.cells[found[: team.rank].any(axis=0)] = -1
    return placed, np.asarray(~found.any(axis=0))


def _locate(
    mesh: Mesh, points: Floats, detector: DetectorChoice | None, extrapolate: bool
) -> Placement:
    find = _in_simplices if is_plain(mesh) else _in_any_cells
    cells, reference = find(mesh, points, geometric_detector(detector))
    if extrapolate and len(outside := np.flatnonzero(cells < 0)):
        cells[outside] = _nearest_cells(mesh, points[outside])
        reference[:, outside] = pulled_back(mesh, cells[outside], points[outside].T[:, None])[:, 0]
    return Placement(mesh, cells, reference[None])


def _in_simplices(mesh: Mesh, points: Floats, detector: SparsityDetector) -> tuple[Indices, Floats]:
    simplices = mesh.points.take(mesh.cells, axis=0)
    cells = np.full(len(points), -1, np.int32)
    reference = np.zeros((mesh.dim, len(points)))
    which, holders, coordinates = containing(simplices, points, detector)
    best = best_in_each(which, coordinates.min(axis=0))
    cells[which[best]], reference[:, which[best]] = holders[best], coordinates[1:, best]
    return cells, reference


def _in_any_cells(mesh: Mesh, points: Floats, detector: SparsityDetector) -> tuple[Indices, Floats]:
    slack = margins(mesh, np.arange(len(mesh.cells)))
    hulls = mesh.maps.hulls(margins=slack)
    cells, reference = among_candidates(mesh, points, *detector.pairs(points[:, None], hulls))
    if len(rest := np.flatnonzero(cells < 0)):
        bodies = _bodies(points[rest], 1e-12 * float(np.abs(mesh.points).max()))
        pairs = detector.pairs(bodies, hulls)
        cells[rest], reference[:, rest] = among_candidates(mesh, points[rest], *pairs)
    return cells, reference


def _bodies(points: Floats, slack: float) -> Floats:
    """A small body around each point, as a detector may be exact."""
    axes = np.eye(points.shape[1])
    return points[:, None] + 4 * len(axes) * slack * np.concatenate([axes, -axes])


def containing(
    simplices: Floats, points: Floats, detector: SparsityDetector
) -> tuple[Indices, Indices, Floats]:
    """All pairs of a point and a simplex (of shape (m, k + 1, n)) that holds it.

    Returns the point, the simplex, and the barycentric coordinates (k + 1, pairs).
    """
    low, high = float(simplices.min()), float(simplices.max())
    slack = 1e-13 * float(np.ptp(simplices[:, 0], axis=0).max()) + 2e-15 * max(-low, high)
    found = [_confirmed(simplices, points, *detector.pairs(points[:, None], simplices), slack)]
    missed = np.ones(len(points), bool)
    missed[found[0][0]] = False
    if len(rest := np.flatnonzero(missed)):
        which, holders = detector.pairs(_bodies(points[rest], slack), simplices)
        found.append(_confirmed(simplices, points, rest[which], holders, slack))
    which, holders, coordinates = (
        np.concatenate(part, axis=-1) for part in zip(*found, strict=True)
    )
    return which, holders, coordinates


def refuse_outside(points: Floats, outside: Indices, advice: str = "") -> None:
    """Raise if the mask `outside` marks any point."""
    if outside.any():
        raise InputError(
            f"{outside.sum()} of {len(points)} points lie outside the mesh, such as "
            f"{format_point(points[outside.argmax()])}{advice}"
        )


def _confirmed(
    simplices: Floats, points: Floats, which: Indices, holders: Indices, slack: float
) -> tuple[Indices, Indices, Floats]:
    coordinates = np.empty((simplices.shape[1], len(which)))
    inside = np.empty(len(which), bool)

    def confirm(block: slice) -> None:
        vertices = np.ascontiguousarray(simplices.take(holders[block], axis=0).transpose(1, 2, 0))
        targets = np.ascontiguousarray(points.take(which[block], axis=0).T)
        coordinates[:, block], distance = geometry.barycentric(vertices, targets)
        beyond = coordinates[:, block].min(axis=0) < 0
        distance[beyond] = geometry.distances(vertices[:, :, beyond], targets[:, beyond])
        inside[block] = distance <= slack

    in_blocks(confirm, len(which))
    return which[inside], holders[inside], coordinates[:, inside]


def _nearest_cells(mesh: Mesh, points: Floats) -> Indices:
    """A cell at the least distance from each point outside the mesh, going by its vertices."""
    from scipy.spatial import KDTree

    cells = np.arange(len(mesh.cells))
    if mesh.dim == mesh.ambient_dim:
        cells = np.unique(mesh.cells_around(Group(mesh.dim - 1, mesh.boundary_facets))[0])
    simplices, _, cells = mesh.maps.simplices(cells)
    vertices = geometry.vertices_of(mesh.points, simplices)
    centres, radii = vertices.mean(axis=0).T, geometry.diameters(vertices)
    _, nearest = KDTree(centres).query(points)
    nearest = np.asarray(nearest)
    bound = geometry.distances(vertices[:, :, nearest], points.T)
    # Only a cell whose centre is within bound + radius can be nearer. Sizes are searched apart, so
    # that a few large cells do not widen the search among many small ones.
    octaves = np.ceil(np.log2(radii))
    for octave in np.unique(octaves):
        members = np.flatnonzero(octaves == octave)
        tree = KDTree(centres[members])
        for start in range(0, len(points), 1024):
            block = slice(start, start + 1024)
            lists = tree.query_ball_point(points[block], bound[block] + 2.0**octave)
            which = start + np.repeat(np.arange(len(lists)), [len(found) for found in lists])
            rivals = members[np.concatenate(list(lists)).astype(int)]
            distance = geometry.distances(vertices[:, :, rivals], points[which].T)
            best = best_in_each(which, -distance)
            best = best[distance[best] < bound[which[best]]]
            nearest[which[best]], bound[which[best]] = rivals[best], distance[best]
    return cells[nearest]
