"""What the linear systems of one nonlinear or time loop keep from each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats
from ..interfaces.linear_system import LinearSystem
from .motions import constants_in
from .nullspace import Constant, NullTest, open_constants
from .split import Split


class Series:
    """Systems on the same unknowns, with matrices that change from step to step.

    Attributes:
        confirmed: The constants that a nonlinear residual has been seen to ignore.
    """

    def __init__(self) -> None:
        self._memos: dict[tuple[int, ...], dict[object, object]] = {}
        self._suspects: list[tuple[int, Floats]] | None = None
        self._verdicts: list[bool] | None = None
        self._constants: list[Constant] = []
        self.confirmed: set[Constant] = set()

    def system(self, split: Split, matrix: csr_array, loads: int = 1) -> LinearSystem:
        """`split.system`, with the memo that solvers have filled for these unknowns."""
        return replace(split.system(matrix, loads), memo=self._memos.setdefault(split.pins, {}))

    def open_constants(
        self, split: Split, system: LinearSystem, names: Sequence[str]
    ) -> list[Constant]:
        """The search is made again only if another set of constants lies in the null space."""
        if self._suspects is None:  # A single system needs no more than the search.
            self._constants = open_constants(split, system, names)
            self._suspects = []
            return self._constants
        if self._verdicts is None:
            self._suspects = _constant_vectors(split)
        test = NullTest(system.matrix, system)
        verdicts = [split.team.any(test.violated(z, field)) for field, z in self._suspects]
        if verdicts != self._verdicts:
            self._constants, self._verdicts = open_constants(split, system, names), verdicts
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
