"""The cases of `mechanics`, written as a user would, with `auto` and the peers' tolerance."""

from typing import Any

import numpy as np
from measuring import fastest
from mechanics import HARDENING, LAMBDA, MU, POISSON, PULL, SIDE, STEPS, STRETCH, YIELD, YOUNG, Case
from scipy.sparse import csr_array

import geofem_core as gf
from geofem_core import det, grad, identity, inner, inv, norm, previous, sym, trace

SUPPORTS = ("along the axes", "normal, oblique", "turned sides", "Bloch sides", "ties", "contact")
SHEAR, BULK = YOUNG / (2 + 2 * POISSON), YOUNG / (3 - 6 * POISSON)


def space_of(case: Case) -> Any:
    points, cells = case.arrays()
    mesh = gf.Mesh(points, cells if case.split else {"hexahedron": cells})
    mesh = gf.with_group(mesh, "wall", boundary=lambda x: x[0] == 0)
    mesh = gf.with_group(mesh, "grip", boundary=lambda x: np.isclose(x[0], SIDE))
    return gf.make_space("lagrange", mesh, degree=case.degree, shape=3)


def rubber_energy(u: Any, at: Any) -> Any:
    F = identity() + grad(u)
    logarithm = np.log(det(F))
    return MU / 2 * (inner(F, F) - 3) - MU * logarithm + LAMBDA / 2 * logarithm**2


def rubber_stress(u: Any, v: Any, at: Any) -> Any:
    F = identity() + grad(u)
    G = inv(F).T
    return inner(MU * (F - G) + LAMBDA * np.log(det(F)) * G, grad(v))


def _pulled(term: Any, space: Any, way: np.ndarray, **history: Any) -> float:
    grip = gf.dirichlet(space, lambda x, t: t * way, "grip")
    problem = gf.Problem(term, space, [gf.dirichlet(space, on="wall"), grip], **history)
    for _ in problem.sweep(
        "t", np.linspace(0, 1, STEPS + 1), solver={"use": "newton", "rtol": 1e-7}
    ):
        pass
    return float(problem.reaction(grip)[0])


def rubber(case: Case, setting: str) -> float:
    return _pulled(gf.Term(energy=rubber_energy), space_of(case), STRETCH)


def plasticity(case: Case, setting: str) -> float:
    def returned(u: Any, at: Any) -> tuple[Any, Any, Any]:
        strain = sym(grad(u))
        elastic = strain - trace(strain) / 3 * identity() - previous(at.plastic)
        mises = 6**0.5 * SHEAR * norm(elastic)
        flow = np.maximum(mises - YIELD - HARDENING * previous(at.alpha), 0) / (
            3 * SHEAR + HARDENING
        )
        return elastic, flow, 3 * SHEAR * flow / np.maximum(mises, YIELD)

    def form(u: Any, v: Any, at: Any) -> Any:
        elastic, _, share = returned(u, at)
        return inner(BULK * gf.div(u) * identity() + 2 * SHEAR * (1 - share) * elastic, grad(v))

    def plastic(u: Any, at: Any) -> Any:
        elastic, _, share = returned(u, at)
        return previous(at.plastic) + share * elastic

    space = space_of(case)
    history = {
        "plastic": gf.HistoryVariable(space, np.zeros((3, 3)), plastic),
        "alpha": gf.HistoryVariable(
            space, 0.0, lambda u, at: previous(at.alpha) + returned(u, at)[1]
        ),
    }
    return _pulled(form, space, PULL, **history)


def supported(kind: str) -> tuple[float, int, str, int]:
    """A steel cube of quadratic tetrahedra under its weight, from the constraints to the answer."""
    mesh = gf.make_mesh("box", upper=SIDE, cells=[16] * 3)
    turn = np.linalg.qr([[3, 1, 1], [-1, 2, 1], [1, -1, 4]])[0] if "oblique" in kind else np.eye(3)
    mesh = gf.Mesh(mesh.points @ turn.T, mesh.cells, groups=mesh.groups)
    space, sides = gf.make_space("lagrange", mesh, degree=2, shape=3), ["xmin", "ymin", "zmin"]
    weight = turn @ [-1e4, -2e4, -7e4]
    terms = [
        {"use": "elasticity", "young": YOUNG, "poisson": POISSON},
        {"use": "load", "source": weight},
    ]

    def constraints() -> list[Any]:
        if "oblique" in kind:
            return [gf.dirichlet(space, 0, sides, "normal")]
        rollers = [gf.dirichlet(space, 0, side, i) for i, side in enumerate(sides)]
        if kind == "turned sides":
            return [
                gf.dirichlet(space, on="zmin"),
                gf.periodic(space, "ymin", "xmin", angle=np.pi / 2),
            ]
        if kind == "Bloch sides":
            return [gf.dirichlet(space, on="zmin"), gf.periodic(space, "xmin", "xmax", phase=1.0)]
        if kind == "ties":  # The top stays flat.
            first, *others = gf.dirichlet(space, 0, "zmax", 2).dofs
            count = len(others)
            places = np.tile(np.arange(count), 2), [*others, *[first] * count]
            flat = csr_array((np.repeat([1.0, -1.0], count), places), (count, space.size))
            return [*rollers, gf.tie({space: flat})]
        if kind == "contact":  # It rests on a shallow dome.
            return [
                *rollers[:2],
                gf.bounds(space, lambda x: -1e-6 * (x[0] ** 2 + x[1] ** 2), on="zmin", component=2),
            ]
        return rollers

    seconds, u = fastest(lambda: gf.Problem(terms, space, constraints()).solve())
    return seconds, space.size, u.info.method, u.info.iterations
