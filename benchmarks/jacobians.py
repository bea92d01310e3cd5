"""The Jacobian of a residual, against NGSolve's, as in a later Newton step: the pattern is known.

Both libraries integrate at the same degree, and are compared by w . J(u) w.
"""

from typing import Any

import meshes
import numpy as np
from measuring import apart, check_agreement, fastest, heading, row, verdicts
from peers import ngsolve_mesh

MU, LAMBDA, NU = 1.0, 1.5, 0.01
# The name, the dimension, the degree, the number of vertices, and the degree of quadrature.
CASES = [
    ("hyperelastic", 3, 1, 95_000, 0),
    ("hyperelastic", 3, 2, 12_000, 3),
    ("Navier-Stokes", 2, 2, 65_000, 5),
    ("Navier-Stokes", 3, 2, 12_000, 5),
]


def state(x: Any, degree: int) -> list[Any]:
    return [0.1 * x[i - 1] * x[i] ** (degree - 1) + 0.05 * x[i] for i in range(len(x))]


def direction(x: Any, degree: int) -> list[Any]:
    return [x[i - 1] ** degree + (1 + i) * x[i] for i in range(len(x))]


def with_geofem(
    name: str, arrays: meshes.Arrays, degree: int, order: int
) -> tuple[float, float, int]:
    import geofem_core as gf
    from geofem_core import det, div, dot, grad, identity, inner, inv

    def hyperelastic(u: Any, v: Any, at: Any) -> Any:
        F = identity() + grad(u[0])
        G = inv(F).T
        return inner(MU * (F - G) + LAMBDA * np.log(det(F)) * G, grad(v[0]))

    def flow(trial: Any, test: Any, at: Any) -> Any:
        (u, p), (v, q) = trial, test
        return NU * inner(grad(u), grad(v)) + dot(grad(u) @ u, v) - p * div(v) - q * div(u)

    mesh = gf.Mesh(*arrays)
    spaces = [gf.make_space("lagrange", mesh, degree=degree, shape=[mesh.dim])]
    spaces += [gf.make_space("lagrange", mesh)] * (name == "Navier-Stokes")
    problem = gf.Problem(hyperelastic if name == "hyperelastic" else flow, spaces)
    u, w = (
        np.concatenate(
            [
                gf.interpolate(g, V).coefficients
                for g, V in zip((lambda x, f=f: f(x, degree), lambda x: x[0]), spaces, strict=False)
            ]
        )
        for f in (state, direction)
    )
    seconds, J = fastest(lambda: problem.jacobian(u))
    return seconds, w @ (J @ w), len(w)


def with_ngsolve(name: str, arrays: meshes.Arrays, degree: int, order: int) -> tuple[float, float]:
    import ngsolve as ng

    mesh = ngsolve_mesh(arrays)
    x = [ng.x, ng.y, ng.z][: mesh.dim]
    shape = ng.TRIG if mesh.dim == 2 else ng.TET
    dx = ng.dx(intrules={shape: ng.IntegrationRule(shape, order)})
    with ng.TaskManager():
        if name == "hyperelastic":
            X = ng.H1(mesh, order=degree, dim=3)
            u, v = X.TnT()
            F = ng.Id(3) + ng.Grad(u)
            G, logarithm = ng.Inv(F).trans, ng.log(ng.Det(F))
            energy = (
                MU / 2 * (ng.InnerProduct(F, F) - 3) - MU * logarithm + LAMBDA / 2 * logarithm**2
            )
            residual = ng.InnerProduct(MU * (F - G) + LAMBDA * logarithm * G, ng.Grad(v))
            terms = [residual.Compile() * dx, ng.Variation(energy.Compile() * dx)]
        else:
            X = ng.VectorH1(mesh, order=2) * ng.H1(mesh, order=1)
            (u, p), (v, q) = X.TnT()
            residual = (
                NU * ng.InnerProduct(ng.Grad(u), ng.Grad(v))
                + (ng.Grad(u) * u) * v
                - p * ng.div(v)
                - q * ng.div(u)
            )
            terms = [residual * dx, residual.Compile() * dx]
        vectors = []
        for f in (state, direction):
            function = ng.GridFunction(X)
            for part, value in zip(
                function.components or [function], (ng.CF(tuple(f(x, degree))), ng.x), strict=False
            ):
                part.Set(value)
            vectors.append(function.vec)
        times = []
        for term in terms:
            form = ng.BilinearForm(X)
            form += term
            times.append(fastest(lambda form=form: form.AssembleLinearization(vectors[0]))[0])
        product = vectors[1].CreateVector()
        product.data = form.mat * vectors[1]
        return min(times), ng.InnerProduct(product, vectors[1])


def jacobians() -> None:
    heading("Jacobians from a residual", ["case", "unknowns", "geofem s", "NGSolve s", "ratio"])
    ratios = []
    for name, dim, degree, vertices, order in CASES:
        arrays = meshes.unstructured(dim, vertices)
        (ours, value, size), (theirs, expected) = (
            apart(f, name, arrays, degree, order) for f in (with_geofem, with_ngsolve)
        )
        check_agreement(value, expected, 1e-7)
        ratios.append(theirs / ours)
        row(f"{name}, {dim}D P{degree}", size, ours, theirs, ratios[-1])
    verdicts([("NGSolve / geofem, least", min(ratios), ">=", 1)])
