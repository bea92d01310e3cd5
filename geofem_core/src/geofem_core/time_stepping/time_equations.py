"""A time-dependent problem as a scheme sees it: F(t, x, x', x'') = 0 for all unknowns x."""

import numpy as np

from ..arrays.dense import Indices, Numbers
from ..errors import InputError, located
from ..linear_algebra.solution import Solution
from ..solving.equations import Equations
from ..weak_form.differences import Difference
from .masses import Masses
from .schedule import Schedule
from .step_errors import ErrorGauge


class TimeEquations:
    """One kind of solve serves all schemes, be the problem linear, constrained or distributed.

    Attributes:
        start: The first time. This, `end`, `step` and `tolerance` are the settings of `evolve`.
        initial_rate: x' at the start, for a problem with dt(dt(u)).
        nonlinear: Whether the solves need Newton's method, and so may fail in a long step.
        orders: For each unknown, the highest derivative in time of its field: 0, 1 or 2.
        team: The processes. Under MPI, take every decision through it.
    """

    def __init__(
        self, equations: Equations, schedule: Schedule, start: Numbers, rate: Numbers, scheme: str
    ) -> None:
        weak_form, partition = equations.weak_form, equations.partition
        self.start, self.end, self.step = schedule.start, schedule.end, schedule.step
        self.tolerance, self.initial_rate = schedule.tolerance, rate
        self.nonlinear, self.team = equations.needs_newton, partition.team
        self.orders: Indices = np.repeat(weak_form.orders, np.diff(partition.starts))
        self._equations, self._scheme, self._solution = equations, scheme, Solution(start)
        self._masses = Masses(weak_form, partition, self.orders == 0)
        self._gauge = ErrorGauge(equations, start)

    def solve(
        self,
        time: float,
        rate: Difference,
        guess: Numbers,
        values: Numbers | None = None,
        *,
        aside: bool = False,
    ) -> Numbers:
        """The x for which F vanishes at that time, with `rate` in the place of x'.

        `values` replaces the boundary values of that time. Reactions, and the residual in the
        summary, are those of a step's last solve that is not `aside`.
        """
        equations, last = self._equations, self._equations.last
        with located(f"at t = {time:.6g}"):
            equations.weak_form.set_time(time)
            self._require_enough(rate)
            values = equations.partition.values_at(time) if values is None else values
            solution = equations.solve(guess, values, rate)
        equations.last, self._solution = (
            (last, self._solution) if aside else (equations.last, solution)
        )
        return solution.x

    def boundary_values(self, time: float) -> Numbers:
        """The x that has the Dirichlet values of that time, and is zero where it is free."""
        return self._equations.partition.values_at(time)

    def constrained(self, x: Numbers, values: Numbers) -> Numbers:
        """x with these boundary values, and with its periodic conditions met."""
        return self._equations.partition.with_values(values).conforming(x)

    def massless(self, time: float, x: Numbers) -> Indices:
        """A mask of the algebraic unknowns: those whose rates are in no equation at this state."""
        with located(f"at t = {time:.6g}"):
            self._equations.weak_form.set_time(time)
            return self._masses.missing(x)

    def has_singular_mass(self, time: float, x: Numbers) -> bool:
        """Whether some equations constrain the state, and so do not give its rate."""
        with located(f"at t = {time:.6g}"):
            self._equations.weak_form.set_time(time)
            return self._masses.are_singular(x)

    def error_ratio(self, x: Numbers, error: Numbers, tolerance: float) -> float:
        """An estimated error of x over what the tolerance allows, in the field where that is most.

        Each field is measured against the most that it has varied so far, so its unit and its
        zero play no part. Fixed and massless unknowns do not count.
        """
        counted = ~(self._equations.partition.fixed | self._masses.missing(x))
        return self._gauge.ratio(x, counted * error, tolerance)

    def _require_enough(self, rate: Difference) -> None:
        weak_form, refusal = self._equations.weak_form, f'the scheme "{self._scheme}" cannot take'
        if rate.second is None and 2 in weak_form.orders:
            raise InputError(f'{refusal} dt(dt(u)); use "generalized_alpha"')
        if weak_form.differences_formulas and not rate.times:
            raise InputError(
                f"{refusal} dt of a formula that is nonlinear or depends on the time; apply the "
                "chain rule yourself, or choose another scheme"
            )
