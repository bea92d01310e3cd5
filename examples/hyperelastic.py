"""A neo-Hookean block, clamped at one end and twisted by 60 degrees at the other."""

import numpy as np

import geofem_core as gf
from geofem_core import det, grad, identity, inner, inv

MU, LAMBDA, ANGLE = 1.0, 1.5, np.pi / 3


def residual(u, v, at):
    F = identity() + grad(u)
    G = inv(F).T
    return inner(MU * (F - G) + LAMBDA * np.log(det(F)) * G, grad(v))


def twist(x):
    _, y, z = x
    return [0, y * np.cos(ANGLE) - z * np.sin(ANGLE) - y, y * np.sin(ANGLE) + z * np.cos(ANGLE) - z]


def solve(cells=(8, 4, 4)):
    mesh = gf.make_mesh("box", lower=[0, -0.5, -0.5], upper=[2, 0.5, 0.5], cells=cells, split=False)
    V = gf.make_space("lagrange", mesh, degree=2, shape=[3])
    ends = [gf.dirichlet(V, 0.0, on="xmin"), gf.dirichlet(V, twist, on="xmax")]
    return gf.Problem(residual, V, ends).solve()


if __name__ == "__main__":
    u = solve()
    print("residuals:", *(f"{size:.1e}" for size in u.info.history))
    gf.write("results/hyperelastic.png", displacement=u)
