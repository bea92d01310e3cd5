"""What the linear systems of one nonlinear or time loop keep from each other."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices
from ..interfaces.linear_system import LinearSystem, sharing_memo
from .motions import constants_in
from .nullspace import Constant, NullTest, open_constants
from .split import Split


class Series:
    """Systems on the same unknowns, with matrices that change from step to step."""

    def __init__(self) -> None:
        self._memos: dict[tuple[int, ...], dict[object, object]] = {}
        self._suspects: list[tuple[int, Floats]] | None = None
        self._holds: Indices | None = None
        self._constants: list[Constant] | None = None

    def system(self, split: Split, matrix: csr_array, loads: int = 1) -> LinearSystem:
        """`split.system`, with the memo that solvers have filled for these unknowns."""
        return sharing_memo(split.system(matrix, loads), self._memos.setdefault(split.pins, {}))

    def open_constants(
        self, split: Split, system: LinearSystem, names: Sequence[str]
    ) -> list[Constant]:
        """The search is made again only if rows have let go of a constant, or taken hold of one."""
        if self._constants is not None:  # A single system needs no more than the search.
            self._suspects = self._suspects or _constant_vectors(split)
            test, before = NullTest(system.matrix, system), self._holds
            counts = [test.violated(z, field).sum() for field, z in self._suspects]
            self._holds = holds = split.team.total(np.array(counts, int))
            if before is not None and (holds >= before).all() and not holds[before == 0].any():
                return self._constants
        self._constants = open_constants(split, system, names)
        return self._constants

    def forget(self) -> None:
        """Free what the solvers hold."""
        self._memos.clear()


def _constant_vectors(split: Split) -> list[tuple[int, Floats]]:
    """Each with its field, on the free unknowns."""
    found = []
    for field, space in enumerate(split.spaces):
        for coefficients in constants_in(space):
            vector = np.zeros(len(split.fixed))
            vector[slice(*split.starts[field : field + 2])] = coefficients
            found.append((field, vector[split.free]))
    return found
