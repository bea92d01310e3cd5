"""A steady solve, time steps or eigenvalues, each with the way back from a result to the inputs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..analyses.problem import Problem, State
from ..arrays.dense import Numbers
from ..arrays.sparse import times
from ..components.registry import Choice, name_of
from ..constraints.dirichlet import Constraint, origins
from ..eigenvalues.eigensolver import Eigensolver
from ..eigenvalues.spectrum import modes
from ..errors import InputError, SolveError
from ..forms.expression import Operand
from ..linear_algebra.solution import Solution
from ..linear_algebra.solver import SolverChoice, linear_solver
from ..meshes.mesh import Mesh
from ..runtime.limits import memory_limit
from ..solving.equations import Equations
from ..solving.sequence import SystemSequence
from ..spaces.mesh_space import MeshSpace
from ..time_stepping.scheme import Scheme
from ..weak_form.history import HistoryVariable
from ..weak_form.terms import Term, Terms
from ..weak_form.weak_form import WeakForm
from .gradient import Gradient, Sightings
from .inputs import Inputs
from .readings import Readings, Solved, Weights
from .residual import Residual
from .solves import Adjoint, Seeds
from .time_steps import Record, RecordingEquations, Trajectory
from .values import add_start

Result = Callable[[Readings], Operand]
_MULTIPLE = 1e-6  # Eigenvalues that differ by less than this share are taken for one.


def refuse_what_has_no_gradient(problem: Problem, inputs: Inputs) -> None:
    partition = problem._partition
    partition.team.refuse("gradients")
    partition.refuse_bounds("a gradient")
    if any(isinstance(value, HistoryVariable) for value in problem._keywords.given.values()):
        raise InputError("a gradient cannot take history variables")
    for space in (*partition.spaces, *(function.space for function in inputs.functions)):
        if not isinstance(space, MeshSpace):
            raise InputError(
                f'a gradient needs spaces on a mesh, and "{name_of(space)}" is a bare basis'
            )
    for given in partition._given if inputs.mesh else ():
        component = (
            origins[given].component if isinstance(given, Constraint) and given in origins else None
        )
        entries = component if isinstance(component, list | tuple) else [component]
        if any(isinstance(entry, str) or callable(entry) for entry in entries):
            raise InputError(
                "a gradient by the mesh's points cannot follow a support whose direction depends "
                "on them; give the direction as numbers"
            )
    if inputs.mesh and partition.seams:
        raise InputError(
            "a gradient by the mesh's points cannot take a periodic discontinuous field"
        )


class Analysis(ABC):
    """It is run for the inputs' present values. Then any number of gradients can be taken.

    Attributes:
        solution: All unknowns after the last run: at the end, or of each mode.
    """

    def __init__(self, problem: Problem, inputs: Inputs, solver: SolverChoice | None) -> None:
        refuse_what_has_no_gradient(problem, inputs)
        self._problem, self._inputs, self._solver = problem, inputs, solver
        self._sequence = SystemSequence()
        self._meshes: Mapping[Mesh, Mesh] = {}
        self._known: list[Numbers] = []
        self.solution: list[Solution] = []

    def run(self, result: Result, meshes: Mapping[Mesh, Mesh]) -> Numbers:
        """The result's value. `meshes` holds the stand-in for a mesh that has been moved."""
        self._result, self._meshes, self._known = result, meshes, []
        self._solved = self._solve()
        return Readings(self._solved, Gradient(self._inputs), self._known)._evaluated(result)[1]

    def gradient(self, weights: ArrayLike = 1.0, seen: Sightings | None = None) -> Gradient:
        """That of weights . result. Several gradients may share what they have `seen`."""
        gradient = Gradient(self._inputs)
        gradient.seen = seen or gradient.seen
        readings = Readings(self._solved, gradient, self._known)
        self._pull(readings._pulled(readings._evaluated(self._result)[0], weights), gradient)
        return gradient

    @abstractmethod
    def _solve(self) -> Solved: ...

    @abstractmethod
    def _pull(self, weights: Weights, gradient: Gradient) -> None: ...

    def _terms(self, terms: Terms) -> Terms:
        listed = list(terms) if isinstance(terms, list | tuple) else [terms]
        for index, term in enumerate(listed):
            if isinstance(term, Term) and term.mesh:
                listed[index] = replace(term, mesh=self._meshes.get(term.mesh, term.mesh))
        return cast(Terms, listed)

    def _equations(self, weak_form: WeakForm, steps: int = 1) -> Equations:
        """With the boundary values read anew, as they may come from the inputs."""
        partition = self._problem._partition
        if self._inputs.mesh:
            self._sequence.forget_constants()
        fresh = {
            given: origins[given].again()
            for given in partition._given
            if isinstance(given, Constraint)
            and given in origins
            and self._may_change(origins[given].value)
        }
        return Equations(
            weak_form,
            partition.rereading(fresh),
            self._solver,
            steps=steps,
            sequence=self._sequence,
        )

    def _may_change(self, value: object) -> bool:
        return bool(self._inputs.mesh) or any(
            value is function for function in self._inputs.functions
        )


class Steady(Analysis):
    def __init__(
        self, problem: Problem, inputs: Inputs, solver: SolverChoice | None, guess: State = 0.0
    ) -> None:
        super().__init__(problem, inputs, solver)
        self._first = guess
        self._given: Equations | None = None

    def take_over(self, solved: Equations | None) -> None:
        """The next run is to use equations that have been solved already."""
        self._given = solved

    def _solve(self) -> Solved:
        problem, equations, self._given = self._problem, self._given, None
        if equations is None:
            equations = self._equations(problem._steady_form(self._terms(problem._terms)), steps=2)
            self.solution = [self._solution_of(equations)]
        assert equations.last is not None
        return Solved(equations, problem._base, self._meshes, equations.last[0])

    def _solution_of(self, equations: Equations) -> Solution:
        """A nonlinear one starts from the last, and from the guess if that fails."""
        values, nonlinear = equations.partition.values, equations.weak_form.nonlinear
        if self.solution and nonlinear:
            with suppress(SolveError):
                return equations.solve(self.solution[0].x, values)
        return equations.solve(self._problem._vector(self._first if nonlinear else 0.0), values)

    def _pull(self, weights: Weights, gradient: Gradient) -> None:
        adjoint, x = Adjoint(self._solved.equations, gradient), self._solved.x
        assert x is not None
        adjoint.add_boundary_values(adjoint.pull(x, None, None, weights).values, None)


class InTime(Analysis):
    """The keywords are those of `Problem.evolve`, and `running` and `room` those of `objective`."""

    def __init__(
        self,
        problem: Problem,
        inputs: Inputs,
        solver: SolverChoice | None,
        running: Result | None,
        room: int | None,
        initial: State = 0.0,
        *,
        end: float,
        step: float,
        start: float = 0.0,
        scheme: Choice[Scheme] = "bdf2",
        initial_rate: State | None = None,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(problem, inputs, solver)
        self._running, self._room = running, room
        self._starts, self._settings = (
            (initial, initial_rate),
            (start, end, step, scheme, tolerance),
        )
        self._readings: dict[int, list[Numbers]] = {}

    def _solve(self) -> Solved:
        problem = self._problem
        method, schedule, weak_form = problem._in_time(
            self._terms(problem._terms), *self._settings, self._starts[1] is not None
        )
        if schedule.tolerance is not None:
            raise InputError(
                "a gradient needs equal time steps, as steps that a tolerance chooses would change "
                'with the inputs; use "bdf2", or "sdirk4" with no tolerance'
            )
        equations = self._equations(weak_form, 2 * schedule.count)
        first, rate = problem._first_state(equations, *self._starts)
        room = self._room or max(int(memory_limit() / 4 / (12 * first.nbytes)), 8)
        recording = RecordingEquations(equations, schedule, first, rate, name_of(method))
        self._trajectory = Trajectory(recording, method, first, room)
        self._readings, parts = {}, []

        def visit(record: Record) -> None:
            if self._running:
                readings = self._readings_after(record, equations, Gradient(self._inputs))
                parts.append(
                    (record.after.time - record.past.time) * readings._evaluated(self._running)[1]
                )

        last = self._trajectory.run(visit).after
        self.solution = [replace(recording._solution, x=last.states[0])]
        total = np.sum(parts, axis=0) if self._running else None
        return Solved(equations, problem._base, self._meshes, last.states[0], last.time, total)

    def _readings_after(self, record: Record, equations: Equations, gradient: Gradient) -> Readings:
        solved = Solved(
            equations, self._problem._base, self._meshes, record.after.states[0], record.after.time
        )
        return Readings(solved, gradient, self._readings.setdefault(record.count, []))

    def _pull(self, weights: Weights, gradient: Gradient) -> None:
        equations, trajectory = self._solved.equations, self._trajectory

        def seeds_of(record: Record) -> Seeds:
            found: list[Seeds] = [weights] * (record.after.time == self._solved.time)
            if self._running and weights.total is not None:
                readings = self._readings_after(record, equations, gradient)
                shares = (record.after.time - record.past.time) * weights.total
                found.append(readings._pulled(readings._evaluated(self._running)[0], shares))
            return Seeds(_sum(each.state for each in found), _sum(each.reactions for each in found))

        on_start = trajectory.pull(Adjoint(equations, gradient), seeds_of)
        partition = equations.partition
        for given, own in zip(self._starts, (on_start, trajectory.on_initial_rate), strict=True):
            if (
                given is None
                or own is None
                or (isinstance(given, np.ndarray) and given.shape == own.shape)
            ):
                continue
            for data, space, rows in zip(
                self._problem._each(given), partition.spaces, partition.rows, strict=True
            ):
                add_start(gradient, space, data, own[rows])


class Eigenvalues(Analysis):
    """A simple eigenvalue with the modes x and y changes by y . (dA - lambda dM) x / y . M x."""

    def __init__(
        self,
        problem: Problem,
        inputs: Inputs,
        solver: SolverChoice | None,
        mass: Terms,
        count: int = 6,
        *,
        near: complex | None = None,
        eigensolver: Choice[Eigensolver] | None = None,
    ) -> None:
        super().__init__(problem, inputs, solver)
        self._left: tuple[Numbers, list[Solution]] | None = None
        self._mass, self._count, self._near, self._eigensolver = mass, count, near, eigensolver

    def _solve(self) -> Solved:
        problem, near = self._problem, self._near
        terms = self._terms(problem._terms), self._terms(self._mass)
        self._forms = problem._pencil(*terms, self._count, near)
        self._matrices = [form.linear_part()[0] for form in self._forms]
        self._values, found = self._modes(self._matrices, near)
        # One more tells whether the last is simple. It is the farthest from the target.
        chosen = np.arange(len(found))
        if len(found) > self._count:
            smallest = near is None and np.isrealobj(self._values) and self._is_hermitian()
            chosen = np.delete(
                chosen, (self._values if smallest else abs(self._values - (near or 0))).argmax()
            )
        self._chosen, self._left, self.solution = chosen, None, [found[index] for index in chosen]
        equations = Equations(self._forms[0], problem._partition, self._solver)
        return Solved(equations, problem._base, self._meshes, eigenvalues=self._values[chosen])

    def _is_hermitian(self) -> bool:
        return all(self._problem._partition.system(matrix).symmetric for matrix in self._matrices)

    def _modes(
        self, matrices: list[csr_array], near: complex | None
    ) -> tuple[Numbers, list[Solution]]:
        partition = self._problem._partition
        with_mass = int(np.count_nonzero(partition.system(matrices[1]).row_sizes))
        count = max(min(self._count + 1, with_mass), self._count)
        return modes(
            [*matrices], partition, linear_solver(self._solver), self._eigensolver, count, near
        )[:2]

    def _pull(self, weights: Weights, gradient: Gradient) -> None:
        residuals = [Residual(form, gradient) for form in self._forms]
        for index, weight in weights.eigenvalues.items():
            value, x = self._values[self._chosen[index]], self.solution[index].x
            gaps = np.abs(np.delete(self._values, self._chosen[index]) - value)
            if (gaps <= _MULTIPLE * abs(value) + 1e-10 * np.abs(self._values).max()).any():
                raise InputError(
                    f"eigenvalue {index}, which is {value:.8g}, is a multiple one and has no "
                    "gradient; break the symmetry, or take a simple one"
                )
            y = self._left_mode(value, x)
            test = weight / (y * times(self._matrices[1], x)).sum() * y
            for form, residual, factor in zip(self._forms, residuals, (1, -value), strict=True):
                form._set_state(x, None)
                residual.add(factor * test)

    def _left_mode(self, value: complex, x: Numbers) -> Numbers:
        if self._is_hermitian() and not np.imag(value):
            return x.conj()
        adjoints = [csr_array(matrix.conj().T) for matrix in self._matrices]
        self._left = self._left or self._modes(
            adjoints, None if self._near is None else np.conj(self._near)
        )
        values, found = self._left
        gaps = np.abs(values.conj() - value)
        if gaps.min() > _MULTIPLE * abs(value) + 1e-10 * np.abs(values).max():
            raise SolveError(
                f"the left mode of the eigenvalue {value:.8g} was not found; ask for one more"
            )
        return found[gaps.argmin()].x.conj()


def _sum(parts: Iterable[Numbers | None]) -> Numbers | None:
    given = [part for part in parts if part is not None]
    return sum(given[1:], given[0]) if given else None
