"""Stroud's conical product rules: Gauss-Jacobi points on a cube that is collapsed to a simplex.

The map x_i = t_i (1 - t_0) ... (1 - t_{i-1}) has the Jacobian prod (1 - t_i)^(n - 1 - i), which
each axis takes into its Gauss-Jacobi weight. Degree d needs (d // 2 + 1)^n points.
"""

import functools

import numpy as np

from geofem_core import InputError, QuadratureRule, Rule, hookimpl
from geofem_core.extend import Components, Floats, require_memory


class Tensor(QuadratureRule):
    """Collapsed Gauss-Jacobi rules: positive weights, but exponentially many points."""

    positive = True

    def rule(self, dim: int, degree: int) -> Rule:
        if dim < 0 or degree < 0:
            raise InputError(f"no rule has dimension {dim} and degree {degree}")
        return _rule(dim, degree // 2 + 1)


@functools.lru_cache(maxsize=64)
def _rule(dim: int, count: int) -> Rule:
    require_memory(32 * (count**dim * (dim + 1) + count**2), f"a rule of {count}^{dim} points")
    points, weights, remaining = np.zeros((1, 0)), np.ones(1), np.ones(1)
    for axis in range(dim):
        nodes, shares = _gauss_jacobi(count, dim - 1 - axis)
        points = np.column_stack(
            [np.repeat(points, count, axis=0), np.outer(remaining, nodes).ravel()]
        )
        weights = np.outer(weights, shares).ravel()
        remaining = np.outer(remaining, 1 - nodes).ravel()
    points.flags.writeable = weights.flags.writeable = False
    return Rule(points, weights)


def _gauss_jacobi(count: int, power: int) -> tuple[Floats, Floats]:
    """The Gauss rule on (0, 1) for the weight (1 - t)^power."""
    from scipy.special import roots_jacobi

    nodes, weights = roots_jacobi(count, power, 0)
    return (nodes + 1) / 2, weights / 2 ** (power + 1)


@hookimpl
def geofem_components() -> Components:
    return {"quadrature": {"tensor": Tensor}}
