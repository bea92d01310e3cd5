"""A result as a function of some inputs, with its gradient, as an optimiser takes it."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ..analyses.problem import Problem, State
from ..arrays.dense import Floats, Indices, as_floats, as_numbers
from ..components.options import fits
from ..constraints.dirichlet import Constraint, origins
from ..errors import InputError, unknown
from ..fields.function import Function
from ..forms.expression import Operand, describe_shape
from ..integrals.operator import Operator
from ..interpolation.sites import mesh_space
from ..linear_algebra.solver import SolverChoice
from ..meshes.mesh import Mesh
from ..spaces.mesh_space import MeshSpace
from ..weak_form.terms import Term
from .analyses import Analysis, Eigenvalues, InTime, Steady
from .gradient import Gradient
from .inputs import Inputs
from .metrics import Metric
from .readings import Readings

Input = str | Function | Mesh
Value = float | Floats | Function


class Objective:
    """Call it with a vector of all inputs. It gives the result and its gradient by that vector.

    That is what `scipy.optimize.minimize(objective, objective.start, jac=True)` needs. The
    problem's keywords and the Functions among the inputs keep the values of the last call.

    Args:
        problem: It keeps its patterns between calls, and the solver its orderings and levels.
        result: A function from `Readings` to a real number.
        inputs: Each is the name of one of the problem's keywords, a Function, or the Mesh, which
            stands for its points. A Function may also be a boundary value, a start, or an option
            of a named operator.
        solver: As in `Problem.solve`. So is `guess`; later calls start from the last solution.
        metric: "L2" or "H1". The vector then holds each field, and the points' motion, in
            variables whose length is about that norm, so an optimiser takes the same steps on any
            mesh. By default it holds the coefficients and the points themselves.
        evolve: The arguments of `Problem.evolve` by name, for a problem in time. The result reads
            the last state.
        running: In time, a further function of `Readings`, which is summed over the steps.
        stored_steps: In time, the most steps that are held at once. Others are computed again. By
            default they may take a quarter of the memory.
        eigenpairs: The arguments of `Problem.eigenpairs` by name, for a result of eigenvalues.

    Attributes:
        start: The vector of the inputs as they were at first.
        solution: That of the last call, as `solve` gives it, or else a list of the modes.
    """

    def __init__(
        self,
        problem: Problem,
        result: Callable[[Readings], Operand],
        inputs: Input | Sequence[Input],
        *,
        solver: SolverChoice | None = None,
        guess: State = 0.0,
        metric: str | None = None,
        evolve: Mapping[str, object] | None = None,
        running: Callable[[Readings], Operand] | None = None,
        stored_steps: int | None = None,
        eigenpairs: Mapping[str, object] | None = None,
    ) -> None:
        if not (isinstance(problem, Problem) and callable(result)):
            raise InputError("an Objective takes a Problem, and then a function of its readings")
        self._problem, self._result = problem, result
        self._listed = [
            self._resolved(each) for each in ([inputs] if isinstance(inputs, Input) else inputs)
        ]
        self._inputs = own = self._gathered()
        self._metrics = {
            each: Metric(self._space_of(each), metric)
            for each in self._listed
            if not isinstance(each, str)
        }
        self._analysis = _analysis(
            problem, own, solver, guess, evolve, running, stored_steps, eigenpairs
        )
        self._others = [*(evolve or {}).values(), *(eigenpairs or {}).values(), guess]
        self._by_motion = metric is not None
        first = [self._present(each) for each in self._listed]
        self.start = self.vector(first)
        self._cuts = np.cumsum(
            [len(self._part(*pair)) for pair in zip(self._listed, first, strict=True)]
        )[:-1]
        self._last: Gradient | None = None
        self.solution: object = None

    def __call__(self, vector: ArrayLike) -> tuple[float, Floats]:
        with self._at(vector) as value:
            gradient = self._analysis.gradient()
        gradient.check()
        self._last = gradient
        parts = (
            self._derivative(gradient, each)
            if isinstance(each, str)
            else self._by_variables(gradient, each)
            for each in self._listed
        )
        return value, np.concatenate([*parts])

    def value(self, vector: ArrayLike) -> float:
        """The result alone."""
        with self._at(vector) as value:
            return value

    def inputs(self, vector: ArrayLike) -> list[Value]:
        """What a vector stands for: numbers, Functions and an array of points, in their order."""
        values = as_floats(vector, "the vector of the inputs")
        if values.shape != self.start.shape:
            raise InputError(f"the inputs make {len(self.start)} numbers, not shape {values.shape}")
        return [
            self._whole(*pair)
            for pair in zip(self._listed, np.split(values, self._cuts), strict=True)
        ]

    def vector(self, values: Sequence[Value]) -> Floats:
        """The reverse of `inputs`. A number may stand for a whole field, as in a bound."""
        if len(values) != len(self._listed):
            raise InputError(f"expected a value for each of the {len(self._listed)} inputs")
        return np.concatenate(
            [self._part(*pair) for pair in zip(self._listed, values, strict=True)]
        )

    def gradients(self, metric: str | None = "L2") -> list[Value]:
        """Those of the last call by each input. By a field or by the points, it is a Function.

        Its inner product with a change, in "L2" or "H1", is the change of the result. With None,
        its coefficients are the derivatives by the input's own.
        """
        if (last := self._last) is None:
            raise InputError("call the objective first")
        return [
            self._derivative(last, each).reshape(np.shape(self._inputs.numbers[each]))[()]
            if isinstance(each, str)
            else Metric(self._space_of(each), metric).representative(self._derivative(last, each))
            for each in self._listed
        ]

    @contextmanager
    def _at(self, vector: ArrayLike) -> Iterator[float]:
        """Solve for these inputs. A mesh stays moved for the length of the block."""
        inputs, points = self._inputs, None
        for each, value in zip(self._listed, self.inputs(vector), strict=True):
            if isinstance(each, str):
                self._set(each, np.asarray(value))
            elif isinstance(each, Function) and isinstance(value, Function):
                each.coefficients = value.coefficients
            else:
                points = np.asarray(value)
        if points is None or inputs.mesh is None:
            yield self._run({})
            return
        with inputs.moved(points, self._spaces()) as moved:
            yield self._run({inputs.mesh: moved})

    def _run(self, meshes: Mapping[Mesh, Mesh]) -> float:
        value = self._analysis.run(self._result, meshes)
        if value.shape or np.iscomplexobj(value):
            what = describe_shape(value.shape) if value.shape else "a complex one; take abs or real"
            raise InputError(f"the result must be one real number, not {what}")
        partition = self._problem._partition
        # The spaces themselves go back to the mesh as it was.
        kept = copy.copy(partition)
        if meshes:
            kept.spaces = tuple(map(copy.copy, partition.spaces))
        found = [kept.results(solution) for solution in self._analysis.solution]
        self.solution = found if isinstance(self._analysis, Eigenvalues) else found[0]
        return float(value)

    def _resolved(self, given: Input) -> Input:
        """A keyword's name stands for a number, or else for its Function."""
        keywords = self._problem._keywords
        if not isinstance(given, Input):
            raise InputError(
                f"an input is a keyword's name, a Function or a Mesh, not {type(given).__name__}"
            )
        if isinstance(given, str) and given not in keywords:
            raise unknown("keyword", given, keywords, "The problem has")
        return (
            keywords[given]
            if isinstance(given, str) and isinstance(keywords[given], Function)
            else given
        )

    def _gathered(self) -> Inputs:
        keywords, listed = self._problem._keywords.given, self._listed
        meshes = [each for each in listed if isinstance(each, Mesh)]
        if not listed or len(set(listed)) < len(listed) or len(meshes) > 1:
            raise InputError("give at least one input, each once, and no more than one mesh")
        names = {id(value): name for name, value in keywords.items()}
        functions = {each: names.get(id(each), "") for each in listed if isinstance(each, Function)}
        numbers = {
            each: as_numbers(keywords[each], f'the input "{each}"')
            for each in listed
            if isinstance(each, str)
        }
        return Inputs(numbers, functions, meshes[0] if meshes else None)

    def _set(self, name: str, value: Floats) -> None:
        keywords = self._problem._keywords
        self._inputs.numbers[name] = own = value[()].copy()
        keywords.given = {**keywords.given, name: own}

    def _spaces(self) -> list[object]:
        """All that may lie on a mesh that moves."""
        problem = self._problem
        held = [
            *problem._keywords.given.values(),
            *self._others,
            *self._inputs.functions,
            problem._terms,
        ]
        held += [
            origins[c].value
            for c in problem._partition._given
            if isinstance(c, Constraint) and c in origins
        ]
        return [*problem._partition.spaces, *(function.space for function in _functions_in(held))]

    def _space_of(self, each: Function | Mesh) -> MeshSpace:
        space = each.space if isinstance(each, Function) else self._inputs.motions
        assert space is not None
        return mesh_space(space, "a gradient")

    def _present(self, each: Input) -> Value:
        if isinstance(each, str):
            return self._inputs.numbers[each]
        return each if isinstance(each, Function) else each.points

    def _part(self, each: Input, value: Value) -> Floats:
        if isinstance(each, str):
            return np.broadcast_to(
                np.asarray(value, float), np.shape(self._inputs.numbers[each])
            ).ravel()
        if isinstance(each, Function):
            given = value.coefficients if isinstance(value, Function) else np.asarray(value, float)
            return self._metrics[each].variables(np.broadcast_to(given, each.space.size))
        points = np.broadcast_to(np.asarray(value, float), each.points.shape)
        if not self._by_motion:
            return points.ravel()
        return self._metrics[each].variables((points - each.points)[self._vertices].ravel())

    def _whole(self, each: Input, part: Floats) -> Value:
        if isinstance(each, str):
            return part.reshape(np.shape(self._inputs.numbers[each]))[()].copy()
        if isinstance(each, Function):
            return Function(each.space, self._metrics[each].coefficients(part))
        if not self._by_motion:
            return part.reshape(each.points.shape).copy()
        points = each.points.copy()
        points[self._vertices] += self._metrics[each].coefficients(part).reshape(-1, each.dim)
        return points

    @property
    def _vertices(self) -> Indices:
        """The point of each node of the motions. A mesh may have points that no cell uses."""
        assert self._inputs.mesh is not None
        return self._inputs.mesh.faces(0)[0][:, 0]

    def _derivative(self, gradient: Gradient, each: Input) -> Floats:
        if isinstance(each, str):
            return gradient.numbers[self._inputs.slots[each]]
        return gradient.functions[each] if isinstance(each, Function) else gradient.points

    def _by_variables(self, gradient: Gradient, each: Function | Mesh) -> Floats:
        found = self._metrics[each].by_variables(self._derivative(gradient, each))
        if isinstance(each, Function) or self._by_motion:
            return found
        by_points = np.zeros(each.points.shape)
        by_points[self._vertices] = found.reshape(-1, each.dim)
        return by_points.ravel()


def _analysis(
    problem: Problem,
    inputs: Inputs,
    solver: SolverChoice | None,
    guess: State,
    evolve: Mapping[str, object] | None,
    running: Callable[[Readings], Operand] | None,
    room: int | None,
    eigenpairs: Mapping[str, object] | None,
) -> Analysis:
    if evolve is None and (running or room is not None):
        raise InputError("running and stored_steps go with evolve")
    if room is not None and not (fits(room, int) and room >= 2):
        raise InputError(f"stored_steps must be a whole number from 2, not {room!r}")
    if evolve is not None and eigenpairs is not None:
        raise InputError("give evolve or eigenpairs, not both")
    if evolve is None and eigenpairs is None:
        return Steady(problem, inputs, solver, guess)
    kind, first, given = (
        (Eigenvalues, (), eigenpairs) if evolve is None else (InTime, (running, room), evolve)
    )
    try:
        arguments = inspect.signature(kind).bind(problem, inputs, solver, *first, **given or {})
    except TypeError as error:
        raise InputError(f"{'eigenpairs' if evolve is None else 'evolve'}: {error}") from None
    return kind(*arguments.args, **arguments.kwargs)


def _functions_in(value: object) -> Iterator[Function]:
    if isinstance(value, Function):
        yield value
    elif isinstance(value, Term):
        yield from _functions_in(value.form)
    elif isinstance(value, Operator | Mapping | list | tuple):
        items = vars(value) if isinstance(value, Operator) else value
        for item in items.values() if isinstance(items, Mapping) else items:
            yield from _functions_in(item)
