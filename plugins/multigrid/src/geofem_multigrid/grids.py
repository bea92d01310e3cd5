"""Coarse levels from grids of boxes that are laid over the domain.

Each unknown is interpolated from the corners of the Kuhn simplex that it lies in, on a grid about
twice as coarse as the mesh is there. The grids' spacings differ by powers of two and they share
their vertices, so a graded mesh gets a graded coarse level. Linear functions are reproduced
everywhere, and with them rigid motions. Only vertices that some unknown reads exist.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from geofem_core.extend import Floats, Indices, morton_order, ranks_in, unique_rows

_LEAST_SHRINKING = 0.6
_FINEST = 2.0**-29  # Of the domain, so that grid coordinates fit in 32 bits.


@dataclass(frozen=True, eq=False)
class Cloud:
    """A level's unknowns.

    Attributes:
        positions: Shape (unknowns, n).
        spacings: The distance between neighbours there.
        kinds: Which field and component each belongs to. Different kinds are never mixed.
    """

    positions: Floats
    spacings: Floats
    kinds: Indices

    def take(self, which: Indices) -> "Cloud":
        return Cloud(self.positions.take(which, axis=0), self.spacings[which], self.kinds[which])


def coarsened(cloud: Cloud, origin: Floats) -> tuple[csr_array, Cloud]:
    """The prolongation from the next coarser level, and that level."""
    typical = float(np.median(cloud.spacings[:: 1 + len(cloud.spacings) // 9999]))
    reach = float((cloud.positions - origin).max()) + typical
    octaves = np.rint(np.log2(np.maximum(cloud.spacings, _FINEST * reach) / typical)).astype(
        np.int32
    )
    lowest = int(octaves.min())
    unit = 2 * typical * 2.0**lowest
    while (
        True
    ):  # Where cells are stretched, a grid twice as coarse on average has too many vertices.
        prolongation, coarse = _on_grids(cloud, origin, unit, octaves - lowest)
        if prolongation.shape[1] <= _LEAST_SHRINKING * prolongation.shape[0] or unit > 2 * reach:
            return prolongation, coarse
        unit *= 2


def _on_grids(
    cloud: Cloud, origin: Floats, unit: float, octaves: Indices
) -> tuple[csr_array, Cloud]:
    count, dim = cloud.positions.shape
    scaled = (cloud.positions - origin) / np.ldexp(unit, octaves)[:, None]
    boxes = np.floor(scaled + 1e-6).astype(np.int32)
    local = scaled - boxes
    # The simplex is the walk from the lowest corner along the axes by falling local coordinate.
    axes = np.argsort(-local, axis=1)
    weights = -np.diff(np.take_along_axis(local, axes, axis=1), axis=1, prepend=1, append=0)
    weights[weights < 1e-5] = 0
    steps = np.cumulative_sum(1 << axes, axis=1, include_initial=True)

    boxes, box_of = unique_rows(np.column_stack([cloud.kinds, octaves, boxes]).astype(np.int32))
    places = (box_of[:, None].astype(np.int64) << dim) + steps
    read = np.zeros(len(boxes) << dim, bool)
    read[places[weights > 0]] = True
    box, corner = np.divmod(np.flatnonzero(read), 1 << dim)
    corners = (boxes[box, 2:] + (corner[:, None] >> np.arange(dim) & 1)) << boxes[box, 1:2]
    vertices, vertex_of = unique_rows(np.column_stack([corners, boxes[box, 0]]))
    finest = np.full(len(vertices), octaves.max())
    np.minimum.at(finest, vertex_of, boxes[box, 1])

    coarse = Cloud(origin + unit * vertices[:, :-1], np.ldexp(unit, finest), vertices[:, -1])
    order = morton_order(coarse.positions)
    number = np.zeros(len(read), np.int32)
    number[read] = ranks_in(order)[vertex_of]
    indptr = np.arange(0, weights.size + 1, dim + 1)
    prolongation = csr_array(
        (weights.ravel(), number[places].ravel(), indptr), (count, len(vertices))
    )
    prolongation.eliminate_zeros()
    return prolongation, coarse.take(order)
