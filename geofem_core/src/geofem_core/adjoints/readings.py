"""What a result is computed from: integrals, point values, reactions and eigenvalues.

Each reading is a number that is varied. So one pass back through the result's own formula gives its
derivative by each, and each reading then passes that weight on to the fields and the inputs.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Numbers
from ..constraints.dirichlet import Constraint
from ..errors import InputError, unknown
from ..fields.function import Function
from ..forms import scope
from ..forms.at import At
from ..forms.expression import Expression, Operand, lift
from ..forms.integrand import Form, Integrand, returned
from ..forms.integration import Integration
from ..forms.stored import Deferred
from ..forms.variation import base_of, variation
from ..forms.varying import by_slots, numbered
from ..integrals.assemble import integral_of
from ..integrals.blocks import state_name
from ..integrals.regions import Where
from ..meshes.mesh import GroupNames, Mesh
from ..null_spaces.motions import reaction_units
from ..solving.equations import Equations
from ..spaces.element_space import mesh_of
from .gradient import Gradient, Integral, OfNumbers
from .inputs import Inputs
from .residual import rule_of
from .solves import Seeds


@dataclass
class Weights(Seeds):
    """A result's derivatives: by a state and its reactions, and by the other readings."""

    total: Numbers | None = None
    eigenvalues: dict[int, complex] = field(default_factory=dict)


@dataclass(frozen=True)
class Solved:
    """What can be read. Whatever is None cannot, in this analysis.

    Attributes:
        keywords: The stages, and what forms find on `at`.
        meshes: The stand-in for a mesh that has been moved.
    """

    equations: Equations
    keywords: Integration
    meshes: Mapping[Mesh, Mesh]
    x: Numbers | None = None
    time: float | None = None
    total: Numbers | None = None
    eigenvalues: Numbers | None = None


class Readings:
    """What a result is given. All that it returns are expressions, which NumPy's functions take.

    `readings[name]` is a keyword of the problem.

    Attributes:
        t: The time, in a problem that has one.
    """

    def __init__(self, solved: Solved, gradient: Gradient, known: list[Numbers]) -> None:
        self._solved, self._gradient, self.t = solved, gradient, solved.time
        self._known, self._taken = known, 0  # Values that an earlier call has left.
        self._pulls: list[tuple[range, tuple[int, ...], Callable[[Numbers, Weights], None]]] = []
        self._next, partition = len(gradient.numbers), solved.equations.partition
        self._slopes: dict[int, complex | Numbers] = {}
        self._fields: list[Function] = []
        if solved.x is not None:
            self._fields = [
                Function(s, solved.x[r])
                for s, r in zip(partition.spaces, partition.rows, strict=True)
            ]

    def integral(
        self,
        form: Form,
        /,
        *,
        on: GroupNames | None = None,
        over: str | None = None,
        at: ArrayLike | None = None,
        mesh: Mesh | None = None,
        **coefficients: object,
    ) -> Expression:
        """That of a form `(u, at)`, with the keywords of `integrate`. `at` gives a point value.

        The form also finds the problem's keywords. `mesh` is by default that of the first field. To
        use another reading in the form, such as a mean, give it as a keyword.
        """
        solved, partition = self._solved, self._solved.equations.partition
        home = solved.meshes.get(mesh, mesh) if mesh else mesh_of(partition.spaces[0])
        assert home is not None
        earlier = {n: c for n, c in coefficients.items() if isinstance(c, Expression)}
        coefficients |= {name: _values_of(reading) for name, reading in earlier.items()}
        own = {state_name(j): u for j, u in enumerate(self._fields)}
        timed = {} if solved.time is None else {"t": solved.time}
        known = ChainMap({**timed, **own, **coefficients}, solved.keywords.coefficients)  # type: ignore[arg-type]
        region = Where(on, over, at, home).region((), solved.keywords.stages)

        def density(at: At) -> Expression:
            fields = tuple(
                Deferred(partial(self._field, at, j)) for j in range(len(partition.spaces))
            )
            return returned(form(fields if partition.many else fields[0], at))

        return self._integrated(
            density, home, replace(solved.keywords, region=region, coefficients=known), earlier
        )

    def mean(self, form: Form, /, **keywords: object) -> Expression:
        """The `integral` over the measure of its region."""
        place = {key: keywords[key] for key in keywords.keys() & {"on", "over", "at", "mesh"}}
        return lift(self.integral(form, **keywords) / self.integral(lambda u, at: 1.0, **place))  # type: ignore[arg-type]

    def reaction(self, constraint: Constraint) -> Expression:
        """As `Problem.reaction`."""
        equations = self._solved.equations
        partition = equations.partition
        if self._solved.x is None:
            raise InputError("an eigenvalue problem has no reactions")
        units, rows = (
            reaction_units(constraint.space),
            partition.rows[partition.field_of(constraint)],
        )

        def pull(weights: Numbers, into: Weights) -> None:
            on_forces = np.zeros(len(partition.fixed), weights.dtype)
            on_forces[rows] = weights.ravel() @ units
            motion = partition.virtual_motion(constraint, on_forces)
            into.reactions = motion if into.reactions is None else into.reactions + motion

        def value() -> Numbers:
            return (units @ equations.forces(constraint)[rows]).reshape(constraint.space.shape)

        return self._reading(value, pull)

    def eigenvalue(self, index: int) -> Expression:
        """In ascending order, from 0. It must be a simple one."""
        values = self._solved.eigenvalues
        if values is None or not 0 <= index < len(values):
            raise InputError(
                f"there is no eigenvalue {index}: give eigenpairs, with a count above that"
            )

        def pull(weight: Numbers, into: Weights) -> None:
            into.eigenvalues[index] = into.eigenvalues.get(index, 0) + weight.item()

        return self._reading(lambda: values[index], pull)

    def total(self) -> Expression:
        """The sum over the time steps of `running`, each times the length of its step."""
        if (total := self._solved.total) is None:
            raise InputError("a total needs evolve and running, and is known at the end only")

        def pull(weights: Numbers, into: Weights) -> None:
            into.total = weights if into.total is None else into.total + weights

        return self._reading(lambda: total, pull)

    def __getitem__(self, name: str) -> object:
        keywords = self._solved.keywords.coefficients
        if name not in keywords:
            raise unknown("keyword", name, keywords, "The problem has")
        return OfNumbers(self._gradient).keyword(name, keywords[name])

    def _field(self, at: At, index: int) -> Expression:
        if not self._fields:
            raise InputError("a gradient can be taken of eigenvalues, but not of the modes")
        return lift(getattr(at, state_name(index)))

    def _integrated(
        self,
        density: Callable[[At], Expression],
        mesh: Mesh,
        integration: Integration,
        earlier: Mapping[str, Expression],
    ) -> Expression:
        def pull(weights: Numbers, into: Weights) -> None:
            integrand = Integrand(density, (), integration, integration.example())
            exact = replace(integration, accuracy=rule_of(integrand, integration))
            read = [u for u in self._fields if any(u is f for f in integrand.functions.values())]
            weighted = Integral(lambda at: np.multiply(weights, density(at)).sum(), exact)
            found = dict(zip(read, self._gradient.add_integral(weighted, read), strict=True))
            if earlier:
                by_earlier = Gradient(
                    Inputs({n: integration.coefficients[n] for n in earlier}, {}, None)
                )
                by_earlier.add_integral(weighted)
                for name, slots in by_earlier.inputs.slots.items():
                    self._note(
                        earlier[name], by_earlier.numbers[slots].reshape(earlier[name].shape)
                    )
            if read:
                parts = (
                    np.zeros(u.space.size) if (p := found.get(u)) is None else p
                    for u in self._fields
                )
                change = np.concatenate([*parts])
                into.state = change if into.state is None else into.state + change

        return self._reading(lambda: integral_of(density, mesh, integration), pull)

    def _reading(
        self, value: Callable[[], ArrayLike], pull: Callable[[Numbers, Weights], None]
    ) -> Expression:
        if self._taken == len(self._known):
            with scope.entered(varying=None):
                self._known.append(np.asarray(value()))
        found, first = self._known[self._taken], self._next
        self._taken, self._next = self._taken + 1, first + found.size
        self._pulls.append((range(first, self._next), found.shape, pull))
        return numbered(found, first)

    def _evaluated(self, result: Callable[["Readings"], Operand]) -> tuple[Expression, Numbers]:
        """The result as it was recorded, and its value."""
        dim = getattr(mesh_of(self._solved.equations.partition.spaces[0]), "ambient_dim", 0)
        with scope.entered(varying=OfNumbers(self._gradient), dim=dim):
            recorded = Expression(returned(result(self)).entries)
            values = _values_of(recorded)
        if not np.isfinite(values).all():
            raise InputError("the result is NaN or infinite")
        return recorded, values

    def _pulled(self, recorded: Expression, weights: ArrayLike) -> Weights:
        """Pass the derivative of weights . recorded on. The inputs' share is added at once."""
        gradient, into, found = self._gradient, Weights(), self._slopes
        self._note(recorded, weights)
        for slots, shape, pull in reversed(self._pulls):  # A reading may use earlier ones.
            if found.keys() & slots:
                pull(np.reshape([found.get(slot, 0.0) for slot in slots], shape), into)
        for slot in found.keys() & range(len(gradient.numbers)):
            gradient.numbers[slot] += np.real(found[slot])
            gradient.seen.felt.add(gradient.inputs.name_of_slot(slot))
        return into

    def _note(self, recorded: Expression, weights: ArrayLike) -> None:
        """Add the derivatives of weights . recorded by the readings and the numbers."""
        with scope.entered():
            found = by_slots(variation(np.multiply(weights, recorded).sum().entries.item()))
        if not all(np.isfinite(slope).all() for slope in found.values()):
            raise InputError("the result has no finite derivative here, as a root has none at zero")
        for slot, slope in found.items():
            self._slopes[slot] = self._slopes.get(slot, 0.0) + slope


def _values_of(recorded: Expression) -> Numbers:
    return np.reshape([base_of(entry).value for entry in recorded.entries.flat], recorded.shape)
