"""The stiffest steel cantilever that fills 40% of a rectangle.

The stiffness goes as the cube of a density, so that grey does not pay (Bendsoe, Struct. Optim. 1,
1989). A price on the density's gradient keeps the members from getting finer with the mesh.
"""

from scipy.optimize import minimize

import geofem_core as gf
from geofem_core import div, grad, inner, sym

YOUNG, POISSON, SHARE = 210e9, 0.3, 0.4


def stiffness(u, v, at):
    stress = inner(sym(grad(u)), sym(grad(v))) + POISSON / (1 - POISSON) * div(u) * div(v)
    return (1e-4 + at.density**3) * YOUNG / (1 + POISSON) * stress


def compliance(readings):
    return readings.integral(lambda u, at: -1e6 * u[1], on="tip")


def design(cells=48, iterations=150):
    """The density, and the compliance as a share of that of the evenly grey start."""
    mesh = gf.make_mesh("box", upper=[0.4, 0.2], cells=[2 * cells, cells], split=False)
    mesh = gf.with_group(mesh, "tip", boundary=lambda x: (x[0] > 0.399) & (abs(x[1] - 0.1) < 0.02))
    space = gf.make_space("lagrange", mesh, shape=[2])
    density = gf.interpolate(SHARE, gf.make_space("lagrange", mesh))
    terms = [stiffness, gf.Term(lambda u, v, at: 1e6 * v[1], on="tip")]
    problem = gf.Problem(terms, space, gf.dirichlet(space, on="xmin"), density=density)
    plain = gf.Objective(problem, compliance, "density")
    grey = plain.value(plain.start)

    def price(readings):
        excess = readings.mean(lambda u, at: at.density - SHARE)
        roughness = readings.mean(lambda u, at: inner(grad(at.density), grad(at.density)))
        return compliance(readings) / grey + 30 * excess**2 + 1e-5 * roughness

    objective = gf.Objective(problem, price, "density")
    bounds, options = [(0, 1)] * density.space.size, {"maxiter": iterations}
    best = minimize(objective, objective.start, jac=True, bounds=bounds, options=options)
    return density, plain.value(best.x) / grey


if __name__ == "__main__":
    density, share = design()
    print(f"the compliance is {share:.3f} of the grey beam's")
    gf.write("topology.png", density=density, writer=gf.make_writer("png", colormap="Greys"))
