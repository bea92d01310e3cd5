"""Handing a constrained nonlinear problem to a solver as a plain F(y) = 0."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats
from ..errors import SolveError
from ..forms.integrand import NotFiniteError
from ..interfaces.solver import LinearSolve, LinearSystem, NonlinearSolver, Solution, Solver
from ..registry import name_of
from .nullspace import Constant, open_constants
from .solve import Inverse
from .split import Split


class _Step:
    """The linear system of a step. A Jacobian that never changes is reduced and factored once."""

    def __init__(self, split: Split, solver: Solver) -> None:
        self.split, self.solver = split, solver
        self._whole: csr_array | None = None
        self._solve: LinearSolve | None = None

    def reduced(self, matrix: csr_array) -> csr_array:
        if matrix is not self._whole:
            self._whole, self._solve = matrix, None
            self._system = self.split.system(matrix)
        return self._system.matrix

    def prepare(self, matrix: csr_array) -> LinearSolve:
        if matrix is not self._system.matrix:  # The solver has changed it, say by a shift.
            return self.solver.checked(LinearSystem(csr_array(matrix), self._system.fields))
        self._solve = self._solve or self.solver.checked(self._system)
        return self._solve


class NonlinearSystem:
    """A residual and a Jacobian, as functions of all unknowns."""

    def __init__(
        self,
        residual: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], csr_array],
        split: Split,
        names: Sequence[str],
    ) -> None:
        self._residual, self._jacobian, self.split, self.names = residual, jacobian, split, names
        self._last: tuple[Floats, csr_array] | None = None
        self.constants: list[Constant] = []
        self._last_residual: tuple[Floats, Floats] | None = None

    def residual(self, x: Floats) -> Floats:
        if self._last_residual is None or not np.array_equal(self._last_residual[0], x):
            self._last_residual = x.copy(), self._residual(x)
        return self._last_residual[1]

    def jacobian(self, x: Floats) -> csr_array:
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x.copy(), self._jacobian(x)
        return self._last[1]

    def solve(self, solver: NonlinearSolver, guess: Floats) -> Solution:
        try:
            start = self._meeting_constraints(guess, solver)
            self._find_constants(start)
            notes = [c.judge(*self._balance(c, start)) for c in self.constants]
        except NotFiniteError as error:
            raise SolveError(
                f"at the starting guess, {error}. Give a guess where it is defined."
            ) from None
        split = self.split.pinned([constant.pin for constant in self.constants])
        step = _Step(split, solver.linear)
        solution = solver.find_root(
            lambda y: split.restricted(self._balanced(split.extended(y, start))),
            lambda y: step.reduced(self.jacobian(split.extended(y, start))),
            start[split.free],
            prepare=step.prepare,
        )
        solution.x = split.extended(solution.x, start)
        for constant in self.constants:
            constant.judge(
                split.folded(self._balanced(solution.x))[constant.pin],
                self._balance(constant, start)[1],
            )
            solution.x -= (constant.weights @ solution.x) * constant.vector
        solution.notes += notes
        solution.method = solution.method or name_of(solver.linear)
        return solution

    def _meeting_constraints(self, guess: Floats, solver: NonlinearSolver) -> Floats:
        """The guess with its boundary values put right, and the change carried inward if possible.

        A jump at the boundary alone would, say, turn the outer cells of a solid inside out.
        """
        jump = self.split.conforming(guess) - guess
        if jump[self.split.fixed].any():
            with suppress(SolveError, NotFiniteError):
                inverse = Inverse(self.jacobian(guess), self.split, solver.linear)
                smooth = guess + inverse.solution(np.zeros(len(guess)), jump).x
                self.residual(smooth)
                guess = smooth
        guess = self.split.conforming(guess)
        return guess.astype(np.result_type(guess, self.residual(guess)))

    def _find_constants(self, start: Floats) -> None:
        """Keep the constants that the residual ignores everywhere, and step away from the others.

        For -laplace(u) + u^3, a constant is open at u = 0 alone.
        """
        matrix, free = self.jacobian(start), self.split.free
        try:
            candidates = open_constants(self.split, self.split.system(matrix), self.names)
        except SolveError as error:
            raise SolveError(
                f"with the Jacobian at the starting guess, {error} If it only vanishes at this "
                "guess, give another: [initial] in a problem file, or guess= in Python."
            ) from None
        for constant in candidates:
            size = max(np.abs(start[constant.rows]).max(), 1.0)
            near = (
                start
                + np.random.default_rng(0).uniform(0, 1e-3 * size, len(start)) * constant.vector
            )
            before, stiffness = self.residual(near), abs(matrix) @ np.abs(constant.vector)
            # Radiation shows only at hundreds of kelvin, and contact only on one side.
            for shift in size * np.array([1, -1, 1e2, -1e2, 1e4, -1e4]):
                with suppress(NotFiniteError):
                    change = np.abs(self.residual(near + shift * constant.vector) - before)[free]
                    if change.max() > 1e-11 * (abs(shift) * stiffness + np.abs(before))[free].max():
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
        sizes = np.abs(load) + abs(self.jacobian(start)) @ np.abs(data)
        return (-constant.vector @ load).item(), float(np.abs(constant.vector) @ sizes)

    def _balanced(self, x: Floats) -> Floats:
        residual = self.residual(x)
        for constant in self.constants:
            residual = residual - (constant.vector @ residual) * constant.weights
        return residual
