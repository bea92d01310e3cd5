"""A problem: terms that sum to zero for every test function, be they linear or not."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..approximation.interpolate import interpolate
from ..arrays import Floats, Numbers
from ..errors import InputError
from ..fields.basis_list import as_spaces
from ..fields.function import Function
from ..forms.integration import Integration
from ..forms.time import NoTimeError
from ..integrals.assemble import chosen_stages
from ..integrals.keywords import Keywords
from ..interfaces.linear_system import as_square_matrix, as_vector
from ..options import fits
from ..systems.constraints import Constraint
from ..systems.motions import constants_in
from ..systems.periodic import Tie
from ..systems.solve import field_names, linear_solver, results
from ..systems.split import Constraints, Split
from .checkpoint import Checkpoint
from .equations import Equations
from .evolution import evolution
from .schemes import Schedule
from .spectrum import modes
from .stale import StaleDataCheck
from .summation import Sum


@dataclass(frozen=True)
class Record:
    """What the last solve did.

    Attributes:
        components: By stage, the names of what ran.
        zero_mean: The (field, component) pairs that the equations fix only up to a constant.
        steps: The time steps so far.
        assembly_seconds: The part of the time that went into matrices and vectors.
    """

    components: dict[str, list[str]] = field(default_factory=dict)
    zero_mean: list[tuple[int, int]] = field(default_factory=list)
    steps: int = 0
    assembly_seconds: float = 0.0


class Problem:
    """Find u such that the terms sum to zero for all v.

    Args:
        terms: A residual form `(u, v, at)`, a `Term`, or a list of these.
        space: A space, or a list of spaces; then u, v and the solution are tuples.
        constraints: From `dirichlet` and `periodic`.

    The keywords are those of `assemble_matrix`; a `Term` says where it is integrated.
    """

    def __init__(
        self,
        terms: Any,
        space: Any,
        constraints: Constraints = None,
        *,
        quadrature: Any = None,
        quadrature_degree: int | None = None,
        detector: Any = None,
        **coefficients: Any,
    ) -> None:
        self._spaces, self._many = as_spaces(space)
        self._split = Split(self._spaces, constraints)
        self._names = field_names(len(self._spaces))
        stages = chosen_stages(quadrature, quadrature_degree, detector)
        stages.reused = True
        self._terms, self._keywords = terms, Keywords(coefficients)
        self._base = Integration(stages, None, self._keywords)
        self._size = len(self._split.fixed)
        self._record = Record()
        self._solved: Equations | None = None
        self._identity = ""  # If a subclass knows one, it tells checkpoints apart for certain.
        with suppress(NoTimeError):  # Forms are tried now, unless the times are needed for that.
            self._sum()
        for name in coefficients.keys() & {"solver", "guess", "initial"}:
            raise InputError(f'"{name}" goes with solve or evolve, and not with the Problem')
        for name, value in coefficients.items():
            listed = value if isinstance(value, list | tuple) else [value]
            if name in ("on", "over", "at") or any(
                isinstance(item, Constraint | Tie) for item in listed
            ):
                raise InputError(f'a Problem has no argument "{name}"; see `constraints`, and Term')

    def residual(self, u: Any = 0.0) -> Floats:
        """The sum of the terms at u, for each test function. Constraints play no part."""
        return self._sum().residual(self._vector(u))

    def jacobian(self, u: Any = 0.0) -> csr_array:
        """The derivative of `residual` at u. For a linear problem, its matrix."""
        return self._sum().jacobian(self._vector(u))

    def blocks(self, u: Any = 0.0) -> list[list[csr_array]]:
        """`jacobian` by fields: blocks[test][trial]."""
        return self._sum().blocks(self._vector(u))

    def solve(self, solver: Any = None, *, guess: Any = 0.0, jacobian: Any = None) -> Any:
        """The solution, as a Function or a tuple of them.

        Args:
            solver: A linear solver, which a nonlinear problem uses inside "newton", or a nonlinear
                one.
            guess: Where a nonlinear solver starts: what `interpolate` takes, or a list of that.
            jacobian: Replaces the exact Jacobian. A matrix, or terms whose derivative is taken;
                these find the present iterate as `at.u`.
        """
        self._split.warn_of_stale_values()
        total = self._steady_sum(self._terms)
        derivative = None if jacobian is None else self._derivative(jacobian)
        equations = Equations(total, self._split, solver, self._names, derivative)
        start = self._vector(guess if total.nonlinear else 0.0)
        solution = equations.solve(start, self._split.values)
        self._keywords.warn_of_unread()
        self._note(equations)
        equations.release()
        return results(self._split, solution, self._many)

    def evolve(
        self,
        initial: Any = 0.0,
        *,
        end: float,
        step: float,
        start: float = 0.0,
        scheme: str = "bdf2",
        tolerance: float | None = None,
        solver: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_seconds: float = 60.0,
    ) -> Iterator[tuple[float, Any]]:
        """Yield (t, u) at the start and after each time step, for terms with `dt(u)` or `at.t`.

        Args:
            initial: What `interpolate` takes, or a list of that.
            end: The last time.
            step: The longest step; for "adaptive", the first.
            start: The first time.
            scheme: "backward_euler", "crank_nicolson", "bdf2" or "adaptive".
            tolerance: For "adaptive": the error of a step, relative to how much the field has
                varied so far. By default 1e-4.
            solver: As in `solve`.
            checkpoint: A file that is kept while the loop runs. If it exists, the loop goes on
                after the step that it holds.
            checkpoint_seconds: The time between checkpoints.
        """
        if "t" in self._keywords:
            raise InputError('the keyword "t" would hide the time; give it another name')
        schedule = Schedule(start, end, step, scheme, tolerance)
        early = start + min(step, end - start) / 2  # At the start itself, data may be singular.
        total = self._sum(early)
        steps = 10 if scheme == "adaptive" else schedule.count  # About so many share a matrix.
        equations = Equations(total, self._split, solver, self._names, steps=steps)
        first, saving = equations.promoted(self._vector(initial), early), None
        if checkpoint is not None:
            saving = Checkpoint(
                Path(checkpoint), checkpoint_seconds, equations, schedule, first, self._identity
            )
        states = evolution(equations, schedule, first, saving)
        check_data = StaleDataCheck(total, self._sum, self._keywords.given, self._split.team)

        def solutions() -> Iterator[tuple[float, Any]]:
            self._solved, self._record = None, Record()
            for time, count, solution in states:
                if count:
                    self._note(equations, count)
                yield time, results(self._split, solution, self._many)
                if time < end:
                    check_data(time + min(step, end - time) / 3)
            self._keywords.warn_of_unread()
            equations.release()

        return solutions()

    def eigenpairs(
        self, mass: Any, count: int = 6, *, near: complex | None = None, solver: Any = None
    ) -> tuple[Numbers, list[Any]]:
        """The values lambda and modes u for which the terms equal lambda times `mass`.

        Values are ascending, and modes have unit mass.

        Args:
            mass: A bilinear form, a Term, or a list of these.
            count: How many.
            near: Find those nearest to this number, and not the smallest.
            solver: The linear solver for the shifted matrix.
        """
        if not fits(count, int) or not (
            near is None or (fits(near, complex) and np.isfinite(near))
        ):
            raise InputError("count must be a whole number, and near a finite one")
        self._split.warn_of_stale_values()
        sums = [self._steady_sum(terms) for terms in (self._terms, mass)]
        if any(total.nonlinear or total.load().any() for total in sums) or self._split.values.any():
            raise InputError(
                "an eigenvalue problem must be linear, with no load and zero boundary values"
            )
        matrices = [total.linear_part()[0] for total in sums]
        seconds = sum(total.parts.seconds for total in sums)
        del sums  # They hold the matrices too.
        values, found = modes(
            matrices, self._split, self._names, linear_solver(solver), count, near
        )
        self._keywords.warn_of_unread()
        self._solved = None
        self._record = Record(
            self._components({"solver": [found[0].method]}), assembly_seconds=seconds
        )
        return values, [results(self._split, solution, self._many) for solution in found]

    def reaction(self, constraint: Constraint) -> Any:
        """The total force or flux that a Dirichlet condition supplied in the last solve or step.

        It is the residual on that condition's unknowns, so reactions and loads balance exactly.
        The result has the shape of the field.
        """
        mine, space = self._split.held_by(constraint), constraint.space
        if self._solved is None:
            raise InputError("a reaction needs a solve or a time step first")
        units, index = constants_in(space), self._split.field_of(constraint)
        if not units:
            raise InputError(
                "a reaction needs a space with unknowns for each component, as lagrange"
            )
        residual = np.where(mine, self._solved.residual(), 0)
        totals = self._split.team.total(
            np.array(units) @ residual[slice(*self._split.starts[index : index + 2])]
        )
        return totals.reshape(space.shape) if space.shape else totals.item()

    def _note(self, equations: Equations, steps: int = 0) -> None:
        zero_mean = [(constant.field, constant.component) for constant in equations.constants]
        self._solved = equations
        self._record = Record(
            self._components(equations.solvers), zero_mean, steps, equations.total.parts.seconds
        )

    def _components(self, solvers: dict[str, list[str]]) -> dict[str, list[str]]:
        return {stage: list(names) for stage, names in self._base.stages.used.items()} | solvers

    def _sum(self, time: float | None = None) -> Sum:
        """Made anew for each call, since the data that the forms use may have changed."""
        return Sum(self._terms, self._spaces, self._many, self._base, time)

    def _steady_sum(self, terms: Any) -> Sum:
        total = Sum(terms, self._spaces, self._many, self._base)
        if total.evolving:
            raise InputError(
                "a term has dt, so this needs [time] in a problem file, or evolve in Python"
            )
        return total

    def _derivative(self, given: Any) -> Callable[[Floats], csr_array]:
        if not (issparse(given) or isinstance(given, np.ndarray)):
            return Sum(given, self._spaces, self._many, self._base, offers_state=True).jacobian
        matrix = as_square_matrix(given)
        if matrix.shape[0] != self._size:
            raise InputError(
                f"the Jacobian has {matrix.shape[0]} rows, but there are {self._size} unknowns"
            )
        return lambda x: matrix

    def _vector(self, u: Any) -> Floats:
        if isinstance(u, np.ndarray) and u.shape == (self._size,):
            return self._split.sharing.consistent(as_vector(u, self._size, "u"))
        each = u if self._many and isinstance(u, list | tuple) else [u] * len(self._spaces)
        if len(each) != len(self._spaces):
            raise InputError(
                f"expected one value for each of the {len(self._spaces)} fields, not {len(each)}"
            )
        parts = []
        for given, space in zip(each, self._spaces, strict=True):
            if isinstance(given, Function) and given.space is space:
                parts.append(given.coefficients)
            elif isinstance(given, float | int) and given == 0:
                parts.append(np.zeros(space.size))
            else:
                parts.append(interpolate(given, space).coefficients)
        return self._split.sharing.consistent(np.concatenate(parts))
