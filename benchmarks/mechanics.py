"""Rubber and plasticity in ten load steps, from the arrays to the force, beside the peers' best.

A cube of 0.1 m is clamped on one side, and the opposite side is pulled and sheared. Each run has a
process of its own, and geofem runs before and after the peers. A peer's setting counts only if its
force agrees, and is ended once it has taken far longer than the best before it.
"""

import importlib
import math
import multiprocessing
import sys
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np
from measuring import apart, fastest, heading, row, verdicts

SIDE, STEPS = 0.1, 10
MU, LAMBDA, STRETCH = 0.4e6, 1.6e6, np.array([0.05, 0.02, 0.0])
YOUNG, POISSON, YIELD, HARDENING, PULL = 210e9, 0.3, 250e6, 10e9, np.array([4e-4, 2e-4, 0.0])
_AGREEMENT = (1e-6, 1e-4)  # On tetrahedra the libraries have different rules of one degree.


@dataclass(frozen=True)
class Case:
    """`name` is a function of each library's module. Hexahedra come in VTK's order."""

    name: str
    count: int
    degree: int
    split: bool = False

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        grid = np.indices([self.count + 1] * 3).reshape(3, -1).T
        strides = (self.count + 1) ** np.array([2, 1, 0])
        corners = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
        cubes = (grid[(grid < self.count).all(axis=1)] @ strides)[:, None] + corners @ strides
        walks = [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))]
        return SIDE * grid / self.count, cubes[:, walks].reshape(-1, 4) if self.split else cubes


def _run(module: str, case: Case, setting: str, pipe: Connection) -> None:
    function = getattr(importlib.import_module(module), case.name)
    function(Case(case.name, 12 // case.degree, case.degree, case.split), setting)  # Compilation.
    pipe.send(None)
    start = time.perf_counter()
    force = function(case, setting)
    pipe.send((time.perf_counter() - start, force))


def measured(
    module: str, case: Case, setting: str = "", limit: float | None = None
) -> tuple[float, float]:
    """The seconds and the force. A run that fails or is ended takes for ever."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(module, case, setting, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else (math.inf, math.nan)
    except EOFError:
        return math.inf, math.nan
    finally:
        process.kill()
        process.join()


def _compared(title: str, case: Case, peers: list[tuple[str, str]]) -> float:
    (before, force), best, chosen = measured("mechanics_geofem", case), math.inf, ""
    for peer, setting in peers:
        seconds, theirs = measured(
            f"mechanics_{peer}", case, setting, None if best == math.inf else 1.1 * best
        )
        print(
            f"{title}, {peer}, {setting}: {seconds:.3g} s, force {theirs} for {force}",
            file=sys.stderr,
        )
        if abs(theirs - force) <= _AGREEMENT[case.split] * abs(force) and seconds < best:
            best, chosen = seconds, f"{peer}, {setting}"
    if not chosen:
        raise SystemExit(f"no peer's answer for {title} agrees with geofem's")
    ours = min(before, measured("mechanics_geofem", case)[0])
    row(title, 3 * (case.count * case.degree + 1) ** 3, ours, chosen, best, best / ours)
    return best / ours


def load_steps() -> None:
    heading("Ten load steps", ["case", "unknowns", "geofem s", "the peers' best", "s", "ratio"])
    rubber = [
        _compared(title, case, [("ngsolve", setting) for setting in settings])
        for title, case, settings in (
            ("rubber, Q1", Case("rubber", 32, 1), ("local", "h1amg", "pardiso")),
            ("rubber, P2", Case("rubber", 16, 2, True), ("local", "bddc", "pardiso")),
        )
    ]
    peers = [("torchfem", "jacobi"), ("torchfem", "amg"), ("felupe", "cg"), ("felupe", "pardiso")]
    plastic = _compared("plasticity, Q1", Case("plasticity", 32, 1), peers)
    verdicts(
        [
            ("Rubber, NGSolve / geofem, least", min(rubber), ">=", 2),
            ("Plasticity, the faster peer / geofem", plastic, ">=", 3),
        ]
    )


def _jacobian_seconds(case: Case) -> list[float]:
    """From the residual and from the energy, in turn and twice."""
    import mechanics_geofem as ours

    import geofem_core as gf

    space = ours.space_of(case)
    state = gf.interpolate(lambda x: [x[1] ** 2, x[0] * x[2], 0.1 * x[0]], space)
    problems = [
        gf.Problem(term, space) for term in (ours.rubber_stress, gf.Term(energy=ours.rubber_energy))
    ]
    runs = [fastest(lambda p=problem: p.jacobian(state)) for problem in problems * 2]
    if abs(runs[0][1] - runs[1][1]).max() > 1e-10 * abs(runs[0][1]).max():
        raise SystemExit("the two Jacobians differ")
    return [min(runs[i][0], runs[i + 2][0]) for i in (0, 1)]


def energy_jacobians() -> None:
    heading("Jacobians of rubber", ["cells", "from the residual, s", "from the energy, s", "ratio"])
    ratios = []
    for title, case in (
        ("P1", Case("", 32, 1, True)),
        ("Q1", Case("", 32, 1)),
        ("P2", Case("", 16, 2, True)),
    ):
        residual, energy = apart(_jacobian_seconds, case)
        ratios.append(energy / residual)
        row(title, residual, energy, ratios[-1])
    verdicts([("Energy / residual, most", max(ratios), "<=", 2)])


def supports() -> None:
    heading(
        "Supports, with the solver auto",
        ["case", "unknowns", "s", "over the first", "picked", "iterations"],
    )
    ratios, cases = [], importlib.import_module("mechanics_geofem").SUPPORTS
    for kind in cases:
        seconds, *details = apart(importlib.import_module("mechanics_geofem").supported, kind)
        ratios.append(seconds)
        row(kind, details[0], seconds, seconds / ratios[0], *details[1:])
