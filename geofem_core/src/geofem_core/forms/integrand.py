"""A form, ready for an operator: its degree, its meshes, and its coefficients on any block."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data.pieces import Pieces
from ..errors import FormError, InputError, format_point
from ..interfaces.element_space import ElementSpace
from ..interfaces.quadrature_rule import Rule
from .at import At, Source
from .block import Block
from .dual import VALUE, Terms
from .expression import Expression, describe_shape, lift
from .grade import CONSTANT, Grade, grade_of
from .integration import Integration

Form = Callable[..., Any]
_SIGNATURES = (
    "a plain integrand takes (at)",
    "a linear form takes (v, at)",
    "this form must take (u, v, at)",
)


class Integrand:
    """A form with its spaces: (trial, test) for a matrix, (test,) for a vector, () for a number.

    Building it calls the form once, at a point of `example`, which refuses a form that is not
    linear in each of the spaces.

    Attributes:
        functions: The Functions that the form uses, by name. Blocks must be placed in their meshes.
        constant: The coefficients, if they are the same everywhere.
        shape: The shape of the form's value.
    """

    def __init__(
        self, form: Form, spaces: Sequence[ElementSpace], integration: Integration, example: Pieces
    ) -> None:
        check_signature(form, len(spaces))
        self.form, self.spaces, self.integration = form, tuple(spaces), integration
        source = probe_source(example, integration)
        result = self._call(source)
        self.functions, self.shape = source.functions, result.shape
        self.grade = CONSTANT
        for entry in result.entries.flat:
            self.grade += total_grade(entry.terms, self.spaces[-1:], self.spaces[:1])
        self.constant: Terms | None = None
        if spaces and all(isinstance(c, float) for c in self._terms(result).values()):
            self.constant = self._finite(self._terms(result), source)

    def rule(self, dim: int) -> Rule:
        """The quadrature rule for pieces of that dimension."""
        spaces = [*self.spaces, *(function.space for function in self.functions.values())]
        accuracy = self.integration.accuracy or accuracy_for(self.grade, spaces, not self.spaces)
        return self.integration.stages.rule(dim, *accuracy)

    def coefficients(self, block: Block) -> Terms:
        """c[test jet, trial jet]: a number, or an array (q, m). A vector has no trial jets."""
        if self.constant is not None:
            return self.constant
        source = Source(block, self.integration.coefficients)
        return self._finite(self._terms(self._call(source)), source)

    def values(self, block: Block) -> Floats:
        """A plain integrand at the points. Shape (*shape, q, m)."""
        source = Source(block, self.integration.coefficients)
        result = self._call(source)
        values = [
            self._finite({VALUE: entry.value}, source)[VALUE] for entry in result.entries.flat
        ]
        return np.array([np.broadcast_to(v, block.shape) for v in values]).reshape(
            self.shape + block.shape
        )

    def _call(self, source: Source) -> Expression:
        with source.scope():
            last = len(self.spaces) - 1
            jets = [
                source.unit_jets(space, is_test=i == last) for i, space in enumerate(self.spaces)
            ]
            return returned(self.form(*jets, At(source)))

    def _terms(self, result: Expression) -> Terms:
        terms = scalar_terms(result)
        for test, trial in terms:
            if test is None or (trial is None and len(self.spaces) == 2):
                missing = "test" if test is None else "trial"
                raise FormError(
                    f"the form is not linear in the {missing} function: a part of it has no "
                    f"{missing} "
                    "function as a factor"
                )
        return terms

    @staticmethod
    def _finite(terms: Terms, source: Source) -> Terms:
        """The terms in the block's shape, once all are known to be finite."""
        shaped: dict[int, Any] = {}  # An array that serves several terms stays one array.
        for coefficient in terms.values():
            if id(coefficient) in shaped:
                continue
            values = (
                coefficient
                if isinstance(coefficient, float)
                else coefficient[: source.count].reshape(source.block.shape)
            )
            if not np.isfinite(values).all():
                bad = np.argwhere(~np.isfinite(np.broadcast_to(values, source.block.shape)))[0]
                point = format_point(source.block.x[:, bad[0], bad[1]])
                raise NotFiniteError(f"the form is NaN or infinite at {point}")
            shaped[id(coefficient)] = values
        return {key: shaped[id(coefficient)] for key, coefficient in terms.items()}


class NotFiniteError(InputError, FloatingPointError):
    """A form or a given function has no finite value at some point."""


def probe_source(example: Pieces, integration: Integration) -> Source:
    """Arguments for a first call, at the centre of one piece."""
    centre = Rule(np.full((1, example.dim), 1 / (example.dim + 1)), np.ones(1))
    return Source(
        Block(example.take(np.zeros(1, int)), centre), integration.coefficients, probe=True
    )


def total_grade(
    terms: Terms, tests: Sequence[ElementSpace], trials: Sequence[ElementSpace]
) -> Grade:
    """The grade of a probe's result, with basis functions in the place of the jets."""
    grade = CONSTANT
    for key, coefficient in terms.items():
        product = (
            CONSTANT if isinstance(coefficient, float) else grade_of(coefficient, coefficient.shape)
        )
        for jet, spaces in zip(key, (tests, trials), strict=True):
            if jet is not None:
                product *= Grade(max(spaces[jet.field].degree - (jet.derivative > 0), 0))
        grade += product
    return grade


def accuracy_for(
    grade: Grade, spaces: Sequence[ElementSpace], is_result: bool = False
) -> tuple[int, bool]:
    """The degree of quadrature, and whether it is exact.

    For what is not a polynomial, degree 2k + 1 keeps the order of elements of degree k. A number
    that is itself a result gets two degrees more.
    """
    if grade.exact:
        return grade.degree, True
    highest = max([1, *(space.degree for space in spaces)])
    return max(2 * highest + 1, grade.degree) + 2 * is_result, False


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
