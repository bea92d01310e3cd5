"""From points to their reference coordinates, by Newton's method on the cells' maps.

On a surface that finds the foot of the perpendicular.
"""

import numpy as np

from ..arrays.dense import Floats, Indices, best_in_each
from ..runtime.threads import in_blocks
from . import geometry
from .mesh import Mesh
from .shape_functions import lagrange_table
from .shapes import CellShape

_MOST_STEPS = 40
_LAST_STEP = 1e-8  # The error after a step is about the step's square.


def pulled_back(mesh: Mesh, cells: Indices, points: Floats, start: Floats | None = None) -> Floats:
    """The reference coordinates (dim, q, m) of points (n, q, m), in or near the m cells.

    Far from a cell its map may fold, so there it is continued along its tangent.
    """
    reference = np.empty((mesh.dim, *points.shape[1:]))
    targets = points - mesh.points[mesh.cells[cells, 0]].T[:, None]
    for shape, own in mesh.maps.by_shape(cells):
        if mesh.maps.are_affine(cells[own]):
            frames = geometry.vertices_of(mesh.points, mesh.maps.frames[cells[own]])
            inverses = geometry.barycentric_gradients(frames)
            reference[..., own] = np.einsum("knm,nqm->kqm", inverses, targets[..., own])
            continue
        wanted, (degree, nodes) = targets[..., own], mesh.maps.nodes(shape, cells[own])
        first = shape.vertices.mean(axis=0)[:, None, None] if start is None else start[..., own]
        first = np.broadcast_to(first, (mesh.dim, *wanted.shape[1:]))
        found = _newton(shape, degree, nodes, *(a.reshape(len(a), -1) for a in (wanted, first)))
        reference[..., own] = found.reshape(first.shape)
    return reference


def among_candidates(
    mesh: Mesh, points: Floats, which: Indices, cells: Indices, slack: Floats | None = None
) -> tuple[Indices, Floats]:
    """For each of the points (p, n), the cell that it lies deepest in, or -1, and where (dim, p).

    Point which[i] is sought in cells[i]. It may miss that cell by round-off, by the error with
    which a curved cell follows a smooth shape, and by slack[i].
    """
    found, reference = np.full(len(points), -1, np.int32), np.zeros((mesh.dim, len(points)))
    allowed = margins(mesh, cells) + (0.0 if slack is None else slack)
    widest = max(len(shape.vertices) for shape in mesh.maps.blocks)
    for vertex in (None, *range(widest)):  # In a strongly bent cell, a start may be too far off.
        if not len(which):
            break
        places, gaps = _tried(mesh, cells, points[which].T, vertex)
        near = np.flatnonzero(gaps <= allowed)
        best = near[best_in_each(which[near], -gaps[near])]
        found[which[best]], reference[:, which[best]] = cells[best], places[:, best]
        again = (found[which] < 0) & (mesh.maps.bulges(cells) > 0)
        which, cells, allowed = which[again], cells[again], allowed[again]
    return found, reference


def margins(mesh: Mesh, cells: Indices) -> Floats:
    """How far outside each cell a point still counts as in it.

    That is round-off, and for a curved cell about the error with which it follows a smooth shape,
    so that a point of the true boundary is found.
    """
    sizes, bulges = mesh.maps.longest_edges(cells), mesh.maps.bulges(cells)
    round_off = 1e-12 * sizes + 4e-15 * np.abs(mesh.points[mesh.cells[cells, 0]]).max(axis=1)
    error = bulges * np.minimum(0.01 + 8 * (bulges / sizes) ** 2, 0.25)
    return np.asarray(round_off + error * 0.25 ** (mesh.maps.degree - 2))


def _tried(mesh: Mesh, cells: Indices, points: Floats, vertex: int | None) -> tuple[Floats, Floats]:
    """The reference coordinates, and the distances outside the cells, which are negative inside."""
    places, gaps = np.empty((mesh.dim, len(cells))), np.empty(len(cells))

    def work(block: slice) -> None:
        for shape, own in mesh.maps.by_shape(cells[block]):
            chosen = np.arange(*block.indices(len(cells)))[own]
            start = shape.vertices.mean(axis=0)
            if vertex is not None:
                start = 0.2 * start + 0.8 * shape.vertices[vertex % len(shape.vertices)]
            starts = np.broadcast_to(start[:, None, None], (mesh.dim, 1, len(chosen)))
            targets = points[:, None, chosen]
            found = pulled_back(mesh, cells[chosen], targets, starts)
            places[:, chosen] = found[:, 0]
            gaps[chosen] = _gaps(mesh, shape, cells[chosen], targets, found)

    in_blocks(work, len(cells))
    return places, gaps


def _gaps(mesh: Mesh, shape: CellShape, cells: Indices, points: Floats, found: Floats) -> Floats:
    with np.errstate(all="ignore"):  # A map may be singular at a vertex, as at a crack's tip.
        misses = np.linalg.norm(mesh.maps.positions(cells, found) - points, axis=0)[0]
        inverses = geometry.inverses(mesh.maps.jacobians(cells, found)[:, :, 0])
        slopes = np.linalg.norm(np.einsum("fd,dnm->fnm", shape.planes[:, 1:], inverses), axis=1)
        levels = shape.levels(found[:, 0])
        beyond = np.nan_to_num(-levels / slopes).max(axis=0)
    gaps = np.where(misses > 1e-3 * np.abs(beyond), np.maximum(beyond, misses), beyond)
    return np.where(levels.min(axis=0) < -1, np.maximum(gaps, _unreached(mesh, cells)), gaps)


def _unreached(mesh: Mesh, cells: Indices) -> Floats:
    """Where a map is about to fold, its slopes would make a far point seem near."""
    return np.where(mesh.maps.affine[cells], -np.inf, np.inf)


def _newton(shape: CellShape, degree: int, nodes: Floats, targets: Floats, start: Floats) -> Floats:
    """Point i belongs to the cell whose nodes are nodes[..., i % m]."""
    now, result, active = start.clip(-1, 2), np.array(start), np.arange(start.shape[1])
    for _ in range(_MOST_STEPS):
        table = lagrange_table(shape, degree, now)
        own = (
            nodes if len(active) == start.shape[1] else nodes.take(active % nodes.shape[2], axis=2)
        )
        table = table.reshape(*table.shape[:2], -1, own.shape[2])
        jets = np.einsum("abqm,nbm->naqm", table, own).reshape(len(nodes), len(table), -1)
        with np.errstate(all="ignore"):
            misses = targets[:, active] - jets[:, 0]
            steps = np.einsum("knp,np->kp", geometry.inverses(jets[:, 1:]), misses)
        result[:, active] = ahead = now + np.where(np.isfinite(steps), steps, 0.0)
        ahead = ahead.clip(-1, 2)
        moving = np.abs(ahead - now).max(axis=0) > _LAST_STEP
        if not moving.any():
            break
        now, active = (ahead, active) if moving.mean() > 0.5 else (ahead[:, moving], active[moving])
    return result
