"""Section 6.3: -u'' + u^3 = f on (0, 1), with u = 0 at both ends."""

import numpy as np

import geofem_core as gf
from geofem_core import dot, grad


def exact(x):
    return np.sin(np.pi * x[0])


def laplacian(u, v, at):
    return dot(grad(u), grad(v))


def residual(u, v, at):
    f = np.pi**2 * exact(at.x) + exact(at.x) ** 3
    return laplacian(u, v, at) + u**3 * v - f * v


def solve(cells=256, jacobian=None):
    """With jacobian=laplacian this is the paper's iteration; by default it is Newton's own."""
    mesh = gf.make_mesh("box", lower=[0], upper=[1], cells=cells)
    V = gf.make_space("lagrange", mesh, degree=1)
    problem = gf.Problem(residual, V, [gf.dirichlet(V, 0.0)], quadrature="gm")
    return problem.solve("newton", jacobian=jacobian)


if __name__ == "__main__":
    for name, u in (("exact", solve()), ("Laplacian", solve(jacobian=laplacian))):
        print(f"{name} Jacobian: {len(u.info.history) - 1} steps,", gf.error_norms(u, exact))
