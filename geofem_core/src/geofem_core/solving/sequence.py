"""What the linear systems of one nonlinear or time loop keep from each other."""

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Indices
from ..constraints.partition import DofPartition
from ..linear_algebra.linear_system import LinearSystem, sharing_memo
from ..null_spaces.open_constants import NullTest, OpenConstant, all_constants, open_constants


class SystemSequence:
    """Systems on the same unknowns, with matrices that change from step to step."""

    def __init__(self) -> None:
        self._memos: dict[tuple[int, ...], dict[object, object]] = {}
        self._suspects: list[tuple[int, Floats]] | None = None
        self._holds: Indices | None = None
        self._constants: list[OpenConstant] | None = None

    def system(self, partition: DofPartition, matrix: csr_array, loads: int = 1) -> LinearSystem:
        """`partition.system`, with the memo that solvers have filled for these unknowns."""
        return sharing_memo(
            partition.system(matrix, loads), self._memos.setdefault(partition.pins, {})
        )

    def open_constants(self, partition: DofPartition, system: LinearSystem) -> list[OpenConstant]:
        """The search is made again only if rows have let go of a constant, or taken hold of one."""
        if self._constants is not None:  # A single system needs no more than the search.
            self._suspects = self._suspects or [
                (c.field, c.vector[partition.free]) for c in all_constants(partition)
            ]
            test, before = NullTest(system.matrix, system), self._holds
            counts = [test.violated(z, field).sum() for field, z in self._suspects]
            self._holds = holds = partition.team.total(np.array(counts, int))
            if before is not None and (holds >= before).all() and not holds[before == 0].any():
                return self._constants
        self._constants = open_constants(partition, system)
        return self._constants

    def forget_constants(self) -> None:
        """They hold the weights of their means, which a mesh that has moved makes wrong."""
        self._constants = self._holds = None

    def forget(self) -> None:
        """Free what the solvers hold."""
        self._memos.clear()
