"""The trapezoidal rule on a simplex. Its points are the nodes of linear elements."""

import math

import numpy as np

from geofem_core import InputError, QuadratureRule, Rule


class VertexRule(QuadratureRule):
    """Equal weights at the vertices, exact to degree 1. It lumps the mass of linear elements."""

    positive = True

    def rule(self, dim: int, degree: int) -> Rule:
        if degree > 1:
            raise InputError(
                f'the rule "vertex" is exact to degree 1, not {degree}; to lump a mass with it, '
                "ask for that: degree = 1 in a problem file, or quadrature_degree=1 in Python. "
                "It cannot lump on pyramids"
            )
        return Rule(np.eye(dim + 1, dim, k=-1), np.full(dim + 1, 1 / math.factorial(dim + 1)))
