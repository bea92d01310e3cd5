"""Newton's method with a backtracking line search.

A step is accepted if it lowers the residual, or else if the next correction with the same Jacobian
would be shorter (Deuflhard's natural monotonicity test). The second test does not depend on how the
equations are scaled, so it lets through the good steps that raise the residual of a stiff problem.
But it can also run in circles; if a few such steps bring no new lowest residual, the search goes
back to the lowest and keeps to the first test.

A linear solver that allows it is asked for no more digits than a step can use: the residual falls
quadratically only if the step's own relative error falls with it (Dembo, Eisenstat and Steihaug,
SIAM J. Numer. Anal. 19, 1982).
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geofem_core import (
    InputError,
    LinearSystem,
    NonlinearSolver,
    Solution,
    SolveError,
    Solver,
    make_solver,
)
from geofem_core.extend import (
    Floats,
    LinearSolve,
    as_numbers,
    as_square_matrix,
    as_vector,
    magnitudes_times,
    progress,
)

_SHORTEST_STEP = 2.0**-30
_PATIENCE = 5
_ROUGHEST = 1e-4  # The tolerance for a step.
_FOR_A_LENGTH = 1e-2  # That for a correction which is only measured.
Norm = Callable[[Floats], Any]


@dataclass(frozen=True)
class _Iterate:
    x: Floats
    residual: Floats
    size: float


class Newton(NonlinearSolver):
    """Newton's method with a line search, over any linear solver.

    Args:
        linear: The solver for each step: a name, a Solver, or a table of `use` and options.
        rtol: The residual must fall by this factor, and the error left in x be as small.
        max_iterations: The most steps.
        line_search: If false, every step is taken whole.
    """

    takes_norm = True

    def __init__(
        self,
        linear: str | Solver | dict[str, Any] = "auto",
        rtol: float = 1e-9,
        max_iterations: int = 50,
        line_search: bool = True,
    ) -> None:
        options = dict(linear) if isinstance(linear, dict) else {"use": linear}
        self.linear = make_solver(options.pop("use", "auto"), **options)
        if not isinstance(self.linear, Solver):
            raise InputError("linear must be a linear solver")
        if not 0 < rtol < 1 or max_iterations < 1:
            raise InputError("rtol must lie between 0 and 1, and max_iterations be at least 1")
        self.rtol, self.max_iterations, self.line_search = rtol, max_iterations, line_search

    def find_root(
        self,
        function: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], Any],
        guess: Floats,
        rhs: Floats | None = None,
        *,
        prepare: Callable[[Any], LinearSolve] | None = None,
        norm: Norm = np.linalg.norm,
    ) -> Solution:
        start = np.atleast_1d(as_numbers(guess, "the guess")).copy()
        target = np.zeros(len(start)) if rhs is None else as_vector(np.atleast_1d(rhs), len(start))

        def at(x: Floats) -> _Iterate:
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(function(x)) + 0.0
            except FloatingPointError:
                values = np.full(len(x), np.nan)
            if values.shape != x.shape:
                raise InputError(f"the function must give shape {x.shape}, not {values.shape}")
            return _Iterate(x, values - target, float(norm(values - target)))

        solution, first = Solution(start), at(start)
        solution.history.append(first.size)
        try:
            with progress("newton") as task, np.errstate(over="ignore"):
                for now in self._iterates(
                    first, at, jacobian, prepare or self._prepare, norm, solution
                ):
                    solution.x = now.x
                    solution.history.append(now.size)
                    task.status = f"step {len(solution.history)}, residual {now.size:.1e}"
        except (SolveError, FloatingPointError) as error:
            history = ", ".join(f"{size:.2e}" for size in solution.history)
            raise SolveError(
                f"newton did not converge: {str(error).rstrip('.')}. Residual history: {history}"
            ) from None
        solution.residual = solution.history[-1] / (first.size or 1.0)
        return solution

    def _iterates(
        self,
        now: _Iterate,
        at: Callable[[Floats], _Iterate],
        jacobian: Callable[[Floats], Any],
        prepare: Callable[[Any], LinearSolve],
        norm: Norm,
        solution: Solution,
    ) -> Any:
        if not np.isfinite(now.size):
            raise SolveError("the residual is not finite at the starting guess")
        first = lowest = now
        since_lowest, strict = 0, False
        for _ in range(self.max_iterations):
            if now.size < lowest.size:
                lowest, since_lowest = now, 0
            elif since_lowest >= _PATIENCE and self.line_search and not strict:
                now, strict = lowest, True
            since_lowest += 1
            if now.size == 0:
                return
            matrix = jacobian(now.x)
            noise = magnitudes_times(as_square_matrix(matrix), 4e-16 * np.abs(now.x))
            if not norm(np.where(np.abs(now.residual) > noise, 1.0, 0.0)):
                return
            solve = self._inexact(prepare(matrix))
            fallen = now.size / first.size
            step = solve(-now.residual, min(max(fallen, 0.01 * self.rtol / fallen), _ROUGHEST))
            solution.iterations = step.iterations
            solution.method = step.method
            solution.notes = step.notes
            length = float(norm(step.x))
            small = self.rtol * max(float(norm(now.x)), 1e-6 * float(norm(first.x)))
            if length <= small and now.size <= 100 * norm(noise):
                return  # The guess was the solution already, so its residual cannot fall.
            if length <= 1e-6 * norm(now.x) and at(now.x + step.x).size >= 0.99 * now.size:
                return  # The residual is down to its own round-off.
            now = self._search(now, step.x, at, None if strict else solve, norm)
            yield now
            # A huge first residual makes the relative test easy, so x must have settled as well.
            if now.size <= self.rtol * first.size and norm(
                solve(-now.residual, _FOR_A_LENGTH).x
            ) <= max(small, self.rtol * norm(now.x)):
                return
            del matrix, solve  # They are large, and the next ones are about to be made.
        raise SolveError(f"{self.max_iterations} steps were not enough")

    def _search(
        self,
        now: _Iterate,
        step: Floats,
        at: Callable[[Floats], _Iterate],
        solve: LinearSolve | None,
        norm: Norm,
    ) -> _Iterate:
        share = 1.0
        while share >= _SHORTEST_STEP:
            trial = at(now.x + share * step)
            if np.isfinite(trial.size):
                if not self.line_search or trial.size <= (1 - 0.25 * share) * now.size:
                    return trial
                bound = (1 - 0.25 * share) * norm(step)
                if solve and norm(solve(-trial.residual, _FOR_A_LENGTH).x) <= bound:
                    return trial
            elif not self.line_search:
                raise SolveError("a step led to a residual that is not finite")
            share /= 2
        raise SolveError("no step along the Newton direction brings the solution nearer")

    def _inexact(self, solve: LinearSolve) -> Callable[[Floats, float], Solution]:
        """As a function of b and a tolerance. One that the user has tightened is kept to."""
        willing = self.linear.takes_rtol and self.linear.rtol >= Solver.rtol
        if willing and "rtol" in inspect.signature(solve).parameters:
            return lambda rhs, rtol: solve(rhs, rtol=rtol)
        return lambda rhs, rtol: solve(rhs)

    def _prepare(self, matrix: Any) -> LinearSolve:
        return self.linear.checked(LinearSystem(as_square_matrix(matrix)))
