"""The lowest-order curl-curl and interior-penalty matrices, pattern included, against NGSolve.

The matrices are compared by the energy of one function. The penalty is a constant in both, as the
two libraries measure cells differently.
"""

from typing import Any

import meshes
import numpy as np
from measuring import apart, check_agreement, fastest, heading, row, verdicts
from peers import ngsolve_mesh

PENALTY = 1e4
CASES = [("curl-curl", 2, 260_000), ("curl-curl", 3, 120_000)]
CASES += [("interior penalty", 2, 100_000), ("interior penalty", 3, 40_000)]


def cell_values(count: int) -> Any:
    return np.random.default_rng(0).uniform(size=count)


def with_geofem(name: str, arrays: meshes.Arrays) -> tuple[float, float, int]:
    import geofem_core as gf
    from geofem_core import avg, curl, dot, grad, inner, jump

    def curl_curl(u: Any, v: Any, at: Any) -> Any:
        return inner(curl(u), curl(v)) + dot(u, v)

    def between(u: Any, v: Any, at: Any) -> Any:
        fluxes = avg(grad(u)) * jump(v) + avg(grad(v)) * jump(u)
        return PENALTY * jump(u) * jump(v) - dot(fluxes, at.normal)

    def outside(u: Any, v: Any, at: Any) -> Any:
        return PENALTY * u * v - dot(grad(u) * v + grad(v) * u, at.normal)

    mesh = gf.Mesh(*arrays)
    if name == "curl-curl":
        V = gf.make_space("nedelec", mesh)
        seconds, A = fastest(lambda: gf.assemble_matrix(curl_curl, V, V))
        u = gf.interpolate(lambda x: [x[1], 3 * x[0], x[0] - x[1]][: mesh.dim], V).coefficients
    else:
        V = gf.make_space("lagrange", mesh, continuous=False)
        seconds, A = fastest(
            lambda: (
                gf.assemble_matrix("laplace", V, V)
                + gf.assemble_matrix(outside, V, V, over="boundary")
                + gf.assemble_matrix(between, V, V, over="interior_facets")
            )
        )
        u = gf.interpolate(lambda x: x[0], V).coefficients
        u[V.cell_nodes] *= cell_values(len(mesh.cells))[:, None]
    return seconds, u @ (A @ u), V.size


def with_ngsolve(name: str, arrays: meshes.Arrays) -> tuple[float, float]:
    import ngsolve as ng

    import geofem_core as gf

    mesh = ngsolve_mesh(arrays, gf.Mesh(*arrays).boundary_facets)
    with ng.TaskManager():
        V = ng.HCurl(mesh, order=0) if name == "curl-curl" else ng.L2(mesh, order=1, dgjumps=True)
        (u, v), w = V.TnT(), ng.GridFunction(V)
        if name == "curl-curl":
            variants = [[(ng.curl(u) * ng.curl(v) + u * v) * ng.dx]]
            variants.append([(ng.curl(u) * ng.curl(v) + u * v).Compile() * ng.dx])
            w.Set(ng.CF((ng.y, 3 * ng.x, ng.x - ng.y)[: mesh.dim]), dual=True)
        else:
            n = ng.specialcf.normal(mesh.dim)
            du, dv = (0.5 * n * (ng.grad(f) + ng.grad(f.Other())) for f in (u, v))
            ju, jv = u - u.Other(), v - v.Other()
            between = PENALTY * ju * jv - du * jv - dv * ju
            outside = PENALTY * u * v - n * ng.grad(u) * v - n * ng.grad(v) * u
            variants = [
                [
                    ng.grad(u) * ng.grad(v) * ng.dx,
                    form * ng.dx(skeleton=True),
                    outside * ng.ds(skeleton=True),
                ]
                for form in (between, between.Compile())
            ]
            cellwise = ng.GridFunction(ng.L2(mesh, order=0))
            cellwise.vec.FV().NumPy()[:] = cell_values(mesh.ne)
            w.Set(cellwise * ng.x)

        def assemble(terms: list[Any], half: bool) -> Any:
            form = ng.BilinearForm(V, symmetric=True, symmetric_storage=half)
            for term in terms:
                form += term
            return form.Assemble().mat

        seconds, A = min(
            (
                fastest(lambda terms=terms, half=half: assemble(terms, half), budget=3)
                for terms in variants
                for half in (True, False)
            ),
            key=lambda run: run[0],
        )
        product = w.vec.CreateVector()
        product.data = A * w.vec
        return seconds, ng.InnerProduct(product, w.vec)


def elements() -> None:
    heading(
        "Other elements, on Gmsh meshes", ["case", "unknowns", "geofem s", "NGSolve s", "ratio"]
    )
    ratios = []
    for name, dim, vertices in CASES:
        arrays = meshes.unstructured(dim, vertices)
        ours, energy, size = apart(with_geofem, name, arrays)
        theirs, their_energy = apart(with_ngsolve, name, arrays)
        check_agreement(energy, their_energy)
        ratios.append(theirs / ours)
        row(f"{name}, {dim}D", size, ours, theirs, ratios[-1])
    verdicts([("NGSolve / geofem, least", min(ratios), ">=", 1)])
