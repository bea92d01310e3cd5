"""Solving A x = b for Functions, with constraints and open constants taken care of."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data.matrices import magnitudes_times, times
from ..defaults import DEFAULTS
from ..errors import InputError, SolveError
from ..fields.basis_list import as_spaces
from ..interfaces.linear_system import as_square_matrix, as_vector, by_components, copies_of
from ..interfaces.solution import Solution
from ..interfaces.solver import NonlinearSolver, Solver
from ..progress import progress
from ..registry import make, name_of
from .holds import Reaction, WeaklyHeld, barely_held, conserves, with_hold
from .nullspace import Constant, pins_of
from .series import Series
from .split import Constraints, Split

_NEARLY_UNIFORM = 0.01
_TRACE = 1e-4  # A component that is so small beside its field may be in other units.


def solve(
    matrix: Any, rhs: Any, space: Any, constraints: Constraints = None, solver: Any = None
) -> Any:
    """The Function u with A u = b in all rows that the constraints leave free.

    Args:
        matrix: A SciPy or NumPy matrix. It is not changed.
        rhs: The vector b.
        space: The trial space. For a list of spaces the result is a tuple of Functions.
        constraints: From `dirichlet` and `periodic`.
        solver: A name or a Solver; "auto" by default.
    """
    return prepare(matrix, space, constraints, solver)(rhs)


def prepare(
    matrix: Any, space: Any, constraints: Constraints = None, solver: Any = None
) -> Callable[[Any], Any]:
    """`solve` as a function of b alone, which keeps the solver's factors or hierarchy."""
    spaces, many = as_spaces(space)
    split = Split(spaces, constraints)
    inverse = Inverse(matrix, split, linear_solver(solver))

    def solve_for(rhs: Any, /) -> Any:
        solution = inverse.solution(as_vector(rhs, len(split.fixed)), split.values)
        return results(split, solution, many)

    return solve_for


class Inverse:
    """A constrained system that is ready for any number of right-hand sides.

    With open constants Z it solves A x + W s = b and W^T x = 0, where W holds the weights of the
    means and s the net sources. One unknown per constant is held at zero for the solver, so that it
    gets a regular matrix with no dense row; the mean is taken out afterwards.
    """

    def __init__(
        self,
        matrix: Any,
        split: Split,
        solver: Solver,
        names: Sequence[str] = (),
        loads: int = 1,
        series: Series | None = None,
        reaction: Reaction | None = None,
    ) -> None:
        series = series or Series()
        self._matrix, self._split = as_square_matrix(matrix), split
        if self._matrix.shape[0] != len(split.fixed):
            raise InputError(
                f"the matrix has {self._matrix.shape[0]} rows, but there are {len(split.fixed)} "
                "unknowns"
            )
        self._label = f"solving for {len(split.fixed):,} unknowns" + " here" * (split.team.size > 1)
        with progress(self._label):
            system = series.system(split, self._matrix, loads)
            names = names or field_names(len(split.spaces))
            constants = series.open_constants(split, system, names)
            self.constants = [with_hold(constant, system, reaction) for constant in constants]
            if reaction is not None and not constants:
                self.constants = barely_held(split, system, names, reaction)
            if self.constants:
                self._conserving = conserves(self.constants, system)
                del system
                self._split = split.pinned(pins_of(self.constants))
                system = series.system(self._split, self._matrix, loads)
            self._name, self._solve = name_of(solver), solver.checked(system)
            self.system = system

    def solution(
        self,
        rhs: Floats,
        fixed_values: Floats,
        base: Floats | None = None,
        guess: Floats | None = None,
    ) -> Solution:
        """All unknowns, for a right-hand side and what they are if the free ones are zero.

        With a `base`, the solver finds the change from that, starting at the `guess`. Its tolerance
        is then relative to the change, which in a short time step is all that matters.
        """
        split, start, notes = self._split, None, []
        x = fixed_values if base is None else split.extended(base[split.free], fixed_values)
        load = rhs - times(self._matrix, x) if x.any() else rhs
        if base is not None and guess is not None and not self.constants:
            start = (guess - base)[split.free]
        with progress(self._label):
            if self.constants:
                sizes = np.abs(rhs) + magnitudes_times(self._matrix, np.abs(fixed_values))
                for constant, source in zip(self.constants, self._net_sources(load), strict=True):
                    notes.append(constant.judge(source, constant.share_of(sizes)))
                    load = load - source * constant.weights
            solution = self._solve(split.restricted(load), start)
            if base is None and (solution.iterations or len(split.spaces) > 1):
                self._sharpen(solution, split.restricted(load))
            change = split.extended(solution.x, np.zeros(len(x)))
            for constant, response in self._to_holds.items():
                # The pin has shifted the level by this much, which a hold would have felt.
                shift, gain = (split.team.total(constant.weights @ y) for y in (change, response))
                change = change + shift / (1 - gain) * response
        x = x + change
        for constant in self.constants:
            source = constant.net(rhs - times(self._matrix, fixed_values))
            x = constant.levelled(x, source, constant.share_of(sizes))
        solution.x = x
        solution.notes = solution.notes + notes
        solution.method = solution.method or self._name
        return solution

    def _sharpen(self, solution: Solution, rhs: Floats) -> None:
        """Win back the digits that went on a field's level, or on its largest component."""
        system, parts = self.system, by_components(self.system)
        levels, sizes = system.norms(solution.x), parts.norms(solution.x)
        share = np.min(
            system._variations(solution.x) / (levels + 1e-300), where=levels > 0, initial=1
        )
        wholes = np.repeat(levels, [copies_of(field.space) for field in system.fields])
        least = np.min(sizes / (wholes + 1e-300), where=sizes > 0, initial=1)
        if share < _NEARLY_UNIFORM or least < _TRACE:
            share = min(share, least)
            with suppress(SolveError):  # The result has met its tolerance already.
                more = self._solve(system.residual(rhs, solution.x), rtol=max(share, 1e-6))
                solution.x = solution.x + more.x
                solution.iterations += more.iterations
                solution.residual = system._relative(rhs, solution.x)

    @cached_property
    def _to_holds(self) -> dict[Constant, Floats]:
        split, zeros = self._split, np.zeros(len(self._split.fixed))
        return {
            constant: split.extended(self._solve(split.restricted(constant.hold)).x, zeros)
            for constant in self.constants
            if isinstance(constant, WeaklyHeld)
        }

    def _net_sources(self, load: Floats) -> Floats:
        if self._conserving:
            return np.array([constant.net(load) for constant in self.constants])
        return np.asarray(np.linalg.solve(self._responses, self._left_over(load)))

    @cached_property
    def _responses(self) -> Floats:
        return np.array([self._left_over(constant.weights) for constant in self.constants]).T

    def _left_over(self, load: Floats) -> Floats:
        """The residual in the pinned rows, once all others are solved."""
        inside = self._solve(self._split.restricted(load)).x
        x = self._split.extended(inside, np.zeros(len(load)))
        left = self._split.folded(load - self._matrix @ x)
        return np.array([constant.at_pin(left) for constant in self.constants])


def linear_solver(choice: Any) -> Solver:
    solver = make("solver", DEFAULTS["solver"] if choice is None else choice)
    linear: Solver = solver.linear if isinstance(solver, NonlinearSolver) else solver
    return linear


def field_names(count: int) -> list[str]:
    return ["the solution"] if count == 1 else [f"field {index}" for index in range(count)]


def results(split: Split, solution: Solution, many: bool) -> Any:
    functions = split.functions(solution.x)
    for function in functions:
        function.info = solution
    return functions if many else functions[0]
