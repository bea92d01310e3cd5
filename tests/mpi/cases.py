"""Run as `mpiexec -n N python cases.py FOLDER SOLVER`: solves every case, and prints JSON."""

import json
import sys
from pathlib import Path

import numpy as np

import geofem_core as gf
from geofem_core.extend import thread_count

SMALL = "mesh.cells=[7, 6]"
DISC = "mesh={use='polygon', wkt='POLYGON ((0 0, 1 0, 1.2 1, 0.5 0.6, 0 1, 0 0))', size=0.15}"
RADIATION = "terms[1]={form='1e-3*T^3*v', on='xmax'}"
FILES = {
    "poisson": ("paper/poisson.toml", "fields.u.degree=3"),
    "gmsh": ("heat_sink/heat_sink.toml", "fields.T.degree=1"),
    "curved": ("nafems/le1.toml", "derived={}"),
    "curved hexahedra": ("nafems/le10.toml", "derived={}", "parameters.E=1e7"),
    "all shapes": ("plate.toml", "mesh={path='mixed.npz'}", "fields.T.degree=3", "report={}"),
    "sphere": (
        "plate.toml",
        "mesh={use='sphere', refinements=1, degree=3}",
        "dirichlet=[]",
        "terms=[{form='dot(grad(T), grad(v)) + (T - x*y - 1)*v'}]",
        "report={mean={mean='T^2'}}",
    ),
    "point source": ("paper/convection.toml", "mesh.cells=[8, 16]"),
    "4D": ("any_dimension.toml",),
    "elasticity": ("analysis/cantilever.toml", "mesh.cells=[12, 3]", "derived={s='stress'}"),
    "nonlinear": ("paper/nonlinear.toml",),
    "radiation": ("plate.toml", SMALL, RADIATION),
    "hyperelastic": ("hyperelastic.toml", "mesh.cells=[4, 2, 2]"),
    "stokes": ("paper/stokes.toml", SMALL),
    "navier-stokes": (
        "paper/stokes.toml",
        SMALL,
        "terms[0].form=inner(grad(u), grad(v)) + 0.1*dot(grad(u) @ u, v) - p*div(v) - q*div(u)",
    ),
    "mini": ("elements/stokes_mini.toml", DISC),
    "mixed": ("elements/mixed_poisson.toml", DISC, "fields.flux.degree=2", "fields.u.degree=1"),
    "curl-curl": ("elements/curl_curl.toml", "mesh.cells=[2, 2, 3]", "fields.E.degree=2"),
    "neumann": ("plate.toml", SMALL, "dirichlet=[]", "terms[1]={form='(y - 0.5)*v'}"),
    "complex data": ("plate.toml", SMALL, "dirichlet[0].value=1 + 2j*x"),
    "heat": ("transient.toml",),
    "adaptive": ("transient.toml", "time.scheme=adaptive", "time.tolerance=1e-2"),
    "sdirk4": ("transient.toml", "time.scheme=sdirk4", "time.tolerance=1e-2"),
    "ssprk3": ("transient.toml", "time.scheme=ssprk3", "terms[0].form=(dt(u) + u^2)*v"),
    "vibration": (
        "transient.toml",
        "time.scheme=generalized_alpha",
        "terms[0].form=dt(dt(u))*v + dot(grad(u), grad(v))",
    ),
    "nonlinear heat": ("transient.toml", "terms[0].form=dt(u)*v + (1 + u^2)*dot(grad(u), grad(v))"),
    "storage on a part": (
        "transient.toml",
        "time.scheme=crank_nicolson",
        "terms[0].form=where(x < 0.5, 1, 0)*dt(u + u^3)*v + dot(grad(u), grad(v)) - v",
    ),
    "contact": (
        "plate.toml",
        "mesh.cells=[12, 11]",
        "dirichlet=[{value=0}]",
        "terms=[{form='dot(grad(T), grad(v)) - 60*v + 1e6*maximum(T - 1, 0)*v'}]",
    ),
    "weak reaction": (
        "plate.toml",
        SMALL,
        "dirichlet=[]",
        "terms=[{form='dot(grad(T), grad(v)) + 1e-13*(T - 5 - x)*v'}]",
    ),
    "unsteady stokes": (
        "paper/stokes.toml",
        SMALL,
        "time={end=0.2, step=0.1, scheme='crank_nicolson'}",
        "terms[0].form=dot(dt(u), v) + inner(grad(u), grad(v)) - p*div(v) - q*div(u)",
    ),
}


def from_python(solver):
    mesh = gf.distribute("box", cells=[5, 4, 3])
    V = gf.make_space("lagrange", mesh, degree=2)
    A, b = gf.assemble_matrix("laplace", V, V), gf.assemble_vector("load", V, on="zmax")
    u = gf.solve(
        A, b, V, gf.dirichlet(V, lambda x: x[1], on="xmin"), gf.make_solver(solver, rtol=1e-12)
    )
    report = {"values": u([[0.4, 0.5, 1 / 3], [1, 1, 1]]).tolist(), "size": mesh.measure("ymax")}
    report["integral"] = gf.integrate(lambda at: at.u * at.normal[1], mesh, over="boundary", u=u)
    rough = gf.interpolate(
        lambda x: np.floor(5 * x[0]) / 5, gf.make_space("lagrange", mesh, degree=0)
    )
    problem = gf.Problem(
        lambda u, v, at: (1 + u**2) * gf.dot(gf.grad(u), gf.grad(v)) - v, V, gf.dirichlet(V)
    )
    report["from a rough guess"] = gf.error_norms(problem.solve(solver, guess=rough), 0)
    shares = mesh.team.gather([len(mesh.cells) / 360, thread_count()])
    return (
        {"report": report, "errors": {"u": gf.error_norms(u, 0)}},
        np.max(shares, axis=0).tolist(),
        mesh.team.rank,
    )


if __name__ == "__main__":
    folder, solver, results = Path(sys.argv[1]), sys.argv[2], {}
    for name, (file, *settings) in FILES.items():
        settings += [f"solver={{use='{solver}', rtol=1e-11}}", "output={}"]
        results[name] = gf.run(folder / file, settings).summary
    results["python"], results["shares"], rank = from_python(solver)
    if rank == 0:
        print(json.dumps(results))
