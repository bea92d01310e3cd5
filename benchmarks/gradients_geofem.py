"""The cases of `gradients`, with the solver auto."""

from collections.abc import Callable

import numpy as np
from mechanics import POISSON, YOUNG, Case
from mechanics_geofem import space_of

import geofem_core as gf
from geofem_core import div, dot, dt, grad, inner, sym
from geofem_core.forms.at import At
from geofem_core.forms.expression import Expression, Operand


def conduction(kind: str, by: str) -> tuple[Callable[[np.ndarray], object], gf.Objective, int]:
    """Heat in a grainy steel cube: the plain solve, the objective and the number of unknowns."""
    mesh = gf.make_mesh("box", upper=0.1, cells=[63] * 3)
    space, cells = gf.make_space("lagrange", mesh), gf.make_space("lagrange", mesh, degree=0)

    def form(T: Expression, v: Expression, at: At) -> Operand:
        k = 45 * at.scale * at.grain * (1 + (T / 1000) ** 2 if kind == "nonlinear" else 1)
        steady = k * dot(grad(T), grad(v)) - 1e7 * v
        return steady + 3.6e6 * dt(T) * v if kind == "in time" else steady

    grain = np.random.default_rng(0).uniform(1, 2, cells.size)
    wall, evolve = gf.dirichlet(space, on="xmin"), {"end": 100.0, "step": 10.0}
    own, scale = gf.Function(cells, grain.copy()), gf.Function(cells, grain.copy())
    plain = gf.Problem(form, space, wall, scale=1.0, grain=own)

    def forward(inputs: np.ndarray) -> object:
        own.coefficients = inputs * grain if by == "scale" else inputs
        T = [*plain.evolve(0.0, **evolve)][-1][1] if kind == "in time" else plain.solve()
        return gf.integrate(lambda at: at.T**2, mesh, T=T)

    def objective(inputs: np.ndarray) -> object:
        adjoint._analysis.solution = []  # Or Newton's method would start from the last solution.
        return adjoint(inputs)

    adjoint = gf.Objective(
        gf.Problem(form, space, wall, scale=1.0, grain=scale),
        lambda readings: readings.integral(lambda T, at: T**2),
        by,
        evolve=evolve if kind == "in time" else None,
    )
    objective.start = adjoint.start
    return forward, objective, space.size


def topology(case: Case, setting: str) -> Callable[[np.ndarray], np.ndarray]:
    """From the cells' densities to the gradient of a cantilever's compliance."""
    space = space_of(case)
    density = gf.Function(gf.make_space("lagrange", space.mesh, degree=0))

    def stiffness(u: Expression, v: Expression, at: At) -> Operand:
        stress = inner(sym(grad(u)), sym(grad(v))) + POISSON / (1 - 2 * POISSON) * div(u) * div(v)
        return at.density**3 * YOUNG / (1 + POISSON) * stress

    terms = [stiffness, gf.Term(lambda u, v, at: 1e6 * v[2], on="grip")]
    objective = gf.Objective(
        gf.Problem(terms, space, gf.dirichlet(space, on="wall"), density=density),
        lambda readings: readings.integral(lambda u, at: -1e6 * u[2], on="grip"),
        "density",
        solver={"use": "auto", "rtol": 1e-8},
    )
    return lambda values: objective(values)[1]
