"""Sparse LU factors, by SciPy's SuperLU."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geofem_core import LinearSystem, Solution, SolveError, Solver
from geofem_core.extend import Floats, LinearSolve

_SINGULAR = (
    "the system is singular to working precision, so it has no unique solution. Look for a missing "
    "boundary condition or term, a coefficient that is zero, or a pair of spaces that is "
    "not stable."
)


class Direct(Solver):
    """Sparse LU factors, which are kept for further right-hand sides."""

    def __init__(self, rtol: float = 1e-8) -> None:
        self.rtol = rtol

    def prepare(self, system: LinearSystem) -> LinearSolve:
        scaled, rows, columns = _equilibrated(system.matrix)
        factors = _factors(scaled)
        _refuse_singular(scaled, factors)

        def solve(rhs: Floats) -> Solution:
            load = rows * rhs
            x = factors.solve(load)
            for _ in range(3):  # Refinement makes up for pivots that were chosen for sparsity.
                residual = load - scaled @ x
                if np.abs(residual).max() <= 1e-14 * np.abs(x).max():
                    break
                x += factors.solve(residual)
            return Solution(columns * x, method="direct")

        return solve


def _equilibrated(matrix: csr_array) -> tuple[csr_array, Floats, Floats]:
    """R A C with rows and columns of like size (Ruiz), so that units do not decide the pivots."""
    sizes, rows, columns = abs(matrix), np.ones(matrix.shape[0]), np.ones(matrix.shape[0])
    for _ in range(12):
        row_sums, column_sums = rows * (sizes @ columns), columns * (sizes.T @ rows)
        if not (row_sums.all() and column_sums.all()):
            raise SolveError(_SINGULAR)
        if np.abs(np.log2([row_sums, column_sums])).max() < 1:
            break
        rows, columns = rows / np.sqrt(row_sums), columns / np.sqrt(column_sums)
    rows, columns = (
        np.exp2(np.rint(np.log2(scale))) for scale in (rows, columns)
    )  # These round nothing.
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape), rows, columns


def _factors(matrix: csr_array) -> Any:
    from scipy.sparse.linalg import splu

    options: dict[str, Any] = {}
    if (np.abs(matrix.diagonal()) > 0.02).all():
        # With pivots on the diagonal, an ordering for A + A^T leaves far less fill.
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.001,
            "options": {"SymmetricMode": True},
        }
    try:
        return splu(matrix.tocsc(), **options)
    except MemoryError:
        raise SolveError(
            'the factors do not fit in memory; use an iterative solver such as "amg"'
        ) from None
    except RuntimeError as error:
        raise SolveError(
            _SINGULAR if "singular" in str(error) else f"SuperLU failed: {error}"
        ) from None


def _refuse_singular(matrix: csr_array, factors: Any) -> None:
    """Round-off seldom leaves a pivot at zero, so seek a null vector by inverse iteration."""
    z = np.random.default_rng(0).standard_normal(matrix.shape[0])
    with np.errstate(all="ignore"):
        for transpose in "TN":
            z = factors.solve(z / np.abs(z).max(), trans=transpose)
        regular = np.linalg.norm(matrix @ z) > 1e-15 * np.linalg.norm(z)
    if not regular:
        raise SolveError(_SINGULAR)
