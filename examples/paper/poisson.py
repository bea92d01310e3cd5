"""Section 6.1: -laplace(u) = f on (-1, 1)^2, with u = 0 on the boundary."""

import geofem_core as gf
from geofem_core import dot, grad


def stiffness(u, v, at):
    return dot(grad(u), grad(v))


def load(v, at):
    x, y = at.x
    return 6 * (x**2 + y**2 - 2) * x * y * v


def exact(point):
    x, y = point
    return -(x**3 - x) * (y**3 - y)


def solve(cells=16, degree=1):
    mesh = gf.make_mesh("box", lower=[-1, -1], upper=[1, 1], cells=cells)
    V = gf.make_space("lagrange", mesh, degree=degree)
    A = gf.assemble_matrix(stiffness, V, V, quadrature="gm")
    b = gf.assemble_vector(load, V, quadrature="gm")
    return gf.solve(A, b, V, constraints=[gf.dirichlet(V, 0.0)])


if __name__ == "__main__":
    print(gf.error_norms(solve(), exact))
