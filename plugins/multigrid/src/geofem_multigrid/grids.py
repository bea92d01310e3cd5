"""Coarse levels from grids of boxes that are laid over the domain.

Each unknown is interpolated from the corners of the Kuhn simplex that it lies in, on a grid about
twice as coarse as the mesh is there. The grids' spacings differ by powers of two and they share
their vertices, so a graded mesh gets a graded coarse level. Linear functions are reproduced
everywhere, and with them rigid motions. Only vertices that some unknown reads exist.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geofem_core.extend import Floats, Indices, inlined, kernel

_LEAST_SHRINKING = 0.6
_FINEST = 2.0**-29  # Of the domain, so that grid coordinates fit in 32 bits.


@dataclass(frozen=True, eq=False)
class Cloud:
    """A level's unknowns.

    Attributes:
        positions: Shape (unknowns, n).
        spacings: The distance between neighbours there.
        kinds: Which field and component each belongs to. Different kinds are never mixed.
        origin: A vertex of all grids, below every position. Shape (n,).
    """

    positions: Floats
    spacings: Floats
    kinds: Indices
    origin: Floats


def coarsened(cloud: Cloud) -> tuple[csr_array, Cloud]:
    """The prolongation from the next coarser level, and that level."""
    origin = cloud.origin
    typical = float(np.median(cloud.spacings[:: 1 + len(cloud.spacings) // 9999]))
    reach = (
        max(float(x.max() - low) for x, low in zip(cloud.positions.T, origin, strict=True))
        + typical
    )
    octaves = np.rint(np.log2(np.maximum(cloud.spacings, _FINEST * reach) / typical)).astype(
        np.int32
    )
    lowest = int(octaves.min())
    unit = 2 * typical * 2.0**lowest
    count, dim = cloud.positions.shape
    while True:  # With stretched cells, a grid twice as coarse on average is too fine.
        room = count * (dim + 1) if unit > 2 * reach else int(_LEAST_SHRINKING * count)
        if found := _on_grids(cloud, origin, unit, octaves - lowest, room):
            return found
        unit *= 2


def _on_grids(
    cloud: Cloud, origin: Floats, unit: float, octaves: Indices, room: int
) -> tuple[csr_array, Cloud] | None:
    """None if it takes more vertices than there is room for."""
    count, dim = cloud.positions.shape
    table = np.zeros(1 << (2 * room).bit_length(), np.int32)
    vertices = Vertices(np.empty((room, dim + 2), np.int32), table, np.zeros(1, np.int64))
    indptr = np.zeros(count + 1, np.int32 if count * (dim + 1) < 2**31 else np.int64)
    rows = indptr, np.empty(count * (dim + 1), np.int32), np.empty(count * (dim + 1))
    scratch = np.empty(dim + 1, np.int32), np.empty(dim)
    if not interpolate(
        cloud.positions, cloud.kinds, octaves, origin, unit, vertices, rows, scratch
    ):
        return None
    found = vertices.rows[: vertices.used[0]]
    coarse = Cloud(
        origin + unit * found[:, :dim], np.ldexp(unit, found[:, -1]), found[:, dim].copy(), origin
    )
    return csr_array(
        (rows[2][: indptr[-1]], rows[1][: indptr[-1]], indptr), (count, len(found))
    ), coarse


class Vertices(NamedTuple):
    """The grids' vertices, numbered as they are met, which keeps the finer level's locality."""

    rows: Indices  # (room, n + 2): the coordinates in units, the kind, and the finest octave.
    table: Indices  # A hash table of their numbers plus 1, with linear probing.
    used: Indices  # (1,): how many there are.


@kernel
def interpolate(
    positions: Floats,
    kinds: Indices,
    octaves: Indices,
    origin: Floats,
    unit: float,
    vertices: Vertices,
    rows: Any,
    scratch: Any,
) -> bool:
    """Fill the CSR `rows` with each position's barycentric coordinates in its Kuhn simplex.

    That simplex is the walk from the box's lowest corner along the axes by falling local
    coordinate, and the weights are the differences between these. Returns whether the vertices had
    room.
    """
    (indptr, indices, data), (corner, local), entry = rows, scratch, 0
    for i in range(len(positions)):
        step, previous = 1 << octaves[i], 1.0
        for axis in range(len(local)):
            scaled = (positions[i, axis] - origin[axis]) / (unit * step)
            box = int(scaled + 1e-6)
            corner[axis], local[axis] = box * step, max(scaled - box, 0.0)
        corner[-1] = kinds[i]
        for _ in range(len(local) + 1):
            axis = 0
            for other in range(1, len(local)):
                axis = other if local[other] > local[axis] else axis
            weight, previous = previous - max(local[axis], 0.0), max(local[axis], 0.0)
            if weight >= 1e-5:
                indices[entry], data[entry] = number_of(corner, octaves[i], vertices), weight
                if indices[entry] < 0:
                    return False
                entry += 1
            corner[axis], local[axis] = corner[axis] + step, -1.0
        indptr[i + 1] = entry
    return True


@inlined
def number_of(key: Indices, octave: int, vertices: Vertices) -> int:
    """That of the vertex with this key, which may be new; -1 if there is no room."""
    (rows, table, used), mixed = vertices, np.uint64(0)
    for part in key:
        mixed = (mixed + np.uint64(part)) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(mixed >> np.uint64(32)) & (len(table) - 1)
    while table[slot]:
        number, same = table[slot] - 1, True
        for k in range(len(key)):
            same &= rows[number, k] == key[k]
        if same:
            rows[number, -1] = min(rows[number, -1], octave)
            return number
        slot = (slot + 1) & (len(table) - 1)
    if used[0] == len(rows):
        return -1
    for k in range(len(key)):
        rows[used[0], k] = key[k]
    rows[used[0], -1], used[0] = octave, used[0] + 1
    table[slot] = used[0]
    return used[0] - 1
