"""A rule is exact on monomials: over the standard simplex, x^a integrates to a! / (|a| + dim)!."""

from functools import partial
from math import factorial, prod

import numpy as np

from .. import QuadratureRule
from ..arrays.dense import Floats, Indices
from ..meshes.simplex import lattice
from .case import Cases, Subject, require, require_close

_HIGHEST_DEGREE = {1: 20, 2: 20, 3: 12, 4: 7, 5: 5}


def cases(subject: Subject) -> Cases:
    family = subject.build()
    for dim, highest in _HIGHEST_DEGREE.items():
        for degree in range(highest + 1):
            yield f"degree {degree} in {dim}D", partial(_exact, family, dim, degree)


def monomial_integrals(powers: Indices, dim: int) -> Floats:
    """For each row of powers of the coordinates, or of the barycentric coordinates."""
    return np.array([prod(map(factorial, a)) / factorial(sum(a) + dim) for a in powers.tolist()])


def _exact(family: QuadratureRule, dim: int, degree: int) -> None:
    rule = family.rule(dim, degree)
    points, weights = rule.points, rule.weights
    require(
        isinstance(points, np.ndarray)
        and isinstance(weights, np.ndarray)
        and weights.ndim == 1
        and points.shape == (len(weights), dim),
        f"points and weights must be arrays of shape (q, {dim}) and (q,), "
        f"not {np.shape(points)} and {np.shape(weights)}",
    )
    require(
        points.min() >= -1e-12 and points.sum(axis=1).max() <= 1 + 1e-12,
        "a point lies outside the standard simplex, where x_i >= 0 and sum x_i <= 1",
    )
    require(
        not family.positive or weights.min() > 0,
        f"it declares positive = True, but has the weight {weights.min():.3g}",
    )
    all_powers = lattice(dim, degree)[:, 1:]
    for powers, exact in zip(all_powers, monomial_integrals(all_powers, dim), strict=True):
        terms = weights * (points**powers).prod(axis=1)
        message = (
            f"the monomial with powers {powers.tolist()} is not integrated exactly"
            if powers.any()
            else f"the weights must sum to 1/{dim}!, the measure of the standard simplex"
        )
        # Alternating weights lose digits to cancellation, through no fault of the rule.
        require_close(terms.sum(), exact, message, 1e-10, exact + 1e-3 * np.abs(terms).sum())
