"""Solving F(t, x, x', x'') = 0 for x, where the rates are zero or, in a time step, differences."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Numbers
from ..arrays.sparse import times
from ..components.defaults import DEFAULTS
from ..components.registry import make, name_of
from ..constraints.bounds import Bound
from ..constraints.contact import Contact
from ..constraints.dirichlet import Constraint
from ..constraints.partition import DofPartition
from ..forms.integrand import NotFiniteError
from ..linear_algebra.linear_system import LinearSystem
from ..linear_algebra.solution import Solution
from ..linear_algebra.solver import NonlinearSolver, SolverChoice, linear_solver
from ..null_spaces.open_constants import OpenConstant
from ..null_spaces.weak_holds import Reaction, truly_open
from ..weak_form.differences import Difference, slopes
from ..weak_form.weak_form import WeakForm
from .linear import ConstrainedSystem
from .nonlinear import NonlinearSystem
from .sequence import SystemSequence

Weights = tuple[float, ...]


class Equations:
    """The terms with their constraints and a solver. Factors are kept while the matrix is the same.

    Attributes:
        constants: Those that the last solve found open.
        last: The last solve's result, its rate and its time.
        system: The last linear one.
        solvers: By stage, the names of what ran in it.
    """

    def __init__(
        self,
        weak_form: WeakForm,
        partition: DofPartition,
        solver: SolverChoice | None,
        jacobian: Callable[[Numbers], csr_array] | None = None,
        steps: int = 1,
        sequence: SystemSequence | None = None,
    ) -> None:
        self.weak_form, self.partition, self._jacobian = weak_form, partition, jacobian
        self._steps = steps
        self._choice = None if solver is None else make("solver", solver)
        self._kept: tuple[object, Weights, ConstrainedSystem] | None = None
        self._sequence = sequence or SystemSequence()
        self.last: tuple[Numbers, Difference | None, float | None] | None = None
        self.system: LinearSystem | None = None
        self.constants: list[OpenConstant] = []
        self.solvers: dict[str, list[str]] = {}

    def solve(self, guess: Numbers, values: Numbers, rate: Difference | None = None) -> Solution:
        """`values` holds those of the fixed unknowns."""
        self.system = None
        nonlinear = self.weak_form.nonlinear
        if rate and rate.explicit is not None:  # Then only the rates are unknown.
            nonlinear = rate.second is not None or not self.weak_form.has_linear_mass
        if nonlinear or self.partition.bounds:
            solution = self._nonlinear(self.partition.with_values(values), guess, rate)
        else:
            solution = self._linear(self.partition.completed(values), guess, rate)
        self.last = solution.x.copy() if rate is None else solution.x, rate, self.weak_form.time
        return solution

    def inverse_at(self, x: Numbers) -> ConstrainedSystem:
        """The steady Jacobian at x, ready for right-hand sides."""
        self._kept = self.system = None
        inverse = self.inverse_of(self.weak_form.jacobian(x), loads=2)
        self.constants, self.system = truly_open(inverse.constants), inverse.system
        return inverse

    def inverse_of(self, matrix: csr_array, loads: int = 1) -> ConstrainedSystem:
        """Another matrix on the same unknowns, with what the solver holds from earlier ones."""
        solver = linear_solver(self._choice)
        return ConstrainedSystem(matrix, self.partition, solver, loads, self._sequence)

    def linear_inverse(self, guess: Numbers, rate: Difference | None) -> ConstrainedSystem:
        """That of a linear problem's implicit solve. It is kept while the matrix is the same."""
        matrices, reaction = (
            self.weak_form.linear_part(),
            partial(self.weak_form.reaction, guess, rate),
        )
        return self._prepared(matrices, matrices, slopes(rate), reaction)

    def promoted(self, x: Numbers, time: float) -> Numbers:
        """x as complex if the data is, so that all steps give fields of one kind."""
        with suppress(NotFiniteError):
            return x.astype(
                np.result_type(self.weak_form.residual(x, x), self.partition.values_at(time))
            )
        return x

    def release(self) -> None:
        """Free the factors."""
        self._kept = self.system = None
        self._sequence.forget()

    @property
    def needs_newton(self) -> bool:
        return self.weak_form.nonlinear or bool(self.partition.bounds)

    def forces(self, constraint: Constraint | Bound) -> Numbers:
        """What a constraint exerted on each unknown in the last solve. Together they give F."""
        assert self.last is not None
        (x, rate, time), partition = self.last, self.partition
        self.weak_form.set_time(time)
        residual = self.weak_form.residual(x, rate)
        contact = Contact(partition, x, time).forces(x, residual) if partition.bounds else {}
        if isinstance(constraint, Bound) and constraint in contact:
            return contact[constraint]
        return partition.forces(constraint, partition.folded(residual - sum(contact.values())))

    def _linear(self, values: Numbers, guess: Numbers, rate: Difference | None) -> Solution:
        weak_form = self.weak_form
        known = None if rate is None else (rate.second or rate)._known
        if rate and rate.explicit is not None:  # Divided by the weight, all stages share factors.
            mass = weak_form.mass(rate.explicit)
            inverse = self._prepared(mass, [mass], (1.0,), None)
            rhs = times(mass, rate._known) - weak_form.residual(rate.explicit) / rate.weight
        else:
            matrices, rhs = weak_form.linear_part(), weak_form.load()
            inverse = self.linear_inverse(guess, rate)
            for matrix, each in zip(matrices[1:], (rate, rate and rate.second), strict=True):
                rhs = rhs + each.weight * times(matrix, each._known) if each else rhs
        solution = inverse.solution(rhs, values, known, guess)
        self.constants, self.system = truly_open(inverse.constants), inverse.system
        self.solvers = {"solver": [solution.method]}
        return solution

    def _prepared(
        self, key: object, matrices: list[csr_array], weights: Weights, reaction: Reaction | None
    ) -> ConstrainedSystem:
        """For the weighted sum of the matrices, unless `key` and the weights are as before."""
        if self._kept is None or self.partition.team.any(
            self._kept[0] is not key or self._kept[1] != weights
        ):
            self._kept = None  # The old factors go before the new ones come.
            matrix = matrices[0]
            for other, weight in zip(matrices[1:], weights[1:], strict=True):
                matrix = matrix + weight * other if weight and other.nnz else matrix
            loads = 1 if self.weak_form.matrices_vary and reaction else self._steps
            solver = linear_solver(self._choice)
            system = ConstrainedSystem(
                matrix, self.partition, solver, loads, self._sequence, reaction
            )
            self._kept = key, weights, system
        return self._kept[2]

    def _nonlinear(
        self, partition: DofPartition, guess: Numbers, rate: Difference | None
    ) -> Solution:
        solver = self._choice or make("solver", DEFAULTS["nonlinear solver"])
        if not isinstance(solver, NonlinearSolver):
            solver = make("solver", DEFAULTS["nonlinear solver"], linear=solver)
        problem = NonlinearSystem(self.weak_form, rate, self._jacobian, partition, self._sequence)
        solution = problem.solve(solver, guess)
        self.constants, self.system = truly_open(problem.constants), problem.system
        self.solvers = {"solver": [name_of(solver)], "linear_solver": [solution.method]}
        return solution
