"""Exact solves within the cycle: on the coarsest level, and for unknowns that are tied together."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array

from geofem_core import LinearSystem, SolveError, make_solver
from geofem_core.extend import Forecast, Numbers, installed

_FACTORS = "geofem-rslab:rslab"
_MOST_FOR_SUPERLU = 3000  # It is the quicker to call, and the slower at work.
# Coarse functions that barely touch the domain may be dependent, so their matrix may be singular.
_SHIFT = 1e-12


class Exact:
    """The inverse of a matrix that may be semidefinite, in the place of a level.

    If a `system` is given, its unknowns are a basis. A null vector is then one of the whole
    problem, and is reported.
    """

    def __init__(self, matrix: csr_array, system: LinearSystem | None = None) -> None:
        self.cycle: Callable[[Numbers], Numbers]
        if system is not None:
            self.cycle = make_solver(_FACTORS).preconditioner(system.with_matrix(matrix))
            return
        diagonal = matrix.diagonal()
        shifted = csr_array(matrix + diags_array(np.where(diagonal == 0, 1, _SHIFT * diagonal)))
        if matrix.shape[0] > _MOST_FOR_SUPERLU and installed("solver", _FACTORS):
            self.cycle = make_solver(_FACTORS).preconditioner(LinearSystem(shifted))
            return
        from scipy.sparse.linalg import splu

        scale = 1 / np.sqrt(np.abs(shifted.diagonal()))
        scaled = (diags_array(scale) @ shifted @ diags_array(scale)).tocsc()
        # Entries far above the diagonal come from the units of coupled fields, and are no pivots.
        threshold = 0.01 if np.abs(scaled.data).max(initial=0) < 100 else 0.0
        try:
            factors = splu(scaled, "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise SolveError(f"multigrid has no factors for a coarse level: {error}") from None
        self.cycle = lambda rhs: scale * factors.solve(scale * rhs)


def forecast_of_factors(system: LinearSystem) -> Forecast | None:
    return make_solver(_FACTORS).forecast(system) if installed("solver", _FACTORS) else None
