"""A form, ready for an operator: its degree, its meshes, and its coefficients on any block."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.dense import Floats
from ..components.registry import name_of
from ..errors import FormError, InputError, format_point, warn_at_caller
from ..meshes.mesh import Mesh
from ..meshes.parts import whole_of
from ..meshes.pieces import Pieces, Placement
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace
from ..spaces.point_space import point_spaces
from .at import At, FormArguments, jet_degree, with_second_derivatives_if_needed
from .block import Block
from .degree import CONSTANT, Degree, degree_of
from .dual import NUMBER, VALUE, Terms, axes_of, is_complex
from .expression import Expression, describe_shape, lift
from .integration import Integration
from .quadrature_rule import Rule

Form = Callable[..., Any]
_SIGNATURES = (
    "a plain integrand takes (at)",
    "a linear form takes (v, at)",
    "this form must take (u, v, at)",
)


class Integrand:
    """A form with its spaces: (trial, test) for a matrix, (test,) for a vector, () for a number.

    Building it calls the form once, at a point of `example`, which refuses a form that is not
    linear in each of the spaces. It refuses second derivatives of those too, unless the operator
    says by `highest_derivative` that it knows their jets.

    Attributes:
        functions: The Functions that the form uses, by name. Blocks must be placed in their meshes.
        constant: The coefficients, if they are the same everywhere.
        accuracy: The degree of quadrature that it needs, and whether that is exact.
        arrays: How many of the coefficients vary, which tells how much memory a point takes.
        coupled_components: How many pairs of a test and a trial component the form couples.
        sides: The pairs of a test and a trial side that it couples; (0, 0) off interior facets.
        shape: That of the form's value.
        dtype: float or complex.
    """

    def __init__(
        self,
        form: Form,
        spaces: Sequence[ElementSpace],
        integration: Integration,
        example: Pieces,
        *,
        highest_derivative: int = 1,
    ) -> None:
        check_signature(form, len(spaces))
        self._form, self.spaces, self.integration = form, tuple(spaces), integration

        placed = integration
        if example.two_sided:  # How many sides a part has there is a matter of the whole region.
            placed = replace(integration, region=integration.region_for(*reversed(spaces)))

        def probe(order: int) -> tuple[FormArguments, Expression]:
            return (given := probe_arguments(example, placed, order)), self._call(given)

        given, result = with_second_derivatives_if_needed(probe)
        self._order = given.order
        self.functions, self.shape = given.functions, result.shape
        if given.sides_read:
            _warn_of_missing_sides(spaces or [f.space for f in self.functions.values()])
        self.dtype = complex if any(map(is_complex, result.entries.flat)) else float
        k = max(
            (space.degree for space in (*spaces, *(f.space for f in self.functions.values()))),
            default=0,
        )
        each = [
            accuracy_of(entry.terms, self.spaces[-1:], self.spaces[:1], k, example.leader.mesh)
            for entry in result.entries.flat
        ]
        self.accuracy = integration.accuracy or (max(d for d, _ in each), all(e for _, e in each))
        values = (c for entry in result.entries.flat for c in entry.terms.values())
        self.arrays = len({id(c) for c in values if not isinstance(c, NUMBER)})
        keys = [key for entry in result.entries.flat for key in entry.terms]
        if highest_derivative < 2 and any(j and j.derivative > given.dim for k in keys for j in k):
            raise FormError(
                "the form takes second derivatives of its trial or test function, but this "
                'operator knows first derivatives only; "generic" knows both'
            )
        self.sides = {(v.side, u.side if u else 0) for v, u in keys if v}
        self.coupled_components = len({(v.component, u.component) for v, u in keys if v and u})
        self.constant: Terms | None = None
        if spaces and all(isinstance(c, NUMBER) for c in self._terms(result).values()):
            self.constant = self._finite(self._terms(result), given)

    def rule(self, dim: int) -> Rule:
        """The quadrature rule for simplices of that dimension, within straight simplices."""
        return self.integration.stages.rule(dim, *self.accuracy)

    def rule_on(self, pieces: Pieces, cut_by: Sequence[Mesh] = ()) -> Rule:
        """The rule for any pieces, or for their simplices once they are cut by further meshes.

        A curved cell adds the degree of its Jacobian's determinant. On a simplex that lies askew
        in a product of simplices, the degrees of the factors add up.
        """
        (degree, exact), stages = self.accuracy, self.integration.stages
        if (own_rule := self._history_rule(pieces, cut_by)) is not None:
            return own_rule
        in_simplices = bool(cut_by) or pieces.cell_shape.is_simplex
        meshes = {*cut_by, *(placed.mesh for placed in pieces.placements if not placed.exact)}
        if len(meshes) > 1 and in_simplices:
            degree *= max(len(shape.factors) for mesh in meshes for shape in mesh.maps.blocks)
        own = [placed for placed in pieces.placements if placed.mesh is pieces.leader.mesh]
        bend = max(placed.mesh.maps.degree_on(placed.cells) for placed in own) - 1
        degree += bend * pieces.leader.mesh.dim + 2 * (
            bend and pieces.dim < own[0].mesh.ambient_dim
        )
        # Negative weights do no harm where the integrand is all but a polynomial.
        exact &= (own[0].mesh.maps.gentle or all(placed.affine for placed in own)) and (
            len(meshes) == 1 or all(mesh.maps.are_affine() for mesh in meshes)
        )
        if in_simplices:
            return stages.rule(pieces.dim, degree, exact)
        return stages.product_rule(pieces.cell_shape, degree)

    def _history_rule(self, pieces: Pieces, cut_by: Sequence[Mesh]) -> Rule | None:
        """On cells, a form with history variables is integrated at the points where they are."""
        stored = point_spaces([*self.spaces, *(f.space for f in self.functions.values())])
        if not stored or pieces.dim < stored[0].mesh.dim:
            return None
        if (
            cut_by
            or not pieces.whole
            or whole_of(pieces.leader.mesh) is not whole_of(stored[0].mesh)
        ):
            raise FormError(
                "a history variable is kept at points of whole cells, so it cannot be integrated "
                "with a field or data on an unrelated mesh; interpolate that onto its mesh first"
            )
        degrees = {space.exactness for space in stored} | {self.integration.stages.degree} - {None}
        if len(degrees) > 1:
            raise FormError(
                f"this has history variables at the points of a quadrature of degree "
                f"{stored[0].exactness}, so all that it uses must have that degree; give each the "
                "same quadrature_degree"
            )
        return Rule(*stored[0].rules[pieces.cell_shape])

    def coefficients(self, block: Block) -> Terms:
        """c[test jet, trial jet]: a number, or an array (q, m). A vector has no trial jets."""
        if self.constant is not None:
            return self.constant
        given = FormArguments(block, self.integration.coefficients, order=self._order)
        return self._finite(self._terms(self._call(given)), given)

    def values(self, block: Block) -> Floats:
        """A plain integrand at the points. Shape (*shape, q, m)."""
        given = FormArguments(block, self.integration.coefficients, order=self._order)
        result = self._call(given)
        values = [self._finite({VALUE: entry.value}, given)[VALUE] for entry in result.entries.flat]
        return np.array([np.broadcast_to(v, block.shape) for v in values]).reshape(
            self.shape + block.shape
        )

    def _call(self, given: FormArguments) -> Expression:
        with given.scope():
            last = len(self.spaces) - 1
            jets = [
                given.unit_jets(space, is_test=i == last) for i, space in enumerate(self.spaces)
            ]
            return returned(self._form(*jets, At(given)))

    def _terms(self, result: Expression) -> Terms:
        terms = scalar_terms(result)
        for test, trial in terms:
            if test is None or (trial is None and len(self.spaces) == 2):
                raise missing_factor("test" if test is None else "trial")
        return terms

    def _finite(self, terms: Terms, given: FormArguments) -> Terms:
        """The terms in the block's shape, once all are known to be finite."""
        shaped: dict[int, Any] = {}  # An array that serves several terms stays one array.
        for coefficient in terms.values():
            if id(coefficient) in shaped:
                continue
            values = (
                coefficient
                if isinstance(coefficient, NUMBER)
                else coefficient[: given.count].reshape(given.block.shape)
            )
            if not np.isfinite(values).all():
                bad = np.argwhere(~np.isfinite(np.broadcast_to(values, given.block.shape)))[0]
                point = format_point(given.block.x[:, bad[0], bad[1]])
                raise NotFiniteError(f"the form is NaN or infinite at {point}")
            if self.dtype is float and np.iscomplexobj(values):
                raise FormError("the form is complex at some points only; add 0j to it")
            shaped[id(coefficient)] = values
        return {key: shaped[id(coefficient)] for key, coefficient in terms.items()}


def _warn_of_missing_sides(spaces: Sequence[ElementSpace]) -> None:
    for space in spaces:
        if not isinstance(space, MeshSpace):
            return warn_at_caller(
                f'the form takes a jump, avg or side, but the space "{name_of(space)}" gives one '
                "value on a facet, for both sides and for its gradient too; if those jump, make it "
                "a CellwiseSpace"
            )


class NotFiniteError(InputError, FloatingPointError):
    """A form or a given function has no finite value at some point."""


def probe_arguments(example: Pieces, integration: Integration, order: int) -> FormArguments:
    """Arguments for a first call, at the centre of one piece."""
    centre = Rule(np.full((1, example.dim), 1 / (example.dim + 1)), np.ones(1))
    region = integration.region or (example,)
    if not len(example):  # Other processes have the region, so any cell stands in.
        placed = example.placements[0]
        corners = placed.corners if placed.corners.size else np.zeros((1, placed.mesh.dim, 1))
        example = replace(
            example, placements=(Placement(placed.mesh, np.zeros(1, np.int32), corners),)
        )
    return FormArguments(
        Block(example.take(np.zeros(1, int)), centre),
        integration.coefficients,
        probe=True,
        order=order,
        region=region,
    )


def accuracy_of(
    terms: Terms, tests: Sequence[ElementSpace], trials: Sequence[ElementSpace], k: int, mesh: Mesh
) -> tuple[int, bool]:
    """The degree of quadrature for a probe's result, and whether that is exact.

    What is not a polynomial must keep the order of elements of degree k. Against a test function's
    gradient 2k - 1 does that (Ciarlet 1978, section 4.1). Loads get 2k + 1, since on coarse meshes
    their error shows, and a number that is itself a result gets 2k + 3.

    On a `mesh` of other shapes than simplices, a term with derivatives needs 2k, or some modes have
    no stiffness. A term without any gets the degree of a straight cell's determinant on top.
    """
    total, shaped = CONSTANT, not mesh.maps.simplicial
    determinant = mesh.dim - 1 if shaped and not mesh.maps.are_affine() else 0
    for key, coefficient in terms.items():
        degree = (
            CONSTANT
            if isinstance(coefficient, NUMBER)
            else degree_of(coefficient, coefficient.shape)
        )
        jets = [(j, s[j.field]) for j, s in zip(key, (tests, trials), strict=True) if j is not None]
        for jet, space in jets:
            degree *= jet_degree(space, len(axes_of(jet.derivative, mesh.ambient_dim)))
        if not degree.exact:
            extra = 3 if key[0] is None else -1 if key[0].derivative and not shaped else 1
            degree = Degree(max(2 * max(k, 1) + extra, degree.value + 1), False)
        elif not any(jet.derivative for jet, _ in jets):
            degree *= Degree(determinant)
        elif determinant:
            degree += Degree(2 * max(space.degree for _, space in jets))
        total += degree
    return total.value, total.exact


def missing_factor(which: str) -> FormError:
    """The error for a form with a part that lacks the "test" or the "trial" function."""
    return FormError(
        f"the form is not linear in the {which} function: a part of it has no {which} function "
        "as a factor"
    )


def returned(value: Any) -> Expression:
    if value is None:
        raise FormError("the form returned None; is a return statement missing?")
    return lift(value)


def scalar_terms(result: Expression) -> Terms:
    if result.entries.size != 1:
        raise FormError(
            f"the form must give a scalar, not {describe_shape(result.shape)}: "
            "use dot for vectors, and inner for matrices"
        )
    return dict(result.entries.item().terms)


def check_signature(form: Any, arguments: int) -> None:
    if not callable(form):
        raise FormError(f"a form must be a function, not {type(form).__name__}")
    try:
        inspect.signature(form).bind(*range(arguments + 1))
    except TypeError:
        raise FormError(f"{_SIGNATURES[arguments]}, not {inspect.signature(form)}") from None
    except ValueError:  # Some built-in callables do not tell their signature.
        pass
