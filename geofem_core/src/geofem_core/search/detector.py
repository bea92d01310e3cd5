"""Which members of two families of convex sets meet (Green and Antil, section 4)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, as_floats
from ..components.registry import Choice, interface, make
from ..errors import InputError
from ..meshes import topology
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace

Family = Floats | Sequence[ArrayLike]


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a matrix may have entries, in CSR form: ascending, distinct columns for each row.

    For a `MeshSpace` a row or column is a node, and stands for all of its copies.
    """

    indptr: Indices
    indices: Indices


@interface("detector")
class SparsityDetector(ABC):
    """Finds the pairs of convex sets that meet.

    Asked of supports, that gives a sparsity pattern; of two meshes' cells, the pairs to clip; of
    points and cells, where the points lie. It may name too many pairs, but never too few.
    """

    geometric: bool = True
    """False if it finds only the sets that share a vertex, which is enough on one mesh alone."""

    takes_any_cells: bool = False
    """If it has a `pattern` of its own: whether that heeds `mesh.maps`."""

    @abstractmethod
    def pairs(self, first: Family, second: Family) -> tuple[Indices, Indices]:
        """Indices (i, j), each pair once, where the closed hulls of first[i] and second[j] meet.

        A family is an array (m, k, n): m sets of k vertices in R^n. A vertex may be repeated.
        geofem passes arrays; `as_family` makes one from a user's list of sets of unequal size.
        """

    def pattern(self, trial: ElementSpace, test: ElementSpace) -> Pattern:
        """The pairs of supports that meet, with a row for each test function."""
        row_hulls = _hulls(test)
        column_hulls = row_hulls if trial is test else _hulls(trial)
        rows, columns = self.pairs(row_hulls, column_hulls)
        entries = topology.unique_rows(np.column_stack([rows, columns]).astype(np.int32))[0]
        indptr = np.searchsorted(entries[:, 0], np.arange(len(row_hulls) + 1))
        return Pattern(indptr, np.ascontiguousarray(entries[:, 1]))


def as_family(sets: Family) -> Floats:
    """Vertex sets as one array (m, k, n). Smaller sets are filled up with their last vertex."""
    if not isinstance(sets, np.ndarray):
        members = [np.atleast_2d(as_floats(member, "a vertex set")) for member in sets]
        if not members:
            return np.empty((0, 1, 1))
        if len({member.shape[1:] for member in members}) > 1 or not all(m.size for m in members):
            raise InputError("vertex sets must not be empty, and must all have one dimension")
        sets = _padded(np.concatenate(members), np.array([len(member) for member in members]))
    family = as_floats(sets, "vertex sets")
    if family.ndim != 3 or 0 in family.shape[1:]:
        raise InputError(f"vertex sets must have shape (sets, vertices, n), not {family.shape}")
    return np.ascontiguousarray(family)


def _hulls(space: ElementSpace) -> Floats:
    """The vertices of each node's support."""
    if not isinstance(space, MeshSpace):
        supports = [np.asarray(space.basis(i).support) for i in range(space.size)]
        return as_family([np.unique(s.reshape(-1, s.shape[-1]), axis=0) for s in supports])
    points, cells = space.mesh.points, space.mesh.cells
    if space.mesh.maps.degree > 1:
        hulls = space.mesh.maps.hulls()
        points, numbers = np.unique(hulls.reshape(-1, hulls.shape[2]), axis=0, return_inverse=True)
        cells = numbers.reshape(hulls.shape[:2])
    nodes, vertices = np.broadcast_arrays(space.cell_nodes[:, :, None], cells[:, None])
    owned = topology.unique_rows(np.column_stack([nodes.ravel(), vertices.ravel()]))[0]
    return _padded(points[owned[:, 1]], np.bincount(owned[:, 0]))


def _padded(vertices: Floats, counts: Indices) -> Floats:
    starts = np.cumsum(counts) - counts
    return vertices[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]


DetectorChoice = Choice[SparsityDetector]


def make_detector(name: DetectorChoice, /, **options: object) -> SparsityDetector:
    """A detector such as "connectivity" or "sat"."""
    return make("detector", name, **options)
