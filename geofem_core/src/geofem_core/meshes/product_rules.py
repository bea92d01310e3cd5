"""Quadrature on any shape, as the product of rules on its factors."""

import functools
from collections.abc import Callable

import numpy as np

from ..arrays.dense import Floats
from .shapes import CellShape, Pyramid

PointsAndWeights = tuple[Floats, Floats]
"""Of the shapes (q, dim) and (q,)."""


def product_rule(
    shape: CellShape, degree: int, on_simplex: Callable[[int, int], PointsAndWeights]
) -> PointsAndWeights:
    """From on_simplex(dim, degree). A pyramid is a cube under (s, t, z) -> (s, t)(1 - z), z."""
    collapsed = isinstance(shape, Pyramid)
    points, weights = np.zeros((1, 0)), np.ones(1)
    for factor, dim in enumerate(shape.factors):
        own, shares = on_simplex(dim, degree + 2 * (collapsed and factor == 2))
        points = np.hstack([np.repeat(points, len(own), axis=0), np.tile(own, (len(points), 1))])
        weights = np.outer(weights, shares).ravel()
    if collapsed:
        points[:, :2] *= 1 - points[:, 2:]
        weights *= (1 - points[:, 2]) ** 2
    return points, weights


@functools.lru_cache(maxsize=64)
def rule_for_measures(shape: CellShape, degree: int) -> PointsAndWeights:
    """A plain Gauss rule, so that a mesh knows its measures without any quadrature plugin."""
    return product_rule(shape, degree, _cones)


def _cones(dim: int, degree: int) -> PointsAndWeights:
    """A simplex is the cone over one of lower dimension."""
    if not dim:
        return np.zeros((1, 0)), np.ones(1)
    base, weights = _cones(dim - 1, degree)
    roots, shares = np.polynomial.legendre.leggauss((degree + dim + 1) // 2)
    heights = np.repeat((roots + 1) / 2, len(base))
    points = np.column_stack([np.tile(base, (len(roots), 1)) * (1 - heights[:, None]), heights])
    return points, np.outer(shares / 2, weights).ravel() * (1 - heights) ** (dim - 1)
