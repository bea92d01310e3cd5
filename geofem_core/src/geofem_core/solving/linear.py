"""Solving A x = b for Functions, with constraints and open constants taken care of."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats
from ..arrays.sparse import magnitudes_times, times
from ..components.registry import name_of
from ..constraints.partition import Constraints, DofPartition
from ..errors import InputError, SolveError
from ..linear_algebra.linear_system import Matrix, as_square_matrix, as_vector, by_components
from ..linear_algebra.solution import Solution
from ..linear_algebra.solver import Solver, SolverChoice, linear_solver
from ..null_spaces.open_constants import OpenConstant, pins_of
from ..null_spaces.weak_holds import (
    Reaction,
    WeaklyHeld,
    barely_held,
    conserves,
    truly_open,
    with_hold,
)
from ..runtime.progress import progress
from ..spaces.basis_list import SpaceOrFields
from ..spaces.layout import copies_of
from ..spaces.mesh_space import is_global
from .bordering import checked_solve
from .sequence import SystemSequence

_NEARLY_UNIFORM = 0.01
_TRACE = 1e-4  # A component that is so small beside its field may be in other units.


def solve(
    matrix: Matrix,
    rhs: ArrayLike,
    space: SpaceOrFields,
    constraints: Constraints = None,
    solver: SolverChoice | None = None,
) -> Any:
    """The Function u with A u = b in all rows that the constraints leave free.

    Args:
        matrix: A SciPy or NumPy matrix. It is not changed.
        rhs: The vector b.
        space: The trial space. For a list or dict of spaces the result is a tuple of Functions.
        constraints: From `dirichlet` and `periodic`.
        solver: A name or a Solver; "auto" by default.
    """
    return prepare(matrix, space, constraints, solver)(rhs)


def prepare(
    matrix: Matrix,
    space: SpaceOrFields,
    constraints: Constraints = None,
    solver: SolverChoice | None = None,
) -> Callable[[ArrayLike], Any]:
    """`solve` as a function of b alone, which keeps the solver's factors or hierarchy."""
    partition = DofPartition(space, constraints)
    partition.refuse_bounds("a solve with a given matrix, unlike a Problem,")
    if partition.seams:
        raise InputError(
            "a discontinuous field is periodic through its terms, so this needs a Problem"
        )
    inverse = ConstrainedSystem(matrix, partition, linear_solver(solver))

    def solve_for(rhs: ArrayLike, /) -> Any:
        solution = inverse.solution(as_vector(rhs, len(partition.fixed)), partition.values)
        return partition.results(solution)

    return solve_for


class ConstrainedSystem:
    """A constrained system that is ready for any number of right-hand sides.

    With open constants Z it solves A x + W s = b and W^T x = 0, where W holds the weights of the
    means and s the net sources. One unknown per constant is held at zero for the solver, so that it
    gets a regular matrix with no dense row; the mean is taken out afterwards.
    """

    def __init__(
        self,
        matrix: Matrix,
        partition: DofPartition,
        solver: Solver,
        loads: int = 1,
        sequence: SystemSequence | None = None,
        reaction: Reaction | None = None,
    ) -> None:
        sequence = sequence or SystemSequence()
        self._matrix, self._partition = as_square_matrix(matrix), partition
        if self._matrix.shape[0] != (size := len(partition.fixed)):
            raise InputError(
                f"the matrix has {self._matrix.shape[0]} rows, but there are {size} unknowns"
            )
        self._label = f"solving for {size:,} unknowns" + " here" * (partition.team.size > 1)
        with progress(self._label):
            system = sequence.system(partition, self._matrix, loads)
            constants = sequence.open_constants(partition, system)
            self.constants = [with_hold(constant, system, reaction) for constant in constants]
            if reaction is not None and not constants:
                self.constants = barely_held(partition, system, reaction)
            if self.constants:
                self._conserving = conserves(self.constants, system)
                del system
                self._partition = partition.pinned(pins_of(self.constants))
                system = sequence.system(self._partition, self._matrix, loads)
            self._name, self._solve = name_of(solver), checked_solve(solver, system)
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
        partition, start, notes = self._partition, None, []
        x = fixed_values if base is None else partition.extended(base[partition.free], fixed_values)
        load = rhs - times(self._matrix, x) if x.any() else rhs
        if base is not None and guess is not None and not self.constants:
            start = (guess - base)[partition.free]
        with progress(self._label):
            if self.constants:
                sizes = np.abs(rhs) + magnitudes_times(self._matrix, np.abs(fixed_values))
                for constant, source in zip(self.constants, self._net_sources(load), strict=True):
                    notes.append(constant.judge(source, constant.share_of(sizes)))
                    load = load - source * constant.weights
            solution = self._solve(partition.restricted(load), start)
            if base is None and (solution.iterations or len(partition.spaces) > 1):
                self._sharpen(solution, partition.restricted(load))
            change = partition.extended(solution.x, np.zeros(len(x)))
            for constant, response in self._to_holds.items():
                # The pin has shifted the level by this much, which a hold would have felt.
                shift, gain = (
                    partition.team.total(constant.weights @ y) for y in (change, response)
                )
                change = change + shift / (1 - gain) * response
        x = x + change
        for constant in self.constants:
            source = constant.net(rhs - times(self._matrix, fixed_values))
            x = constant.levelled(x, source, constant.share_of(sizes))
        solution.x = x
        solution.notes = solution.notes + notes
        solution.method = solution.method or self._name
        return solution

    def correction(
        self, rhs: Floats, fixed_values: Floats, guess: Floats | None = None
    ) -> Solution:
        """`solution`, with any net source taken out of the right-hand side, and not judged."""
        for constant in truly_open(self.constants):
            rhs = rhs - constant.net(rhs - times(self._matrix, fixed_values)) * constant.weights
        return self.solution(rhs, fixed_values, None if guess is None else fixed_values, guess)

    def _sharpen(self, solution: Solution, rhs: Floats) -> None:
        """Win back the digits that went on a field's level, or on its largest component."""
        system, parts = self.system, by_components(self.system)
        levels, sizes = system.norms(solution.x), parts.norms(solution.x)
        # A global unknown is all level, and comes from a dense solve.
        counted = (levels > 0) & [not is_global(field.space) for field in system.fields]
        share = np.min(system._variations(solution.x) / (levels + 1e-300), where=counted, initial=1)
        copies = [copies_of(field.space) for field in system.fields]
        wholes, counted = np.repeat(levels, copies), np.repeat(counted, copies) & (sizes > 0)
        least = np.min(sizes / (wholes + 1e-300), where=counted, initial=1)
        if share < _NEARLY_UNIFORM or least < _TRACE:
            share = min(share, least)
            with suppress(SolveError):  # The result has met its tolerance already.
                more = self._solve(system.residual(rhs, solution.x), rtol=max(share, 1e-6))
                solution.x = solution.x + more.x
                solution.iterations += more.iterations
                solution.residual = system._relative(rhs, solution.x)

    @cached_property
    def _to_holds(self) -> dict[OpenConstant, Floats]:
        partition, zeros = self._partition, np.zeros(len(self._partition.fixed))
        return {
            constant: partition.extended(self._solve(partition.restricted(constant.hold)).x, zeros)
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
        inside = self._solve(self._partition.restricted(load)).x
        x = self._partition.extended(inside, np.zeros(len(load)))
        left = self._partition.folded(load - self._matrix @ x)
        return np.array([constant.at_pin(left) for constant in self.constants])
