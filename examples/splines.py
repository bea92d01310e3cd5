"""Poisson with quadratic B-splines: a space that is only a list of supports and evaluations."""

import itertools

import numpy as np
from scipy.interpolate import BSpline

import geofem_core as gf
from geofem_core import dot, grad


class Spline:
    """The product of two B-splines, each given by its four knots."""

    degree = 4

    def __init__(self, *knots):
        self.factors = [BSpline.basis_element(axis) for axis in knots]
        spans = [itertools.pairwise(np.unique(axis)) for axis in knots]
        self.support = np.array(
            [
                [(a, c), corner, (b, d)]
                for (a, b), (c, d) in itertools.product(*spans)
                for corner in [(b, c), (a, d)]
            ]
        )

    def evaluate(self, points, directions):
        (f, g), (x, y) = self.factors, points.T
        if not len(directions):
            return f(x) * g(y)
        ((dx, dy),) = directions
        return dx * f(x, 1) * g(y) + dy * f(x) * g(y, 1)


def exact(x):
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


def stiffness(u, v, at):
    return dot(grad(u), grad(v))


def load(v, at):
    return 2 * np.pi**2 * exact(at.x) * v


def solve(intervals):
    knots = np.concatenate([[0], np.linspace(0, 1, intervals + 1), [1]])
    windows = [knots[i : i + 4] for i in range(intervals)]  # Those that vanish at 0 and 1.
    V = [Spline(*pair) for pair in itertools.product(windows, repeat=2)]
    A = gf.assemble_matrix(gf.make_operator("pairwise", form=stiffness), V, V, detector="sat")
    b = gf.assemble_vector(gf.make_operator("pairwise", form=load), V)
    return gf.solve(A, b, V)


def error(intervals):
    grid = gf.make_mesh("box", cells=[intervals, intervals])  # Only to measure on.
    return gf.error_norms(solve(intervals), exact, grid)["L2"]


if __name__ == "__main__":
    coarse, fine = error(6), error(12)
    print(f"L2 errors {coarse:.3e} and {fine:.3e}: rate {np.log2(coarse / fine):.2f}")
