"""Handing a constrained nonlinear problem to a solver as a plain F(y) = 0."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats
from ..data.matrices import magnitudes_times
from ..data.team import Team
from ..errors import SolveError
from ..forms.integrand import NotFiniteError
from ..interfaces.linear_system import LinearSystem
from ..interfaces.solution import LinearSolve, Solution
from ..interfaces.solver import NonlinearSolver, Solver
from ..registry import name_of
from ..systems.nullspace import Constant, pins_of
from ..systems.series import Series
from ..systems.solve import Inverse
from ..systems.split import Split


class _Step:
    """The linear system of a step. A Jacobian that never changes is reduced and factored once."""

    def __init__(self, split: Split, solver: Solver, series: Series) -> None:
        self.split, self.solver, self._series = split, solver, series
        self._whole: csr_array | None = None
        self._system: LinearSystem | None = None
        self._solve: LinearSolve | None = None

    def system(self, matrix: csr_array) -> LinearSystem:
        if matrix is not self._whole or self._system is None:
            self._whole, self._system, self._solve = matrix, None, None
            self._system = self._series.system(self.split, matrix)
        return self._system

    def prepare(self, matrix: csr_array) -> LinearSolve:
        assert self._system is not None
        if matrix is not self._system.matrix:  # The solver has changed it, say by a shift.
            return self.solver.checked(self._system.with_matrix(csr_array(matrix)))
        self._solve = self._solve or self.solver.checked(self._system)
        return self._solve


def _remembering(function: Callable[[Floats], Any], team: Team) -> Callable[[Floats], Any]:
    """It keeps its last result; and where it is not finite on one process, it is not on any."""
    last: list[Any] = []

    def remembered(x: Floats) -> Any:
        if team.any(not last or last[0].dtype != x.dtype or not np.array_equal(last[0], x)):
            last.clear()  # A Jacobian is large, so the old one goes first.
            last[:] = x.copy(), team.agreed(lambda: function(x))
        return last[1]

    return remembered


class NonlinearSystem:
    """A residual and a Jacobian, as functions of all unknowns."""

    def __init__(
        self,
        residual: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], csr_array],
        split: Split,
        names: Sequence[str],
        series: Series,
    ) -> None:
        self.residual, self.jacobian = (_remembering(f, split.team) for f in (residual, jacobian))
        self.split, self.names, self._series = split, names, series
        self.constants: list[Constant] = []

    def solve(self, solver: NonlinearSolver, guess: Floats) -> Solution:
        step = _Step(self.split, solver.linear, self._series)
        try:
            start = self._meeting_constraints(guess, solver)
            self._find_constants(start, step)
            balances = {constant: self._balance(constant, start) for constant in self.constants}
            notes = [constant.judge(*balance) for constant, balance in balances.items()]
        except NotFiniteError as error:
            raise SolveError(
                f"at the starting guess, {error}. Give a guess where it is defined."
            ) from None
        split = self.split.pinned(pins_of(self.constants))
        if self.constants:
            step = _Step(split, solver.linear, self._series)
        options: dict[str, Any] = {"prepare": step.prepare}
        if solver.takes_norm:
            options["norm"] = split.sharing.take(split.free).norm
        else:
            split.team.refuse(f"the solver {name_of(solver)}")
        solution = solver.find_root(
            lambda y: split.restricted(self._balanced(split.extended(y, start))),
            lambda y: step.system(self.jacobian(split.extended(y, start))).matrix,
            start[split.free],
            **options,
        )
        solution.x = split.extended(solution.x, start)
        for constant in self.constants:
            left = constant.at_pin(split.folded(self._balanced(solution.x)))
            constant.judge(left, balances[constant][1])
            solution.x = constant.removed_from(solution.x)
        solution.notes += notes
        solution.method = solution.method or name_of(solver.linear)
        return solution

    def _meeting_constraints(self, guess: Floats, solver: NonlinearSolver) -> Floats:
        """The guess with its boundary values put right, and the change carried inward if possible.

        A jump at the boundary alone would, say, turn the outer cells of a solid inside out.
        """
        jump = self.split.conforming(guess) - guess
        if self.split.team.any(jump[self.split.fixed]):
            with suppress(SolveError, NotFiniteError):
                inverse = Inverse(
                    self.jacobian(guess), self.split, solver.linear, series=self._series
                )
                smooth = guess + inverse.solution(np.zeros(len(guess)), jump).x
                self.residual(smooth)
                guess = smooth
        guess = self.split.conforming(guess)
        return guess.astype(np.result_type(guess, self.residual(guess)))

    def _find_constants(self, start: Floats, step: _Step) -> None:
        """Keep the constants that the residual ignores everywhere, and step away from the others.

        For -laplace(u) + u^3, a constant is open at u = 0 alone.
        """
        matrix, free = self.jacobian(start), self.split.free
        try:
            candidates = self._series.open_constants(self.split, step.system(matrix), self.names)
        except SolveError as error:
            raise SolveError(
                f"with the Jacobian at the starting guess, {error} If it only vanishes at this "
                "guess, give another: [initial] in a problem file, or guess= in Python."
            ) from None
        largest, summed = self.split.team.largest, self.split.sharing.summed
        for constant in candidates:
            size = max(largest(np.abs(start[constant.rows]).max()), 1.0)
            noise = summed(np.random.default_rng(0).uniform(0, 1e-3 * size, len(start)))
            near = start + noise * constant.vector
            before = self.residual(near)
            stiffness = magnitudes_times(matrix, np.abs(constant.vector))
            # Radiation shows only at hundreds of kelvin, and contact only on one side.
            for shift in size * np.array([1, -1, 1e2, -1e2, 1e4, -1e4]):
                with suppress(NotFiniteError):
                    change = self.residual(near + shift * constant.vector) - before
                    change = summed(self.split.folded(change))
                    sizes = np.array([np.abs(change), abs(shift) * stiffness + np.abs(before)])
                    moved, scale = largest(sizes[:, free].max(axis=1, initial=0))
                    if moved > 1e-11 * scale:
                        start += shift * constant.vector
                        break
            else:
                self.constants.append(constant)

    def _balance(self, constant: Constant, start: Floats) -> tuple[complex, float]:
        """The net source, and the size of the data that it is the sum of."""
        data = self.split.values
        try:
            load = self.residual(data)
        except NotFiniteError:
            load = self.residual(start)
        sizes = np.abs(load) + magnitudes_times(self.jacobian(start), np.abs(data))
        return -constant.net(load), constant.share_of(sizes)

    def _balanced(self, x: Floats) -> Floats:
        residual = self.residual(x)
        for constant in self.constants:
            residual = residual - constant.net(residual) * constant.weights
        return residual
