"""Newton's method with a line search.

Steps that raise the residual are let through if they seem good, but they can also run in circles.
If a few of them bring no new lowest residual, the iteration goes back to the lowest, and takes only
steps that lower it.

A linear solver that allows it is asked for no more digits than a step can use: the residual falls
quadratically only if the step's own relative error falls with it (Dembo, Eisenstat and Steihaug,
SIAM J. Numer. Anal. 19, 1982).
"""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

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
    Inequalities,
    LinearSolve,
    as_numbers,
    as_square_matrix,
    as_vector,
    progress,
)

from .active_set import ActiveSet, RoughSolve
from .convergence import Gauge, Iterate, Norm, Solve
from .descent import Descent
from .line_search import LineSearch
from .softening import Softening

Stepper = Callable[[float], tuple[Solution, RoughSolve]]
"""Takes a tolerance, and gives a Newton step and the solve for further corrections."""

_PATIENCE = 5
_SLOW = 12  # After so many steps, a kink may be the cause even if none was crossed.
_ROUGHEST = 1e-4  # The tolerance for a step.
_FOR_A_LENGTH = 1e-2  # That for a correction which is only measured.
_ADVICE = (
    "Try a guess nearer to the solution, the load in several steps or shorter time steps, a softer "
    "penalty or a rounded kink, or the options max_iterations and line_search"
)


class Newton(NonlinearSolver):
    """Newton's method with a line search, over any linear solver.

    The search follows the energy if the problem has one. Bounds are met by an active set method.

    Args:
        linear: The solver for each step: a name, a Solver, or a table of `use` and options.
        rtol: Each field's residual must fall by this factor, and its error be as small.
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
        system_of: Callable[[csr_array], LinearSystem] | None = None,
        energy: Callable[[Floats], float] | None = None,
        bounds: Inequalities | None = None,
    ) -> Solution:
        start = np.atleast_1d(as_numbers(guess, "the guess")).copy()
        target = np.zeros(len(start)) if rhs is None else as_vector(np.atleast_1d(rhs), len(start))
        describe = system_of or (lambda matrix: LinearSystem(as_square_matrix(matrix)))
        gauge = Gauge(describe(csr_array((len(start), len(start)))), norm, self.rtol)
        diagonal = as_square_matrix(jacobian(start)).diagonal() if bounds else np.zeros(0)

        def at(x: Floats) -> Iterate:
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(function(x)) + 0.0
            except FloatingPointError:
                values = np.full(len(x), np.nan)
            if values.shape != x.shape:
                raise InputError(f"the function must give shape {x.shape}, not {values.shape}")
            force = left = values - target
            if bounds and np.isfinite(force).all():
                left = bounds.balance(x, force, diagonal)[0]
            return Iterate(x, left, gauge.norms(left), force)

        def prepared(matrix: csr_array) -> RoughSolve:
            return self._inexact((prepare or self._prepare)(matrix))

        def linearise(now: Iterate) -> Stepper:
            gauge.release()
            matrix = jacobian(now.x)
            gauge.linearise(system := describe(matrix), now)
            if descent:  # Beyond the bounds, the energy is too low to be compared.
                descent.look_at(system)
                descent.applies &= (
                    not bounds or bounds.gaps(now.x).min(initial=0) >= -1e-12 * np.abs(now.x).max()
                )
            if bounds:
                return ActiveSet(bounds, system.matrix, now.x, now.force, prepared).step
            return lambda rtol: ((solve := prepared(matrix))(-now.residual, rtol), solve)

        def inverse(matrix: csr_array) -> Solve:
            solve = prepared(matrix)
            return lambda rhs: solve(rhs, 0.0).x

        descent = Descent(energy, at, gauge, turns=not bounds) if energy and rhs is None else None
        softening = (
            None if bounds else Softening(at, lambda x: describe(jacobian(x)), inverse, gauge)
        )
        solution, first = Solution(start), at(start)
        solution.history.append(first.size)
        try:
            with progress("newton") as task, np.errstate(over="ignore", invalid="ignore"):
                for now in self._iterates(
                    first, at, linearise, gauge, softening, descent, solution
                ):
                    solution.x = now.x
                    solution.history.append(now.size)
                    task.status = f"step {len(solution.history)}, residual {now.size:.1e}"
            if gauge.drowns_the_load():
                raise SolveError(
                    "the load is lost in the round-off of a term that has become stiff; try a "
                    "softer penalty, or measure the field from a zero nearer to its values"
                )
        except (SolveError, FloatingPointError) as error:
            history = ", ".join(f"{size:.2e}" for size in solution.history)
            raise SolveError(
                f"newton did not converge: {str(error).rstrip('.')}. Residual history: {history}"
            ) from None
        solution.residual = solution.history[-1] / (first.size or 1.0)
        return solution

    def _iterates(
        self,
        now: Iterate,
        at: Callable[[Floats], Iterate],
        linearise: Callable[[Iterate], Stepper],
        gauge: Gauge,
        softening: Softening | None,
        descent: Descent | None,
        solution: Solution,
    ) -> Iterator[Iterate]:
        if not np.isfinite(now.size):
            raise SolveError("the residual is not finite at the starting guess")
        lowest, since_lowest, strict = now, 0, False
        start, kinks, softened = now.x, 0, not self.line_search
        for count in range(self.max_iterations):
            if softening and not softened and (kinks > 1 or count == _SLOW):
                softened, soft = True, now
                for soft in softening.steps(now.x, [start, np.zeros_like(start)]):
                    yield soft
                if soft is not now and (kinks or gauge.merit(soft) < gauge.merit(lowest)):
                    now, lowest, since_lowest, strict = soft, soft, 0, False
            if now.size == 0:
                return
            stepper = linearise(now)
            if gauge.is_exact(now):
                return
            fallen = float(gauge.shares(now.sizes).max())
            step, solve = stepper(min(max(fallen, 0.01 * self.rtol / fallen), _ROUGHEST))
            solution.iterations, solution.method = step.iterations, step.method
            solution.notes = step.notes
            if gauge.is_noise(now) and gauge.has_settled(now.x, step.x):
                return  # The guess was the solution already, so its residual cannot fall.
            gauge.aim_at(now.x + step.x)
            roughly, after = _roughly(solve), at(now.x + step.x)
            if gauge.is_stuck(now, step.x, after, roughly):
                if (after.sizes < 0.5 * now.sizes).any():
                    yield after
                return
            search = LineSearch(now, step.x, at, None if strict else roughly, gauge)
            found, downhill = None if self.line_search else after, False
            if found is None and descent and descent.applies:
                found = descent.result(now, step.x, after, partial(search.likes, after))
                downhill = descent.has_new_low
            found = found or search.result(after)
            if found is None:
                if gauge.is_tiny(now.x, step.x):
                    return
                raise SolveError(
                    f"no step along the Newton direction brings the solution nearer. {_ADVICE}"
                )
            if not np.isfinite(found.size):
                raise SolveError(f"a step led to a residual that is not finite. {_ADVICE}")
            yield (now := found)
            # A huge first residual makes the relative test easy, so x must have settled as well.
            if gauge.has_fallen(now) and gauge.has_settled(now.x, roughly(-now.residual)):
                return
            since_lowest, kinks = since_lowest + 1, kinks + search.crossed
            if gauge.merit(now) < gauge.merit(lowest) or search.crossed or downhill:
                lowest, since_lowest = now, 0
            elif since_lowest >= _PATIENCE and self.line_search and not strict:
                now, strict = lowest, True
            del stepper, solve, roughly, search  # They are large, and the next are to be made.
        raise SolveError(f"{self.max_iterations} steps were not enough. {_ADVICE}")

    def _inexact(self, solve: LinearSolve) -> RoughSolve:
        """As a function of b and a tolerance. One that the user has tightened is kept to."""
        willing = self.linear.takes_rtol and self.linear.rtol >= Solver.rtol
        if willing and "rtol" in inspect.signature(solve).parameters:
            return lambda rhs, rtol: solve(rhs, rtol=rtol)
        return lambda rhs, rtol: solve(rhs)

    def _prepare(self, matrix: Any) -> LinearSolve:
        return self.linear.checked(LinearSystem(as_square_matrix(matrix)))


def _roughly(solve: RoughSolve) -> Solve:
    return lambda rhs: solve(rhs, _FOR_A_LENGTH).x
