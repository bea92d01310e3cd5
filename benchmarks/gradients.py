"""What a gradient costs beside the solve, and a step of topology optimisation beside its peers."""

import importlib.util
import sys
import time
from collections.abc import Callable

import numpy as np
from measuring import apart, heading, row, verdicts
from mechanics import Case

TARGETS = {"linear": 2, "nonlinear": 1.5, "in time": 3}
CUBE, DESIGNS = Case("", 44, 1), 2


def densities(count: int, design: int) -> np.ndarray:
    """They differ from one step to the next by about what an optimiser's moves are."""
    first, move = np.random.default_rng(0).uniform(0, 1, (2, count))
    return 0.2 + 0.6 * first + 0.1 * design * (move - 0.5)


def _cost(kind: str, by: str) -> tuple[int, int, float, float]:
    """Each call has new inputs. The two are timed in turn, and both reuse their patterns."""
    forward, objective, size = importlib.import_module("gradients_geofem").conduction(kind, by)
    seconds: list[list[float]] = [[], []]
    for turn in range(3):
        for own, call in zip(seconds, (forward, objective), strict=True):
            start = time.perf_counter()
            call(objective.start * (1 + 0.2 * turn))
            own.append(time.perf_counter() - start)
    return size, len(objective.start), min(seconds[0][1:]), min(seconds[1][1:])


def gradient_cost() -> None:
    heading("Gradients", ["problem", "unknowns", "inputs", "solve s", "with gradient s", "ratio"])
    worst = dict.fromkeys(TARGETS, 0.0)
    for kind in TARGETS:
        for by in ("scale", "grain"):
            *sizes, alone, both = apart(_cost, kind, by)
            row(kind, *sizes, alone, both, both / alone)
            worst[kind] = max(worst[kind], both / alone)
    verdicts((f"Gradient, {kind}", worst[kind], "<=", TARGETS[kind]) for kind in TARGETS)


def _step(library: str, setting: str) -> tuple[float, np.ndarray]:
    """The least time of the steps after the first, and the last one's gradient."""
    module = importlib.import_module(f"gradients_{library}")
    step: Callable[[np.ndarray], np.ndarray] = module.topology(CUBE, setting)
    seconds = []
    for design in range(DESIGNS):
        start = time.perf_counter()
        gradient = step(densities(CUBE.count**3, design))
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:]), gradient


def topology_step() -> None:
    heading("A step of topology optimisation", ["library", "s", "over geofem", "gradients differ"])
    before, ours = apart(_step, "geofem", "")
    settings = [("torchfem", "jacobi"), ("torchfem", "amg")]
    if importlib.util.find_spec("jax_fem"):  # It needs PETSc, so `make bench` does not install it.
        settings.append(("jaxfem", "ilu"))
    peers = {", ".join(setting): apart(_step, *setting) for setting in settings}
    seconds = min(before, apart(_step, "geofem", "")[0])
    row("geofem", seconds, 1.0, "")
    for setting, (theirs, gradient) in peers.items():
        gap = np.abs(gradient - ours).max() / np.abs(ours).max()
        row(setting, theirs, theirs / seconds, f"{gap:.0e}")
        if not gap < 1e-5:
            sys.exit("the gradients differ")
    verdicts([("The peer / geofem", min(s for s, _ in peers.values()) / seconds, ">=", 3)])
