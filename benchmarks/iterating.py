"""How many iterations multigrid takes: under refinement, and on the cases that are hard for it."""

import contextlib
from typing import Any

import meshes
import numpy as np
from measuring import heading, row, verdicts
from solving import with_geofem


def _poisson(mesh: Any, degree: int = 1, k: Any = 1.0, on: Any = None) -> tuple[Any, ...]:
    import geofem_core as gf

    V = gf.make_space("lagrange", mesh, degree=degree)
    form = gf.make_operator("laplace", coefficient=k)
    return gf.assemble_matrix(form, V, V), gf.assemble_vector("load", V), V, gf.dirichlet(V, on=on)


def iterations() -> None:
    import geofem_core as gf

    def steps(mesh: Any, degree: int) -> tuple[int, int]:
        u = gf.solve(*_poisson(mesh, degree), "multigrid")
        return u.space.size, u.info.iterations

    heading(
        "Multigrid iterations to 1e-8", ["case", "unknowns", "iterations", "unknowns", "iterations"]
    )
    counts = []
    for dim, degree, sizes in [
        (2, 1, (10_000, 950_000)),
        (2, 2, (2_500, 240_000)),
        (3, 1, (10_000, 950_000)),
        (3, 2, (1_200, 120_000)),
    ]:
        small, large = (steps(gf.Mesh(*meshes.unstructured(dim, n)), degree) for n in sizes)
        counts.append((small[1], large[1]))
        row(f"Poisson {dim}D P{degree}", *small, *large)
    verdicts(
        [
            ("Iterations, most", max(map(max, counts)), "<=", 15),
            ("Growth, most", max(b - a for a, b in counts), "<=", 3),
        ]
    )

    heading("Stokes in a closed box, GMRES iterations", ["case", *["unknowns", "iterations"] * 3])
    for dim, sizes in ((2, (2_500, 24_000, 100_000)), (3, (1_200, 4_300, 14_000))):
        runs = [
            with_geofem("Stokes", meshes.unstructured(dim, n), 2, "multigrid")[2]() for n in sizes
        ]
        row(f"{dim}D", *(run[key] for run in runs for key in ("size", "steps")))


def hard_cases() -> None:
    import shapely

    import geofem_core as gf

    heading("Hard cases, 2D P1", ["case", "unknowns", "multigrid iterations", "auto picks"])
    points, cells = meshes.unstructured(2, 100_000)
    slits = shapely.box(0, 0, 1, 1) - shapely.union_all(
        [shapely.box(x / 10, 0.1, x / 10 + 1e-4, 2) for x in range(1, 10)]
    )
    square = gf.make_mesh("box", cells=[316, 316])
    cases = {
        "graded 1000 to 1": (
            gf.Mesh(points * (np.linalg.norm(points, axis=1) ** 1.4)[:, None], cells),
            1,
            1.0,
        ),
        "nine thin slits": (
            gf.make_mesh(
                "polygon", geometry=slits, size=0.004, edges={"left": "LINESTRING (0 0, 0 1)"}
            ),
            1,
            1.0,
            "left",
        ),
        "cells stretched 5 to 1": (
            gf.Mesh(square.points * [1, 0.2], square.cells, groups=square.groups),
            1,
            1.0,
            "xmin",
        ),
        "cells stretched 100 to 1": (
            gf.Mesh(square.points * [1, 0.01], square.cells, groups=square.groups),
            1,
            1.0,
            "xmin",
        ),
        "a jump of 1e6 across a line": (
            gf.Mesh(points, cells),
            1,
            lambda x: np.where(x[0] + x[1] / 3 < 0.45, 1e6, 1),
        ),
        "a checkerboard of 1 and 1e6": (
            gf.Mesh(points, cells),
            1,
            lambda x: np.where(np.sin(20 * x[0]) * np.sin(20 * x[1]) > 0, 1e6, 1),
        ),
    }
    for name, arguments in cases.items():
        system, count = _poisson(*arguments), "over 500"
        with contextlib.suppress(gf.SolveError):
            count = gf.solve(*system, "multigrid").info.iterations
        row(name, system[2].size, count, gf.solve(*system).info.method)
