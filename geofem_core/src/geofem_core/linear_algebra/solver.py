"""Solvers of A x = b and of F(x) = b."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats
from ..components.defaults import DEFAULTS
from ..components.registry import Choice, interface, make
from ..errors import InputError, SolveError
from ..meshes.team import ALONE, Team
from .linear_system import LinearSystem, Matrix, as_square_matrix, as_vector
from .solution import LinearSolve, Solution, accepted

SERIAL_SOLVER = (
    'this solver works in one process only; under MPI use "petsc", as with --set solver.use=petsc'
)


@dataclass(frozen=True)
class Forecast:
    """What a solver expects a system to cost.

    Times are modelled and never measured, so that a run does the same on every machine. They are
    seconds on a computer whose product of a sparse matrix and a vector takes 0.5 ns for each entry.

    Attributes:
        setup: The time of `prepare`.
        step: The time of one iteration; for factors, of one solve.
        steps: The number of iterations for one right-hand side.
        memory: The bytes that it needs beside the matrix.
    """

    setup: float
    step: float
    steps: float = 1.0
    memory: float = 0.0


@interface("solver")
class Solver(ABC):
    """Solves linear systems."""

    rtol: float = 1e-8
    """The bound on |b - A x| / |b|. A result that misses it is an error."""

    takes_guess: bool = False
    """Whether its function of b can start from a guess, as time steps have."""

    takes_complex: bool = False
    """Whether it takes complex matrices. With a real one, b is always real."""

    takes_rtol: bool = False
    """Whether its function of b takes a keyword `rtol`, for one result that may be rougher."""

    @abstractmethod
    def prepare(self, system: LinearSystem) -> LinearSolve:
        """Do the work that depends on the matrix alone, and return a function of b."""

    def forecast(self, system: LinearSystem) -> Forecast | None:
        """What the system would cost, found cheaply. None if it does not suit, or is not known."""
        return None

    def team(self) -> Team:
        """The processes that it can solve on together. By default, this one alone."""
        return ALONE

    def preconditioner(self, system: LinearSystem) -> Callable[[Floats], Floats]:
        """A fixed linear map near the inverse, such as one multigrid cycle."""
        solve = self.prepare(system)
        return lambda residual: solve(residual).x

    def checked(self, system: LinearSystem) -> LinearSolve:
        """`prepare`, with the true residual of every result held against `rtol`."""
        if not 0 < self.rtol < 1:
            raise InputError(f"rtol must lie between 0 and 1, not {self.rtol}")
        team, norm = system.sharing.team, system.sharing.norm
        if team.size > 1 and self.team() is not team:
            raise InputError(SERIAL_SOLVER)
        is_complex = np.iscomplexobj(system.matrix.data)
        if is_complex and not self.takes_complex:
            raise SolveError(
                f'{type(self).__name__} takes real matrices only; use "direct" or "gmres"'
            )
        solve = self.prepare(system) if team.any(system.matrix.shape[0]) else None
        # A subclass may have inherited `takes_rtol`, and wrapped the function without it.
        relaxes = self.takes_rtol and solve and "rtol" in inspect.signature(solve).parameters

        def solve_one(rhs: Floats, guess: Floats | None, rtol: float) -> Solution:
            if norm(rhs) == 0 or solve is None:
                return Solution(np.zeros_like(rhs))
            rhs = rhs.astype(system.matrix.dtype, copy=False)
            run = partial(solve, rtol=rtol) if rtol > self.rtol else solve
            guessed = self.takes_guess and guess is not None and guess.dtype == rhs.dtype
            solution = run(rhs, guess) if guessed else run(rhs)
            return accepted(system, run, rhs, solution, rtol, guessed, type(self).__name__)

        def solve_and_check(
            rhs: Floats, guess: Floats | None = None, *, rtol: float | None = None
        ) -> Solution:
            rtol = max(rtol or 0, self.rtol) if relaxes else self.rtol
            if is_complex or not np.iscomplexobj(rhs):
                return solve_one(rhs, guess, rtol)
            real, imaginary = (solve_one(part.copy(), None, rtol) for part in (rhs.real, rhs.imag))
            worse = max(imaginary, real, key=lambda part: (part.residual, part.method))
            return replace(worse, x=real.x + 1j * imaginary.x)

        return solve_and_check

    def solve(self, matrix: Matrix, rhs: ArrayLike) -> Solution:
        """Solve one bare system."""
        square = as_square_matrix(matrix)
        return self.checked(LinearSystem(square))(as_vector(rhs, square.shape[0]))


@interface("solver")
class NonlinearSolver(ABC):
    """Solves nonlinear systems, one linear system at a time."""

    linear: Solver
    """The solver for the steps."""

    takes_norm: bool = False
    """Whether `find_root` judges vectors by a keyword `norm` alone, and so can work under MPI."""

    @abstractmethod
    def find_root(
        self,
        function: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], Matrix],
        guess: Floats,
        rhs: Floats | None = None,
        *,
        prepare: Callable[[Matrix], LinearSolve] | None = None,
    ) -> Solution:
        """Find x with function(x) = rhs, or 0.

        `jacobian(x)` gives a matrix, exact or not. `prepare(matrix)` readies the
        linear solver for it; geofem passes one that tells that solver about the spaces.
        If this method has a keyword `system_of`, geofem passes a function from a matrix to its
        `LinearSystem`, by which each field can be judged on its own. geofem checks the result.
        With a keyword `energy`, it gets a function of x whose gradient is `function`, provided that
        the problem has one and that the Jacobian is symmetric. With a keyword `bounds`, it gets
        the `Inequalities` that x must meet; without that keyword it is refused such problems.
        """


SolverChoice = Choice[Solver | NonlinearSolver]


def make_solver(name: SolverChoice, /, **options: object) -> Any:
    """A `Solver` such as "direct" or "cg", or a `NonlinearSolver` such as "newton"."""
    return make("solver", name, **options)


def linear_solver(choice: SolverChoice | None) -> Solver:
    """The chosen solver, the one that it uses if it is nonlinear, or the default one."""
    solver = make_solver(DEFAULTS["solver"] if choice is None else choice)
    return solver.linear if isinstance(solver, NonlinearSolver) else solver
