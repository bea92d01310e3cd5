"""The overlaps of pieces with the cells of a mesh, as new pieces."""

from dataclasses import replace

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import Floats, Indices, Pieces, Placement, best_in_each, unique_rows

from .clipping import Fragments, Workspace, clip_pairs
from .views import frozen, unsigned


def overlap(pieces: Pieces, which: Indices, mesh: Mesh, cells: Indices) -> tuple[Pieces, Indices]:
    """Clip pieces[which[i]] to cells[i], for ascending `which`.

    Returns the fragments, placed in `mesh` too, and the piece that each came from.
    """
    first = pieces.placements[0]
    found = _clipped(first, which, mesh, cells)
    if pieces.dim < mesh.dim and found.faces.any():
        keep = _counted_once(found, first, which, mesh, cells)
        found = Fragments(*(array[..., keep] for array in found))
    origins = which[found.pairs]
    placements = [
        _refined(placed, origins, found.in_piece, pieces.whole and placed is first)
        for placed in pieces.placements
    ]
    placements.append(Placement(mesh, cells[found.pairs], found.in_cell))
    measures = pieces.measures()[origins] * found.shares
    return replace(
        pieces, placements=tuple(placements), whole=False, known_measures=measures
    ), origins


def _clipped(placed: Placement, which: Indices, mesh: Mesh, cells: Indices) -> Fragments:
    k, dim, axes = len(placed.corners) - 1, mesh.dim, mesh.ambient_dim
    subjects = (
        frozen(placed.mesh.points),
        unsigned(placed.mesh.cells),
        unsigned(placed.cells),
        frozen(placed.corners),
    )
    clippers = (frozen(mesh.points), unsigned(mesh.cells), unsigned(cells))
    depth = (dim + 1) * (k + 1) ** 2 + 2
    work = Workspace(
        np.empty((k + 1, axes)), np.empty((dim + 1, axes)), np.empty((dim, dim)), np.empty(dim + 1),
        np.empty((depth, k + 1, dim + k + 2)), np.empty(depth, np.int64), np.empty(depth),
    )  # fmt: skip
    parts: list[list[Indices]] = []
    done, room = 0, (k + 1) * len(which) + 64
    while not parts or done < len(which):
        out = Fragments(
            np.empty(room, np.int64), np.empty((k + 1, k, room)), np.empty((k + 1, dim, room)),
            np.empty(room), np.empty(room, np.int64),
        )  # fmt: skip
        done, count = clip_pairs(*subjects, unsigned(which), *clippers, done, work, out)
        parts.append([array[..., :count] for array in out])
        room *= 2
    if len(parts) == 1:
        return Fragments(*parts[0])
    return Fragments(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _refined(placed: Placement, origins: Indices, in_piece: Floats, whole: bool) -> Placement:
    """The fragments' placement in a mesh that their pieces were placed in already."""
    parent = placed.take(origins)
    if whole:
        return replace(parent, corners=in_piece)
    edges = parent.corners[1:] - parent.corners[0]
    return replace(parent, corners=parent.corners[0] + np.einsum("vkm,kdm->vdm", in_piece, edges))


def _counted_once(
    found: Fragments, placed: Placement, which: Indices, mesh: Mesh, cells: Indices
) -> Indices:
    """A piece that lies in a face is found in every cell around that face; keep one of them.

    The cell on the side of the piece's own parent wins, so that one-sided values agree.
    """
    pairs, first = np.unique(found.pairs, return_index=True)
    pairs, faces = pairs[found.faces[first] != 0], found.faces[first][found.faces[first] != 0]
    off_face = (faces[:, None] >> np.arange(mesh.dim + 1)) & 1 == 1
    vertices = mesh.cells[cells[pairs]]
    face_vertices = np.sort(np.where(off_face, 0, vertices + 1), axis=1)
    _, rivalry = unique_rows(np.column_stack([which[pairs], face_vertices]))
    corners = mesh.points[vertices]
    on_face = (corners * ~off_face[:, :, None]).sum(axis=1) / (~off_face).sum(axis=1, keepdims=True)
    parents = placed.take(which[pairs])
    inward = (
        parents.parent_vertices().mean(axis=0) - parents.origins() - parents.edges().mean(axis=0)
    )
    if (
        placed.mesh.dim == mesh.dim == len(parents.corners)
    ):  # For facets, only the normal part tells.
        tangents = (parents.edges()[1:] - parents.edges()[0]).transpose(2, 1, 0)
        inward -= (tangents @ np.linalg.pinv(tangents) @ inward.T[:, :, None])[:, :, 0].T
    agreement = np.einsum("mn,nm->m", corners.mean(axis=1) - on_face, inward)
    losers = np.delete(pairs, best_in_each(rivalry, np.sign(agreement)))
    return ~np.isin(found.pairs, losers)
