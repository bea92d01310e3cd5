"""The V-cycle: smooth, correct from one or more coarser spaces in turn, and smooth again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geofem_core.extend import Numbers

from .smoothing import Smoother
from .spaces import Projection
from .sparse import Sparse


class Cycle(Protocol):
    def cycle(self, rhs: Numbers, /) -> Numbers:
        """An approximate solution, which the next call may overwrite."""


@dataclass(frozen=True, eq=False)
class Correction:
    """x += P B R r, where B is the cycle of a coarser space."""

    prolongation: Sparse | Projection
    restriction: Sparse | Projection
    coarser: Cycle


class Level:
    """The cycle is symmetric if the `corrections` read the same from either end."""

    def __init__(
        self, matrix: Sparse, smoother: Smoother, corrections: Sequence[Correction]
    ) -> None:
        self._matrix, self._smoother, self._corrections = matrix, smoother, corrections
        self._residual = np.empty(matrix.shape[0], matrix.dtype)

    def cycle(self, rhs: Numbers) -> Numbers:
        x = self._smoother.x
        self._smoother.forward(rhs)
        for correction in self._corrections:
            self._matrix.times(x, self._residual, plus=rhs, sign=-1.0)
            coarse = correction.coarser.cycle(correction.restriction @ self._residual)
            correction.prolongation.times(coarse, x, plus=x)
        self._smoother.backward(rhs)
        return x
