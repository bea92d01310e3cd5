"""A system with its multipliers last, and its preconditioner.

The elliptic fields get the V-cycle. With multipliers, the matrix [[A, B1], [B2, -C]] is
preconditioned by [[A, B1], [0, -S]], where S stands for the Schur complement. Were A and S exact,
GMRES would end in two steps (Murphy, Golub and Wathen, SIAM J. Sci. Comput. 21, 2000).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from geofem_core import LinearSystem
from geofem_core.extend import Indices, Numbers, submatrix

from .costs import fine_sweeps, seconds_for_factors
from .cycle import Cycle
from .hierarchy import Choices, Plan
from .roles import Field, Roles
from .schur import Schur
from .spaces import Part
from .sparse import Sparse


class Arrangement:
    """
    Attributes:
        matrix: In the new order, times `sign`.
        definite: Whether it looks Hermitian and positive definite.
    """

    def __init__(self, system: LinearSystem, choices: Choices) -> None:
        self._system, roles, matrix = system, Roles.of(system), system.matrix
        self.sign, self._size = roles.sign, sum(len(f.unknowns.free) for f in roles.elliptic)
        self.definite = system.symmetric and not (roles.multipliers or roles.indefinite)
        self._order: Indices | slice = slice(None)
        if roles.multipliers and roles.multipliers[0].unknowns.start < self._size:
            rows, fields = np.arange(matrix.shape[0]), (*roles.elliptic, *roles.multipliers)
            self._order = np.concatenate([rows[field.unknowns.rows] for field in fields])
            matrix = submatrix(matrix, self._order)
        matrix = matrix if self.sign > 0 else -matrix
        self.matrix = leading = Sparse.of(matrix)
        self._schur: Schur | None = None
        if roles.multipliers:
            leading = Sparse.of(csr_array(matrix[: self._size, : self._size]))
            self._schur = Schur(
                matrix,
                roles.multipliers,
                min(roles.mass_shares.values()),
                lambda laplacian: self._cycle(roles.multipliers, Choices(), laplacian, 2),
            )
        choices = replace(
            choices,
            for_factors=seconds_for_factors(system, roles),
            convective=roles.convection > 1,
        )
        self._finest = self._cycle(roles.elliptic, choices, leading, fine_sweeps(roles))

    def _cycle(
        self, fields: Sequence[Field], choices: Choices, matrix: Sparse, sweeps: int
    ) -> Cycle:
        """The transfers are kept for the later matrices of a loop."""
        unknowns = [field.unknowns for field in fields]
        key = (Plan, *(u.start for u in unknowns), replace(choices, for_factors=0))
        if key not in self._system.memo:
            parts = [Part(f.space, f.unknowns.free, f.unknowns.fixed) for f in fields]
            self._system.memo[key] = Plan(parts, choices)
        plan: Plan = self._system.memo[key]
        return plan.cycle(matrix, sweeps)

    def inward(self, rhs: Numbers) -> Numbers:
        return (self.sign * np.ravel(rhs)[self._order]).astype(self.matrix.dtype, copy=False)

    def outward(self, x: Numbers) -> Numbers:
        result = np.empty_like(x)
        result[self._order] = x
        return result

    def weights(self, rhs: Numbers, x: Numbers | None, rtol: float) -> Numbers | None:
        """With these in each row, a residual of length 1 is small enough. None for one field."""
        if len(self._system.fields) < 2:
            return None
        x = self.precondition(rhs) if x is None else x
        allowed = self._system.tolerances(self.outward(rhs), self.outward(x), rtol)
        counts = [len(field.free) for field in self._system.fields]
        return np.repeat(1 / allowed, counts)[self._order]

    def precondition(self, residual: Numbers, symmetric: bool = False) -> Numbers:
        """The result may be overwritten by the next call. `symmetric` takes diag(A, S)."""
        if self._schur is None:
            return self._finest.cycle(residual)
        leading, multipliers = residual[: self._size], self._schur.solve(residual[self._size :])
        if not symmetric:
            leading, multipliers = leading + self._schur.gradient @ multipliers, -multipliers
        return np.concatenate([self._finest.cycle(leading), multipliers])
