"""All periodic conditions of a problem together, as x[dofs] = R x."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays.dense import Indices, Numbers
from ..errors import InputError
from .periodic import Tie


class Ties:
    """R reads no tied unknown: a corner is followed through all directions to its first image.

    A Dirichlet condition outranks a tie. If it holds a tied unknown but not the one that this is a
    copy of, it is passed on to that one.

    Args:
        ties: Each with the start of its field.
        fixed: The mask of the unknowns that Dirichlet conditions hold.

    Attributes:
        dofs: The tied unknowns.
        held: Those that Dirichlet conditions are passed on to.
    """

    def __init__(self, ties: Sequence[tuple[Tie, int]], fixed: Indices) -> None:
        self.dofs = self.held = self._holders = np.zeros(0, int)
        self._factors, self._whole = np.zeros(0), None
        if not ties:
            return
        whole, tied = _resolved(ties, len(fixed))
        copies = np.flatnonzero(tied & fixed & (np.diff(whole.indptr) == 1))
        self._holders = copies[~fixed[whole.indices[whole.indptr[copies]]]]
        first = whole.indptr[self._holders]
        self.held, self._factors = whole.indices[first], whole.data[first]
        tied &= ~fixed
        self.dofs, self._whole = np.flatnonzero(tied), _with_rows(whole, tied)

    def then(self, change: csr_array) -> None:
        """From now on take variables z, of which the unknowns that are not tied are change @ z."""
        self._whole = change if self._whole is None else csr_array(self._whole @ change)

    @cached_property
    def _adjoint(self) -> csr_array:
        """With a phase, test functions take the opposite one, so a Hermitian form stays so."""
        assert self._whole is not None
        return csr_array(self._whole.conj().T)

    def folded_rows(self, rows: csr_array) -> csr_array:
        return rows if self._whole is None else csr_array(rows @ self._whole)

    def passed_on(self, values: Numbers) -> Numbers:
        values = values.astype(np.result_type(values, self._factors), copy=False)
        values[self.held] = values[self._holders] / self._factors
        return values

    def passed_back(self, weights: Numbers) -> Numbers:
        """The transpose of `passed_on`."""
        weights = weights.astype(np.result_type(weights, self._factors))
        last = len(self.held) - 1 - np.unique(self.held[::-1], return_index=True)[1]
        weights[self._holders[last]] += weights[self.held[last]] / self._factors[last]
        weights[self.held] = 0
        return weights

    def completed(self, x: Numbers) -> Numbers:
        return x if self._whole is None else self._whole @ x

    def folded(self, residual: Numbers) -> Numbers:
        return residual if self._whole is None else self._adjoint @ residual

    def folded_matrix(self, matrix: csr_array) -> csr_array:
        return matrix if self._whole is None else csr_array(self._adjoint @ matrix @ self._whole)


def _resolved(ties: Sequence[tuple[Tie, int]], size: int) -> tuple[csr_array, Indices]:
    """The square matrix that completes x, and the mask of tied unknowns."""
    step, tied = csr_array((size, size)), np.zeros(size, bool)
    for tie, start in ties:
        entries, dofs = tie.weights.tocoo(), start + tie.dofs
        new = ~tied[dofs[entries.row]]
        places = dofs[entries.row[new]], start + entries.col[new]
        step, tied[dofs] = step + csr_array((entries.data[new], places), (size, size)), True
    whole = step = _with_rows(step, tied)
    for _ in range(2 * len(ties)):
        if not tied[whole.indices].any():
            return whole, tied
        whole = csr_array(whole @ step)
    raise InputError("the periodic conditions run in a circle; give each pair of sides once")


def _with_rows(matrix: csr_array, rows: Indices) -> csr_array:
    """The identity, but for some rows of `matrix`."""
    result = csr_array(diags_array(1.0 * rows) @ matrix + diags_array(1.0 * ~rows))
    result.eliminate_zeros()
    return result
