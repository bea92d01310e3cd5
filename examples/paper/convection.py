"""Section 6.2: -laplace(u) - u_y = a unit source at (0.5, 1), with a Neumann side at y = 0."""

import geofem_core as gf
from geofem_core import dot, grad

EPSILON = 1.0
PROBES = [(0.5, 0.5), (0.5, 1.5), (0.25, 0), (0.75, 0.25)]


def transport(u, v, at):
    return EPSILON * dot(grad(u), grad(v)) - grad(u)[1] * v


def solve(cells=32):
    mesh = gf.make_mesh("box", lower=[0, 0], upper=[1, 2], cells=[cells, 2 * cells])
    V = gf.make_space("lagrange", mesh, degree=1)
    A = gf.assemble_matrix(transport, V, V, quadrature="gm")
    b = gf.assemble_vector(lambda v, at: v, V, at=[0.5, 1.0])
    return gf.solve(A, b, V, constraints=[gf.dirichlet(V, 0.0, on=["xmin", "xmax", "ymax"])])


if __name__ == "__main__":
    print(solve()(PROBES))
