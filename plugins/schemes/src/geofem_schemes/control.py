"""Steps whose estimated errors meet a tolerance.

A step is doubled or cut, and otherwise kept, since each change costs new factors.
"""

from collections.abc import Callable
from dataclasses import replace

from geofem_core import SolveError
from geofem_core.extend import History, Numbers, TimeEquations

Attempt = Callable[[TimeEquations, History, float, float], tuple[History, Numbers, int]]
"""A step with its estimated error, and the power of the step's length with which that falls."""


def controlled_step(
    attempt: Attempt, equations: TimeEquations, past: History, time: float, h: float
) -> History:
    """The first attempt that is accurate enough. Its `proposal` is the length that it went by."""
    assert equations.tolerance is not None
    span, failure = equations.end - equations.start, ""
    while h > 1e-14 * max(abs(past.time), span):
        try:
            new, error, power = attempt(equations, past, time, h)
        except (SolveError, FloatingPointError) as reason:
            if not equations.nonlinear:
                raise
            h, failure = h / 4, f" The last attempt failed {reason}"
        else:
            excess = equations.error_ratio(new.states[0], error, equations.tolerance)
            factor = 0.85 * max(excess, 1e-9) ** (-1 / power)
            if excess <= 1:
                longer = factor >= 2 and 2 * new.proposal <= max(equations.step, span / 20)
                return replace(new, proposal=new.proposal * (2 if longer else 1))
            if h < 0.01 * equations.tolerance * span and _jumps(equations, time - h, time):
                return History(time, new.states[:1], proposal=equations.step)
            h *= min(max(factor, 0.1), 0.5)
        time = past.time + h
    raise SolveError(
        f"at t = {past.time:.6g} the time step fell to nothing; the solution may blow up "
        f"there.{failure}"
    )


def _jumps(equations: TimeEquations, before: float, after: float) -> bool:
    """Whether the boundary values do, between these times. No step resolves that."""

    def change(first: float, second: float) -> float:
        gaps = abs(equations.boundary_values(second) - equations.boundary_values(first))
        return float(equations.team.largest(gaps.max()))

    whole = change(before, after)
    for _ in range(30 if whole else 0):
        middle = (before + after) / 2
        if change(before, middle) > change(middle, after):
            after = middle
        else:
            before = middle
    return change(before, after) > whole / 2
