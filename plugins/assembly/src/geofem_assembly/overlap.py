"""The overlaps of straight simplices with the simplices of a mesh, as fragments."""

import math
from dataclasses import replace

import numpy as np

from geofem_core.extend import (
    Floats,
    Indices,
    Pieces,
    Placement,
    barycentric_gradients,
    best_in_each,
    private_scratch,
    unique_rows,
    vertices_of,
)

from .clipping import Clippers, Fragments, Subjects, Workspace, clip_pairs
from .views import frozen, unsigned


def clipped(pieces: Pieces, which: Indices, clippers: Clippers, targets: Indices) -> Fragments:
    """Clip pieces[which[i]] to the simplex targets[i], for ascending `which`.

    In a parent that is not affine, a piece is taken as straight between its corners.
    """
    found = _fragments(pieces.leader, which, clippers, targets)
    if pieces.dim < clippers.cells.shape[1] - 1 and found.faces.any():
        keep = _counted_once(found, pieces.leader, which, clippers, targets)
        found = Fragments(*(array[..., keep] for array in found))
    return found


def as_pieces(
    pieces: Pieces, origins: Indices, corners: Floats, shares: Floats, new: Placement
) -> Pieces:
    """Fragments with these `corners` in the pieces `origins`, and one more placement."""
    placements = [
        Placement(placed.mesh, placed.cells.take(origins), corners)
        if pieces.whole and placed is pieces.leader
        else placed.within(origins, corners)
        for placed in pieces.placements
    ]
    measures = pieces.measures()[origins] * shares if pieces.leader.affine else None
    return replace(
        pieces, placements=(*placements, new), whole=False, known_measures=measures, shape=None
    )


def clippers_of(points: Floats, simplices: Indices) -> Clippers:
    """What `clipped` needs to know about some simplices."""
    gradients = np.empty((*simplices.shape, points.shape[1] + 1))
    for start in range(0, len(simplices), 8192):
        slopes = barycentric_gradients(vertices_of(points, simplices[start : start + 8192]))
        slopes = np.concatenate([-slopes.sum(axis=0, keepdims=True), slopes])
        lengths = np.sqrt((slopes**2).sum(axis=1, keepdims=True))
        gradients[start : start + 8192] = np.concatenate([slopes, lengths], axis=1).transpose(
            2, 0, 1
        )
    return Clippers(frozen(points), unsigned(simplices), gradients)


def _subjects(placed: Placement) -> Subjects:
    points, cells = placed.mesh.points, placed.mesh.maps.frames
    parents, corners = placed.cells, placed.corners
    if not placed.affine:  # Each piece is then a parent of its own.
        vertices = (placed.edges() + placed.origins()).transpose(2, 0, 1)
        count, size, axes = vertices.shape
        points, cells = vertices.reshape(-1, axes), np.arange(count * size).reshape(count, size)
        parents, corners = np.arange(count), np.eye(size, size - 1, k=-1)[:, :, None]
    return Subjects(frozen(points), unsigned(cells), unsigned(parents), frozen(corners))


def _fragments(placed: Placement, which: Indices, clippers: Clippers, cells: Indices) -> Fragments:
    k, dim, axes = len(placed.corners) - 1, clippers.cells.shape[1] - 1, clippers.points.shape[1]
    subjects, depth = _subjects(placed), (dim + 1) * (k + 1) ** 2 + 2
    work = Workspace(
        sizes=((0,) * (k + 1), (0,) * (dim + 1), (0,) * axes),
        base=private_scratch(axes),
        vertices=private_scratch((k + 1, axes)),
        tolerances=private_scratch(dim + 1),
        stack=private_scratch((depth, k + 1, dim + k + 1)),
        facets=private_scratch(depth).view(np.int64),
        shares=private_scratch(depth),
    )
    parts: list[list[Indices]] = []
    done, room = 0, min(math.factorial(k + 1), 100) * min(len(which), 1 << 15) * 2 // 3 + 64
    while not parts or done < len(which):
        out = Fragments(
            np.empty(room, np.int64), np.empty((k + 1, k, room)), np.empty((k + 1, dim, room)),
            np.empty(room), np.empty(room, np.int64),
        )  # fmt: skip
        done, count = clip_pairs(
            subjects, unsigned(which), clippers, unsigned(cells), done, work, out
        )
        parts.append([array[..., :count] for array in out])
        room *= 2
    if len(parts) == 1:
        return Fragments(*parts[0])
    return Fragments(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _counted_once(
    found: Fragments, placed: Placement, which: Indices, clippers: Clippers, targets: Indices
) -> Indices:
    """A piece that lies in a face is found in every cell around that face; keep one of them.

    The cell on the side of the piece's own parent wins, so that one-sided values agree.
    """
    pairs, first = np.unique(found.pairs, return_index=True)
    pairs, faces = pairs[found.faces[first] != 0], found.faces[first][found.faces[first] != 0]
    vertices = clippers.cells[targets[pairs]].astype(np.int64)
    off_face = (faces[:, None] >> np.arange(vertices.shape[1])) & 1 == 1
    face_vertices = np.sort(np.where(off_face, 0, vertices + 1), axis=1)
    _, rivalry = unique_rows(np.column_stack([which[pairs], face_vertices]))
    corners = clippers.points[vertices]
    on_face = (corners * ~off_face[:, :, None]).sum(axis=1) / (~off_face).sum(axis=1, keepdims=True)
    parents = placed.take(which[pairs])
    inward = (
        parents.parent_vertices().mean(axis=0) - parents.origins() - parents.edges().mean(axis=0)
    )
    # For facets, only the normal part tells.
    if placed.mesh.dim == vertices.shape[1] - 1 == len(parents.corners):
        tangents = (parents.edges()[1:] - parents.edges()[0]).transpose(2, 1, 0)
        inward -= (tangents @ np.linalg.pinv(tangents) @ inward.T[:, :, None])[:, :, 0].T
    agreement = np.einsum("mn,nm->m", corners.mean(axis=1) - on_face, inward)
    losers = np.delete(pairs, best_in_each(rivalry, np.sign(agreement)))
    return ~np.isin(found.pairs, losers)
