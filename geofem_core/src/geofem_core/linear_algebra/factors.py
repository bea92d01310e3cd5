"""What a direct solver needs around its factors: scaling, refinement, a test for singularity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import scaled_copy, times
from ..errors import SingularError
from ..meshes.team import Sharing
from .linear_system import LinearSystem
from .solution import Solution

_MOST_REFINEMENTS = 12
_NULL = 1e-15  # |A z| / |z| for a null vector, in a matrix whose rows are of size 1.
_WEAKEST = 1e-8  # What a coupling is scaled down to, if it goes one way only.
_SINGULAR = (
    "the system is singular to working precision, so it has no unique solution. Look for a missing "
    "boundary condition or term, a coefficient that is zero or lost in round-off beside the "
    "others, or a pair of spaces that is not stable."
)


@dataclass(frozen=True, eq=False)
class Factors:
    """What `solve_by_factors` returns. Called with b, it gives the refined `Solution`.

    Attributes:
        matrix: A.
        rows: The diagonal of R, where R A C is the matrix that was factored.
        columns: The diagonal of C.
    """

    matrix: csr_array
    rows: Floats
    columns: Floats
    _inverse: Callable[[Numbers], Numbers]
    _name: str

    def __call__(self, rhs: Numbers) -> Solution:
        x, before = self.unrefined(rhs), np.inf
        enough = 1e-14 * np.abs(x / self.columns).max()
        for _ in range(_MOST_REFINEMENTS):  # They make up for pivots that were chosen for sparsity.
            residual = rhs - times(self.matrix, x)
            size = np.abs(self.rows * residual).max()
            if not enough < size < before / 2:
                break
            # Factors that need this at all are refined for as long as it helps.
            x, before, enough = x + self.unrefined(residual), size, 1e-3 * enough
        return Solution(x, method=self._name)

    def unrefined(self, rhs: Numbers) -> Numbers:
        """x from one pass through the factors, as a preconditioner would give it."""
        return np.asarray(self.columns * self._inverse(self.rows * rhs))

    def _refuse_singular(self) -> None:
        """Round-off seldom leaves a pivot at zero, so seek a null vector by inverse iteration."""
        norm = Sharing().norm

        def image(z: Numbers) -> Numbers:
            return np.asarray(self.rows * times(self.matrix, self.columns * z))

        z = np.random.default_rng(0).standard_normal(len(self.rows)).astype(self.matrix.dtype)
        for _ in range(2):
            with np.errstate(all="ignore"):
                z = self._inverse(z / norm(z))
                z /= (growth := norm(z))
                left = norm(small := image(z))
            # Round-off in the factors may blur a null vector, but not how much they magnify it.
            if not left > _NULL or (growth * _NULL > 3 and left < 1e-10):
                raise SingularError(_SINGULAR)
        # Factors that replace tiny pivots, as PARDISO's do, end that a little short of a null
        # vector. But what they fail to give back of such a z is one.
        for _ in range(_MOST_REFINEMENTS):
            z = z - self._inverse(small)
            if not (size := norm(z)) > 0.5:
                return
            if norm(small := image(z)) <= _NULL * size:
                raise SingularError(_SINGULAR)


def solve_by_factors(
    matrix: csr_array | LinearSystem,
    factorise: Callable[[csr_array], Callable[[Floats], Floats]],
    name: str,
) -> Factors:
    """A direct solver's function of b, whose results carry `name` as their method.

    `factorise` gets a scaled copy of the matrix, and returns a function that solves with it. At a
    pivot of zero it may raise NumPy's LinAlgError. Given the whole system in place of its matrix,
    the scaling also knows the fields, which may be in any units.
    """
    system = matrix if isinstance(matrix, LinearSystem) else LinearSystem(matrix)
    matrix = system.matrix
    scaled, rows, columns = _equilibrated(matrix, *_by_fields(system))
    try:
        factors = Factors(matrix, rows, columns, factorise(scaled), name)
    except np.linalg.LinAlgError:
        raise SingularError(_SINGULAR) from None
    factors._refuse_singular()
    return factors


def _by_fields(system: LinearSystem) -> tuple[Floats, Floats]:
    """Factors for rows and columns with which no field drowns in its coupling to another.

    Where one field drives another and gets nothing back, rows and columns can be of like size while
    a whole diagonal block is round-off.
    """
    rows, columns = np.ones((2, system.matrix.shape[0]))
    if len(system.fields) < 2 or system.symmetric:
        return rows, columns
    sizes = system._couplings / np.sqrt(system._counts)[:, None]
    has_own = sizes.diagonal() > 0
    own, couplings = sizes.diagonal()[has_own], sizes[np.ix_(has_own, has_own)]
    gains = couplings / np.sqrt(np.outer(own, own)) * (1 - np.eye(len(own)))
    # What a circle of couplings gains is the same in any units.
    least = max(np.abs(np.linalg.eigvals(gains)).max(initial=0), _WEAKEST)
    if gains.max(initial=0) <= 1e3 * least:
        return rows, columns
    units = np.ones(len(own))
    for _ in own:
        units = np.maximum(units, (gains * units).max(axis=1) / least)
    row, column = np.zeros((2, len(sizes)))
    row[has_own], column[has_own] = 1 / (np.sqrt(own) * units), units / np.sqrt(own)
    for factors, sums in ((row, sizes @ column), (column, row * has_own @ sizes)):
        factors[~has_own] = 1 / np.where(sums > 0, sums, 1)[~has_own]
    counts = [len(field.free) for field in system.fields]
    return np.repeat(row, counts), np.repeat(column, counts)


def _equilibrated(
    matrix: csr_array, rows: Floats, columns: Floats
) -> tuple[csr_array, Floats, Floats]:
    """R A C with rows and columns of like size (Ruiz), so that units do not decide the pivots.

    For a matrix whose entries' sizes are symmetric, R is C.
    """
    sizes = csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    for _ in range(12):
        row_sums, column_sums = rows * times(sizes, columns), columns * (sizes.T @ rows)
        if not (row_sums.all() and column_sums.all()):
            raise SingularError(_SINGULAR)
        if np.abs(np.log2([row_sums, column_sums])).max() < 1:
            break
        rows, columns = rows / np.sqrt(row_sums), columns / np.sqrt(column_sums)
    del sizes
    if np.allclose(rows, columns, 1e-6, 0):
        columns = rows
    # These round nothing.
    rows, columns = (np.exp2(np.rint(np.log2(scale))) for scale in (rows, columns))
    return scaled_copy(matrix, rows, columns), rows, columns
