"""The principal values of a symmetric matrix A, with their derivatives.

With the principal directions n_i, a value changes by n_i . dA n_i. An energy W of the values has
dW/dA = sum_i W_i n_i n_i, whose own change also holds the turning of the directions:

    sum over i < j of  (W_i - W_j) / (a_i - a_j) * (n_i . dA n_j) * (n_i n_j + n_j n_i).

Where two values coincide, that quotient tends to W_ii - W_ij (Ogden, Non-linear Elastic
Deformations, 1984, section 6.1). To learn these second derivatives, each value gets an auxiliary
trial jet of its own.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays.dense import Floats
from ..errors import FormError
from .algebra import square_matrix
from .degree import on_plain_arrays
from .dual import VALUE, ZERO, Dual, Jet, Key, TwoSided, is_complex, note_nonlinear, on_side
from .expression import Expression, Operand
from .variation import Varied, base_of

_CLOSE = 1e-6  # Of the largest value. Below this gap, the limit is nearer than the quotient.


def principal_values(matrix: Operand) -> Expression:
    """The eigenvalues of a real symmetric matrix, as a vector with the largest first."""
    square = square_matrix(matrix, "principal_values")
    entries, size = list(square.entries.flat), len(square)
    if TwoSided in map(type, entries):
        sides = (_values([on_side(entry, side) for entry in entries], size) for side in (0, 1))
        return Expression.of(map(TwoSided, *sides), (size,))
    return Expression.of(_values(entries, size), (size,))


def _values(entries: Sequence[Dual], size: int) -> list[Dual]:
    spectrum = _Spectrum([base_of(entry) for entry in entries], size)
    values = [Dual({VALUE: spectrum.values[i]}) + spectrum.change(i, i) for i in range(size)]
    if not any(isinstance(entry, Varied) for entry in entries):
        return values
    own = spectrum.auxiliary_keys()
    adjoints = [ZERO] * size

    def to_entries(_: Dual) -> Iterator[tuple[Varied, Dual]]:
        turns = {
            (i, j): _quotient(spectrum.values, adjoints, own, i, j) * spectrum.change(i, j)
            for i, j in itertools.combinations(range(size), 2)
            if own
        }
        factors = {(i, i): adjoints[i] for i in range(size)} | {p: 2 * t for p, t in turns.items()}
        for row, column in itertools.combinations_with_replacement(range(size), 2):
            share = sum(
                (f * spectrum.dyad(*pair, row, column) for pair, f in factors.items()), ZERO
            )
            for place in {row * size + column, column * size + row}:
                if isinstance(entry := entries[place], Varied):
                    yield entry, share

    # The way back reaches this only after all the values, since it is made before them.
    together = Varied(lambda: ZERO, to_entries)

    def value(i: int) -> Dual:
        def pullback(adjoint: Dual) -> list[tuple[Varied, Dual]]:
            adjoints[i] = adjoint
            return [(together, ZERO)]

        return Varied(lambda: values[i] + Dual({own[i]: 1.0} if own else {}), pullback)

    return [value(i) for i in range(size)]


class _Spectrum:
    """`values[i]` and `_directions[i][axis]` are numbers, or arrays over the points."""

    def __init__(self, entries: Sequence[Dual], size: int) -> None:
        if any(map(is_complex, entries)):
            raise FormError("principal_values cannot take complex values")
        keys = {key for entry in entries for key in entry.terms} - {VALUE}
        if any(test for test, _ in keys):
            raise FormError(
                "the form is not linear in the test function: it is in principal_values"
            )
        self._fields = {trial.field for _, trial in keys if trial}
        if keys:
            note_nonlinear(self._fields, "it is inside principal_values")
        self._size, given = size, [entry.value for entry in entries]
        self._changes = [Dual({k: c for k, c in e.terms.items() if k != VALUE}) for e in entries]
        found = _decomposed(np.array(np.broadcast_arrays(*map(np.asarray, given))), size)
        marked = [on_plain_arrays(lambda *_, row=row: row, *given) for row in found]
        self.values = marked[:size]
        self._directions = [marked[size * (1 + i) : size * (2 + i)] for i in range(size)]

    def dyad(self, i: int, j: int, row: int, column: int) -> Dual:
        """An entry of (n_i n_j + n_j n_i) / 2."""
        first, second = self._directions[i], self._directions[j]
        return Dual({VALUE: 0.5 * (first[row] * second[column] + first[column] * second[row])})

    def change(self, i: int, j: int) -> Dual:
        """n_i . dA n_j."""
        total, size = ZERO, self._size
        for row, column in itertools.combinations_with_replacement(range(size), 2):
            change = self._changes[row * size + column]
            change = change if row == column else change + self._changes[column * size + row]
            total = total + self.dyad(i, j, row, column) * change if change.terms else total
        return total

    def auxiliary_keys(self) -> list[Key]:
        """None without a trial function. Two calls on the same matrix give the same keys."""
        if not self._fields:
            return []
        sample = [
            *(np.ravel(np.asarray(value))[:8].tobytes() for value in self.values),
            *(
                (key, np.ravel(np.asarray(c))[:8].tobytes())
                for change in self._changes
                for key, c in change.terms.items()
            ),
        ]
        mark = -1 - abs(hash(tuple(sample)))
        return [(None, Jet(min(self._fields), mark - i, 0)) for i in range(self._size)]


def _decomposed(entries: Floats, size: int) -> Floats:
    """From entries (size^2, ...): the values, descending, and then each direction's components."""
    matrices = np.moveaxis(entries.reshape(size, size, -1), 2, 0)
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices = np.where(finite[:, None, None], matrices, 0.0)
    if np.abs(matrices - matrices.swapaxes(1, 2)).max() > 1e-8 * np.abs(matrices).max() + 1e-14:
        raise FormError("principal_values needs a symmetric matrix; take sym of it first")
    values, directions = np.linalg.eigh(matrices)
    rows = np.vstack([values.T[::-1], directions.T[::-1].reshape(size * size, -1)])
    return np.where(finite, rows, np.nan).reshape(-1, *entries.shape[1:])


def _quotient(
    values: Sequence[Floats], adjoints: Sequence[Dual], own: Sequence[Key], i: int, j: int
) -> Dual:
    """(W_i - W_j) / (a_i - a_j), or its limit."""
    ii, ij, jj = (adjoints[a].terms.get(own[b], 0.0) for a, b in ((i, i), (i, j), (j, j)))
    gap = values[i] - values[j]
    close = gap <= _CLOSE * np.maximum(abs(values[0]), abs(values[-1]))
    # A strain of round-off size is lost beside the 1 that an energy adds to it.
    close = close | ((gap < 1e-9) & (abs(ii - jj) <= _CLOSE * abs(ii)))
    quotient = (adjoints[i].value - adjoints[j].value) / gap
    return Dual({VALUE: np.where(close, 0.5 * (ii + jj) - ij, quotient)[()]})
