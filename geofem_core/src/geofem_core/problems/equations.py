"""Solving F(t, x, x') = 0 for x, where x' is zero or, in a time step, a difference."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Numbers
from ..defaults import DEFAULTS
from ..forms.integrand import NotFiniteError
from ..interfaces.linear_system import LinearSystem
from ..interfaces.solution import Solution
from ..interfaces.solver import NonlinearSolver
from ..registry import make, name_of
from ..systems.holds import truly_open
from ..systems.nullspace import Constant
from ..systems.series import Series
from ..systems.solve import Inverse, linear_solver
from ..systems.split import Split
from .differences import Difference
from .nonlinear import NonlinearSystem
from .summation import Sum


class Equations:
    """The terms with their constraints and a solver. Factors are kept while the matrix is the same.

    Attributes:
        constants: Those that the last solve found open.
        system: The last linear one.
        solvers: By stage, the names of what ran in it.
    """

    def __init__(
        self,
        total: Sum,
        split: Split,
        solver: Any,
        names: Sequence[str],
        jacobian: Callable[[Numbers], csr_array] | None = None,
        steps: int = 1,
    ) -> None:
        self.total, self.split, self._names, self._jacobian = total, split, names, jacobian
        self._steps = steps
        self._choice = None if solver is None else make("solver", solver)
        self._kept: tuple[object, float, Inverse] | None = None
        self._series = Series()
        self._last: tuple[Numbers, Difference | None] | None = None
        self.system: LinearSystem | None = None
        self.constants: list[Constant] = []
        self.solvers: dict[str, list[str]] = {}

    def solve(self, guess: Numbers, values: Numbers, rate: Difference | None = None) -> Solution:
        """`values` holds those of the fixed unknowns."""
        self.system = None
        if self.total.nonlinear:
            solution = self._nonlinear(self.split.with_values(values), guess, rate)
        else:
            solution = self._linear(self.split.completed(values), guess, rate)
        self._last = solution.x.copy() if rate is None else solution.x, rate
        return solution

    def promoted(self, x: Numbers, time: float) -> Numbers:
        """x as complex if the data is, so that all steps give fields of one kind."""
        with suppress(NotFiniteError):
            return x.astype(np.result_type(self.total.residual(x, x), self.split.values_at(time)))
        return x

    def release(self) -> None:
        """Free the factors."""
        self._kept = self.system = None
        self._series.forget()

    def residual(self) -> Numbers:
        """F at the last solution. It is zero but in the rows of fixed unknowns."""
        assert self._last is not None
        return self.split.folded(self.total.residual(*self._last))

    def _linear(self, values: Numbers, guess: Numbers, rate: Difference | None) -> Solution:
        matrices = stiffness, mass = self.total.linear_part()
        weight, known = (rate.weight, rate.known) if rate else (0.0, None)
        if self._kept is None or self.split.team.any(
            self._kept[0] is not matrices or self._kept[1] != weight
        ):
            self._kept = None  # The old factors go before the new ones come.
            matrix = stiffness + weight * mass if weight else stiffness
            loads = 1 if self.total.matrices_vary else self._steps
            solver, reaction = (
                linear_solver(self._choice),
                partial(self.total.reaction, guess, rate),
            )
            inverse = Inverse(
                matrix, self.split, solver, self._names, loads, self._series, reaction
            )
            self._kept = matrices, weight, inverse
        inverse, load = self._kept[2], self.total.load()
        rhs = load if known is None else load + weight * (mass @ known)
        solution = inverse.solution(rhs, values, known, guess)
        self.constants, self.system = truly_open(inverse.constants), inverse.system
        self.solvers = {"solver": [solution.method]}
        return solution

    def _nonlinear(self, split: Split, guess: Numbers, rate: Difference | None) -> Solution:
        solver = self._choice or make("solver", DEFAULTS["nonlinear solver"])
        if not isinstance(solver, NonlinearSolver):
            solver = make("solver", DEFAULTS["nonlinear solver"], linear=solver)
        problem = NonlinearSystem(
            self.total, rate, self._jacobian, split, self._names, self._series
        )
        solution = problem.solve(solver, guess)
        self.constants, self.system = truly_open(problem.constants), problem.system
        self.solvers = {"solver": [name_of(solver)], "linear_solver": [solution.method]}
        return solution
