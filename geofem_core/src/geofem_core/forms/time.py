"""Time in a form: the value `at.t`, and the derivative dt."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays.dense import Numbers
from ..errors import FormError, RateError
from . import scope
from .degree import ArrayWithDegree, degree_of
from .dual import TIME, VALUE, ZERO, Dual, Jet, on_side, sidewise
from .expression import Expression, Operand, broadcast, lift
from .variation import base_of


class NoTimeError(FormError):
    """A form read at.t where there is no time."""


class Clock(Mapping[str, Any]):
    """The keyword t. It counts its readings, which tells what depends on it.

    In a scope that is `tracing`, t is an expression that marks all that is computed from it.
    """

    def __init__(self, time: float | None) -> None:
        self.time, self.readings = time, 0

    def __getitem__(self, name: str) -> "Clock":
        if name != "t" or self.time is None:
            raise KeyError(name)
        return self

    def __iter__(self) -> Iterator[str]:
        return iter(["t"] * len(self))

    def __len__(self) -> int:
        return int(self.time is not None)


def dt(u: Operand) -> Expression:
    """The derivative in time of a field, of its gradient, or of a formula of fields."""
    u = lift(u)
    if scope.current().times_read and not all(map(_is_field, u.entries.flat)):
        raise RateError(
            "at.t is a plain number, so in a form that uses it dt can take only a field or its "
            "gradient; apply the product rule yourself"
        )
    return rate_of(u)


def rate_of(u: Any) -> Expression:
    """dt, where the time can have entered through `time_variable` only."""
    return (scope.current().rate_of or by_chain_rule)(lift(u))


def by_chain_rule(u: Expression) -> Expression:
    if not all(entry.partial for entry in u.entries.flat):
        raise RateError(
            "this dt is not known: it takes fields and formulas of them, but not of plain arrays "
            "such as at.x; take those out of the dt"
        )
    return Expression.of((entry.partial(TIME) for entry in u.entries.flat), u.shape)


def time_variable(t: Any) -> Expression:
    """t as an expression that knows its derivatives."""
    t = t.entries.item().value if isinstance(t, Expression) else t
    t = t if (other := scope.current().other_time) is None else other
    return Expression(Dual({VALUE: t}, lambda axis: ZERO + 1.0 if axis == TIME else ZERO))


def with_rate(field: Expression, rate: Expression) -> Expression:
    """The field, whose dt is to be `rate`."""
    return broadcast(_evolving, field, rate)


def fields_in(u: Expression) -> set[int]:
    """Those whose trial functions it holds."""
    return {trial.field for trial, _ in _trial_terms(u)}


def is_linear(u: Expression) -> bool:
    """Whether the factors of its trial functions are the same at all times, if those are traced."""
    return not scope.current().tracing or all(
        degree_of(c, c.shape).steady or not isinstance(c, ArrayWithDegree)
        for _, c in _trial_terms(u)
        if np.ndim(c)
    )


def trial_part(u: Expression) -> Expression:
    """The change of a field, without its present value."""
    return broadcast(_without_value, u)


def _without_value(scalar: Dual) -> Dual:
    partial = scalar.partial
    result = sidewise(
        lambda u: Dual({k: c for k, c in base_of(u).terms.items() if k != VALUE}), scalar
    )
    result.partial = (lambda axis: _without_value(partial(axis))) if partial else None
    return result


def _trial_terms(u: Expression) -> Iterator[tuple[Jet, Numbers]]:
    sides = (on_side(entry, side) for entry in u.entries.flat for side in (0, 1))
    return ((trial, c) for side in sides for (_, trial), c in side.terms.items() if trial)


class _Derivatives:
    def __init__(self, value: Dual, rate: Dual) -> None:
        self.value, self.rate = value, rate

    def __call__(self, axis: int) -> Dual:
        if axis == TIME:
            return self.rate
        if self.value.partial is None or self.rate.partial is None:
            raise FormError("this gradient is not known: a field has up to second derivatives")
        return _evolving(self.value.partial(axis), self.rate.partial(axis))


def _evolving(value: Dual, rate: Dual) -> Dual:
    result = sidewise(lambda u, r: u.with_partial(_Derivatives(u, r)), value, rate)
    result.partial = _Derivatives(value, rate)
    return result


def _is_field(scalar: Dual) -> bool:
    return isinstance(scalar.partial, _Derivatives)
