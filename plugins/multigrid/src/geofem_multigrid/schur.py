"""The multipliers' part of the preconditioner, for a matrix [[A, B1], [B2, -C]].

It stands for the inverse of the Schur complement S = B2 A^-1 B1 + C. Where A is viscous or elastic
and the pair of spaces is stable, S is like the multipliers' mass matrix over the viscosity, plus C.
So is the diagonal of L = B2 diag(A)^-1 B1 + C, whatever the units and however the viscosity varies.
Where a share r of A is a mass term, as in a short time step or in Darcy flow, smooth pressures feel
L itself, which is a Laplacian. The two inverses add: S^-1 = diag(L)^-1 + r L^-1 (after Cahouet and
Chabard, Int. J. Numer. Methods Fluids 8, 1988).
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from geofem_core import SolveError
from geofem_core.extend import Numbers

from .cycle import Cycle
from .roles import Field
from .sparse import Sparse, galerkin

_WEIGHT = 3.0  # diag(A) is stiffer than A on smooth functions.


class Schur:
    """
    Args:
        matrix: The whole matrix, with the multipliers last.
        fields: The multipliers.
        mass_share: r.
        cycle_for: Gives a cycle for a positive matrix on the multipliers.

    Attributes:
        gradient: B1.
    """

    def __init__(
        self,
        matrix: csr_array,
        fields: Sequence[Field],
        mass_share: float,
        cycle_for: Callable[[Sparse], Cycle],
    ) -> None:
        counts = [len(field.unknowns.free) for field in fields]
        size, diagonal = matrix.shape[0] - sum(counts), matrix.diagonal()
        gradient, divergence = csr_array(matrix[:size, size:]), csr_array(matrix[size:, :size])
        self.gradient, inverse = Sparse.of(gradient), 1 / diagonal[:size]
        self._diagonal = _WEIGHT * (divergence.multiply(gradient.T) @ inverse - diagonal[size:])
        if not self._diagonal.all():
            raise SolveError("the system is singular: a multiplier is coupled to no free unknown")
        self._pinned = [
            slice(end - count, end)
            for field, count, end in zip(fields, counts, np.cumsum(counts), strict=True)
            if not (field.unknowns.fixed.any() or field.is_whole)
        ]
        self._laplacian: Cycle | None = None
        cells_across = max(len(f.space.mesh.cells) ** (1 / f.space.mesh.dim) for f in fields)
        if mass_share * cells_across**2 > 10:
            # The equations of the multipliers may have either sign.
            self._signs, self._share = np.sign(self._diagonal.real), min(mass_share, 1.0)
            scaled = csr_array(diags_array(self._signs) @ divergence)
            product = galerkin(
                Sparse.of(scaled), Sparse.of(csr_array(diags_array(inverse))), self.gradient
            )
            own = diags_array(self._signs * self._share) @ matrix[size:, size:]
            self._laplacian = cycle_for(Sparse.of(csr_array(product.scipy() - own)))
            self._pinned = []

    def solve(self, residual: Numbers) -> Numbers:
        result = residual / self._diagonal
        # With one pressure held at zero the constant is all but free; this term gives it back.
        for rows in self._pinned:
            result[rows] += residual[rows].sum() / self._diagonal[rows].mean()
        if self._laplacian:
            result += self._share * self._laplacian.cycle(self._signs * residual)
        return np.asarray(result)
