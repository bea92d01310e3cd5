"""The `at` argument of a form, and the trial and test functions that go with it."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..arrays.dense import Floats
from ..errors import FormError, NonlinearFormError, RateError, unknown
from ..fields.evaluation import from_basis_functions
from ..fields.function import Function, jets_in_cells
from ..meshes.links import sides_within
from ..meshes.mesh import Mesh
from ..meshes.parts import is_of_facets, whole_of
from ..meshes.pieces import Placement, Region
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace
from ..spaces.smoothness import require_second_derivatives
from ..spaces.transformed_space import TransformedSpace
from . import scope
from .block import Block
from .degree import CONSTANT, Degree, with_degree
from .dual import TIME, VALUE, ZERO, Dual, Jet, TwoSided, along, axes_of
from .expression import Expression, broadcast
from .stored import Remembered, Stored
from .time import Clock, NoTimeError
from .varying import Varying, present_varying

RESERVED = ("x", "h", "normal")
Result = TypeVar("Result")


def jet_degree(space: ElementSpace, order: int) -> Degree:
    """On a product of simplices degrees count in each factor, and a derivative lowers only one."""
    lowers = not isinstance(space, MeshSpace) or space.mesh.maps.simplicial
    return Degree(max(space.degree - order * lowers, 0), space.is_polynomial is not False)


def with_second_derivatives_if_needed(probe: Callable[[int], Result]) -> Result:
    """probe(1), or else probe(2). A gradient that can be differentiated slows down any form."""
    try:
        return probe(1)
    except NonlinearFormError:
        raise
    except FormError:
        pass
    return probe(2)


class At:
    """Where a form is evaluated. Arrays have their components first and the points last.

    Attributes:
        x: The coordinates.
        h: The longest edge of the cell; between two cells, the shorter of theirs.
        normal: The unit normal on facets: outward, or from side 0 to side 1.
        t: The time, in `Problem.evolve`.

    Each keyword given to the assembling call is an attribute too. A Function arrives as its values
    at the points, ready for `grad`; anything else arrives as it was given.
    """

    x: Floats
    h: Floats
    normal: Floats

    def __init__(self, arguments: "FormArguments") -> None:
        self._arguments = arguments

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        value = self._arguments.attribute(name)
        setattr(self, name, value)
        return value


@dataclass(frozen=True)
class _Member:
    """The scalars of a member of a space, which know their derivatives.

    As closures these two would refer to each other, and keep every block's arrays alive.
    """

    jet: Callable[[int, int, int], Dual]
    has_two_values: Callable[[int], bool]
    is_known: bool
    space: ElementSpace
    dim: int
    order: int

    def scalar(self, component: int, derivative: int) -> Dual:
        order = len(axes_of(derivative, self.dim))
        last = order == self.order

        def on(side: int) -> Dual:
            result = self.jet(component, derivative, side)
            result.partial = None if last else functools.partial(self.along, component, derivative)
            return result

        return TwoSided(on(0), on(1)) if self.has_two_values(order) else on(0)

    def along(self, component: int, derivative: int, axis: int) -> Dual:
        if axis != TIME:
            if derivative and scope.current().probing:
                require_second_derivatives(self.space)
            return self.scalar(component, along(derivative, axis, self.dim))
        if not (self.is_known and scope.current().evolving):
            raise RateError(
                "dt applies to the fields of a Problem, in its terms, and at most twice"
            )
        return ZERO


class FormArguments:
    """Makes a form's arguments on one block.

    A `probe` is a first call that finds out what the form is. Its arrays carry their degree, and
    it may use spaces on meshes that the block has not been cut against yet. `order` is that of
    the highest derivative that the form may take, and `region` is what a probe's block stands for.
    """

    def __init__(
        self,
        block: Block,
        coefficients: Mapping[str, Any],
        probe: bool = False,
        order: int = 1,
        region: Region = (),
    ) -> None:
        self._region, self.sides_read = region, set[int]()
        self.block, self.coefficients, self.probe, self.order = block, coefficients, probe, order
        self.count = math.prod(block.shape)
        self.dim = block.pieces.placements[0].mesh.ambient_dim
        self.functions: dict[str, Function] = {}
        """The Functions that the form has asked for."""

    def scope(self) -> Any:
        return scope.entered(
            points=scope.padded_count(self.count),
            dim=self.dim,
            two_sided=self.block.pieces.two_sided,
            times_read=[],
            sides_read=self.sides_read,
            probing=self.probe,
        )

    def attribute(self, name: str) -> Any:
        mesh = self.block.pieces.placements[0].mesh
        varying = present_varying() or Varying()
        if name == "normal" and self.block.pieces.two_sided and mesh.dim < mesh.ambient_dim:
            normals = (
                self.over_points(n, CONSTANT) for n in (self.block.normal, self.block.far_normal)
            )
            return broadcast(TwoSided, *normals)
        if name in RESERVED:
            degree = Degree(int(name == "x" and self.block.pieces.dim > 0))
            return varying.geometry(name, self.over_points(getattr(self.block, name), degree))
        if name == "t" and name not in self.coefficients:
            raise NoTimeError(
                "at.t is known in Problem.evolve only, or if it is given as a keyword"
            )
        if name not in self.coefficients:
            known = [*RESERVED, *self.coefficients]
            raise FormError(str(unknown("attribute of at called", name, known, "It has")))
        value = self.coefficients[name]
        if isinstance(value, Clock):
            return self._time(value)
        if isinstance(value, Stored):
            return Remembered(value, functools.partial(self._named, name), lambda: At(self))
        if isinstance(value, tuple) and value and all(isinstance(f, Function) for f in value):
            return tuple(self._named(name, each, f"[{i}]") for i, each in enumerate(value))
        if not isinstance(value, Function):
            return varying.keyword(name, value)
        return self._named(name, value)

    def _named(self, name: str, function: Function, label: str = "") -> Expression:
        self.functions[name + label] = function
        values, varying = self._function(function), present_varying()
        return varying.function(function, values) if varying else values

    def over_points(self, values: Floats, degree: Degree) -> Floats:
        """An array that ends in the block's two axes, as the form sees it: with one point axis."""
        leading = values.shape[:-2]
        flat = scope.padded(
            np.broadcast_to(values, leading + self.block.shape).reshape(*leading, -1)
        )
        flat.flags.writeable = False
        return with_degree(flat, degree) if self.probe else flat

    def unit_jets(self, space: ElementSpace, is_test: bool, field: int = 0) -> Expression:
        """A trial or test function whose jets are the variables of the algebra."""

        def variable(component: int, derivative: int, side: int) -> Dual:
            jet = Jet(field, component, derivative, side)
            return Dual({(jet, None) if is_test else (None, jet): 1.0})

        return self._from_jets(space, variable, is_known=False)

    def _time(self, clock: Clock) -> Any:
        assert clock.time is not None
        clock.readings += 1
        scope.current().times_read.append(clock.time)
        if scope.current().tracing:
            # Not a bare array, which NumPy could reduce to a number unnoticed.
            times = with_degree(np.full(scope.current().points, clock.time), Degree(steady=False))
            return Expression(Dual({VALUE: times}))
        return np.float64(clock.time)

    def _function(self, function: Function) -> Expression:
        @functools.cache
        def table(order: int, side: int) -> Floats:
            values = self._evaluate(function, order, side)
            return self.over_points(values, jet_degree(function.space, order))

        def known(component: int, derivative: int, side: int) -> Dual:
            order = len(axes_of(derivative, self.dim))
            values = table(order, side)[component]
            return Dual(
                {VALUE: values[derivative - 1 - self.dim * (order - 1)] if order else values}
            )

        return self._from_jets(function.space, known)

    def _from_jets(
        self, space: ElementSpace, jet: Callable[[int, int, int], Dual], is_known: bool = True
    ) -> Expression:
        """A member of a space, from jet(component, derivative, side)."""

        if isinstance(space, MeshSpace) and space.mesh.ambient_dim != self.dim:
            raise FormError(
                f"a space in {space.mesh.ambient_dim}D cannot be integrated in {self.dim}D"
            )

        member = _Member(
            jet,
            functools.partial(self._has_two_values, space),
            is_known,
            space,
            self.dim,
            self.order,
        )
        return Expression.of(
            (member.scalar(c, 0) for c in range(math.prod(space.shape))), space.shape
        )

    def _evaluate(self, function: Function, order: int, side: int) -> Floats:
        if isinstance(function.space, MeshSpace):
            placed = self._placement(function.space, side)
            inverses = self.block.inverses(placed) if order == 1 else None
            if order == 2:
                inverses = self.block.chain_rule(placed)[:, self.dim :]
            reference = self.block.reference(placed)
            return jets_in_cells(function, placed.cells, reference, inverses, self.block.product)
        points = self.block.x.reshape(self.dim, -1).T
        asked = list(itertools.combinations_with_replacement(np.eye(self.dim), order))
        jets = [
            from_basis_functions(function.space, points, list(d))[0] @ function.coefficients
            for d in asked
        ]
        stacked = np.reshape(jets, (len(asked), *self.block.shape, -1)).transpose(3, 0, 1, 2)
        return stacked if order else stacked[:, 0]

    def _placement(self, space: MeshSpace, side: int) -> Placement:
        placed = self.block.pieces.placement(space.mesh, side)
        if placed is None and self.probe:  # Any cell will do, as a probe's values are not used.
            centre = np.full(
                (self.block.pieces.dim + 1, space.mesh.dim, 1), 1 / (space.mesh.dim + 1)
            )
            placed = Placement(space.mesh, np.zeros(self.block.shape[1], np.int32), centre)
        if placed is None:
            raise FormError("the form uses a Function on some of its calls only")
        return placed

    def _has_two_values(self, space: ElementSpace, order: int) -> bool:
        pieces = self.block.pieces
        if not (pieces.inner and isinstance(space, MeshSpace)):
            return False
        smooth = isinstance(space, TransformedSpace) and space.continuous_gradient
        if order < space.continuous + smooth:
            return False
        what = "a gradient" if order else "a discontinuous function"
        mesh, first = space.mesh, pieces.placements[0].mesh
        is_linked = whole_of(mesh) is whole_of(first) and not is_of_facets(first)
        if mesh is not first and is_linked:
            if mesh.dim == pieces.dim:
                return False
            if pieces.two_sided:
                return self._has_both_sides(mesh, what)
        elif mesh is not first:
            if not pieces.two_sided:
                return False
            raise FormError(
                f"{what} on another mesh may have two values on these facets, which cannot be told "
                "apart; project it onto this mesh first"
            )
        if not pieces.two_sided:
            raise FormError(
                f"{what} has two values or more inside the mesh, so it can be used only on groups "
                "of facets that all lie between two cells, and not under MPI"
            )
        return True

    def _has_both_sides(self, mesh: Mesh, what: str) -> bool:
        """Of facets between two cells, in another part of the same mesh."""
        if not self.probe:
            return self.block.pieces.placement(mesh, 1) is not None
        if len(counts := sides_within(self._region, mesh)) > 1:
            raise FormError(
                f"{what} on a part of the mesh has two values on some of these facets, and one on "
                "others; name that part as the mesh to integrate on"
            )
        return counts != {1}
