"""The shape of a hole that makes the stress at its rim least, in a wide steel plate.

The plate is pulled by 100 MPa along x and 50 MPa along y. At a round hole the stress peaks at
250 MPa. The best hole is an ellipse with axes of 2 to 1, and has 150 MPa all round (Bjorkman and
Richards, J. Appl. Mech. 43, 1976). A quarter of the plate is modelled.
"""

import numpy as np
from scipy.optimize import minimize

import geofem_core as gf
from geofem_core import div, dot, grad, identity, inner, sym, trace

RADIUS, FAR = 0.01, np.diag([100e6, 50e6])


def hooke(u):
    return 210e9 / 1.3 * (sym(grad(u)) + 0.3 / 0.7 * div(u) * identity())


def rim_stress(readings):
    """In MPa. The mean of a high power stands in for the peak, which has no gradient."""
    return readings.mean(lambda u, at: (trace(hooke(u)) / 1e6) ** 8, on="xmin") ** (1 / 8)


def design(cells=24, modes=5):
    """The displacement on the best mesh, and the stress at the rim before and after."""
    grid = gf.make_mesh("box", upper=[3.5, np.pi / 2], cells=[cells, cells], split=False)
    depth, angle = grid.points.T
    start = RADIUS * np.exp(depth)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    mesh = gf.Mesh(start, {"quadrilateral": grid.cells}, groups=grid.groups)
    space = gf.make_space("lagrange", mesh, degree=2, shape=[2])
    terms = [
        lambda u, v, at: inner(hooke(u), grad(v)),
        gf.Term(lambda u, v, at: -dot(FAR @ at.normal, v), on="xmax"),
    ]
    mirrors = [gf.dirichlet(space, 0, "ymin", 1), gf.dirichlet(space, 0, "ymax", 0)]
    objective = gf.Objective(gf.Problem(terms, space, mirrors), rim_stress, mesh)
    # Each mode moves the points along their rays, less and less with the distance from the hole.
    waves = np.cos(2 * np.outer(angle, np.arange(1, modes + 1))) * (1 - depth / 3.5)[:, None]

    def by_modes(amounts):
        points = start * np.exp(waves @ amounts)[:, None]
        value, by_points = objective(points.ravel())
        return value, waves.T @ (by_points.reshape(-1, 2) * points).sum(axis=1)

    before = objective.value(objective.start)
    best = minimize(by_modes, np.zeros(modes), jac=True, bounds=[(-0.4, 0.4)] * modes, tol=1e-6)
    after = by_modes(best.x)[0]
    return objective.solution, before, after


def draw(path, u):
    axes = gf.derive(lambda at: hooke(at.u) / 1e6, u.space.mesh, u=u).plot(name="MPa", edges=True)
    axes.set(xlim=(0, 4 * RADIUS), ylim=(0, 4 * RADIUS))
    axes.figure.savefig(path, dpi=80)


if __name__ == "__main__":
    u, before, after = design()
    print(f"the stress at the rim falls from {before:.1f} to {after:.1f} MPa")
    draw("hole.png", u)
