"""Which unknowns have no mass: whole fields without dt, or a field where its factor is zero."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices, Numbers
from ..data.matrices import magnitudes_times
from ..errors import SolveError
from ..forms.integrand import NotFiniteError
from ..systems.solve import linear_solver
from ..systems.split import Split
from .summation import Sum


class Masses:
    """Of the matrix dF/dx' at the present time."""

    def __init__(self, total: Sum, split: Split) -> None:
        self._total, self._split = total, split
        self._kept: tuple[csr_array, Indices] | None = None

    @property
    def without_dt(self) -> Indices:
        """A mask of the whole fields that stand under no dt."""
        fields = np.arange(len(self._split.spaces))
        return np.repeat(~np.isin(fields, self._total.evolving), np.diff(self._split.starts))

    def missing(self, x: Numbers) -> Indices:
        """A mask of the unknowns whose rates are in no equation, at this state."""
        matrix = self._matrix(x)
        if matrix is None:
            return self.without_dt
        if self._kept is None or self._split.team.any(self._kept[0] is not matrix):
            self._kept = matrix, self._row_sizes(csr_array(matrix.T)) == 0
        return self._kept[1]

    def are_singular(self, x: Numbers) -> bool:
        """Whether the equations constrain the state, as with no rates or only dt(u - w)."""
        split, matrix = self._split, self._matrix(x)
        if split.team.any(self.missing(x)[split.free]):
            return True
        if matrix is None:
            return False
        sizes = self._row_sizes(matrix)[split.free]
        if split.team.any(sizes == 0):
            return True
        if self._total.has_plain_mass:
            return False
        if split.team.size > 1:  # There are no factors to ask, and the careful start does no harm.
            return True
        try:
            solve = linear_solver(None).checked(split.system(matrix))
            solve(sizes * np.random.default_rng(0).standard_normal(len(sizes)))
        except SolveError:
            return True
        return False

    def _matrix(self, x: Numbers) -> csr_array | None:
        """None where it is infinite, as for dt(sqrt(u)) at zero."""
        with suppress(NotFiniteError):
            return self._split.team.agreed(lambda: self._total.mass(x))
        return None

    def _row_sizes(self, matrix: csr_array) -> Floats:
        sizes = magnitudes_times(matrix, np.ones(matrix.shape[1]))
        return self._split.sharing.summed(np.abs(self._split.folded(sizes)) + sizes)
