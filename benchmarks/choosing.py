"""The solver `auto` against each choice by hand, from the matrix to the solution.

Sizes rise within each problem, up to that of `time_to_solution`. A solver is dropped once it takes
3 times as long as multigrid and over half a second, as it only falls further behind from there.
"""

from typing import Any

import meshes
import numpy as np
from measuring import check_agreement, fastest, heading, row, verdicts
from solving import system_of

import geofem_core as gf
from geofem_core.extend import installed

SIZES = {
    ("Poisson", 2, 1): (2_500, 10_000, 24_000, 100_000, 950_000),
    ("Poisson", 2, 2): (2_500, 10_000, 24_000, 240_000),
    ("Poisson", 3, 1): (1_200, 4_300, 14_000, 120_000, 950_000),
    ("Poisson", 3, 2): (300, 1_200, 14_000, 120_000),
    ("elasticity", 3, 1): (1_200, 4_300, 14_000, 120_000),
    ("Stokes", 2, 2): (300, 2_500, 24_000),
    ("Stokes", 3, 2): (300, 1_200, 14_000),
}


def _timed(system: tuple[Any, ...], solver: str) -> tuple[float, Any]:
    seconds, fields = fastest(lambda: gf.solve(*system, solver), repeats=5, budget=1, least=1)
    return seconds, fields[0].info


def choice() -> None:
    names = [
        n
        for n in ("direct", "rslab", "pardiso", "multigrid", "amg", "cg")
        if installed("solver", n)
    ]
    heading(
        "Choosing a solver, in seconds",
        ["case", "unknowns", *names, "auto", "picked", "over the best"],
    )
    excesses, at_full_size = [], []
    for (name, dim, degree), sizes in SIZES.items():
        running = [n for n in names if name != "Stokes" or n not in ("amg", "cg")]
        for vertices in sizes:
            system = system_of(name, meshes.unstructured(dim, vertices), degree)
            for solver in running if vertices == sizes[0] else ():
                gf.solve(*system, solver)
            if len(system[1]) > 100_000 and dim == 3 and "direct" in running:
                running.remove("direct")  # It would take hours.
            if len(system[1]) > 500_000 and dim == 3:
                running = [n for n in running if n not in ("rslab", "pardiso")]
            runs = {solver: _timed(system, solver) for solver in [*running, "auto"]}
            seconds, info = runs.pop("auto")
            for _, other in runs.values():
                check_agreement(system[1] @ info.x, system[1] @ other.x, 1e-6)
            excesses.append(seconds / min(time for time, _ in runs.values()))
            times = (runs[n][0] if n in runs else "" for n in names)
            row(f"{name} {dim}D P{degree}", len(info.x), *times, seconds, info.method, excesses[-1])
            running = [n for n in running if runs[n][0] < max(0.5, 3 * runs["multigrid"][0])]
        at_full_size.append(excesses[-1])
    verdicts(
        [
            ("auto / the best by hand, most at full size", max(at_full_size), "<=", 1.5),
            ("auto / the best by hand, most at any size", max(excesses), "<=", 1.5),
        ]
    )


def factors() -> None:
    from scipy.sparse.linalg import splu

    A, b, _, walls = system = system_of("Poisson", meshes.unstructured(3, 40_000), 1)
    free = np.setdiff1d(np.arange(len(b)), walls.dofs)
    plain, x = fastest(lambda: splu(A[free][:, free].tocsc()).solve(b[free]), least=1)
    heading(
        f"Factors of Poisson 3D P1, {len(free):,} free unknowns",
        ["solver", "s", "plain SuperLU / it"],
    )
    row("SuperLU with its defaults", plain, 1.0)
    for solver in ("direct", "rslab", "pardiso")[: 2 + installed("solver", "pardiso")]:
        seconds, info = _timed(system, solver)
        check_agreement(b @ info.x, b[free] @ x)
        row(solver, seconds, plain / seconds)
