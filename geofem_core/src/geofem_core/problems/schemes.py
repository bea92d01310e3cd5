"""Time-stepping schemes for F(t, x, x') = 0.

Each is made of one kind of solve, with a `Difference` for x', so all serve nonlinear problems and
constraints alike. Unknowns whose rates are in no equation, such as a pressure's, are called
algebraic.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Numbers
from ..errors import InputError, SolveError, located, unknown
from ..forms.integrand import NotFiniteError
from ..interfaces.solution import Solution
from ..options import fits
from .differences import Difference
from .equations import Equations
from .masses import Masses
from .step_errors import ErrorGauge

SCHEMES = ("backward_euler", "crank_nicolson", "bdf2", "adaptive")
_MOST_STEPS = 1e9
Past = tuple[list[Numbers], list[float]]  # The states and gaps of a History.


@dataclass(frozen=True)
class Schedule:
    start: float
    end: float
    step: float
    scheme: str
    tolerance: float | None

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise unknown("scheme", self.scheme, SCHEMES)
        if not all(fits(t, float) and math.isfinite(t) for t in (self.start, self.end, self.step)):
            raise InputError("start, end and step must be finite numbers")
        if not (self.start < self.end and self.step > 0):
            raise InputError("end must lie after start, and step be positive")
        if self.scheme != "adaptive" and (self.end - self.start) / self.step > _MOST_STEPS:
            raise InputError(f"this would take more than {_MOST_STEPS:.0e} steps")
        if self.tolerance is not None and self.scheme != "adaptive":
            raise InputError('a tolerance goes with the scheme "adaptive" only')
        if self.tolerance is not None and not 1e-12 <= self.tolerance < 1:
            raise InputError(f"tolerance must lie between 1e-12 and 1, not {self.tolerance}")

    @property
    def count(self) -> int:
        """The fewest equal steps that are no longer than `step`."""
        return math.ceil((self.end - self.start) / self.step * (1 - 1e-9))


@dataclass(frozen=True, eq=False)
class History:
    """All that the next step needs.

    Attributes:
        count: The steps so far.
        states: The last few x, newest first.
        gaps: The times between them.
        proposal: The length of the next adaptive step.
        scales: For each field, the magnitude that its error is measured against.
    """

    time: float
    count: int
    states: list[Numbers]
    gaps: list[float] = field(default_factory=list)
    proposal: float = 0.0
    scales: Floats = field(default_factory=lambda: np.zeros(0))


class Stepper:
    def __init__(self, equations: Equations, schedule: Schedule, start: Numbers) -> None:
        self.equations, self.schedule = equations, schedule
        self._masses = Masses(equations.total, equations.split)
        self._gauge = ErrorGauge(equations, start, schedule.tolerance or 1e-4)
        self.solution = Solution(np.zeros(0))
        """That of the last solve."""

    def steps(self, history: History) -> Iterator[History]:
        plan = self.schedule
        fixed_steps = {
            "backward_euler": self._backward_euler,
            "crank_nicolson": self._crank_nicolson,
            "bdf2": self._bdf2,
        }
        while history.time < plan.end:
            if plan.scheme == "adaptive":
                history = self._adaptive(history)
            else:
                h, count = (plan.end - plan.start) / plan.count, history.count + 1
                time = plan.end if count == plan.count else plan.start + count * h
                states, gaps = fixed_steps[plan.scheme](history, h, time)
                history = History(time, count, states, gaps)
            yield history

    def _solve(
        self, time: float, rate: Difference, guess: Numbers, values: Numbers | None = None
    ) -> Numbers:
        with located(f"at t = {time:.6g}"):
            self.equations.total.set_time(time)
            values = self.equations.split.values_at(time) if values is None else values
            self.solution = self.equations.solve(guess, values, rate)
        return self.solution.x

    def _euler(self, x: Numbers, h: float, time: float, guess: Numbers | None = None) -> Numbers:
        rate = Difference(1 / h, (time, time - h), (x,))
        return self._solve(time, rate, x if guess is None else guess)

    def _backward_euler(self, past: History, h: float, time: float) -> Past:
        return _after(past, self._euler(past.states[0], h, time, self._guess(past, h)), h)

    def _bdf2(self, past: History, h: float, time: float) -> Past:
        """x' is that of the parabola through three states. The first step is backward Euler's."""
        if not past.gaps:
            return self._backward_euler(past, h, time)
        ratio, times = h / past.gaps[0], (time, past.time, past.time - past.gaps[0])
        weight, share = _bdf2_weight(h, past.gaps[0]), -(ratio**2) / (1 + 2 * ratio)
        rate = Difference(weight, times, tuple(past.states[:2]), (share,))
        return _after(past, self._solve(time, rate, self._guess(past, h)), h)

    def _guess(self, past: History, h: float) -> Numbers:
        """Extrapolating saves iterations, but may leave the domain of a nonlinear term."""
        return past.states[0] if self.equations.total.nonlinear else _predicted(past, h)

    def _crank_nicolson(self, past: History, h: float, time: float) -> Past:
        """As the midpoint rule: half a step of backward Euler, then as far again in a line.

        Its second state is the last solve's, from which algebraic unknowns are extrapolated. That
        rule never forgets a start that breaks a constraint, so if there is one, the first step is
        two halves of backward Euler (Rannacher, Numer. Math. 43, 1984).
        """
        x, split, masses = past.states[0], self.equations.split, self._masses
        with located(f"at t = {time - h / 2:.6g}"):
            self.equations.total.set_time(time - h / 2)
            algebraic = masses.missing(x)
            if past.gaps:  # Unknowns lose their mass, as where a soil saturates.
                constrained = split.team.any(algebraic != masses.missing(past.states[1]))
            else:
                constrained = masses.are_singular(x)
        if constrained:
            x = self._euler(self._euler(x, h / 2, time - h / 2), h / 2, time)
            return [x, x], [0.0]
        at_end, some = split.values_at(time), split.team.any(algebraic)
        values = (x + at_end) / 2
        if (whole := masses.without_dt).any():
            values = np.where(whole, split.values_at(time - h / 2), values)
        rate = Difference(1 / (h / 2), (time, past.time), (x,), reach=2)
        middle = self._solve(time - h / 2, rate, x, values)
        new = rate.end(middle)
        if some and past.gaps:
            ahead = middle + h / 2 * (middle - past.states[1]) / (past.gaps[0] + h / 2)
            # Where the mass depends on the state, what is stored must not change by this.
            algebraic = algebraic & masses.missing(new)
            new = np.where(algebraic & masses.missing(np.where(algebraic, ahead, new)), ahead, new)
        return [split.with_values(at_end).conforming(new), middle], [h / 2]

    def _adaptive(self, past: History) -> History:
        """BDF2, with steps whose estimated errors meet the tolerance.

        A step is doubled or cut, and otherwise kept, since each change costs new factors.
        """
        plan, h, failure = self.schedule, past.proposal or self.schedule.step, ""
        while h > 1e-14 * max(abs(past.time), plan.end - plan.start):
            left = plan.end - past.time
            h = left if left < h * (1 + 1e-9) else left / 2 if left < 2 * h * (1 - 1e-9) else h
            time = plan.end if h == left else past.time + h
            try:
                states, gaps, error = self._attempt(past, h, time)
            except (SolveError, NotFiniteError) as reason:
                if not self.equations.total.nonlinear:
                    raise
                h, failure = h / 4, f" The last attempt failed {reason}"
                continue
            counted = ~(self.equations.split.fixed | self._masses.missing(states[0]))
            past = replace(past, scales=self._gauge.woken(past.scales, states[0]))
            scales, excess = self._gauge.judged(past.scales, states[0], counted * error)
            factor = 0.85 * max(excess, 1e-9) ** (-1 / (3 if past.gaps else 2))
            if excess <= 1:
                longer = factor >= 2 and 2 * gaps[0] <= max(plan.step, (plan.end - plan.start) / 20)
                proposal = gaps[0] * (2 if longer else 1)
                return History(time, past.count + 1, states, gaps, proposal, scales)
            if h < 0.01 * self._gauge.tolerance * (plan.end - plan.start) and self._jumps(time, h):
                return History(time, past.count + 1, states[:1], [], plan.step, scales)
            h *= min(max(factor, 0.1), 0.5)
        raise SolveError(
            f"at t = {past.time:.6g} the time step fell to nothing; the solution may blow up "
            f"there.{failure}"
        )

    def _jumps(self, time: float, h: float) -> bool:
        """Whether the boundary values do, in the step before `time`. No step resolves that."""
        split, ends = self.equations.split, [time - h, time]

        def change(first: float, second: float) -> float:
            gaps = np.abs(split.values_at(second) - split.values_at(first))
            return float(split.team.largest(gaps.max()))

        whole = change(*ends)
        for _ in range(30 if whole else 0):
            middle = sum(ends) / 2
            ends[change(ends[0], middle) > change(middle, ends[1])] = middle
        return change(*ends) > whole / 2

    def _attempt(
        self, past: History, h: float, time: float
    ) -> tuple[list[Numbers], list[float], Numbers]:
        """The new states and gaps, and the error: from the parabola through the three before."""
        x = past.states[0]
        if not past.gaps:  # With no past, one step of backward Euler is held against two.
            whole, middle = self._euler(x, h, time), self._euler(x, h / 2, time - h / 2)
            new = self._euler(middle, h / 2, time)
            return [new, middle, x], [h / 2, h / 2], new - whole
        states, gaps = self._bdf2(past, h, time)
        share = 1 / (_bdf2_weight(h, past.gaps[0]) * (h + sum(past.gaps)))
        return states, gaps, share * (states[0] - _predicted(past, h))


def _bdf2_weight(h: float, before: float) -> float:
    return 1 / h + 1 / (h + before)


def _after(past: History, new: Numbers, h: float) -> Past:
    return [new, *past.states[:2]], [h, *past.gaps[:1]]


def _predicted(past: History, h: float) -> Numbers:
    """The parabola through the last three states, a time h after them; or else the last."""
    if len(past.gaps) < 2:
        return past.states[0]
    (near, far), (x, older, oldest) = past.gaps, past.states
    bend = h * (h + near) / (near + far)
    return np.asarray(x + (h + bend) / near * (x - older) - bend / far * (older - oldest))
