"""The levels, from the finest down, each with the Galerkin matrix P^T A P of the one above."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geofem_core import Mesh
from geofem_core.extend import Indices

from .cycle import Coarsest, Level
from .grids import Cloud, coarsened, morton_order
from .spaces import Part, cloud_of, coarser_parts, is_linear, projections
from .sparse import Sparse, galerkin

_MOST_ON_COARSEST = 200
_COARSE_SWEEPS = 3


@dataclass(frozen=True, eq=False)
class Step:
    """From a level to the next: the interpolation, and anything that replaces it in the cycle."""

    interpolation: csr_array
    transfers: Any = None


class Plan:
    """The prolongations, which follow from the geometry alone.

    Every level's unknowns are put in Morton's order, as the kernels are bound by memory traffic.

    Attributes:
        order: That of the finest level.
    """

    def __init__(
        self, parts: Sequence[Part], meshes: Sequence[Mesh], exact: bool, detector: Any
    ) -> None:
        self._steps: list[Step] = []
        if all(is_linear(part.space) for part in parts):
            cloud = cloud_of(parts)
            self.order = order = morton_order(cloud.positions)
        else:
            matrix, parts = coarser_parts(parts, None, detector)
            cloud = cloud_of(parts)
            order = morton_order(cloud.positions) if len(cloud.kinds) else np.zeros(0, int)
            self.order = _following(matrix, order)
            self._steps.append(Step(_reordered(matrix, self.order, order)))
        for mesh in meshes if len(order) else ():
            matrix, coarser = coarser_parts(parts, mesh, detector)
            if not matrix.shape[1]:
                break
            cloud = cloud_of(coarser)
            coarse_order = morton_order(cloud.positions)
            transfers = (
                projections(parts, order, coarser, coarse_order, detector) if exact else None
            )
            self._steps.append(Step(_reordered(matrix, order, coarse_order), transfers))
            parts, order = coarser, coarse_order
        self._cloud = cloud.take(order)
        self._origin = np.min(
            [[column.min() for column in part.space.mesh.points.T] for part in parts], axis=0
        )

    def levels(self, matrix: Sparse, fine_sweeps: int) -> Level | Coarsest:
        """The finest level, for the matrix in `order`."""
        levels: list[Level | Coarsest] = []
        for step in self._all_steps():
            prolongation, restriction = (
                Sparse.of(step.interpolation),
                Sparse.of(csr_array(step.interpolation.T)),
            )
            sweeps = _COARSE_SWEEPS if levels else fine_sweeps
            up, down = step.transfers or (prolongation, restriction)
            levels.append(Level(matrix, up, down, sweeps))
            matrix = galerkin(restriction, matrix, prolongation)
        levels.append(Coarsest(matrix))
        for level, coarser in itertools.pairwise(levels):
            assert isinstance(level, Level)
            level.coarser = coarser
        return levels[0]

    def _all_steps(self) -> Iterator[Step]:
        yield from self._steps
        cloud: Cloud = self._cloud
        while len(cloud.kinds) > _MOST_ON_COARSEST:
            matrix, cloud = coarsened(cloud, self._origin)
            if (
                matrix.shape[1] >= matrix.shape[0]
            ):  # In high dimensions one box has that many corners.
                return
            yield Step(matrix)


def _following(prolongation: csr_array, coarse_order: Indices) -> Indices:
    """An order of the fine unknowns: each goes with the first coarse one that it reads."""
    rank = np.append(np.argsort(coarse_order)[prolongation.indices], 0)
    keys = rank[prolongation.indptr[:-1]] << 32 | np.arange(prolongation.shape[0])
    keys.sort()
    return keys & 0xFFFFFFFF


def _reordered(matrix: csr_array, rows: Indices, columns: Indices) -> csr_array:
    ordered = csr_array(matrix[rows])
    return csr_array(
        (ordered.data, np.argsort(columns).astype(np.int32)[ordered.indices], ordered.indptr),
        matrix.shape,
    )
