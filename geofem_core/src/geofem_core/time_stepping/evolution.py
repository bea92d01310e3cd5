"""The loop over time steps, with progress and checkpoints."""

from collections.abc import Iterator
from dataclasses import replace
from time import monotonic

import numpy as np

from ..arrays.dense import Numbers
from ..components.registry import name_of
from ..constraints.contact import Contact
from ..errors import SolveError
from ..linear_algebra.solution import Solution
from ..runtime.progress import progress
from .checkpoint import Checkpoint
from .schedule import Schedule
from .scheme import History, Scheme
from .time_equations import TimeEquations


def evolution(
    equations: TimeEquations,
    scheme: Scheme,
    schedule: Schedule,
    start: Numbers,
    checkpoint: Checkpoint | None,
) -> Iterator[tuple[float, int, Solution]]:
    """The time, the number of steps and the solution: at the start, and after each step.

    A checkpoint is written only once the caller has dealt with its step, so no output is lost.
    """
    span, gauge, notes = schedule.end - schedule.start, equations._gauge, []
    if schedule.tolerance is None and (h := span / schedule.count) < schedule.step * (1 - 1e-8):
        notes.append(f"the step was shortened to {h:.6g}, so that it divides the time")
    if checkpoint and (stored := checkpoint.load()):
        now, count, gauge.scales = stored
        notes.append(f"resumed from {checkpoint.path} at t = {now.time:.6g}")
    else:
        now, count = History(schedule.start, [start]), 0
        yield now.time, count, Solution(start.copy())
    saved, weak_form = monotonic(), equations._equations.weak_form
    with progress("time") as task:
        while now.time < schedule.end:
            count += 1
            with weak_form.memory.step():
                now = checked_step(
                    equations, scheme, now, *schedule.next_step(now.time, count, now.proposal)
                )
                if weak_form.memory:
                    weak_form.set_time(now.time)
                    weak_form.remember(now.states[0])
            gauge.accept(x := now.states[0])
            task.status = f"{now.time:.6g} ({(now.time - schedule.start) / span:.0%}), step {count}"
            last = equations._solution
            yield now.time, count, replace(last, x=x.copy(), notes=last.notes + notes)
            if checkpoint and now.time < schedule.end and monotonic() - saved >= checkpoint.seconds:
                checkpoint.save(now, count, gauge.scales)
                saved = monotonic()
    if checkpoint:
        checkpoint.remove()


def checked_step(
    equations: TimeEquations, scheme: Scheme, past: History, time: float, length: float
) -> History:
    now, partition = scheme.step(equations, past, time, length), equations._equations.partition
    if not (now.time == time or (equations.tolerance and past.time < now.time < time)):
        fault = f"ended at t = {now.time:.17g}"
    elif equations.team.any(
        now.states[0].shape != past.states[0].shape or ~np.isfinite(now.states[0])
    ):
        fault = "gave no finite value for each unknown"
    elif partition.bounds and (
        beyond := Contact(partition, now.states[0], now.time).overstep(now.states[0])
    ):
        fault = (
            f'extrapolated beyond the bounds, by {beyond:.3g}; "backward_euler", "bdf2" and '
            '"adaptive" keep to them'
        )
    else:
        return now
    raise SolveError(f'in the step to t = {time:.17g}, the scheme "{name_of(scheme)}" {fault}')
