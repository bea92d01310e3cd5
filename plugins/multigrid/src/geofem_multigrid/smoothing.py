"""Gauss-Seidel, with the unknowns around badly shaped cells relaxed together.

Each block of rows is swept on its own, with the values from before the sweep for all other blocks.
A diagonal entry is enlarged where those outside would otherwise outweigh it, which keeps the sweep
convergent for every positive definite matrix (Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput.
33, 2011). Sweeps run forward on the way down and backward on the way up, so the cycle is symmetric.

A sliver ties its unknowns so stiffly that none can move alone. Those of all such cells are solved
for exactly. They form small clusters, so their factors are cheap.
"""

import numpy as np
from scipy.sparse import csr_array

from geofem_core.extend import Indices, Numbers, inlined, kernel, magnitudes_times

from .exact import Exact
from .sparse import ONE, Sparse


class Smoother:
    """
    Args:
        matrix: A.
        sweeps: How many, on each way.
        fields: The field of each row. Entries between fields are in other units than the diagonal.
        tied: The rows to relax together.
        convective: Whether A may be far from symmetric.

    Attributes:
        x: The iterate.
    """

    def __init__(
        self, matrix: Sparse, sweeps: int, fields: Indices, tied: Indices, convective: bool
    ) -> None:
        self._matrix, self._sweeps, self._tied = matrix, sweeps, tied
        size = matrix.shape[0]
        self._weights = np.empty(size, matrix.dtype)
        matrix.on_blocks(lambda cuts: smoother_weights(*matrix.arrays, cuts, fields, self._weights))
        if convective:
            # Where a flow outweighs diffusion, a full step overshoots and the sweep blows up.
            skew = csr_array(matrix.scipy() - matrix.scipy().T)
            for field in range(fields.max() + 1):
                own = 1.0 * (fields == field)
                peclet = own * magnitudes_times(skew, own) * np.abs(self._weights)
                self._weights /= np.maximum(1, 0.25 * peclet)
        self._both = np.zeros(2 * size, matrix.dtype)  # x, then its copy from before the sweep.
        self.x = self._both[:size]
        if len(tied):
            rows = csr_array(matrix.scipy()[tied])
            self._rows, self._together = Sparse.of(rows), Exact(csr_array(rows[:, tied]))

    def forward(self, rhs: Numbers) -> None:
        """From x = 0."""
        self._both.fill(0)
        self._sweep(rhs, backward=False)
        self._relax_tied(rhs)

    def backward(self, rhs: Numbers) -> None:
        self._relax_tied(rhs)
        self._sweep(rhs, backward=True)

    def _relax_tied(self, rhs: Numbers) -> None:
        if len(self._tied):
            self.x[self._tied] += self._together.cycle(rhs[self._tied] - self._rows @ self.x)

    def _sweep(self, rhs: Numbers, backward: bool) -> None:
        matrix = self._matrix
        for sweep in range(self._sweeps):
            if (sweep or backward) and len(matrix.cuts) > 2:
                self._both[len(rhs) :] = self.x
            matrix.on_blocks(
                lambda cuts: gauss_seidel(
                    *matrix.arrays, cuts, self._weights, rhs, self._both, backward
                )
            )


@kernel
def smoother_weights(
    indptr: Indices,
    indices: Indices,
    data: Numbers,
    cuts: Indices,
    fields: Indices,
    weights: Numbers,
) -> None:
    """1 / max(a_ii, 0.6 (a_ii + sum of |a_ij| outside the block)); 0 for a row of round-off."""
    for block in range(len(cuts) - 1):
        for row in range(cuts[block], cuts[block + 1]):
            diagonal = outside = 0.0
            for k in range(indptr[row], indptr[row + 1]):
                if indices[k] == row:
                    diagonal += data[k]
                elif not cuts[block] <= indices[k] < cuts[block + 1]:
                    outside += abs(data[k]) * (fields[indices[k]] == fields[row])
            usable = diagonal.real + abs(diagonal.imag) > 0
            damping = max(1.0, 0.6 * (1 + outside / abs(diagonal)))
            weights[row] = 1 / (damping * diagonal) if usable else 0.0


@kernel
def gauss_seidel(
    indptr: Indices,
    indices: Indices,
    data: Numbers,
    cuts: Indices,
    weights: Numbers,
    rhs: Numbers,
    both: Numbers,
    backward: bool,
) -> None:
    """x_i += w_i (b_i - sum_j a_ij x_j), with x = both[:n] in the block and both[n:] outside it.

    Going backward, each row is read backward too, or the processor could not fetch ahead.
    """
    size, stride = np.uint64(len(rhs)), np.uint64(-1 if backward else 1)
    for block in range(len(cuts) - 1):
        first, length = np.uint64(cuts[block]), np.uint64(cuts[block + 1] - cuts[block])
        for step in range(length):
            row = first + (length - ONE - step if backward else step)
            k = indptr[row + ONE] - ONE if backward else indptr[row]
            count, even, odd = indptr[row + ONE] - indptr[row], rhs[row], 0.0
            for _ in range(count >> ONE):
                even -= data[k] * both[place(indices[k], first, length, size)]
                k += stride
                odd -= data[k] * both[place(indices[k], first, length, size)]
                k += stride
            if count & ONE:
                even -= data[k] * both[place(indices[k], first, length, size)]
            both[row] += weights[row] * (even + odd)


@inlined
def place(column: int, first: np.uint64, length: np.uint64, size: np.uint64) -> np.uint64:
    own = np.uint64(column)
    return own if own - first < length else own + size
