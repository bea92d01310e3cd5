"""Section 6.4: colliding Stokes flow on (-1, 1)^2, with P2 velocity and P1 pressure."""

import numpy as np

import geofem_core as gf
from geofem_core import div, grad, inner


def stokes(trial, test, at):
    (u, p), (v, q) = trial, test
    return inner(grad(u), grad(v)) - p * div(v) - q * div(u)


def velocity(point):
    x, y = point
    return [20 * x * y**3, 5 * x**4 - 5 * y**4]


def pressure(point):
    x, y = point
    return 60 * x**2 * y - 20 * y**3  # The paper prints a plus, which does not solve the equations.


def solve(cells=16):
    mesh = gf.make_mesh("box", lower=[-1, -1], upper=[1, 1], cells=cells)
    V = gf.make_space("lagrange", mesh, degree=2, shape=[2])
    Q = gf.make_space("lagrange", mesh, degree=1)
    A = gf.assemble_matrix(stokes, [V, Q], [V, Q], quadrature="gm")
    return gf.solve(A, np.zeros(V.size + Q.size), [V, Q], constraints=[gf.dirichlet(V, velocity)])


if __name__ == "__main__":
    u, p = solve()
    print("velocity", gf.error_norms(u, velocity))
    print("pressure", gf.error_norms(p, pressure))
