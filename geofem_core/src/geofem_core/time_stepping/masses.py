"""Which unknowns have no mass: whole fields without dt, or a field where its factor is zero."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Indices, Numbers
from ..arrays.sparse import magnitudes_times
from ..constraints.partition import DofPartition
from ..errors import SolveError
from ..forms.integrand import NotFiniteError
from ..linear_algebra.solver import linear_solver
from ..weak_form.weak_form import WeakForm


class Masses:
    """Of the matrix dF/dx' at the present time."""

    def __init__(self, weak_form: WeakForm, partition: DofPartition, without_dt: Indices) -> None:
        self._weak_form, self._partition, self._without_dt = weak_form, partition, without_dt
        self._kept: tuple[csr_array, Indices] | None = None

    def missing(self, x: Numbers) -> Indices:
        """A mask of the unknowns whose rates are in no equation, at this state."""
        matrix = self._matrix(x)
        if matrix is None:
            return self._without_dt
        if self._kept is None or self._partition.team.any(self._kept[0] is not matrix):
            self._kept = matrix, self._row_sizes(csr_array(matrix.T)) == 0
        return self._kept[1]

    def are_singular(self, x: Numbers) -> bool:
        """Whether the equations constrain the state, as with no rates or only dt(u - w)."""
        partition, matrix = self._partition, self._matrix(x)
        if partition.team.any(self.missing(x)[partition.free]):
            return True
        if matrix is None:
            return False
        sizes = self._row_sizes(matrix)[partition.free]
        if partition.team.any(sizes == 0):
            return True
        if self._weak_form.has_plain_mass:
            return False
        if partition.team.size > 1:
            return True  # There are no factors to ask, and the careful start does no harm.
        try:
            solve = linear_solver(None).checked(partition.system(matrix))
            solve(sizes * np.random.default_rng(0).standard_normal(len(sizes)))
        except SolveError:
            return True
        return False

    def _matrix(self, x: Numbers) -> csr_array | None:
        """None where it is infinite, as for dt(sqrt(u)) at zero."""
        with suppress(NotFiniteError):
            return self._partition.team.agreed(lambda: self._weak_form.mass(x))
        return None

    def _row_sizes(self, matrix: csr_array) -> Floats:
        sizes = magnitudes_times(matrix, np.ones(matrix.shape[1]))
        return self._partition.sharing.summed(np.abs(self._partition.folded(sizes)) + sizes)
