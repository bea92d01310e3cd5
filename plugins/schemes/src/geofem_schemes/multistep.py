"""Backward differentiation: x' is that of the polynomial through x and the last few states."""

from dataclasses import replace

from geofem_core import Scheme
from geofem_core.extend import Difference, History, Numbers, TimeEquations

from .control import controlled_step


def euler(
    equations: TimeEquations, x: Numbers, time: float, h: float, guess: Numbers | None = None
) -> Numbers:
    """The state at `time`, by one step of backward Euler from x."""
    rate = Difference(1 / h, (x,), (time, time - h))
    return equations.solve(time, rate, x if guess is None else guess)


class BackwardEuler(Scheme):
    """Backward Euler, of order 1. It damps most."""

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        new = euler(equations, past.states[0], time, length, _guess(equations, past, length))
        return _after(past, new, time, length)


class Bdf2(BackwardEuler):
    """Backward differences of order 2. The first step is backward Euler's."""

    order = 2

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        if not past.gaps:
            return super().step(equations, past, time, length)
        ratio, times = length / past.gaps[0], (time, past.time, past.time - past.gaps[0])
        share = -(ratio**2) / (1 + 2 * ratio)
        rate = Difference(_bdf2_weight(length, past.gaps[0]), past.states[:2], times, (share,))
        new = equations.solve(time, rate, _guess(equations, past, length))
        return _after(past, new, time, length)


class AdaptiveBdf2(Bdf2):
    """Backward differences of order 2, with steps whose estimated errors meet the tolerance."""

    takes_tolerance, default_tolerance = True, 1e-4

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        return controlled_step(self._attempt, equations, past, time, length)

    def _attempt(
        self, equations: TimeEquations, past: History, time: float, h: float
    ) -> tuple[History, Numbers, int]:
        """The error is told from the parabola through the three states before."""
        x = past.states[0]
        if not past.gaps:  # With no past, one step of backward Euler is held against two.
            whole, middle = euler(equations, x, time, h), euler(equations, x, time - h / 2, h / 2)
            new = euler(equations, middle, time, h / 2)
            return History(time, [new, middle, x], [h / 2, h / 2], h / 2), new - whole, 2
        after = super().step(equations, past, time, h)
        share = 1 / (_bdf2_weight(h, past.gaps[0]) * (h + sum(past.gaps)))
        return replace(after, proposal=h), share * (after.states[0] - _predicted(past, h)), 3


def _bdf2_weight(h: float, before: float) -> float:
    return 1 / h + 1 / (h + before)


def _after(past: History, new: Numbers, time: float, h: float) -> History:
    return History(time, [new, *past.states[:2]], [h, *past.gaps[:1]])


def _guess(equations: TimeEquations, past: History, h: float) -> Numbers:
    """Extrapolating saves iterations, but may leave the domain of a nonlinear term."""
    return past.states[0] if equations.nonlinear else _predicted(past, h)


def _predicted(past: History, h: float) -> Numbers:
    """The parabola through the last three states, a time h after them; or else the last."""
    if len(past.gaps) < 2:
        return past.states[0]
    (near, far), (x, older, oldest) = past.gaps, past.states
    bend = h * (h + near) / (near + far)
    return x + (h + bend) / near * (x - older) - bend / far * (older - oldest)
