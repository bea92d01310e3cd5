"""Fewer simplices by vertex clustering (Rossignac and Borrel, 1993).

All points in one box of a grid give way to one of them, and simplices that collapse are dropped.
Points merge only if the same directions and labels occur around them. That keeps the two sides of
a thin wall apart, and leaves creases, rims and the borders of groups where they are.
"""

import numpy as np

from geofem_core.extend import Floats, Indices, find_rows, lone_facets

from .sheets import Sheet

_BITS = 20


def coincident(positions: Floats) -> tuple[Indices, Indices]:
    """One of the points at each distinct position, and the number of each point among those."""
    extent = np.ptp(positions, axis=0)
    finest = np.maximum(extent, 1e-6 * extent.max() or 1.0) / (2**_BITS - 1)
    return _distinct(_boxes(positions, finest))


def welded(sheet: Sheet) -> Sheet:
    return _merged(sheet, *coincident(sheet.places.positions))


def clustered(sheet: Sheet, most: int) -> Sheet:
    """A welded sheet with `most` points at most, unless even one box for all leaves more."""
    positions, dim = sheet.places.positions, sheet.simplices.shape[1] - 1
    if len(positions) <= most:
        return sheet
    extent = np.ptp(positions, axis=0).max()
    unit = np.pad((positions - positions[0]) / extent, [(0, 0), (0, 3 - positions.shape[1])])
    corners = unit[sheet.simplices]
    traits = _label_traits(sheet.labels)
    rims = np.zeros(len(unit), np.int64)
    if dim == 2:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        spacing = np.sqrt(np.linalg.norm(normals, axis=1).sum() / 2 / most)
        traits |= _direction_traits(normals if sheet.oriented else np.abs(normals))
        rims = _rim_traits(unit, sheet.simplices)
    else:
        spacing = np.linalg.norm(corners[:, -1] - corners[:, 0], axis=1).sum() / most
    around = rims << 6
    for vertices in sheet.simplices.T:
        np.bitwise_or.at(around, vertices, traits)
    kinds, spacing = _distinct(around)[1], max(spacing, 2.0 ** (1 - _BITS))
    while True:
        boxes = _distinct(_boxes(unit, spacing))[1]
        first, numbers = _distinct(boxes * (kinds.max() + 1) + kinds)
        if len(first) <= most or spacing > 1:
            return _merged(sheet, first, numbers)
        spacing *= max(1.1, np.sqrt(len(first) / most))


def _boxes(positions: Floats, spacing: Floats | float) -> Indices:
    boxes = np.rint((positions - positions.min(axis=0)) / spacing).astype(np.int64)
    return boxes @ (np.int64(1) << _BITS * np.arange(boxes.shape[1]))


def _distinct(keys: Indices) -> tuple[Indices, Indices]:
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return first, numbers


def _merged(sheet: Sheet, first: Indices, numbers: Indices) -> Sheet:
    rows = numbers[sheet.simplices]
    whole = (rows != np.roll(rows, 1, axis=1)).all(axis=1) | (rows.shape[1] == 1)
    return Sheet(sheet.places.take(first), rows[whole], sheet.labels[whole], sheet.oriented)


def _direction_traits(vectors: Floats) -> Indices:
    """One of six bits, for the axis and the sense that each vector is nearest to."""
    tilted = np.abs(vectors) * [1.0, 1.01, 1.02]  # Rounding must not decide on a diagonal.
    axes = tilted.argmax(axis=1)
    return 1 << (2 * axes + (vectors[np.arange(len(axes)), axes] < 0))


def _label_traits(labels: Indices) -> Indices:
    return np.int64(1) << (12 + labels.astype(np.int64) % 50)


def _rim_traits(points: Floats, triangles: Indices) -> Indices:
    """For each point, the directions in which the sheet ends there."""
    rows = np.sort(triangles, axis=1).astype(np.int32)
    rim, traits = lone_facets(rows), np.zeros(len(points), np.int64)
    on_rim = np.zeros(len(points), bool)
    on_rim[rim] = True
    rows = rows[on_rim[rows].sum(axis=1) > 1]
    for opposite, ends in enumerate(([1, 2], [0, 2], [0, 1]) if len(rim) else ()):
        own = rows[find_rows(rows[:, ends], rim) >= 0]
        start, end, inner = points[own[:, [*ends, opposite]].T]
        outward = np.cross(end - start, np.cross(end - start, inner - start))
        np.bitwise_or.at(traits, own[:, ends], _direction_traits(outward)[:, None])
    return traits
