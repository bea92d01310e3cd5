"""The check that every eigensolver's result must pass, with each field on its own scale.

The residual r = A x - lambda M x is held against lambda M x. Beside |A| |x| it would be small for
any smooth x, so that serves only as the measure of round-off. For an x whose error is e,
x^H r = x^H (A - lambda M) e, and so this number tests the value more sharply.
"""

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import times
from ..errors import SolveError
from ..linear_algebra.linear_system import LinearSystem
from ..spaces.layout import copies_of, nodes_of
from .eigensolver import Eigenpairs
from .units import balanced_units, block_row_sizes, cell_eigenvalue, typical_blocks

_AT_REST = 1e-3  # A field that is at rest in a mode is measured by this share of the largest.


class PairCheck:
    """Each component of a field counts as a field, since it may have a unit of its own."""

    def __init__(self, stiffness: LinearSystem, mass: LinearSystem, rtol: float) -> None:
        self._stiffness, self._mass, self._tolerance = stiffness, mass, max(1e-6, 100 * rtol)
        most = max(copies_of(field.space) for field in mass.fields)
        keys = [most * i + nodes_of(f.space, f.free)[1] for i, f in enumerate(mass.fields)]
        self._labels = labels = np.unique(np.concatenate(keys), return_inverse=True)[1]
        self._rows = np.array([block_row_sizes(s.matrix, labels) for s in (stiffness, mass)])
        self._blocks = np.array([typical_blocks(rows, labels) for rows in self._rows])

    def residual(self, pairs: Eigenpairs, count: int, near: complex | None) -> float:
        """The largest, relative to the sizes of its terms. A wrong result raises SolveError."""
        require_form(pairs, len(self._labels), count)
        # An eigenvalue of zero has no size of its own, but takes errors from the others.
        cell, reach = cell_eigenvalue(*self._blocks), max(abs(pairs.values).max(), abs(near or 0))
        sizes = abs(pairs.values) + 1e-6 * cell + min(0.1 * reach, 1e-2 * cell)
        residual = max(map(self._residual_of, pairs.values, pairs.vectors.T, sizes))
        alike = abs(pairs.values - pairs.values[:, None]) <= 10 * self._tolerance * sizes[:, None]
        for copies in np.unique(alike[alike.sum(axis=1) > 1], axis=0):
            if not self._are_independent(pairs.vectors[:, copies]):
                raise SolveError(f"a mode of {pairs.values[copies][0]:.8g} was returned twice")
        return residual

    def _residual_of(self, value: complex, x: Numbers, size: float) -> float:
        a, m, (a_rows, m_rows) = self._stiffness.matrix, self._mass.matrix, self._rows
        residual, own = times(a, x) - value * times(m, x), self._means(x)
        units = balanced_units(self._blocks[0] + size * self._blocks[1])
        whole = units * (own / units).max()
        own += _AT_REST * whole
        terms, inertia = (a_rows + size * m_rows) @ whole, size * m_rows @ own
        # Each row is divided by its size, so that the rows of a penalty hide no others.
        gaps, loads = (self._means(v / np.where(terms > 0, terms, 1)) for v in (residual, inertia))
        allowed = self._tolerance * np.where(loads > 0, 100 * loads + 1e-4, 1)
        if not (gaps <= allowed).all():
            raise SolveError(
                f"the residual for the value {value:.8g} is {(gaps / allowed).max():.2g} times "
                "what is allowed. Lower its tolerance, or use another eigensolver."
            )
        for field in self._mass.fields:
            y = np.zeros_like(x)
            y[field.rows] = x[field.rows].conj()
            excess = abs(y @ residual) - abs(y) @ (self._tolerance * inertia + 1e-14 * terms)
            if excess > 0 and (
                excess > self._tolerance * abs(y @ a - value * (y @ m)) @ own[self._labels]
            ):
                raise SolveError(f"the value {value:.8g} is not its mode's Rayleigh quotient")
        return float(gaps.max())

    def _are_independent(self, vectors: Numbers) -> bool:
        """The vectors of a defective eigenvalue differ by little more than round-off."""
        mass = self._mass
        if self._stiffness.symmetric and mass.symmetric and (mass.diagonal.real > 0).all():
            weights, least = np.sqrt(mass.diagonal.real), 1e-4  # No eigenvalue is defective.
        else:
            sizes = self._means(abs(vectors).max(axis=1))
            weights, least = 1 / np.where(sizes > 0, sizes, 1)[self._labels], 1e-10
        weighted = weights[:, None] * vectors
        unit = weighted / np.linalg.norm(weighted, axis=0)
        return bool(np.linalg.svd(unit, compute_uv=False).min() > least)

    def _means(self, vector: Numbers) -> Floats:
        """The root mean square of each field's part."""
        return np.sqrt(np.bincount(self._labels, abs(vector) ** 2) / np.bincount(self._labels))


def require_form(pairs: Eigenpairs, size: int, count: int) -> None:
    """Raise SolveError unless these are `count` finite values with vectors that are not zero."""
    arrays = (pairs.values, pairs.vectors) if isinstance(pairs, Eigenpairs) else ()
    if [getattr(array, "shape", None) for array in arrays] != [(count,), (size, count)]:
        raise SolveError(f"it must be Eigenpairs of arrays of shapes ({count},) and {size, count}")
    if not (all(np.isfinite(array).all() for array in arrays) and pairs.vectors.any(axis=0).all()):
        raise SolveError("a value or a vector is not finite, or a vector is zero")
