"""One scalar inside a form, as a sparse polynomial in the jets of the trial and test function.

A jet is one component's value, or one of its partial derivatives. A scalar is

    c + sum_a c_a v_a + sum_b c_b u_b + sum_ab c_ab v_a u_b,

where each coefficient is a number or an array over points, and only nonzero ones are kept. Running
a bilinear form on these yields the c_ab of a(u, v) = integral of sum c_ab v_a u_b, and shows for
certain whether it is bilinear. If products of the u_b are dropped instead of refused, the same
arithmetic is forward-mode differentiation, and the c_ab are those of the exact Jacobian.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import FormError, NonlinearFormError, RateError
from . import scope
from .derivatives import NOT_HOLOMORPHIC, STEPS, derivatives_of
from .effort import spend
from .overflow import beyond_underflow, tamed


class Jet(NamedTuple):
    """`derivative` is 0 for the value, and i + 1 for the derivative along axis i.

    In n dimensions the second derivatives follow from n + 1 on, in the order of `np.triu_indices`.
    `side` is 1 for the jet in the second of a facet's two cells.
    """

    field: int
    component: int
    derivative: int
    side: int = 0


def axes_of(derivative: int, dim: int) -> tuple[int, ...]:
    """The axes along which a jet's `derivative` differentiates, in `dim` dimensions."""
    return _derivatives(dim)[derivative]


def along(derivative: int, axis: int, dim: int) -> int:
    """The number of a derivative of the value or of a first derivative."""
    return _derivatives(dim).index(tuple(sorted([*axes_of(derivative, dim), axis])))


@functools.cache
def _derivatives(dim: int) -> list[tuple[int, ...]]:
    choices = (itertools.combinations_with_replacement(range(dim), order) for order in range(3))
    return list(itertools.chain(*choices))


Key = tuple[Jet | None, Jet | None]  # The test jet, then the trial jet.
Terms = dict[Key, Any]
Partial = Callable[[int], "Dual"]
VALUE: Key = (None, None)
TIME = -1
"""The axis along which `partial` differentiates in time."""
NUMBER = (float, complex)
"""The types of a coefficient that is the same at all points."""


class Dual:
    """`terms` holds the coefficients. `partial(axis)` gives a derivative, where known."""

    __slots__ = ("partial", "terms")

    def __init__(self, terms: Terms, partial: Partial | None = None) -> None:
        self.terms, self.partial = terms, partial
        spend()

    @property
    def value(self) -> Any:
        return self.terms.get(VALUE, 0.0)

    def with_partial(self, partial: Partial | None) -> "Dual":
        """The same scalar, with other derivatives."""
        return Dual(self.terms, partial)

    def __add__(self, operand: Any) -> "Dual":
        other = dual(operand)
        terms = dict(self.terms)
        for key, coefficient in other.terms.items():
            terms[key] = terms[key] + coefficient if key in terms else coefficient
        return Dual(terms, _rule(self, other, lambda left, right: left + right))

    def __sub__(self, operand: Any) -> "Dual":
        other = dual(operand)
        terms = dict(self.terms)
        for key, coefficient in other.terms.items():
            terms[key] = terms[key] - coefficient if key in terms else -coefficient
        return Dual(terms, _rule(self, other, lambda left, right: left - right))

    def __mul__(self, operand: Any) -> "Dual":
        other = dual(operand)
        terms: Terms = {}
        for (test, trial), left in self.terms.items():
            for (other_test, other_trial), right in other.terms.items():
                if test and other_test:
                    raise FormError(_NOT_LINEAR.format("test", "it is multiplied by itself"))
                if trial and other_trial:
                    note_nonlinear({trial.field, other_trial.field}, "it is multiplied by itself")
                    continue
                key, product = (test or other_test, trial or other_trial), _times(left, right)
                terms[key] = terms[key] + product if key in terms else product
        return Dual(terms, _rule(self, other, lambda left, right: left * other + self * right))

    def __truediv__(self, operand: Any) -> "Dual":
        other = dual(operand)
        if not other.terms:
            return self * apply(np.reciprocal, other)
        terms = {key: np.divide(c, other.value) for key, c in self.terms.items()}
        if changes := {key: c for key, c in other.terms.items() if key != VALUE}:
            if any(test for test, _ in changes):
                raise FormError(_NOT_LINEAR.format("test", "it is inside reciprocal"))
            fields = {trial.field for _, trial in (*changes, *terms) if trial}
            note_nonlinear(fields, "it is inside reciprocal")
            # Not by way of 1 / b^2, which overflows long before a / b does.
            shares = Dual({key: np.divide(c, other.value) for key, c in changes.items()})
            quotient = Dual(terms)
            terms = tamed((quotient - quotient * shares).terms, [other.value], quotient.value)

        def partial(left: Dual, right: Dual) -> Dual:
            quotient = self / other
            return _tamed(left / other - quotient * (right / other), [other], quotient)

        return Dual(terms, _rule(self, other, partial))

    def __pow__(self, operand: Any) -> "Dual":
        other = dual(operand)
        exponent = other.value if other.terms.keys() <= {VALUE} else None
        if isinstance(exponent, float) and exponent in (0, 1, 2, 3, 4):
            return functools.reduce(Dual.__mul__, [self] * int(exponent)) if exponent else dual(1.0)
        return apply(np.power, self, other)

    def __neg__(self) -> "Dual":
        return ZERO - self

    def __rsub__(self, operand: Any) -> "Dual":
        return dual(operand) - self

    def __rtruediv__(self, operand: Any) -> "Dual":
        return dual(operand) / self

    __radd__, __rmul__ = __add__, __mul__

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> "Dual":
        return elementwise(ufunc, *map(dual, inputs))


class TwoSided(Dual):
    """A scalar with a value on each side of a facet. Arithmetic acts on both."""

    __slots__ = ("sides",)

    def __init__(self, first: Dual, second: Dual) -> None:
        self.sides = first, second = on_side(first, 0), on_side(second, 1)
        self.partial = _rule(first, second, TwoSided)

    @property
    def terms(self) -> Terms:  # type: ignore[override]
        raise FormError(
            "a gradient, a discontinuous function or the normal on a surface has two values on a "
            "facet inside the mesh; say which is meant with jump, avg or side"
        )


class Recorded(Dual):
    """A scalar that keeps a record of its arithmetic: see `variation.py`."""

    __slots__ = ()

    @property
    def terms(self) -> Terms:  # type: ignore[override]
        raise FormError(
            "what is being differentiated cannot become a plain array, nor go through this function"
        )

    @property
    def base(self) -> Dual:
        """Its value, as an ordinary scalar."""
        raise NotImplementedError

    def applied(self, ufunc: object, arguments: Sequence[Dual]) -> Dual:
        """The function of these arguments, of which this scalar is one."""
        raise NotImplementedError


def _through_elementwise(ufunc: Any, reflected: bool) -> Callable[[Dual, Any], Dual]:
    return lambda self, other: elementwise(ufunc, *(self, dual(other))[:: -1 if reflected else 1])


for _name, _ufunc in zip(
    ("add", "sub", "mul", "truediv", "pow"),
    (np.add, np.subtract, np.multiply, np.divide, np.power),
    strict=True,
):
    for _kind in (TwoSided, Recorded):
        setattr(_kind, f"__{_name}__", _through_elementwise(_ufunc, reflected=False))
        setattr(_kind, f"__r{_name}__", _through_elementwise(_ufunc, reflected=True))

ZERO: Dual = Dual({}, lambda axis: ZERO)
_SPLIT = ", so it cannot take the unknown; split the problem into two real fields"
_NOT_LINEAR = "the form is not linear in the {} function: {}"
_ARITHMETIC: dict[Any, Callable[..., Dual]] = {
    np.add: Dual.__add__,
    np.subtract: Dual.__sub__,
    np.multiply: Dual.__mul__,
    np.divide: Dual.__truediv__,
    np.power: Dual.__pow__,
    np.float_power: Dual.__pow__,
    np.negative: Dual.__neg__,
    np.positive: lambda x: x,
    np.conjugate: lambda x: real_linear(np.conjugate, x),
    np.square: lambda x: x * x,
}


def dual(value: Any) -> Dual:
    """A number, or an array over points, as a scalar of the algebra."""
    if isinstance(value, Dual):
        return value
    if isinstance(value, np.ndarray) and value.ndim:
        return Dual({VALUE: value})
    return Dual({VALUE: _double(value)}, ZERO.partial) if value != 0 else ZERO


def elementwise(ufunc: Any, *arguments: Dual) -> Dual:
    """Any NumPy ufunc of scalars, or a plugin's function."""
    if TwoSided in map(type, arguments):
        return sidewise(functools.partial(elementwise, ufunc), *arguments)
    for argument in arguments:
        if isinstance(argument, Recorded):
            return argument.applied(ufunc, arguments)
    return _ARITHMETIC[ufunc](*arguments) if ufunc in _ARITHMETIC else apply(ufunc, *arguments)


def on_side(scalar: Dual, side: int) -> Dual:
    """The value on one side, whose derivatives are that side's too."""
    if isinstance(scalar, TwoSided):
        return scalar.sides[side]
    partial = scalar.partial
    if partial is None or partial is ZERO.partial:
        return scalar
    return scalar.with_partial(lambda axis: on_side(partial(axis), side))


def sidewise(operation: Callable[..., Dual], *arguments: Dual) -> Dual:
    """An operation on plain scalars, for arguments that may have two sides."""
    if TwoSided not in map(type, arguments):
        return operation(*arguments)
    return TwoSided(*(operation(*(on_side(a, side) for a in arguments)) for side in (0, 1)))


def real_linear(function: Callable[[Any], Any], scalar: Dual) -> Dual:
    """conj, real or imag. Basis functions are real, so these act on the coefficients alone."""

    def one_side(scalar: Dual) -> Dual:
        if isinstance(scalar, Recorded):
            return scalar.applied(function, [scalar])
        if any(trial for _, trial in scalar.terms):
            raise FormError(f"{function.__name__} has no complex derivative{_SPLIT}")
        terms = {key: _double(function(c)) for key, c in scalar.terms.items()}
        partial = scalar.partial
        return Dual(terms, (lambda axis: real_linear(function, partial(axis))) if partial else None)

    return sidewise(one_side, scalar)


def is_complex(scalar: Dual) -> bool:
    if isinstance(scalar, TwoSided):
        return any(map(is_complex, scalar.sides))
    plain = scalar.base if isinstance(scalar, Recorded) else scalar
    return any(map(np.iscomplexobj, plain.terms.values()))


def apply(ufunc: Any, *arguments: Dual) -> Dual:
    """f(c + d) = f(c) + f'(c) d, where d holds the trial jets."""
    name, outer = ufunc.__name__, derivatives_of(ufunc)
    values = [argument.value for argument in arguments]
    rough = ufunc in NOT_HOLOMORPHIC and any(map(is_complex, arguments))
    if rough and ufunc is not np.absolute:
        raise FormError(f"{name} cannot take complex values; use abs, real or imag first")
    if keys := [key for argument in arguments for key in argument.terms if key != VALUE]:
        if any(test for test, _ in keys):
            raise FormError(_NOT_LINEAR.format("test", f"it is inside {name}"))
        note_nonlinear({trial.field for _, trial in keys if trial}, f"it is inside {name}")
    terms: Terms = {VALUE: _double(ufunc(*values))}
    for position, argument in enumerate(arguments):
        if not (changes := {key: c for key, c in argument.terms.items() if key != VALUE}):
            continue
        if rough:
            raise FormError(f"{name} has no complex derivative{_SPLIT}")
        if ufunc in STEPS:
            continue
        if not outer:
            raise FormError(f"the derivative of {name} is not known, so it cannot take the unknown")
        numbers = (np.asarray(v)[()] if isinstance(v, NUMBER) else v for v in values)
        slope = _double(outer[position](*numbers))
        for key, coefficient in changes.items():
            product = _chain(slope, coefficient)
            if position == 0 and ufunc in (np.reciprocal, np.power):
                product = beyond_underflow(product, slope, values, terms[VALUE], coefficient)
            terms[key] = terms[key] + product if key in terms else product

    def partial(axis: int) -> Dual:
        inner = [argument.partial(axis) for argument in arguments if argument.partial]
        if ufunc in STEPS and axis == TIME and any(map(_has_trial, inner)):
            raise RateError(
                "dt cannot take a condition on a field, as it would miss the jump; use maximum, "
                "minimum or a smooth step"
            )
        pairs = zip(outer, inner, strict=False)
        total = sum((f(*arguments) * d for f, d in pairs if type(d) is TwoSided or d.terms), ZERO)
        return _tamed(total, arguments, Dual(terms))

    terms = tamed(terms, values, terms[VALUE]) if len(terms) > 1 else terms
    known = (ufunc in STEPS or outer) and all(a.partial for a in arguments)
    return Dual(terms, partial if known and not rough else None)


def select(condition: Dual, first: Dual, second: Dual) -> Dual:
    """`first` where the condition is nonzero, else `second`. It is linear in both."""
    if TwoSided in map(type, (condition, first, second)):
        return sidewise(select, condition, first, second)
    for argument in (condition, first, second):
        if isinstance(argument, Recorded):
            return argument.applied(select, (condition, first, second))
    truth = apply(np.not_equal, condition, ZERO).value
    if isinstance(truth, float):
        return first if truth else second
    terms = {
        key: np.where(truth, first.terms.get(key, 0.0), second.terms.get(key, 0.0))
        for key in first.terms | second.terms
    }
    branches = _rule(first, second, lambda left, right: select(condition, left, right))

    def partial(axis: int) -> Dual:
        if axis == TIME and condition.partial:
            condition.partial(TIME)  # It refuses one that depends on a field.
        assert branches is not None
        return branches(axis)

    return Dual(terms, partial if branches else None)


def _tamed(derivative: Dual, arguments: Sequence[Dual], result: Dual) -> Dual:
    def one_side(derivative: Dual, result: Dual, *arguments: Dual) -> Dual:
        values, partial = [argument.value for argument in arguments], derivative.partial
        if (terms := tamed(derivative.terms, values, result.value)) is derivative.terms:
            return derivative
        return Dual(
            terms, (lambda axis: _tamed(partial(axis), arguments, result)) if partial else None
        )

    return sidewise(one_side, derivative, result, *arguments)


def _has_trial(scalar: Dual) -> bool:
    return any(trial for side in (0, 1) for _, trial in on_side(scalar, side).terms)


def _rule(first: Dual, second: Dual, combine: Callable[[Dual, Dual], Dual]) -> Partial | None:
    """The spatial derivative of a result, from those of its two operands."""
    left, right = first.partial, second.partial
    if left is None or right is None:
        return None
    if left is right is ZERO.partial:
        return left
    return lambda axis: combine(left(axis), right(axis))


def _times(left: Any, right: Any) -> Any:
    if isinstance(left, float) and left == 1:
        return right
    return left if isinstance(right, float) and right == 1 else left * right


def _chain(slope: Any, change: Any) -> Any:
    """slope * change, where no change means none even at an infinite slope, as for |g| at g = 0."""
    product = _times(slope, change)
    if np.isfinite(np.asarray(slope).sum()):
        return product
    return _double(np.where(change == 0, 0.0, product))


def _double(values: Any) -> Any:
    if np.ndim(values) == 0:
        return complex(values) if np.iscomplexobj(values) else float(values)
    return values if values.dtype in (np.float64, np.complex128) else values + np.float64(0)


def note_nonlinear(fields: set[int], reason: str) -> None:
    now = scope.current()
    if not now.linearised:
        raise NonlinearFormError(_NOT_LINEAR.format("trial", reason))
    now.nonlinear_in.update(fields)
