"""Simplices cut where a linear function on each is zero ("marching" triangles and tetrahedra).

Simplices have the shape (s, k + 1, columns), and all columns are interpolated alike. `heights`
(s, k + 1) holds the function at their corners.
"""

import numpy as np

from geofem_core.extend import Floats

# Corners are numbered by ascending height. A pair is the zero on the edge between two corners, and
# (i, i) is corner i itself. By the number of corners, and of those that are not above zero:
_Table = dict[int, dict[int, list[list[tuple[int, int]]]]]
_ZERO: _Table = {
    3: {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]},
    4: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}
_ABOVE: _Table = {
    2: {1: [[(0, 1), (1, 1)]]},
    3: {1: [[(0, 1), (1, 1), (2, 2)], [(0, 1), (2, 2), (0, 2)]], 2: [[(0, 2), (1, 2), (2, 2)]]},
}


def zero_set(simplices: Floats, heights: Floats) -> Floats:
    """Segments in triangles, or triangles in tetrahedra."""
    return _cut(simplices, heights, _ZERO)


def above_zero(simplices: Floats, heights: Floats) -> Floats:
    """The parts of segments or triangles where the function is positive."""
    whole = simplices[(heights > 0).all(axis=1)]
    return np.concatenate([whole, _cut(simplices, heights, _ABOVE)])


def _cut(simplices: Floats, heights: Floats, table: _Table) -> Floats:
    below, finite, found = (heights <= 0).sum(axis=1), np.isfinite(heights).all(axis=1), []
    for count, pieces in table[simplices.shape[1]].items():
        chosen = np.flatnonzero((below == count) & finite)
        order = np.argsort(heights[chosen], axis=1).T
        corners, levels = simplices[chosen, order], heights[chosen, order][:, :, None]
        for piece in pieces:
            found.append(np.stack([_crossing(corners, levels, *edge) for edge in piece], axis=1))
    return np.concatenate(found)


def _crossing(corners: Floats, levels: Floats, low: int, high: int) -> Floats:
    if low == high:
        return corners[low]
    share = levels[low] / (levels[low] - levels[high])
    return corners[low] + share * (corners[high] - corners[low])
