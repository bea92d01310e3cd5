"""A solid with its nearer part cut away by a plane, to show the values inside."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geofem_core import InputError, Mesh
from geofem_core.extend import Floats, Indices

from .patches import Faces, Reader, cell_patches, sample
from .quantities import Extremes
from .slicing import above_zero, zero_set
from .style import Style

_MOST_TETRAHEDRA = 300_000
_HIDDEN = 0.2  # A solid is cut unasked if its surface lacks this share of the range of values.


class Cut(NamedTuple):
    """What stays is where `side` times (coordinate `axis` - `level`) is positive.

    Simplices (s, k + 1, columns) have their undeformed positions in their first three columns.
    """

    axis: int
    level: float
    side: float
    round_off: float

    @property
    def caption(self) -> str:
        return f"cut at {'xyz'[self.axis]} = {self.level:.10g}"

    def remainder(self, simplices: Floats) -> Floats:
        return above_zero(simplices, self._heights(simplices))

    def section(self, mesh: Mesh, dim: int, parts: int, readers: Sequence[Reader]) -> list[Floats]:
        """Where the plane meets a solid's cells, or with `dim` 2 their faces. It may meet none."""
        if not len(cells := self._cells_near(mesh)):
            return []
        patches = cell_patches(mesh, cells)
        count = sum(len(patch.cells) for patch in patches)
        parts = max(1, min(parts, int((_MOST_TETRAHEDRA / count) ** (1 / 3))))
        if dim == 2:
            most = max(len(shape.faces(2)) for shape in mesh.maps.blocks)
            patches = Faces(
                mesh, 2, cells.repeat(most), np.tile(np.arange(most), len(cells))
            ).patches()
        simplices = sample(patches, parts, readers)
        return [zero_set(simplices, self._heights(simplices))]

    def _cells_near(self, mesh: Mesh) -> Indices:
        """A curved cell reaches past its vertices."""
        heights = mesh.points[:, self.axis] - self.level
        reach = self.round_off + 3 * mesh.maps.bulges(np.arange(len(mesh.cells)))
        above, below = np.zeros((2, len(mesh.cells)), bool)
        for vertices in mesh.cells.T:
            own = heights[vertices]
            above, below = above | (own >= -reach), below | (own <= reach)
        return np.flatnonzero(above & below)

    def _heights(self, simplices: Floats) -> Floats:
        heights = self.side * (simplices[:, :, self.axis] - self.level)
        return np.where(np.abs(heights) > self.round_off, heights, 0)


def hidden_cell(extremes: Extremes, surface: Floats) -> int | None:
    """A cell with an extreme value of which the values on the surface give no idea."""
    finite = surface[np.isfinite(surface)]
    low, high = extremes.low, extremes.high
    if not len(finite) or high - low <= 1e-10 * max(-low, high):
        return None
    lacks = [finite.min() - low, high - finite.max()]
    return extremes.cells[int(np.argmax(lacks))] if sum(lacks) > _HIDDEN * (high - low) else None


def cut_for(mesh: Mesh, style: Style, eye: Floats, through: int | None) -> Cut:
    """At the given place, or else through a given cell, or else through the middle."""
    axis, level = style.plane()
    low, high = mesh.points[:, axis].min(), mesh.points[:, axis].max()
    if low == high:
        raise InputError(
            f"cut: the mesh is flat, at {'xyz'[axis]} = {low:g}; cut across another axis"
        )
    if level is None:
        level, digits = (low + high) / 2, 3 - math.floor(math.log10(high - low))
        if through is not None and not isinstance(style.cut, str):
            corners = mesh.points[mesh.cells[through], axis]
            if abs(corners.mean() - level) > 1.5 * np.ptp(corners):
                level = corners.mean()
        level = round(float(level), digits) + 0.0
    elif not low < level < high:
        raise InputError(
            f'cut = "{style.cut}" misses the inside of the mesh, which reaches from {low:g} to '
            f"{high:g}"
        )
    round_off = 1e-9 * (high - low) + 1e-14 * abs(level)
    return Cut(axis, level, -1.0 if eye[axis] > 0 else 1.0, round_off)
