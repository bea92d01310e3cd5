"""Whether computed eigenpairs can be trusted.

A small residual shows only that a pair belongs to a pencil near the given one. That is too little
for the low modes of a fine mesh, where every smooth vector has a residual far below |A| |x|, and
for an operator far from normal, whose eigenvalues round-off can move anywhere. So each value is
also found in a second way: from its Rayleigh quotient if the pencil is self-adjoint, and otherwise
by a second run with other round-off.
"""

import numpy as np

from geofem_core.extend import Floats, Numbers, magnitudes_times

from .pencil import Pairs, Pencil, UnreliableError

_LEAST_SHARE = 1e-3  # A field that is at rest in a mode is measured by this share of the largest.


def largest_residual(pencil: Pencil, pairs: Pairs) -> float:
    """Of |A x - lambda M x| in any field, relative to the sizes of that field's terms.

    Each row is divided by its size first, so that the rows of a penalty hide no others.
    """
    a, m, shares = pencil.stiffness, pencil.mass, []
    residuals = a.matrix @ pairs.vectors - (m.matrix @ pairs.vectors) * pairs.values
    for value, x, residual in zip(pairs.values, pairs.vectors.T, residuals.T, strict=True):
        row_sizes = a.row_sizes + max(abs(value), 1e-6 * pencil.scale) * m.row_sizes
        gaps = np.abs(residual) / row_sizes
        sizes = _field_sizes(pencil, np.abs(x))
        if len(sizes) > 1:
            terms = _field_sizes(pencil, _terms(pencil, value, x) / row_sizes)
            sizes = np.maximum(terms, _LEAST_SHARE * sizes.max())
        shares.append(_field_sizes(pencil, gaps) / sizes)
    return float(np.max(shares))


def require_rayleigh_quotients(pencil: Pencil, pairs: Pairs, tolerance: float) -> None:
    """Raise unless each value is x^H A x / x^H M x, to a tolerance relative to the value itself.

    The values come from the inverse, and for a mixture of modes that gives another mean.
    """
    energies, masses = (
        np.einsum("ik,ik->k", pairs.vectors.conj(), system.matrix @ pairs.vectors)
        for system in (pencil.stiffness, pencil.mass)
    )
    for value, x, shift, energy, mass in zip(
        pairs.values, pairs.vectors.T, pairs.shifts, energies, masses, strict=True
    ):
        # An eigenvalue of zero has no size of its own, but takes errors from the shift.
        near_zero = min(0.1 * tolerance * abs(value - shift), 1e-8 * pencil.scale)
        excess = abs(energy - value * mass) - (tolerance * abs(value) + near_zero) * abs(mass)
        if not (excess <= 0 or excess <= 2e-15 * np.abs(x) @ _terms(pencil, 0, x)):
            raise UnreliableError(
                f"the eigenvalues did not converge: {value:.8g} was found for a mode whose "
                f"Rayleigh quotient is {(energy / mass).real:.8g}. Lower the solver's rtol, or "
                "give a near close to the eigenvalues that you want."
            )


def disagreement(pencil: Pencil, pairs: Pairs, again: Numbers) -> float:
    """The farthest that a value is from those of a second run, relative to its size.

    A defective eigenvalue is split by the root of round-off, but the mean of its parts is not.
    """
    shares = []
    for value, shift in zip(pairs.values, pairs.shifts, strict=True):
        distance, gap = abs(value - shift), np.abs(again - value).min()
        first, second = (v[np.abs(v - value) <= 1e-2 * distance] for v in (pairs.values, again))
        if second.size > 1:
            gap = min(gap, abs(first.mean() - second.mean()))
        if pencil.is_first_order_form:  # Round-off acts on lambda^2 there.
            gap -= 1e-15 * pencil.scale**2 / max(abs(value), 1e-8 * pencil.scale)
        shares.append(gap / (abs(value) + 1e-2 * distance + 1e-10 * pencil.scale))
    return float(np.max(shares))


def _terms(pencil: Pencil, value: complex, x: Numbers) -> Floats:
    """|A| |x| + |lambda| |M| |x|."""
    terms = magnitudes_times(pencil.stiffness.matrix, np.abs(x))
    return terms + abs(value) * magnitudes_times(pencil.mass.matrix, np.abs(x)) if value else terms


def _field_sizes(pencil: Pencil, magnitudes: Floats) -> Floats:
    return np.array([np.sqrt(np.mean(magnitudes[rows] ** 2)) for rows in pencil.fields])
