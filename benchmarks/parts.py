"""Real parts with the default solver, from the arrays to the answer, beside NGSolve's best.

Each run has a process of its own. geofem runs before and after NGSolve's solvers, since the machine
drifts. A solver of NGSolve's counts only if its answer agrees, and is ended once it has taken far
longer than the best before it. "pardiso" needs MKL, which `make bench` installs on x86.
"""

import importlib
import math
import multiprocessing
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

import drawings
import numpy as np
from measuring import fastest, geometric_mean, heading, resident, row, verdicts

_AGREEMENT = 1e-6
_PATIENCE = 1.3  # Times the least so far, beside some seconds for imports.


@dataclass(frozen=True)
class Case:
    """`name` is a function of parts_geofem and parts_ngsolve; `size` is the cells', in mm."""

    title: str
    name: str
    part: str
    size: float
    solvers: tuple[str, ...] = ()
    arguments: tuple[float, ...] = ()


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: int
    numbers: list[complex]
    unknowns: int = 0
    method: str = ""
    iterations: int = 0


FACTORS = ("sparsecholesky", "pardiso")
SOLID = (*FACTORS, "sparsecholesky+vector", "pardiso+vector")
MAGNETIC = ("local", *FACTORS, "hcurlamg")
QUARTIC = ("local+condense", "bddc+condense+vertices", "bddc", "bddc+condense+h1amg", "pardiso")
CASES = [
    Case("fins, P2", "heat", "fins", 1.38, (*FACTORS, "bddc", "bddc+h1amg", "h1amg", "local")),
    Case("channel, P2", "bending", "channel", 10.8, (*SOLID, "bddc+vector")),
    Case("channel, P2", "bending", "channel", 2.7, (*SOLID, "bddc+vector")),
    Case("ten modes", "modes", "channel", 10.8, SOLID),
    Case("ten modes", "modes", "channel", 3, ("sparsecholesky", "pardiso+vector")),
    Case("iron core", "magnet", "core", 4.9, MAGNETIC),
    Case("eddy currents", "eddy_currents", "core", 6.5, MAGNETIC),
    Case("cavity, Re 100", "cavity", "cube", 100, ("umfpack", "pardiso")),
    Case("Cahn-Hilliard", "spinodal", "square", 10.4, (*FACTORS, "umfpack")),
    Case("Poisson, P4", "quartic", "cube", 55, QUARTIC),
    Case("Helmholtz, P2", "sound", "room", 143, (*FACTORS, "bddc+vertices")),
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
    pipe.send(Run(first, peak, numbers, *details))
    # The first run pays for imports and for the first touch of memory.
    again = fastest(work, repeats=9, budget=3, least=1)[0] if first < 60 else first
    pipe.send(Run(min(first, again), peak, numbers, *details))


def measured(case: Case, solver: str | None = None, limit: float | None = None) -> Run:
    """With geofem, or with one of NGSolve's solvers. One that fails or is ended has no numbers."""
    getattr(drawings, case.part)(case.size)  # So that meshing does not count towards the peak.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(case, solver, theirs))
    process.start()
    theirs.close()
    try:
        with suppress(EOFError):
            if not ours.poll(limit):
                return Run(math.inf, resident("VmHWM", process.pid), [])
            ours.recv()
            return ours.recv()
        return Run(math.inf, 0, [])
    finally:
        process.kill()
        process.join()


def _ours(case: Case) -> Run:
    if not (run := measured(case)).numbers:
        raise SystemExit(f"geofem failed on {case.title}")
    return run


def _theirs(case: Case, expected: list[complex]) -> dict[str, Run]:
    runs, least = {}, None
    for solver in case.solvers:
        run = measured(case, solver, least and 2 + _PATIENCE * least)
        outcome = f"{run.seconds:.3g} s" if run.numbers else "no answer in time"
        if run.numbers and not np.allclose(run.numbers, expected, rtol=_AGREEMENT, atol=0):
            run, outcome = replace(run, seconds=math.inf), "a different answer"
        print(f"{case.title}, {solver}: {outcome}, {run.peak / 1e9:.2f} GB", file=sys.stderr)
        runs[solver] = run
        least = min((r.seconds for r in runs.values() if r.seconds < math.inf), default=None)
    if least is None:
        raise SystemExit(f"none of NGSolve's answers for {case.title} agrees with geofem's")
    return runs


def parts() -> None:
    columns = ["case", "unknowns", "geofem s", "GB", "auto picked", "iterations"]
    heading(
        "Real parts, from arrays to the answer", [*columns, "NGSolve's best", "s", "GB", "ratio"]
    )
    ratios, memory = [], []
    for case in CASES:
        before = _ours(case)
        runs = _theirs(case, before.numbers)
        ours = min(before, _ours(case), key=lambda run: run.seconds)
        best = min(runs, key=lambda solver: runs[solver].seconds)
        ratios.append(runs[best].seconds / ours.seconds)
        # Factors that were ended would have needed at least as much as they had then.
        peaks = [
            run.peak
            for solver, run in runs.items()
            if ("cholesky" in solver and run.peak and not run.numbers)
            or (("cholesky" in solver or "bddc" in solver) and run.seconds < math.inf)
        ]
        peak = min(peaks, default=runs[best].peak)
        if ours.unknowns > 100_000:
            memory.append(ours.peak / peak)
        row(
            *(case.title, ours.unknowns, ours.seconds, ours.peak / 1e9, ours.method),
            *(ours.iterations, best, runs[best].seconds, peak / 1e9, ratios[-1]),
        )
    verdicts(
        [
            ("NGSolve / geofem, least", min(ratios), ">=", 1),
            ("NGSolve / geofem, geometric mean", geometric_mean(ratios), ">=", 3),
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
