"""Simplices between points of a mesh: faces as they are drawn, and sections by planes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geofem_core import Mesh
from geofem_core.extend import CellShape, Floats, Indices

from .faces import Faces, template
from .values import Places

# With a tetrahedron's vertices in order of height, and so many of them below a plane: the
# triangles of the section, each by the three edges that it crosses.
_CROSSED = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Sheet:
    """Simplices of one dimension, as rows of numbers of `places`, each with a label.

    It is `oriented` if it has triangles that run anticlockwise when seen from outside their cells.
    """

    places: Places
    simplices: Indices
    labels: Indices
    oriented: bool = False


def sheet_of(mesh: Mesh, batches: Sequence[Faces], level: int) -> Sheet:
    """Faces of one dimension, cut by their templates."""
    sheets = []
    for batch in batches:
        points, simplices = batch.template(level)
        positions = mesh.maps.positions(batch.cells, points.T[:, :, None]).T
        places = Places(
            batch.cells.repeat(len(points)),
            np.tile(points, (len(batch.cells), 1)),
            positions.reshape(-1, mesh.ambient_dim),
        )
        rows = len(points) * np.arange(len(batch.cells))[:, None, None] + simplices
        labels = batch.labels.repeat(len(simplices))
        if oriented := (mesh.dim, batch.shape.dim) == (3, 2):
            centre = batch.parent.vertices.mean(axis=0)
            senses = np.linalg.det(points[simplices] - centre)
            inward = _are_mirrored(mesh, batch.cells)[:, None] != (senses < 0)
            rows[inward] = rows[inward][:, ::-1]
        sheets.append(Sheet(places, rows.reshape(len(labels), -1), labels, oriented))
    return joined(sheets)


def crossed_cells(mesh: Mesh, axis: int, positions: Floats) -> list[Indices]:
    """The cells that the plane x[axis] = position may cut, for a few ascending positions."""
    slabs = np.searchsorted(positions, mesh.points[:, axis]).astype(np.int8)
    lowest = highest = slabs.take(mesh.cells[:, 0])
    for vertices in mesh.cells.T[1:]:
        own = slabs.take(vertices)
        lowest, highest = np.minimum(lowest, own), np.maximum(highest, own)
    if mesh.maps.bends is not None:  # A curved cell may reach a plane that its vertices do not.
        curved = mesh.maps.bends.cells
        heights, reach = mesh.points[:, axis][mesh.cells[curved]], 2 * mesh.maps.bulges(curved)
        lowest[curved] = np.searchsorted(positions, heights.min(axis=1) - reach)
        highest[curved] = np.searchsorted(positions, heights.max(axis=1) + reach)
    return [np.flatnonzero((lowest <= i) & (i < highest)) for i in range(len(positions))]


def section(
    mesh: Mesh, cells: Indices, plane: tuple[int, float], level: int, cell_labels: Indices
) -> Sheet:
    """That of some solid cells by the plane (axis, position), by marching tetrahedra."""
    return joined(
        [
            part
            for shape, own in mesh.maps.by_shape(cells)
            for part in _section(mesh, shape, cells[own], plane, level, cell_labels)
        ]
    )


def joined(sheets: Sequence[Sheet]) -> Sheet:
    starts = np.cumsum([0, *(len(sheet.places.cells) for sheet in sheets)])
    return Sheet(
        joined_places([sheet.places for sheet in sheets]),
        np.concatenate([s.simplices + start for s, start in zip(sheets, starts, strict=False)]),
        np.concatenate([sheet.labels for sheet in sheets]),
        sheets[0].oriented,
    )


def joined_places(parts: Sequence[Places]) -> Places:
    return Places(
        np.concatenate([part.cells for part in parts]),
        np.concatenate([part.reference for part in parts]),
        np.concatenate([part.positions for part in parts]),
    )


def _are_mirrored(mesh: Mesh, cells: Indices) -> NDArray[np.bool_]:
    origin, *ends = mesh.points.take(mesh.maps.frames.take(cells, axis=0).T, axis=0)
    first, second, third = (end - origin for end in ends)
    return np.einsum("mn,mn->m", np.cross(first, second), third) < 0


def _section(
    mesh: Mesh,
    shape: CellShape,
    cells: Indices,
    plane: tuple[int, float],
    level: int,
    cell_labels: Indices,
) -> Iterator[Sheet]:
    points, tetrahedra = template(shape, level)
    positions = mesh.maps.positions(cells, points.T[:, :, None]).T
    heights = positions[:, :, plane[0]] - plane[1]
    below = (heights <= 0)[:, tetrahedra].sum(axis=2, dtype=np.int8)
    for count, triangles in _CROSSED.items():
        cell, which = np.nonzero(below == count)
        order = heights[cell[:, None], tetrahedra[which]].argsort(axis=1)
        corners = np.take_along_axis(tetrahedra[which], order, axis=1)
        edges, rows = np.unique(np.reshape(triangles, (-1, 2)), axis=0, return_inverse=True)
        low, high = (corners[:, end].ravel() for end in edges.T)
        owners = cell.repeat(len(edges))
        under, over = heights[owners, low], heights[owners, high]
        share = (under / (under - over))[:, None]
        places = Places(
            cells[owners],
            (1 - share) * points[low] + share * points[high],
            (1 - share) * positions[owners, low] + share * positions[owners, high],
        )
        simplices = (len(edges) * np.arange(len(cell))[:, None] + rows.ravel()).reshape(-1, 3)
        yield Sheet(places, simplices, cell_labels[cells[cell]].repeat(len(triangles)))
