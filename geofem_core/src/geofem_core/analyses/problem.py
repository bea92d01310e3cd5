"""A problem: terms that sum to zero for every test function, be they linear or not."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from ..arrays.dense import Floats, Numbers
from ..components.options import fits
from ..components.registry import Choice, name_of
from ..constraints.bounds import Bound
from ..constraints.dirichlet import Constraint
from ..constraints.partition import Condition, Constraints, DofPartition
from ..eigenvalues.eigensolver import Eigensolver
from ..eigenvalues.spectrum import modes, require_room_for
from ..errors import InputError, unknown
from ..fields.function import Function
from ..forms.integration import Integration
from ..forms.quadrature_rule import QuadratureRule
from ..forms.sampling import Data
from ..forms.time import NoTimeError
from ..integrals.assemble import chosen_stages
from ..integrals.keywords import Keywords
from ..interpolation.interpolate import interpolate
from ..linear_algebra.linear_system import Matrix, as_square_matrix, as_vector
from ..linear_algebra.solution import Solution
from ..linear_algebra.solver import SolverChoice, linear_solver
from ..null_spaces.motions import reaction_units
from ..search.detector import DetectorChoice
from ..solving.equations import Equations
from ..spaces.basis_list import SpaceOrFields
from ..sweeps.continuation import Continuation, make_continuation
from ..sweeps.sweep_equations import SweepEquations
from ..sweeps.sweeping import checked_values, sweeping
from ..time_stepping.checkpoint import Checkpoint
from ..time_stepping.evolution import evolution
from ..time_stepping.schedule import Schedule
from ..time_stepping.scheme import Scheme, make_scheme
from ..time_stepping.stale import StaleDataCheck
from ..time_stepping.time_equations import TimeEquations
from ..weak_form.terms import Terms
from ..weak_form.weak_form import WeakForm
from .description import describe_problem

State = Data | Sequence[Data]
"""What `interpolate` takes, a list of that with one entry for each field, or all unknowns."""


@dataclass(frozen=True)
class Record:
    """What the last solve did.

    Attributes:
        components: By stage, the names of what ran.
        zero_mean: The (field, component) pairs that the equations fix only up to a constant.
        steps: The steps so far, in time or of a sweep.
        limits: The values at which the parameter of a sweep has turned back.
        assembly_seconds: The part of the time that went into matrices and vectors.
    """

    components: dict[str, list[str]] = field(default_factory=dict)
    zero_mean: list[tuple[int, int]] = field(default_factory=list)
    steps: int = 0
    assembly_seconds: float = 0.0
    limits: tuple[float, ...] = ()


class Problem:
    """Find u such that the terms sum to zero for all v.

    Args:
        terms: A residual form `(u, v, at)`, a `Term`, or a list of these.
        space: A space, or a list of spaces; then u, v and the solution are tuples. A dict in place
            of the list gives the fields names, for messages and for the solver.
        constraints: From `dirichlet`, `periodic`, `bounds` and `tie`.

    The keywords are those of `assemble_matrix`; a `Term` says where it is integrated.
    """

    def __init__(
        self,
        terms: Terms,
        space: SpaceOrFields,
        constraints: Constraints = None,
        *,
        quadrature: Choice[QuadratureRule] | None = None,
        quadrature_degree: int | None = None,
        detector: DetectorChoice | None = None,
        **coefficients: object,
    ) -> None:
        self._partition = DofPartition(space, constraints)
        self._spaces, self._many = self._partition.spaces, self._partition.many
        stages = chosen_stages(quadrature, quadrature_degree, detector)
        stages.reused = True
        self._terms, self._keywords = terms, Keywords(coefficients)
        self._base = Integration(stages, None, self._keywords, seams=self._partition.seams)
        self._size = len(self._partition.fixed)
        self._record = Record()
        self._solved: Equations | None = None
        self._identity = ""  # If a subclass knows one, it tells checkpoints apart for certain.
        self._clock_name = ""  # What a subclass's users call t.
        with suppress(NoTimeError):  # Forms are tried now, unless the times are needed for that.
            self._weak_form()
        for name in coefficients.keys() & {"solver", "guess", "initial"}:
            raise InputError(f'"{name}" goes with solve or evolve, and not with the Problem')
        for name, value in coefficients.items():
            listed = value if isinstance(value, list | tuple) else [value]
            if name in ("on", "over", "at") or any(isinstance(item, Condition) for item in listed):
                raise InputError(f'a Problem has no argument "{name}"; see `constraints`, and Term')

    def residual(self, u: State = 0.0) -> Floats:
        """The sum of the terms at u, for each test function. Constraints play no part."""
        return self._weak_form().residual(self._vector(u))

    def jacobian(self, u: State = 0.0) -> csr_array:
        """The derivative of `residual` at u. For a linear problem, its matrix."""
        return self._weak_form().jacobian(self._vector(u))

    def blocks(self, u: State = 0.0) -> list[list[csr_array]]:
        """`jacobian` by fields: blocks[test][trial]."""
        return self._weak_form().blocks(self._vector(u))

    def solve(
        self,
        solver: SolverChoice | None = None,
        *,
        guess: State = 0.0,
        jacobian: Terms | Matrix | None = None,
    ) -> Any:
        """The solution, as a Function or a tuple of them.

        Args:
            solver: A linear solver, which a nonlinear problem uses inside "newton", or a nonlinear
                one.
            guess: Where a nonlinear solver starts: what `interpolate` takes, or a list of that.
            jacobian: Replaces the exact Jacobian. A matrix, or terms whose derivative is taken;
                these find the present iterate as `at.u`.
        """
        self._partition.warn_of_stale_values()
        weak_form = self._steady_form(self._terms)
        derivative = None if jacobian is None else self._derivative(jacobian)
        equations = Equations(weak_form, self._partition, solver, derivative)
        start = self._vector(guess if equations.needs_newton else 0.0)
        with weak_form.memory.step():
            solution = equations.solve(start, self._partition.values)
            weak_form.remember(solution.x)
        self._keywords.warn_of_unread()
        self._note(equations)
        equations.release()
        return self._partition.results(solution)

    def evolve(
        self,
        initial: State = 0.0,
        *,
        end: float,
        step: float,
        start: float = 0.0,
        scheme: Choice[Scheme] = "bdf2",
        tolerance: float | None = None,
        solver: SolverChoice | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_seconds: float = 60.0,
        initial_rate: State | None = None,
    ) -> Iterator[tuple[float, Any]]:
        """Yield (t, u) at the start and after each time step, for terms with `dt(u)` or `at.t`.

        Args:
            initial: What `interpolate` takes, or a list of that.
            end: The last time.
            step: The longest step; under error control, the first.
            start: The first time.
            scheme: Such as "backward_euler", "adaptive", "sdirk4" or "generalized_alpha".
            tolerance: For a scheme with error control: the error of a step, relative to how much
                the field has varied so far.
            solver: As in `solve`.
            checkpoint: A file that is kept while the loop runs. If it exists, the loop goes on
                after the step that it holds.
            checkpoint_seconds: The time between checkpoints.
            initial_rate: For `dt(dt(u))`: dt(u) at the start, like `initial`. Zero by default.
        """
        method, schedule, weak_form = self._in_time(
            self._terms, start, end, step, scheme, tolerance, initial_rate is not None
        )
        name, has_inertia = name_of(method), 2 in weak_form.orders
        steps = 10 if schedule.tolerance else schedule.count  # About so many share a matrix.
        equations = Equations(weak_form, self._partition, solver, steps=steps)
        first, rate = self._first_state(equations, initial, initial_rate)
        saving = None
        if checkpoint is not None:
            given, starts = (start, end, step, tolerance or 0), [first, rate][: 1 + has_inertia]
            saving = Checkpoint(
                Path(checkpoint),
                checkpoint_seconds,
                equations,
                method,
                given,
                starts,
                self._identity,
            )
        in_time = TimeEquations(equations, schedule, first, rate, name)
        states = evolution(in_time, method, schedule, first, saving)
        check_data = StaleDataCheck(
            weak_form, self._weak_form, self._keywords.given, self._partition.team
        )

        def solutions() -> Iterator[tuple[float, Any]]:
            self._solved, self._record = None, Record()
            for time, count, solution in states:
                if count:
                    self._note(equations, count, scheme=[name])
                yield time, self._partition.results(solution)
                if time < end:
                    check_data(time + min(step, end - time) / 3)
            self._keywords.warn_of_unread()
            equations.release()

        return solutions()

    def sweep(
        self,
        parameter: str,
        values: ArrayLike,
        *,
        method: Choice[Continuation] = "load_steps",
        solver: SolverChoice | None = None,
        guess: State = 0.0,
    ) -> Iterator[tuple[float, Any]]:
        """Yield (value, u) for each value of a parameter in turn, each found from the one before.

        If a step fails, the last solution that was reached is yielded, and then SolveError raised.

        Args:
            parameter: A keyword of the problem. Boundary values and bounds that are functions of
                two arguments get it in the place of the time.
            values: In the order in which they are to be applied.
            method: "load_steps" cuts a step that fails, and "arc_length" passes limit points.
            solver: As in `solve`. So is `guess`, for the first value.
        """
        if parameter not in self._keywords and parameter != "t":
            raise unknown("keyword", parameter, self._keywords, "The problem has")
        listed, stepper = checked_values(values), make_continuation(method)
        weak_form = WeakForm(
            self._terms, self._spaces, self._many, self._base, listed[0], swept=parameter
        )
        if any(weak_form.orders):
            raise InputError("a term has dt, and a sweep has no time")
        equations = Equations(weak_form, self._partition, solver, steps=len(listed))
        stations = sweeping(
            SweepEquations(equations, self._clock_name or parameter),
            stepper,
            listed,
            self._vector(guess),
        )

        def solutions() -> Iterator[tuple[float, Any]]:
            limits: list[float] = []
            for count, (station, solution) in enumerate(stations, 1):
                self._note(equations, count, continuation=[name_of(stepper)])
                limits += [station.value] * station.is_limit
                self._record = replace(self._record, limits=tuple(limits))
                yield station.value, self._partition.results(solution)
            self._keywords.warn_of_unread()
            equations.release()

        return solutions()

    def eigenpairs(
        self,
        mass: Terms,
        count: int = 6,
        *,
        near: complex | None = None,
        solver: SolverChoice | None = None,
        eigensolver: Choice[Eigensolver] | None = None,
    ) -> tuple[Numbers, list[Any]]:
        """The values lambda and modes u for which the terms equal lambda times `mass`.

        Values are ascending, and modes have unit mass.

        Args:
            mass: A bilinear form, a Term, or a list of these.
            count: How many.
            near: Find those nearest to this number, and not the smallest.
            solver: The linear solver for the shifted matrix, or its preconditioner.
            eigensolver: The method that finds them; "arpack" by default.
        """
        forms = self._pencil(self._terms, mass, count, near)
        matrices = [weak_form.linear_part()[0] for weak_form in forms]
        seconds = sum(weak_form.parts.seconds for weak_form in forms)
        del forms  # They hold the matrices too.
        values, found, used = modes(
            matrices, self._partition, linear_solver(solver), eigensolver, count, near
        )
        self._keywords.warn_of_unread()
        self._solved = None
        self._record = Record(self._components(used), assembly_seconds=seconds)
        return values, [self._partition.results(solution) for solution in found]

    def reaction(self, constraint: Constraint | Bound) -> Any:
        """The total force or flux that a Dirichlet condition or a bound supplied in the last solve.

        It is the residual on that condition's unknowns, so reactions and loads balance exactly.
        The result has the shape of the field.
        """
        if self._solved is None:
            raise InputError("a reaction needs a solve or a time step first")
        residual, space = self._solved.forces(constraint), constraint.space
        units, index = reaction_units(space), self._partition.field_of(constraint)
        totals = self._partition.team.total(units @ residual[self._partition.rows[index]])
        return totals.reshape(space.shape) if space.shape else totals.item()

    def rate(self) -> Any:
        """dt(u) as the last time step's last solve had it, as a Function or a tuple of them."""
        x, rate, _ = self._solved.last if self._solved and self._solved.last else (None,) * 3
        if x is None or rate is None:
            raise InputError("a rate needs a time step first")
        return self._partition.results(Solution(rate.rate(x)))

    def __repr__(self) -> str:
        return describe_problem(self._terms, self._partition)

    def _in_time(
        self,
        terms: Terms,
        start: float,
        end: float,
        step: float,
        scheme: Choice[Scheme],
        tolerance: float | None,
        has_initial_rate: bool,
    ) -> tuple[Scheme, Schedule, WeakForm]:
        """What a time loop needs, once its settings are known to fit the terms."""
        if "t" in self._keywords:
            raise InputError('the keyword "t" would hide the time; give it another name')
        method = make_scheme(scheme)
        name = name_of(method)
        if tolerance is not None and not method.takes_tolerance:
            raise InputError(f'the scheme "{name}" takes no tolerance; "adaptive" and "sdirk4" do')
        schedule = Schedule(
            start, end, step, method.default_tolerance if tolerance is None else tolerance
        )
        early = start + min(step, end - start) / 2  # At the start itself, data may be singular.
        weak_form = WeakForm(terms, self._spaces, self._many, self._base, early)
        if (has_inertia := 2 in weak_form.orders) and not method.takes_second_derivative:
            raise InputError(f'the scheme "{name}" cannot take dt(dt(u)); use "generalized_alpha"')
        if has_initial_rate and not has_inertia:
            raise InputError("an initial_rate needs a term with dt(dt(u))")
        return method, schedule, weak_form

    def _first_state(
        self, equations: Equations, initial: State, initial_rate: State | None
    ) -> tuple[Numbers, Numbers]:
        rate, early = (
            self._vector(0.0 if initial_rate is None else initial_rate),
            equations.weak_form.time,
        )
        assert early is not None
        return equations.promoted(self._vector(initial) + 0 * rate, early), rate

    def _pencil(self, own: Terms, mass: Terms, count: int, near: complex | None) -> list[WeakForm]:
        """The two sides of an eigenvalue problem, once that is known to be one."""
        if not fits(count, int) or not (
            near is None or (fits(near, complex) and np.isfinite(near))
        ):
            raise InputError("count must be a whole number, and near a finite one")
        self._partition.refuse_bounds("an eigenvalue problem")
        require_room_for(count, self._partition)
        self._partition.warn_of_stale_values()
        forms = [self._steady_form(terms) for terms in (own, mass)]
        if (
            any(weak_form.nonlinear or weak_form.load().any() for weak_form in forms)
            or self._partition.values.any()
        ):
            raise InputError(
                "an eigenvalue problem must be linear, with no load and zero boundary values"
            )
        return forms

    def _note(self, equations: Equations, steps: int = 0, **stages: list[str]) -> None:
        zero_mean = [(constant.field, constant.component) for constant in equations.constants]
        self._solved = equations
        self._record = Record(
            self._components(stages | equations.solvers),
            zero_mean,
            steps,
            equations.weak_form.parts.seconds,
        )

    def _components(self, solvers: dict[str, list[str]]) -> dict[str, list[str]]:
        return {stage: list(names) for stage, names in self._base.stages.used.items()} | solvers

    def _weak_form(self, time: float | None = None) -> WeakForm:
        """Made anew for each call, since the data that the forms use may have changed."""
        return WeakForm(self._terms, self._spaces, self._many, self._base, time)

    def _steady_form(self, terms: Terms) -> WeakForm:
        weak_form = WeakForm(terms, self._spaces, self._many, self._base)
        if any(weak_form.orders):
            raise InputError(
                "a term has dt, so this needs [time] in a problem file, or evolve in Python"
            )
        return weak_form

    def _derivative(self, given: Any) -> Callable[[Floats], csr_array]:
        if not (issparse(given) or isinstance(given, np.ndarray)):
            return WeakForm(given, self._spaces, self._many, self._base, offers_state=True).jacobian
        matrix = as_square_matrix(given)
        if matrix.shape[0] != self._size:
            raise InputError(
                f"the Jacobian has {matrix.shape[0]} rows, but there are {self._size} unknowns"
            )
        return lambda x: matrix

    def _vector(self, u: State) -> Floats:
        if isinstance(u, np.ndarray) and u.shape == (self._size,):
            return self._partition.sharing.consistent(as_vector(u, self._size, "u"))
        parts = []
        for given, space in zip(self._each(u), self._spaces, strict=True):
            if isinstance(given, Function) and given.space is space:
                parts.append(given.coefficients)
            elif isinstance(given, float | int) and given == 0:
                parts.append(np.zeros(space.size))
            else:
                parts.append(interpolate(given, space).coefficients)
        return self._partition.sharing.consistent(np.concatenate(parts))

    def _each(self, u: State) -> Sequence[Data]:
        """One entry for each field."""
        each = u if self._many and isinstance(u, list | tuple) else [u] * len(self._spaces)
        if len(each) != len(self._spaces):
            raise InputError(
                f"expected one value for each of the {len(self._spaces)} fields, not {len(each)}"
            )
        return each
