"""Conforming refinement of marked cells in any dimension, by Rivara's longest-edge bisection.

A simplex that has a marked edge is cut in two at the midpoint of its longest edge, which thereby
becomes marked too; this goes on until no marked edge is left. Ties between lengths are broken by
vertex numbers, so how a face is cut depends on that face alone, and its cells agree. In 2D no angle
falls below half of the first mesh's smallest (Rosenberg and Stenger, Math. Comp. 29, 1975).
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, as_indices
from ..errors import InputError
from .cell_maps import simplices_only
from .fitting import refined
from .inheritance import Children
from .mesh import Mesh
from .shapes import simplex_shape
from .simplex import faces

_CLASSES_PER_OCTAVE = 1 << 14


def bisect(mesh: Mesh, marked: ArrayLike) -> Mesh:
    """Cut the marked cells in two, and as many others as conformity needs. Groups are kept.

    `marked` holds cell numbers, or is a mask. The old points keep their numbers. Curved shapes
    are followed.
    """
    mesh.team.refuse("refinement")
    require_simplices(mesh)
    marked = np.asarray(marked)
    if marked.ndim != 1 or (marked.dtype == bool and len(marked) != len(mesh.cells)):
        raise InputError(f"marked must be cell numbers, or a mask of length {len(mesh.cells)}")
    chosen = marked if marked.dtype == bool else as_indices(marked, len(mesh.cells), "marked")
    cuts = _Cuts(mesh.points)
    cuts.midpoints(cuts.longest_edges(mesh.cells[chosen])[1])
    cells, parents = cuts.applied(mesh.cells)
    groups = {
        name: np.flatnonzero(np.isin(parents, group.members))
        if group.dim == mesh.dim
        else cuts.applied(group.members)[0]
        for name, group in mesh.groups.items()
    }
    return refined(mesh, cuts.points, [Children(simplex_shape(mesh.dim), cells, parents)], groups)


def require_simplices(mesh: Mesh) -> None:
    if not mesh.maps.simplicial:
        raise simplices_only(mesh.maps, "local refinement (bisect and adapt)")


class _Cuts:
    """The marked edges, each as the key first * 2**32 + second, and their midpoints."""

    def __init__(self, points: Floats) -> None:
        self.points, self._width = points, max(np.ptp(column) for column in points.T)
        self._keys, self._numbers = np.zeros(0, np.int64), np.zeros(0, np.int32)

    def applied(self, simplices: Indices) -> tuple[Indices, Indices]:
        """The simplices cut until none has a marked edge, and the one that each came from."""
        parents = np.arange(len(simplices))
        while len(rows := self._with_marked_edge(simplices)):
            ends, keys = self.longest_edges(simplices[rows])
            halves, middle = np.array([simplices[rows]] * 2), self.midpoints(keys)
            for half, end in zip(halves, ends.T, strict=True):
                half[np.arange(len(rows)), end] = middle
            simplices = np.concatenate([np.delete(simplices, rows, 0), *np.sort(halves, axis=2)])
            parents = np.concatenate([np.delete(parents, rows), parents[rows], parents[rows]])
        order = np.argsort(parents, kind="stable")
        return simplices[order], parents[order]

    def longest_edges(self, simplices: Indices) -> tuple[Indices, Indices]:
        """Their local ends (m, 2), and their keys."""
        local, keys = _edges(simplices)
        steps = self.points[keys >> 32] - self.points[keys & 0xFFFFFFFF]
        # Lengths are put in classes, so that equal ones tie in any units despite round-off, and the
        # oldest vertices win.
        lengths = np.rint(
            _CLASSES_PER_OCTAVE * np.log2(np.linalg.norm(steps, axis=2) / self._width)
        )
        best = lengths.argmax(axis=1)
        return local[best], keys[np.arange(len(keys)), best]

    def midpoints(self, keys: Indices) -> Indices:
        """Mark these edges, and give the numbers of their midpoints."""
        new = np.setdiff1d(keys, self._keys)
        numbers = np.arange(len(self.points), len(self.points) + len(new), dtype=np.int32)
        middles = (self.points[new >> 32] + self.points[new & 0xFFFFFFFF]) / 2
        self.points = np.concatenate([self.points, middles])
        places = np.searchsorted(self._keys, new)
        self._keys = np.insert(self._keys, places, new)
        self._numbers = np.insert(self._numbers, places, numbers)
        return self._numbers[np.searchsorted(self._keys, keys)]

    def _with_marked_edge(self, simplices: Indices) -> Indices:
        is_end = np.zeros(len(self.points), np.int8)
        is_end[self._keys >> 32] = is_end[self._keys & 0xFFFFFFFF] = 1
        near = np.flatnonzero(sum(is_end[column] for column in simplices.T) >= 2)
        if not len(near):
            return near
        keys = _edges(simplices[near])[1]
        found = self._keys.take(np.searchsorted(self._keys, keys), mode="clip") == keys
        return near[found.any(axis=1)]


def _edges(simplices: Indices) -> tuple[Indices, Indices]:
    """The local ends (e, 2) of the edges, and each simplex's keys (m, e), which are ascending."""
    local = np.array(faces(simplices.shape[1] - 1, 1))
    return local, simplices[:, local[:, 0]].astype(np.int64) << 32 | simplices[:, local[:, 1]]
