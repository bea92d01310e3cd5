"""The derivatives of integrals and of sampled data by the inputs, added up.

Each input is varied where a formula reads it, and `variation` gives the formula's change. For a
Function that is a linear form in its space. All numbers together need one plain integral.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..errors import InputError, located, warn_at_caller
from ..fields.evaluation import evaluation_matrix, in_cells
from ..fields.function import Function
from ..forms import scope
from ..forms.at import At
from ..forms.dual import VALUE, ZERO, Dual, Jet
from ..forms.expression import Expression, Operand, lift
from ..forms.integrand import Integrand
from ..forms.integration import Integration
from ..forms.sampling import Data, value_of
from ..forms.variation import variation, varied
from ..forms.varying import Varying, by_slots, numbered
from ..integrals.assemble import as_operator, vector_of
from ..interpolation.sites import Sites
from ..meshes.mesh import Mesh
from ..spaces.element_space import mesh_of
from ..spaces.mesh_space import MeshSpace
from .inputs import Inputs
from .shape import Moving

ALONG = Jet(0, 0, 0)
"""The trial jet that marks a change of the fields, in an `Integral` that `is_directional`."""


@dataclass(frozen=True)
class Integral:
    """A scalar to be differentiated. Of a complex one, the real part counts.

    Attributes:
        density: A form `(at)`.
        integration: With the region, and the rule by which its value was found.
        key: It stands for the form, whose structure need be found out only once. None if not so.
        name: For messages.
        is_directional: What counts is the density's factor of `ALONG`.
        obstacle: Why it cannot be differentiated, if it turns out to use an input.
        obstacle_to_shapes: Likewise, if the mesh's points are an input.
    """

    density: Callable[[At], Operand]
    integration: Integration
    key: Hashable | None = None
    name: str = ""
    is_directional: bool = False
    obstacle: str = ""
    obstacle_to_shapes: str = ""


@dataclass
class Sightings:
    """Which inputs the formulas have read, and which of them had an effect."""

    read: set[object] = field(default_factory=set)
    felt: set[object] = field(default_factory=set)
    in_conditions: bool = False
    idle: set[tuple[Hashable, object]] = field(default_factory=set)


class Gradient:
    """The sums so far. Each `add` takes something that the result is the sum of.

    Attributes:
        numbers: By all of them, side by side.
        functions: By each one's coefficients.
        points: By the mesh's, as the coefficients of `inputs.motions`.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.seen = inputs, Sightings()
        self.numbers = np.zeros(inputs.number_count)
        self.functions = {f: np.zeros(f.space.size) for f in inputs.functions}
        self.points = np.zeros(inputs.motions.size if inputs.motions else 0)

    def add_integral(
        self, integral: Integral, states: Sequence[Function] = ()
    ) -> list[Numbers | None]:
        """Returns the derivatives by further Functions, with None where there is no dependence."""
        with located(integral.name):
            if self.numbers.size:
                self.numbers += self._by_numbers(integral)
            for function, total in self.functions.items():
                if (found := self._by_function(integral, function)) is not None:
                    total += found.real
            if self.inputs.motions:
                self.points += self._by_points(integral, self.inputs.motions)
            return [self._by_function(integral, function) for function in states]

    def add_values(self, data: Data, where: Sites, weights: Numbers) -> None:
        """The sum of weights (p, components) times the data's values at the points of `where`."""
        if isinstance(data, Function):
            self._add_at_points(data, where, weights)
            return
        points = where.points()
        varying, count = AtPoints(self), scope.padded_count(len(points))
        with scope.entered(points=count, dim=points.shape[1], varying=varying):
            x: Operand = scope.padded(np.array(points.T, order="C"))
            if self.inputs.motions and where.placed.mesh is self.inputs.motions.mesh:
                x = varying.also(self.inputs.motions, x)
            values = value_of(data, x).entries.ravel()
            padded = np.zeros((len(values), count), weights.dtype)
            padded[:, : len(points)] = weights.T
            total = sum((value * row for value, row in zip(values, padded, strict=True)), ZERO)
            slopes = by_slots(variation(total))
        found = {slot: np.asarray(c).real[: len(points)] for slot, c in slopes.items()}
        for slot in found.keys() & range(len(self.numbers)):
            self.numbers[slot] += found[slot].sum()
            self.seen.felt.add(self.inputs.name_of_slot(slot))
        for source, slots in varying.sources:
            on_values = np.array([found.get(slot, np.zeros(len(points))) for slot in slots]).T
            if isinstance(source, Function):
                self._add_at_points(source, where, on_values)
            else:
                self.points += in_cells(source, where.placed).T @ on_values.ravel()

    def check(self) -> None:
        """Refuse an input that the gradient has not reached, rather than call its derivative 0."""
        inputs, seen = self.inputs, self.seen
        for each in inputs.all:
            name = inputs.label(each)
            if each not in seen.read:
                raise InputError(f"no term, boundary value, start or result depends on {name}")
            if each in inputs.numbers and seen.in_conditions and each not in seen.felt:
                raise InputError(
                    f"{name} enters through a condition or a step only, which has no derivative; "
                    "write a smooth step instead"
                )
        if seen.in_conditions:
            warn_at_caller(
                "an input stands in a condition or a step. If a value jumps there, the gradient "
                "misses the movement of that jump; write a smooth step instead"
            )

    def _add_at_points(self, function: Function, where: Sites, weights: Numbers) -> None:
        space, motions = function.space, self.inputs.motions
        if motions and mesh_of(space) is not motions.mesh:
            raise InputError("data on another mesh cannot give values to a mesh that moves")
        if function in self.functions:
            placed = where._placed_for(space)
            if placed and isinstance(space, MeshSpace):
                matrix = in_cells(space, placed)
            else:
                matrix = evaluation_matrix(space, where.points())[0]
            self.functions[function] += matrix.T @ weights.real.ravel()
            self.seen.read.add(function)

    def _by_numbers(self, integral: Integral) -> Floats:
        count = len(self.numbers)

        def form(at: At) -> Expression:
            change = _changed(integral, at, OfNumbers(self))
            found = by_slots(change)
            if scope.current().probing:
                self.seen.felt.update(map(self.inputs.name_of_slot, found))
            return Expression.of(
                (Dual({VALUE: found[s]}) if s in found else ZERO for s in range(count)), (count,)
            )

        if not self._depends(
            integral, "numbers", lambda at: _changed(integral, at, OfNumbers(self))
        ):
            return np.zeros(count)
        integration = integral.integration
        return np.real(as_operator(form).integral(integration.meshes()[0], integration))

    def _by_function(self, integral: Integral, function: Function) -> Numbers | None:
        meshes = integral.integration.meshes()

        def form(v: Expression, at: At) -> Dual:
            return _changed(integral, at, _OfFunction(self, function, v, meshes))

        def tried(at: At) -> Dual:
            return form(at._arguments.unit_jets(function.space, is_test=True), at)

        if not self._depends(integral, function if function in self.functions else None, tried):
            return None
        return vector_of(as_operator(form), function.space, integral.integration)

    def _by_points(self, integral: Integral, motions: MeshSpace) -> Floats:
        if reason := integral.obstacle or integral.obstacle_to_shapes:
            raise InputError(f"a gradient by the mesh's points cannot be taken: {reason}")
        if any(mesh is not motions.mesh for mesh in integral.integration.meshes()):
            raise InputError("a gradient by the mesh's points needs all fields on that very mesh")

        def form(motion: Expression, at: At) -> Dual:
            moving = Moving(motions.mesh, motion, at)
            return _changed(integral, at, moving, moving.stretch)

        return vector_of(as_operator(form), motions, integral.integration).real

    def _depends(self, integral: Integral, target: object, change: Callable[[At], Dual]) -> bool:
        """By a try at one point. That it does not is remembered, for a `target` that recurs."""
        if (integral.key, target) in self.seen.idle:
            return False
        found: list[bool] = []

        def noting(at: At) -> float:
            found.append(bool(change(at).terms))
            return 0.0

        Integrand(noting, (), integral.integration, integral.integration.example())
        if found[-1] and integral.obstacle:
            raise InputError(f"a gradient cannot follow its inputs here: {integral.obstacle}")
        if not found[-1] and integral.key is not None and target is not None:
            self.seen.idle.add((integral.key, target))
        return found[-1]


def _changed(
    integral: Integral, at: At, varying: Varying, factor: Callable[[], Operand] = lambda: 1.0
) -> Dual:
    """The variation of the density, which is linear in the test jets of whatever was varied."""
    with scope.entered(varying=varying, linearised=integral.is_directional):
        density = lift(factor() * lift(integral.density(at))).entries.item()
        terms = variation(density).terms
    wanted = ALONG if integral.is_directional else None
    return Dual({(test, None): c for (test, trial), c in terms.items() if trial == wanted})


class OfNumbers(Varying):
    def __init__(self, gradient: Gradient) -> None:
        self._inputs, self._seen = gradient.inputs, gradient.seen

    def keyword(self, name: str, value: object) -> object:
        # An operator or an integral may have a keyword of its own by that name.
        is_input = name in self._inputs.numbers and self._inputs.numbers[name] is value
        return self._varied(name, self._inputs.numbers[name]) if is_input else value

    def parameter(self, name: str, value: Expression) -> Expression:
        return self._varied(name, value) if name in self._inputs.numbers else value

    def note_condition(self) -> None:
        self._seen.in_conditions = True

    def _varied(self, name: str, value: Operand) -> Expression:
        self._seen.read.add(name)
        return numbered(value, self._inputs.slots[name].start)


class _OfFunction(Varying):
    def __init__(
        self, gradient: Gradient, function: Function, test: Expression, meshes: Sequence[Mesh]
    ) -> None:
        self._seen, self._function, self._test, self._meshes = gradient.seen, function, test, meshes

    def function(self, function: Function, values: Expression) -> Expression:
        if function is not self._function:
            return values
        self._seen.read.add(function)
        return varied(values, self._test, steady=True)

    def sampled(self, function: Function, values: Floats) -> Operand:
        if function is self._function and mesh_of(function.space) not in self._meshes:
            raise InputError(
                "a gradient cannot follow data on another mesh through a formula in an operator's "
                "option; write this term as a form"
            )
        return self.function(function, lift(values))


class AtPoints(OfNumbers):
    """`sources` holds what else was read, with the slots of its components."""

    def __init__(self, gradient: Gradient) -> None:
        super().__init__(gradient)
        self.sources: list[tuple[Function | MeshSpace, range]] = []
        self._next = len(gradient.numbers)

    def sampled(self, function: Function, values: Floats) -> Operand:
        return self.also(function, values) if function in self._inputs.functions else values

    def also(self, source: Function | MeshSpace, values: Operand) -> Expression:
        result, first = numbered(values, self._next), self._next
        self._next += result.entries.size
        self.sources.append((source, range(first, self._next)))
        return result
