"""Choose a source m so that u, with -laplace(u) = m, comes near a target at little cost.

The source lives on a coarse mesh that has nothing to do with that of u. The target is made so
that the best source is sin(pi x) sin(pi y).
"""

import numpy as np
from scipy.optimize import minimize

import geofem_core as gf
from geofem_core import dot, grad

COST = 1e-3


def best_source(x):
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


def misfit(u, at):
    target = (1 / (2 * np.pi**2) + 2 * np.pi**2 * COST) * best_source(at.x)
    return (u - target) ** 2 / COST + at.m**2


def solve(size=0.15, cells=16):
    """The state and the control."""
    space = gf.make_space("lagrange", gf.make_mesh("box", cells=[cells, cells]), degree=2)
    coarse = gf.make_mesh("polygon", wkt="POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))", size=size)
    m = gf.Function(gf.make_space("lagrange", coarse))
    problem = gf.Problem(
        lambda u, v, at: dot(grad(u), grad(v)) - at.m * v, space, gf.dirichlet(space), m=m
    )
    objective = gf.Objective(problem, lambda r: r.integral(misfit), "m", metric="L2")
    best = minimize(objective, objective.start, jac=True, method="L-BFGS-B")
    objective.value(best.x)
    return objective.solution, m


if __name__ == "__main__":
    u, m = solve()
    print(f"the control is {gf.error_norms(m, best_source)['L2']:.2g} from the best one, in L2")
    gf.write("optimal_control.png", m=m, writer=gf.make_writer("png", dpi=75, edges=True))
