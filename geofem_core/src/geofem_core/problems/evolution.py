"""The loop over time steps, with progress and checkpoints."""

from collections.abc import Iterator
from dataclasses import replace
from time import monotonic

from ..arrays import Numbers
from ..interfaces.solution import Solution
from ..progress import progress
from .checkpoint import Checkpoint
from .equations import Equations
from .schemes import History, Schedule, Stepper


def evolution(
    equations: Equations, schedule: Schedule, start: Numbers, checkpoint: Checkpoint | None
) -> Iterator[tuple[float, int, Solution]]:
    """The time, the number of steps and the solution: at the start, and after each step.

    A checkpoint is written only once the caller has dealt with its step, so no output is lost.
    """
    history, notes = checkpoint.load() if checkpoint else None, []
    length = (schedule.end - schedule.start) / schedule.count
    if schedule.scheme != "adaptive" and length < schedule.step * (1 - 1e-8):
        notes.append(f"the step was shortened to {length:.6g}, so that it divides the time")
    if checkpoint is None or history is None:
        history = History(schedule.start, 0, [start])
        yield schedule.start, 0, Solution(start.copy())
    else:
        notes.append(f"resumed from {checkpoint.path} at t = {history.time:.6g}")
    stepper, saved = Stepper(equations, schedule, start), monotonic()
    with progress("time") as task:
        for now in stepper.steps(history):
            share = (now.time - schedule.start) / (schedule.end - schedule.start)
            task.status = f"{now.time:.6g} ({share:.0%}), step {now.count}"
            last = stepper.solution
            yield (
                now.time,
                now.count,
                replace(last, x=now.states[0].copy(), notes=last.notes + notes),
            )
            if checkpoint and now.time < schedule.end and monotonic() - saved >= checkpoint.seconds:
                checkpoint.save(now)
                saved = monotonic()
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
