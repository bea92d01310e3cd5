"""Handing a constrained nonlinear problem to a solver as a plain F(y) = 0."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats
from ..arrays.sparse import magnitudes_times
from ..components.registry import name_of
from ..constraints.contact import Contact, with_springs
from ..constraints.partition import DofPartition
from ..errors import InputError, SolveError
from ..forms import scope
from ..forms.integrand import NotFiniteError
from ..linear_algebra.linear_system import LinearSystem, as_vector, by_components
from ..linear_algebra.solution import LinearSolve, Solution
from ..linear_algebra.solver import NonlinearSolver, Solver
from ..meshes.team import Team
from ..null_spaces.nonlinear_levels import size_of, telling_shift
from ..null_spaces.open_constants import OpenConstant, pins_of
from ..null_spaces.weak_holds import lost_in_round_off, with_hold
from ..weak_form.differences import Difference
from ..weak_form.weak_form import WeakForm
from .bordering import checked_solve
from .linear import ConstrainedSystem
from .root_check import checked_residual
from .sequence import SystemSequence


class _Step:
    """The linear system of a step. A Jacobian that never changes is reduced and factored once."""

    def __init__(self, partition: DofPartition, solver: Solver, sequence: SystemSequence) -> None:
        self.partition, self.solver, self._sequence = partition, solver, sequence
        self._whole: csr_array | None = None
        self._system: LinearSystem | None = None
        self._solve: LinearSolve | None = None

    def system(self, matrix: csr_array) -> LinearSystem:
        if matrix is not self._whole or self._system is None:
            self._whole, self._system, self._solve = matrix, None, None
            self._system = self._sequence.system(self.partition, matrix)
        return self._system

    @property
    def last(self) -> LinearSystem:
        assert self._system is not None
        return self._system

    def described(self, matrix: csr_array) -> LinearSystem:
        """The solver may have changed the matrix, say by a shift."""
        return self.last if matrix is self.last.matrix else self.last.with_matrix(csr_array(matrix))

    def prepare(self, matrix: csr_array) -> LinearSolve:
        if matrix is not self.last.matrix:
            return checked_solve(self.solver, self.described(matrix))
        self._solve = self._solve or checked_solve(self.solver, self.last)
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
    """A residual and a Jacobian, exact or the user's, as functions of all unknowns.

    Attributes:
        constants: Those that the Jacobian leaves open at any state.
        system: That of the last Jacobian.
    """

    def __init__(
        self,
        weak_form: WeakForm,
        rate: Difference | None,
        jacobian: Callable[[Floats], csr_array] | None,
        partition: DofPartition,
        sequence: SystemSequence,
    ) -> None:
        self.residual = _remembering(lambda x: weak_form.residual(x, rate), partition.team)
        self.jacobian = _remembering(
            jacobian or (lambda x: weak_form.jacobian(x, rate)), partition.team
        )
        self._weak_form, self._rate, self._exact = weak_form, rate, jacobian is None
        self.partition, self._sequence = partition, sequence
        self.constants: list[OpenConstant] = []
        self.system: LinearSystem | None = None

    def solve(self, solver: NonlinearSolver, guess: Floats) -> Solution:
        """The iterates may leave the range of a function, such as a table; the result may not."""
        team, strayed = self.partition.team, list[str]()
        try:
            with scope.entered(strayed=strayed):
                solution = self._solve(solver, guess)
        except SolveError as error:
            if not strayed:
                raise
            raise type(error)(f"{error} On the way, {strayed[0]}.") from None
        if team.any(bool(strayed)):
            try:
                team.agreed(lambda: self._weak_form.residual(solution.x, self._rate))
            except NotFiniteError as error:
                raise SolveError(f"with the solution that was found, {error}") from None
        return solution

    def _solve(self, solver: NonlinearSolver, guess: Floats) -> Solution:
        step = _Step(self.partition, solver.linear, self._sequence)
        try:
            start = self._meeting_constraints(guess, solver)
            self._find_constants(start, step)
            balances = {constant: self._balance(constant, start) for constant in self.constants}
            notes = [constant.judge(*balance) for constant, balance in balances.items()]
            if self.constants:
                step = _Step(
                    self.partition.pinned(pins_of(self.constants)), solver.linear, self._sequence
                )
            step.system(self.jacobian(start))
        except NotFiniteError as error:
            raise SolveError(
                f"at the starting guess, {error}. Give a guess where it is defined."
            ) from None
        solution = self._root(solver, step, start)
        solution.x, self.system = step.partition.extended(solution.x, start), step.last
        for constant, (source, size) in balances.items():
            constant.judge(constant.at_pin(self.partition.folded(self._balanced(solution.x))), size)
            solution.x = constant.levelled(solution.x, source, size)
        solution.notes += notes
        solution.method = solution.method or name_of(solver.linear)
        return solution

    def _root(self, solver: NonlinearSolver, step: _Step, start: Floats) -> Solution:
        """The solver's result for the free unknowns, with its true residual checked."""
        partition, sharing = step.partition, step.last.sharing

        def function(y: Floats) -> Floats:
            return partition.restricted(self._balanced(partition.extended(y, start)))

        def jacobian(y: Floats) -> csr_array:
            return step.system(self.jacobian(partition.extended(y, start))).matrix

        options: dict[str, Any] = {"prepare": step.prepare}
        if solver.takes_norm:
            options["norm"] = sharing.norm
        else:
            partition.team.refuse(f"the solver {name_of(solver)}")
        keywords = inspect.signature(solver.find_root).parameters
        if by_fields := "system_of" in keywords:
            options["system_of"] = lambda matrix: by_components(step.described(matrix))
        if "energy" in keywords and self._has_energy(start):
            options["energy"] = lambda y: self._energy(partition.extended(y, start))
        guess = start[partition.free]
        unbalanced, contact = function, None
        if partition.bounds:
            if "bounds" not in keywords:
                raise InputError(f'the solver {name_of(solver)} takes no bounds; "newton" does')
            contact, diagonal = Contact(partition, start, self._weak_form.time), step.last.diagonal
            options["bounds"] = limits = contact.inequalities

            def unbalanced(y: Floats) -> Floats:
                return limits.balance(y, function(y), diagonal)[0]

        first = unbalanced(guess)
        solution = solver.find_root(function, jacobian, guess.copy(), **options)
        try:
            solution.x = y = as_vector(solution.x, len(guess), "its result")
            if contact and (beyond := contact.overstep(partition.extended(y, start))):
                raise SolveError(
                    f"its result is {beyond:.3g} beyond the bounds; can they all hold?"
                )
            last, rtol = unbalanced(y), getattr(solver, "rtol", 0.0)
            solution.residual = checked_residual(
                by_components(step.last),
                (first, last),
                (guess, y),
                lambda: step.prepare(jacobian(y))(-last).x,
                rtol if isinstance(rtol, float) else 0.0,
                partition.names,
                trusted=by_fields,
            )
        except (InputError, SolveError, NotFiniteError) as error:
            raise SolveError(f"the solver {name_of(solver)} did not converge: {error}") from None
        return solution

    def _has_energy(self, start: Floats) -> bool:
        """Whether the residual is the gradient of one, if the Jacobian is symmetric."""
        steady = self._rate is None and self._exact and not self.constants
        return steady and self._weak_form.has_energy and np.isrealobj(start)

    def _energy(self, x: Floats) -> float:
        team = self.partition.team
        return float(team.total(team.agreed(lambda: self._weak_form.energy(x))))

    def _meeting_constraints(self, guess: Floats, solver: NonlinearSolver) -> Floats:
        """The guess with its boundary values put right, and the change carried inward if possible.

        A jump at the boundary alone would, say, turn the outer cells of a solid inside out.
        """
        jump = self.partition.conforming(guess) - guess
        # A guess that was extrapolated has the boundary values but for round-off.
        jump[np.abs(jump) <= 1e-13 * np.abs(guess)] = 0
        if self.partition.team.any(jump[self.partition.fixed]):
            with suppress(SolveError, NotFiniteError):
                inverse = ConstrainedSystem(
                    self.jacobian(guess), self.partition, solver.linear, sequence=self._sequence
                )
                smooth = guess + inverse.solution(np.zeros(len(guess)), jump).x
                self.residual(smooth)
                guess = smooth
        guess = self.partition.conforming(guess)
        return guess.astype(np.result_type(guess, self.residual(guess)))

    def _find_constants(self, start: Floats, step: _Step) -> None:
        """Keep the constants that the residual ignores everywhere; step away from the others."""
        matrix = with_springs(self.jacobian(start), self.partition)
        system = step.system(matrix)
        try:
            candidates = self._sequence.open_constants(self.partition, system)
        except SolveError as error:
            raise SolveError(
                f"with the Jacobian at the starting guess, {error} If it only vanishes at this "
                "guess, give another: [initial] in a problem file, or guess= in Python."
            ) from None
        for constant in candidates:
            linear = self._weak_form.is_linear_in(constant.field)
            if not (linear and self._exact) and (
                shift := telling_shift(constant, start, self.residual, matrix)
            ):
                start += shift * constant.vector
                continue
            reaction = partial(self._weak_form.reaction, start, self._rate)
            self.constants.append(with_hold(constant, system, reaction))
            if not linear:
                self._refuse_changing_hold(constant, start, matrix, system)

    def _refuse_changing_hold(
        self, constant: OpenConstant, start: Floats, matrix: csr_array, system: LinearSystem
    ) -> None:
        """A term too weak for the residual to notice gives the level only if it is linear."""
        aside = start + size_of(constant, start, self.residual(start), matrix) * constant.vector
        with suppress(NotFiniteError):
            here, there = self.partition.team.agreed(
                lambda: [self._weak_form.reaction(x, self._rate, constant) for x in (start, aside)]
            )
            change = there - here
            if constant.share_of(np.abs(change)) > 1e-9 * constant.share_of(np.abs(here)) and (
                with_hold(constant, system, lambda _: change) is not constant
            ):
                raise lost_in_round_off(constant)

    def _balance(self, constant: OpenConstant, start: Floats) -> tuple[complex, float]:
        """The net source, and the size of the data that it is the sum of."""
        data = self.partition.values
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
