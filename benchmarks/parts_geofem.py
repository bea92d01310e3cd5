"""The cases of `parts` as a user would write them, with no solver named.

Each takes a Part, and returns some numbers to compare with the peer's, and geofem's `info`.
"""

from collections import deque
from typing import Any

import numpy as np
from drawings import Part
from materials import DENSITY, EDDY, GAUGE, LAME, RELUCTIVITY, SHEAR, WAVENUMBER, mixture

import geofem_core as gf
from geofem_core import Term, curl, div, dot, dt, grad, inner, sym

Outcome = tuple[list[complex], gf.Solution]


def mesh_of(part: Part) -> gf.Mesh:
    ends = np.cumsum([len(cells) for cells in part.materials.values()])
    materials = {
        name: np.arange(end - len(cells), end)
        for (name, cells), end in zip(part.materials.items(), ends, strict=True)
    }
    cells = np.concatenate(list(part.materials.values()))
    return gf.Mesh(part.points, cells, groups=materials | part.faces)


def heat(part: Part) -> Outcome:
    V = gf.make_space("lagrange", mesh_of(part), degree=2)
    terms = [
        lambda u, v, at: 200 * dot(grad(u), grad(v)),
        Term(lambda u, v, at: 25 * u * v, on="air"),
        Term(lambda u, v, at: -2e4 * v, on="chip"),
    ]
    u = gf.Problem(terms, V).solve()
    return [gf.integrate(lambda at: at.u, V.mesh, on="chip", u=u)], u.info


def _elastic(u: Any, v: Any, at: Any) -> Any:
    return LAME * div(u) * div(v) + 2 * SHEAR * inner(sym(grad(u)), sym(grad(v)))


def bending(part: Part) -> Outcome:
    V = gf.make_space("lagrange", mesh_of(part), degree=2, shape=[3])
    b = gf.assemble_vector(lambda v, at: -9.81 * DENSITY * v[2], V)
    u = gf.solve(gf.assemble_matrix(_elastic, V, V), b, V, gf.dirichlet(V, on="wall"))
    return [b @ u.coefficients], u.info


def modes(part: Part) -> Outcome:
    V = gf.make_space("lagrange", mesh_of(part), degree=2, shape=[3])
    problem = gf.Problem(_elastic, V, gf.dirichlet(V, on="wall"))
    values, found = problem.eigenpairs(lambda u, v, at: DENSITY * dot(u, v), 10)
    return list(values), found[0].info


def magnet(part: Part, eddy: complex = 0) -> Outcome:
    """The current is the curl of a field, so that it has no sources on the mesh either."""
    V = gf.make_space("nedelec", mesh_of(part))
    A = gf.assemble_matrix(
        lambda u, v, at: RELUCTIVITY * dot(curl(u), curl(v)) + GAUGE * dot(u, v),
        V,
        V,
        on=["air", "coil"],
    ) + gf.assemble_matrix(
        lambda u, v, at: RELUCTIVITY / 1000 * dot(curl(u), curl(v)) + (GAUGE + eddy) * dot(u, v),
        V,
        V,
        on="iron",
    )
    b = gf.assemble_vector(lambda v, at: 1e4 * curl(v)[2], V, on="coil")
    u = gf.solve(A, b, V, gf.dirichlet(V, on="wall"))
    return [b @ u.coefficients], u.info


def eddy_currents(part: Part) -> Outcome:
    return magnet(part, 1j * EDDY)


def cavity(part: Part) -> Outcome:
    """The walls hold the lid's rim."""
    mesh = mesh_of(part)
    V, Q = gf.make_space("lagrange", mesh, degree=2, shape=[3]), gf.make_space("lagrange", mesh)

    def navier_stokes(fields: Any, tests: Any, at: Any) -> Any:
        (u, p), (v, q) = fields, tests
        return 0.01 * inner(grad(u), grad(v)) + dot(dot(grad(u), u), v) - p * div(v) - q * div(u)

    walls = [gf.dirichlet(V, [1, 0, 0], on="lid"), gf.dirichlet(V, on="wall")]
    u, _ = gf.Problem(navier_stokes, [V, Q], walls).solve()
    return [gf.integrate(lambda at: dot(at.u, at.u), mesh, u=u)], u.info


def spinodal(part: Part) -> Outcome:
    mesh = mesh_of(part)
    spaces = [gf.make_space("lagrange", mesh) for _ in range(2)]

    def cahn_hilliard(fields: Any, tests: Any, at: Any) -> Any:
        (c, mu), (q, w) = fields, tests
        potential = (mu - 200 * c * (1 - c) * (1 - 2 * c)) * w - 1e-2 * dot(grad(c), grad(w))
        return dt(c) * q + dot(grad(mu), grad(q)) + potential

    steps = gf.Problem(cahn_hilliard, spaces).evolve(
        [mixture, 0], end=1e-4, step=5e-6, scheme="backward_euler"
    )
    c, _ = deque(steps, 1)[0][1]
    return [gf.integrate(lambda at: (at.c - 0.63) ** 2, mesh, c=c)], c.info


def quartic(part: Part) -> Outcome:
    V = gf.make_space("lagrange", mesh_of(part), degree=4)
    A, b = gf.assemble_matrix("laplace", V, V), gf.assemble_vector("load", V)
    u = gf.solve(A, b, V, gf.dirichlet(V, on=["lid", "wall"]))
    return [b @ u.coefficients], u.info


def sound(part: Part) -> Outcome:
    """At 250 Hz, with walls that absorb a little."""
    V, k = gf.make_space("lagrange", mesh_of(part), degree=2), WAVENUMBER
    terms = [
        lambda u, v, at: dot(grad(u), grad(v)) - k**2 * u * v,
        Term(lambda u, v, at: 0.1j * k * u * v, on="wall"),
        Term(lambda u, v, at: -v, on="source"),
    ]
    u = gf.Problem(terms, V).solve()
    return [gf.integrate(lambda at: at.u, V.mesh, on="source", u=u)], u.info


def rubber(part: Part, poisson: float) -> Outcome:
    """A block in mixed form, glued to its lid and hanging by its weight."""
    mesh = mesh_of(part)
    V, Q = gf.make_space("lagrange", mesh, degree=2, shape=[3]), gf.make_space("lagrange", mesh)
    shear = 5e6 / (2 * (1 + poisson))
    lame = 2 * shear * poisson / (1 - 2 * poisson)

    def mixed(fields: Any, tests: Any, at: Any) -> Any:
        (u, p), (v, q) = fields, tests
        shearing = 2 * shear * inner(sym(grad(u)), sym(grad(v)))
        return shearing - p * div(v) - q * div(u) - p * q / lame + 1e4 * v[2]

    u, _ = gf.Problem(mixed, [V, Q], gf.dirichlet(V, on="lid")).solve()
    return [gf.integrate(lambda at: at.u[2], mesh, u=u)], u.info
