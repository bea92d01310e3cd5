"""A problem with a parameter, as a continuation method sees it: F(x, p) = 0 for all unknowns x."""

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import magnitudes_times
from ..errors import InputError, SolveError
from ..forms.integrand import NotFiniteError
from ..linear_algebra.solution import Solution
from ..solving.equations import Equations


class SweepEquations:
    """
    Attributes:
        name: That of the parameter.
        nonlinear: Whether a solve may fail for want of a good guess.
        has_history: Whether the solution depends on the way that the parameter has taken.
        team: The processes. Under MPI, take every decision through it.
    """

    def __init__(self, equations: Equations, name: str) -> None:
        self.name, self.nonlinear = name, equations.needs_newton
        self.has_history, self.team = bool(equations.weak_form.memory), equations.partition.team
        self._equations, self._solution = equations, Solution(np.zeros(0))

    def solve(self, value: float, guess: Numbers) -> Numbers:
        """The x for which F vanishes at that value. It raises SolveError if none is found."""
        equations = self._equations
        equations.weak_form.set_time(value)
        self._solution = equations.solve(guess, equations.partition.values_at(value))
        return self._solution.x

    def linearised(self, value: float, x: Numbers, change: float) -> tuple[Floats, Floats]:
        """Newton's correction of x at that value, and dx/dp along the path.

        F is differentiated by p with differences, over a small share of `change`.
        """
        equations, partition = self._equations, self._equations.partition
        partition.refuse_bounds("a method that follows the tangent of the path")
        h = 1e-5 * abs(change)

        def at(own: float) -> tuple[Numbers, Numbers]:
            equations.weak_form.set_time(own)
            return equations.weak_form.residual(x), partition.values_at(own)

        try:
            (below, low), (above, high), (residual, values) = map(at, (value - h, value + h, value))
            if np.iscomplexobj(residual):
                raise InputError("a path's tangent needs a real problem, and this one is complex")
            inverse = equations.inverse_at(x)
        except NotFiniteError as error:
            raise SolveError(str(error)) from None
        jump = partition.completed(values - x)
        step = inverse.correction(-residual, jump)
        tangent = inverse.correction((below - above) / (2 * h), (high - low) / (2 * h))
        self._solution = tangent
        return step.x, tangent.x

    def sizes(self, change: Numbers) -> Floats:
        """The length of each field's part of a change; 0 for one that is the others' round-off."""
        partition, system = self._equations.partition, self._equations.system
        sizes = np.array(
            [
                partition.sharing.take(np.arange(rows.start, rows.stop)).norm(change[rows])
                for rows in partition.rows
            ]
        )
        if system is None or len(sizes) == 1:
            return sizes
        free = change[
            np.concatenate(
                [s + f.free for s, f in zip(partition.starts, system.fields, strict=False)]
            )
        ]
        return np.where(sizes > 1e-8 * system._driven(free) * np.sqrt(system._counts), sizes, 0)

    def _accepted(self, value: float, x: Numbers) -> Solution:
        """What the user is told of x, once it is known to be a solution."""
        equations, told = self._equations, self._solution
        equations.weak_form.set_time(value)
        if x is told.x and equations.last and equations.last[2] == value:
            return Solution(
                x.copy(), told.iterations, told.method, told.residual, told.history, [*told.notes]
            )
        partition, residual = equations.partition, equations.weak_form.residual(x)
        terms = magnitudes_times(equations.weak_form.jacobian(x), np.abs(x))
        for constant in equations.constants:
            residual = residual - constant.net(residual) * constant.weights
        left, whole = (partition.sharing.norm(partition.restricted(r)) for r in (residual, terms))
        strays = np.abs(partition.with_values(partition.values_at(value)).conforming(x) - x)
        if not left <= 1e-7 * whole or self.team.any(strays > 1e-7 * np.abs(x).max()):
            raise SolveError(f"at {self.name} = {value:.6g}, the method's result is no solution")
        equations.last = x, None, value
        return Solution(x.copy(), told.iterations, told.method, left / (whole or 1.0))
