"""Real parts with the default solver, from the arrays to the answer, beside NGSolve's best.

Each run has a process of its own. geofem runs before and after NGSolve's solvers, since the machine
drifts. A solver of NGSolve's counts only if its answer agrees. Each case lists those that led in
trials; pass --all to try the others too, each for as long as the best took several times over.
"""

import importlib
import multiprocessing
import sys
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection

import drawings
import numpy as np
from measuring import fastest, geometric_mean, heading, resident, row, verdicts

_AGREEMENT = 1e-6
_PATIENCE = 8  # An outsider among NGSolve's solvers may take so many times the leaders' least.


@dataclass(frozen=True)
class Case:
    """`name` is a function of parts_geofem and parts_ngsolve; `size` is the cells', in mm."""

    title: str
    name: str
    part: str
    size: float
    leaders: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    arguments: tuple[float, ...] = ()


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: int
    numbers: list[complex]
    unknowns: int = 0
    method: str = ""
    iterations: int = 0


CHOLESKY, BOTH = ("sparsecholesky",), ("sparsecholesky", "pardiso")
SCALAR = ("bddc", "bddc+h1amg", "h1amg", "local", "umfpack")
SOLID = ("sparsecholesky+vector", "pardiso+vector", "bddc+vector", "local")
MODES = ("sparsecholesky+vector", "pardiso+vector")
QUARTIC = ("local+condense", "bddc+condense+vertices")
CASES = [
    Case("fins, P2", "heat", "fins", 1.38, BOTH, SCALAR),
    Case("channel, P2", "bending", "channel", 10.8, BOTH, SOLID),
    Case("channel, P2", "bending", "channel", 2.7, BOTH, SOLID),
    Case("ten modes", "modes", "channel", 10.8, BOTH, MODES),
    Case("ten modes", "modes", "channel", 3, BOTH, MODES),
    Case("iron core", "magnet", "core", 4.9, BOTH, ("local", "hcurlamg")),
    Case("eddy currents", "eddy_currents", "core", 4.9, BOTH, ("local", "hcurlamg")),
    Case("cavity, Re 100", "cavity", "cube", 100, ("umfpack", "pardiso")),
    Case("Cahn-Hilliard", "spinodal", "square", 10.4, BOTH, ("umfpack",)),
    Case("Poisson, P4", "quartic", "cube", 55, QUARTIC, ("bddc", "bddc+condense+h1amg", "pardiso")),
    Case("Helmholtz, P2", "sound", "room", 143, BOTH, ("bddc+vertices", "umfpack")),
]
GROWTH = [
    ("fins, P2", "heat", "fins", 1.38, 0.53),
    ("channel, P2", "bending", "channel", 3, 1.12),
    ("iron core", "magnet", "core", 4.9, 2.3),
]


def _run(case: Case, solver: str | None, pipe: Connection) -> None:
    part = getattr(drawings, case.part)(case.size)
    if solver is None:
        function = getattr(importlib.import_module("parts_geofem"), case.name)

        def work() -> tuple[list[complex], tuple[int, str, int]]:
            numbers, info = function(part, *case.arguments)
            return numbers, (len(info.x), info.method, info.iterations)
    else:
        peer = importlib.import_module("parts_ngsolve")

        def work() -> tuple[list[complex], tuple[()]]:
            return peer.run(case.name, part, solver), ()

    start = time.perf_counter()
    numbers, details = work()
    first, peak = time.perf_counter() - start, resident("VmHWM")
    # The first run pays for imports and for the first touch of memory, so all but the slowest
    # are run again.
    again = fastest(work, repeats=9, budget=4, least=1)[0] if first < 60 else first
    pipe.send(Run(min(first, again), peak, numbers, *details))


def measured(case: Case, solver: str | None = None, limit: float | None = None) -> Run | None:
    """With geofem, or with one of NGSolve's solvers. None if that failed or passed the limit."""
    getattr(drawings, case.part)(case.size)  # So that meshing does not count towards the peak.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(case, solver, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(limit) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def _ours(case: Case) -> Run:
    if (run := measured(case)) is None:
        raise SystemExit(f"geofem failed on {case.title}")
    return run


def _theirs(case: Case, expected: list[complex]) -> dict[str, Run]:
    runs: dict[str, Run] = {}
    for solver in (*case.leaders, *(case.others if "--all" in sys.argv else ())):
        least = min((run.seconds for run in runs.values()), default=None)
        run = measured(case, solver, None if solver in case.leaders else 6 + _PATIENCE * least)
        agrees = run and np.allclose(run.numbers, expected, rtol=_AGREEMENT, atol=0)
        outcome = f"{run.seconds:.3g} s" if agrees else "differs" if run else "no answer in time"
        print(f"{case.title}, {solver}: {outcome}", file=sys.stderr)
        if agrees:
            runs[solver] = run
    if not runs:
        raise SystemExit(f"none of NGSolve's answers for {case.title} agrees with geofem's")
    return runs


def parts() -> None:
    columns = ["case", "unknowns", "geofem s", "GB", "auto picked", "iterations"]
    columns += ["NGSolve's best", "s", "ratio", "its own best", "s", "GB", "ratio"]
    heading("Real parts, from arrays to the answer", columns)
    ratios, own_ratios, memory = [], [], []
    for case in CASES:
        before = _ours(case)
        runs = _theirs(case, before.numbers)
        ours = min(before, _ours(case), key=lambda run: run.seconds)
        own = {name: run for name, run in runs.items() if "pardiso" not in name}
        best, own_best = (min(some, key=lambda name: some[name].seconds) for some in (runs, own))
        ratios.append(runs[best].seconds / ours.seconds)
        own_ratios.append(own[own_best].seconds / ours.seconds)
        peaks = [run.peak for name, run in own.items() if "cholesky" in name or "bddc" in name]
        if ours.unknowns > 100_000:
            memory.append(ours.peak / min(peaks))
        row(
            *(case.title, ours.unknowns, ours.seconds, ours.peak / 1e9, ours.method),
            *(ours.iterations, best, runs[best].seconds, ratios[-1], own_best),
            *(own[own_best].seconds, min(peaks or [own[own_best].peak]) / 1e9, own_ratios[-1]),
        )
    verdicts(
        [
            ("NGSolve / geofem, least", min(ratios), ">=", 1),
            ("NGSolve / geofem, geometric mean", geometric_mean(ratios), ">=", 3),
            ("The same without MKL, least", min(own_ratios), ">=", 1),
            ("The same without MKL, geometric mean", geometric_mean(own_ratios), ">=", 3),
            ("Peak memory, geofem / NGSolve's Cholesky or BDDC, most", max(memory), "<=", 1.5),
        ]
    )


def large_parts() -> None:
    sizes = ["unknowns", "s", "iterations"]
    heading("Ten times the unknowns", ["case", *sizes, *sizes, "GiB", "time for 10 times"])
    targets = []
    for title, name, part, coarse, fine in GROWTH:
        few, many, again = (_ours(Case(title, name, part, size)) for size in (coarse, fine, coarse))
        few = min(few, again, key=lambda run: run.seconds)
        growth = 10 * (many.seconds / many.unknowns) / (few.seconds / few.unknowns)
        cells = (
            value for run in (few, many) for value in (run.unknowns, run.seconds, run.iterations)
        )
        row(title, *cells, many.peak / 2**30, growth)
        targets.append((f"Time for 10 times the unknowns, {title}", growth, "<=", 15))
        if part == "channel":
            targets.append(("Peak GiB, the channel", many.peak / 2**30, "<=", 16))

    heading("Saddle point problems", ["case", "unknowns", "s", "GiB", "iterations, last solve"])
    cases = [
        Case("cavity, Re 100", "cavity", "cube", 42.5),
        *(
            Case(f"Poisson's ratio {n}", "rubber", "cube", 55, arguments=(n,))
            for n in (0.3, 0.4999)
        ),
    ]
    flow, steel, rubber = runs = [_ours(case) for case in cases]
    for case, run in zip(cases, runs, strict=True):
        row(case.title, run.unknowns, run.seconds, run.peak / 2**30, run.iterations)
    targets.append(("Peak GiB, the cavity", flow.peak / 2**30, "<=", 4))
    targets.append(("Iterations, 0.4999 / 0.3", rubber.iterations / steel.iterations, "<=", 2))
    verdicts(targets)
