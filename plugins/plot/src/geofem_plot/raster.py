"""Which triangle is nearest to the eye at each pixel: scan lines and a depth buffer.

matplotlib has no depth buffer, so it cannot hide one surface behind another. And it blends colours
across a triangle, where a picture of a field must blend the values and then look up their colours.
"""

import numpy as np

from geofem_core.extend import Floats, Indices

_SLIVER = 1e-5  # In pixels, as are the next two. A thinner triangle has no slope to trust.
_OVERLAP = 1e-7  # A pixel's centre on a shared edge belongs to both sides, despite round-off.
_NEAR = 0.05  # A line so close behind a surface lies on it.
_BLOCK = 1 << 19


class Raster:
    """Triangles (t, 3, 3) of x, y and depth, in an image whose pixels lie at whole x and y.

    Depth is measured in pixels too, and grows towards the eye.

    Attributes:
        owners: Shape (height, width): the triangle that is seen at each pixel, or -1.
        covered: A mask of the pixels that have one.
    """

    def __init__(self, triangles: Floats, width: int, height: int) -> None:
        self._x, self._y, self._depth = np.ascontiguousarray(triangles.T)
        (x1, x2), (y1, y2) = self._x[1:] - self._x[0], self._y[1:] - self._y[0]
        areas = x1 * y2 - x2 * y1
        solid = np.abs(areas) > _SLIVER * (np.abs(x1) + np.abs(x2) + np.abs(y1) + np.abs(y2))
        self._inverses = np.array([[y2, -y1], [-x2, x1]]) / np.where(solid, areas, np.inf)
        self._depths = self._planes(self._depth)
        self.owners: Indices = self._nearest(np.flatnonzero(solid), width, height)
        self.covered = self.owners >= 0

    def interpolate(self, values: Floats) -> Floats:
        """From values (t, 3) at the corners to those at the covered pixels."""
        rows, columns = np.nonzero(self.covered)
        return _on_planes(self._planes(values.T), self.owners[self.covered], columns, rows)

    def visible_parts(self, segments: Floats) -> Floats:
        """The parts of segments (s, 2, 3) that no triangle hides, to the nearest pixel or so."""
        height, width = self.owners.shape
        starts, spans = segments[:, 0], segments[:, 1] - segments[:, 0]
        lengths = np.minimum(np.abs(spans[:, :2]).max(axis=1), 4 * (width + height))
        counts = (lengths / 1.5).astype(int) + 1
        which, step = _enumerated(counts)
        x, y, depth = (starts[which] + ((step + 0.5) / counts[which])[:, None] * spans[which]).T
        seen = np.zeros(len(which), bool)
        for right, up in np.ndindex(2, 2):  # One of these pixels shows the face that it lies on.
            rows, columns = np.clip(y + up, 0, height - 1), np.clip(x + right, 0, width - 1)
            owners = self.owners[rows.astype(int), columns.astype(int)]
            seen |= (owners < 0) | (_on_planes(self._depths, owners, x, y) <= depth + _NEAR)
        first = seen & ((step == 0) | ~np.roll(seen, 1))
        last = seen & ((step == counts[which] - 1) | ~np.roll(seen, -1))
        kept = which[first]
        shares = np.column_stack([step[first], step[last] + 1]) / counts[kept, None]
        return starts[kept, None] + shares[:, :, None] * spans[kept, None]

    def _planes(self, values: Floats) -> Floats:
        """Shape (3, t): a, b and c such that a x + b y + c has the values (3, t) at the corners."""
        with np.errstate(invalid="ignore"):  # A field may be infinite somewhere.
            a, b = np.einsum("ijt,jt->it", self._inverses, values[1:] - values[0])
            return np.array([a, b, values[0] - a * self._x[0] - b * self._y[0]])

    def _nearest(self, triangles: Indices, width: int, height: int) -> Indices:
        owners, nearest = np.full(width * height, -1, np.int32), np.full(width * height, -np.inf)
        first_rows, row_counts = _whole_numbers(*_extremes(self._y[:, triangles]), height)
        for some in _blocks(row_counts):
            which, rows = _enumerated(row_counts[some])
            owner, rows = triangles[some][which], rows + first_rows[some][which]
            first_columns, lengths = _whole_numbers(*self._spans(owner, rows), width)
            starts = _on_planes(self._depths, owner, first_columns, rows)
            slopes, first_pixels = self._depths[0, owner], rows * width + first_columns
            for spans in _blocks(lengths):
                span, step = _enumerated(lengths[spans])
                pixels = first_pixels[spans][span] + step
                depths = starts[spans][span] + slopes[spans][span] * step
                np.maximum.at(nearest, pixels, depths)
                front = depths == nearest[pixels]
                owners[pixels[front]] = owner[spans][span[front]]
        return owners.reshape(height, width)

    def _spans(self, triangles: Indices, rows: Indices) -> tuple[Floats, Floats]:
        """Where each row enters and leaves its triangle."""
        x, y = self._x[:, triangles], self._y[:, triangles]
        level = np.clip(rows, *_extremes(y))
        left, right = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
        for a, b in ((0, 1), (1, 2), (2, 0)):
            with np.errstate(divide="ignore", invalid="ignore"):  # The others reach a level edge.
                share = (level - y[a]) / (y[b] - y[a])
            share[(share < 0) | (share > 1)] = np.nan
            crossing = x[a] + share * (x[b] - x[a])
            left, right = np.fmin(left, crossing), np.fmax(right, crossing)
        return left, right


def _on_planes(planes: Floats, which: Indices, x: Floats | Indices, y: Floats | Indices) -> Floats:
    with np.errstate(invalid="ignore"):
        return planes[0].take(which) * x + planes[1].take(which) * y + planes[2].take(which)


def _extremes(values: Floats) -> tuple[Floats, Floats]:
    return values.min(axis=0), values.max(axis=0)


def _whole_numbers(low: Floats, high: Floats, end: int) -> tuple[Indices, Indices]:
    """The first and the count of those in each interval that also lie in range(end)."""
    first = np.clip(np.ceil(low - _OVERLAP), 0, end).astype(int)
    last = np.clip(np.floor(high + _OVERLAP), -1, end - 1).astype(int)
    return first, np.maximum(last + 1 - first, 0)


def _enumerated(counts: Indices) -> tuple[Indices, Indices]:
    """All pairs (i, j) with j < counts[i]."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)


def _blocks(counts: Indices) -> list[slice]:
    """Stretches of the counts that add up to about one block."""
    ends = np.searchsorted(np.cumsum(counts), np.arange(_BLOCK, counts.sum(), _BLOCK)).tolist()
    return [slice(a, b) for a, b in zip([0, *ends], [*ends, len(counts)], strict=True)]
