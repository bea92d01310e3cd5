"""Rubber by NGSolve's `Variation`, with the same guesses, rule and inexact steps as geofem's."""

import netgen.meshing
import ngsolve as ng
import numpy as np
from measuring import THREADS
from mechanics import LAMBDA, MU, SIDE, STEPS, STRETCH, Case


def _mesh(case: Case) -> ng.Mesh:
    points, cells = case.arrays()
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(points)
    mesh.AddElements(dim=3, index=mesh.AddRegion("all", dim=3), data=cells.astype(np.int32), base=0)
    tetrahedron = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    faces = cells[:, tetrahedron if case.split else [[0, 3, 7, 4], [1, 2, 6, 5]]]
    faces = faces.reshape(-1, faces.shape[-1]).astype(np.int32)
    for name, x in (("wall", 0), ("grip", SIDE)):
        own = faces[np.isclose(points[faces, 0], x).all(axis=1)]
        mesh.AddElements(dim=2, index=mesh.AddRegion(name, dim=2), data=own, base=0)
    return ng.Mesh(mesh)


def rubber(case: Case, solver: str) -> float:
    ng.SetNumThreads(THREADS)
    with ng.TaskManager():
        mesh = _mesh(case)
        # Blocks of three are the quicker, but neither of these takes them.
        options = {"order": case.degree, "dirichlet": "wall|grip"}
        space = (
            ng.VectorH1(mesh, **options)
            if solver in ("h1amg", "bddc")
            else ng.H1(mesh, dim=3, **options)
        )
        F = ng.Id(3) + ng.Grad(space.TrialFunction())
        logarithm, shape = ng.log(ng.Det(F)), ng.TET if case.split else ng.HEX
        energy = MU / 2 * (ng.InnerProduct(F, F) - 3) - MU * logarithm + LAMBDA / 2 * logarithm**2
        form = ng.BilinearForm(space, symmetric=True)
        form += ng.Variation(
            energy.Compile() * ng.dx(intrules={shape: ng.IntegrationRule(shape, 3)})
        )
        preconditioner = None if solver == "pardiso" else ng.Preconditioner(form, solver)
        u, lift = ng.GridFunction(space), ng.GridFunction(space)
        x, free = u.vec, ng.Projector(space.FreeDofs(), True)
        force, before, residual = (x.CreateVector() for _ in range(3))

        def step(rtol: float) -> None:
            form.AssembleLinearization(x)
            if preconditioner:
                inverse = ng.CGSolver(
                    form.mat, preconditioner.mat, tol=rtol, maxiter=3000, printrates=False
                )
            else:
                inverse = form.mat.Inverse(space.FreeDofs(), inverse=solver)
            x.data -= inverse * residual

        lift.Set(ng.CF(tuple(STRETCH / STEPS)) * ng.x / SIDE)
        for count in range(STEPS):
            lift.vec.data = x - before if count else lift.vec
            before.data = x
            x.data += lift.vec
            first = None
            for _ in range(20):
                form.Apply(x, force)
                residual.data = free * force
                size = residual.Norm()
                if (fallen := size / (first := first or size)) <= 1e-7:
                    break
                step(min(max(fallen, 1e-8 / fallen), 1e-3))
        lift.Set(ng.CF((ng.x / SIDE, 0, 0)))
        return float(ng.InnerProduct(lift.vec, force))
