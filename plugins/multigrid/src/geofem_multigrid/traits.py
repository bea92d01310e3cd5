"""What the smoother must know of each unknown, on every level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from geofem_core import Mesh
from geofem_core.extend import Floats, Indices, Numbers, in_threads, kernel, nodes_of, thread_count

from .shape import flatness, frame_measures, regular_volume
from .spaces import Part

_FLAT = 6.0  # The unknowns of cells that are flatter than this are relaxed together.
_MOST_TIED = 0.1  # Of a level's unknowns.
_EASING = 8.0  # A grid's functions are so much smoother on a flat cell than those above them.


@dataclass(frozen=True, eq=False)
class Traits:
    """
    Attributes:
        fields: The number of each unknown's field.
        stiffness: The flatness of the flattest cell that it moves; 0 if none is flat.
    """

    fields: Indices
    stiffness: Numbers

    @classmethod
    def of(cls, parts: Sequence[Part]) -> "Traits":
        found = {mesh: _flat_cells(mesh) for mesh in {part.space.mesh for part in parts}}
        each = []
        for part in parts:
            (cells, how_flat), space = found[part.space.mesh], part.space
            of_nodes = np.zeros(space.node_count, np.float32)
            np.maximum.at(of_nodes, space.cell_nodes[cells], how_flat[:, None])
            each.append(of_nodes[nodes_of(space, part.kept)[0]])
        fields = np.repeat(np.arange(len(parts), dtype=np.int16), [len(p.kept) for p in parts])
        return cls(fields, np.concatenate(each))

    def tied(self) -> Indices:
        """The rows to relax together. If very many cells are flat, those of the flattest."""
        rows = np.flatnonzero(self.stiffness > _FLAT)
        most = max(int(_MOST_TIED * len(self.stiffness)), 3000)
        if len(rows) > most:
            rows = rows[self.stiffness[rows] > np.sort(self.stiffness[rows])[-most - 1]]
        return rows

    def passed_on(self, restriction: csr_array, on_grid: bool) -> "Traits":
        """A coarse function is as stiff as the stiffest unknown that it moves, or somewhat less."""
        easing, stiffness = _EASING if on_grid else 1.0, np.zeros(restriction.shape[0], np.float32)
        if (stiff := self.stiffness > easing * _FLAT).any():
            entries = np.flatnonzero(stiff[restriction.indices])
            rows = np.searchsorted(restriction.indptr, entries, "right") - 1
            np.maximum.at(stiffness, rows, self.stiffness[restriction.indices[entries]] / easing)
        return Traits(self.fields[restriction.indices[restriction.indptr[:-1]]], stiffness)


def _flat_cells(mesh: Mesh) -> tuple[Indices, Floats]:
    """Their numbers, and how flat they are."""
    marks, bound = np.empty(len(mesh.cells), bool), _FLAT / regular_volume(mesh.dim)
    threads = min(thread_count(), 1 + len(marks) // 50_000)
    frames, measures = mesh.maps.frames.view(), frame_measures(mesh)
    frames.flags.writeable = measures.flags.writeable = False  # One compiled kernel serves all.
    in_threads(
        lambda own: mark_flat(mesh.points, frames[own], measures[own], bound, marks[own]),
        (slice(len(marks) * t // threads, len(marks) * (t + 1) // threads) for t in range(threads)),
    )
    cells = np.flatnonzero(marks)
    return cells, flatness(mesh, cells)


@kernel
def mark_flat(
    points: Floats, cells: Indices, measures: Floats, bound: float, marks: Indices
) -> None:
    """Whether (the sum of the edges' squares)^(dim / 2) exceeds bound times the measure."""
    corners = cells.shape[1]
    for cell in range(len(cells)):
        squares = 0.0
        for axis in range(points.shape[1]):
            origin, total = points[np.uint32(cells[cell, 0]), axis], 0.0
            for corner in range(1, corners):
                offset = points[np.uint32(cells[cell, corner]), axis] - origin
                total, squares = total + offset, squares + corners * offset * offset
            squares -= total * total
        power = 1.0
        for _ in range(corners - 1):
            power *= squares
        marks[cell] = power > (bound * measures[cell]) ** 2
