"""The first variation of a scalar, by reverse-mode differentiation.

An energy W is run on scalars that record what is done to them. Going back through that record
gives dW/dj for each jet j of the field, and the sum of dW/dj times the test function's jet is the
residual. The way back uses the ordinary arithmetic of `Dual`, which differentiates once more by the
trial function. So the Jacobian is exact too, and costs a few times the energy's own gradient.

Values are worked out only if a slope needs them. That is why a quadratic energy is seen to give a
linear form.
"""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..errors import FormError
from . import scope
from .derivatives import STEPS, derivatives_of
from .dual import (
    TIME,
    VALUE,
    ZERO,
    Dual,
    Partial,
    Recorded,
    TwoSided,
    dual,
    elementwise,
    is_complex,
    on_side,
    real_linear,
    select,
)
from .expression import Expression, Operand, broadcast

Pullback = Callable[[Dual], Iterable[tuple["Varied | None", Dual]]]
"""Takes dW/d(result), and gives each argument its share of dW/d(argument).

A share that goes to None is a part of the variation itself.
"""

ONE = dual(1.0)
_numbers = itertools.count()
_SLOPES: dict[object, tuple[Callable[..., Dual], ...]] = {
    np.add: (lambda a, b: ONE, lambda a, b: ONE),
    np.subtract: (lambda a, b: ONE, lambda a, b: -ONE),
    np.multiply: (lambda a, b: b(), lambda a, b: a()),
    np.divide: (lambda a, b: 1 / b(), lambda a, b: -(a() / b()) / b()),
    np.negative: (lambda a: -ONE,),
}
"""These take their arguments as functions, so that one which is not needed is not worked out."""

# For a real W of a complex z, the adjoint a stands for dW = Re(a dz).
_REAL_LINEAR: dict[object, Callable[[Dual], Dual]] = {
    np.conjugate: lambda adjoint: real_linear(np.conjugate, adjoint),
    np.real: lambda adjoint: real_linear(np.real, adjoint),
    np.imag: lambda adjoint: -1j * real_linear(np.real, adjoint),
}


class Varied(Recorded):
    """A scalar that depends on what is varied.

    Attributes:
        pullback: See `Pullback`.
        number: It is higher than those of all that the scalar was computed from.
        square: Where the scalar is a length, what it is the root of.
        branches: Whether a `where` has gone into it, whose other branch may be NaN.
    """

    __slots__ = ("_base", "branches", "number", "pullback", "square")

    def __init__(
        self, base: Callable[[], Dual], pullback: Pullback, partial: Partial | None = None
    ) -> None:
        self._base: Dual | Callable[[], Dual] = base
        self.pullback, self.partial, self.number = pullback, partial, next(_numbers)
        self.square: Dual | None = None
        self.branches = False

    @property
    def base(self) -> Dual:
        if not isinstance(self._base, Dual):
            self._base = self._base()
        return self._base

    def with_partial(self, partial: Partial | None) -> Dual:
        same = Varied(lambda: self.base, lambda adjoint: [(self, adjoint)], partial)
        same.square = self.square
        return same

    def applied(self, ufunc: object, arguments: Sequence[Dual]) -> Dual:
        first = arguments[0]
        if ufunc in _REAL_LINEAR:
            return _real_linear(ufunc, self)
        if ufunc is select:
            return _selected(*arguments)
        if ufunc in STEPS:
            if varying := scope.current().varying:
                varying.note_condition()
            return elementwise(ufunc, *map(base_of, arguments))
        if ufunc is np.positive:
            return first
        if ufunc is np.square or (ufunc is np.multiply and first is arguments[1]):
            ufunc, arguments = np.power, (first, dual(2.0))
        ufunc = np.power if ufunc is np.float_power else ufunc
        if ufunc is np.power and isinstance(first, Varied) and first.square is not None:
            return first.square ** (0.5 * arguments[1])  # A length has no slope at zero.
        if ufunc is np.power and _is_one(arguments[1]):
            return first
        if ufunc is np.absolute and is_complex(first):
            return elementwise(np.sqrt, real_linear(np.real, first * np.conjugate(first)))
        result = _by_slopes(ufunc, arguments)
        if ufunc is np.sqrt or ufunc is np.absolute:
            result.square = first if ufunc is np.sqrt else first * first
        return result


def base_of(scalar: Dual) -> Dual:
    """The scalar, held fixed under the variation."""
    return scalar.base if isinstance(scalar, Varied) else scalar


def varied(field: Operand, test: Operand, steady: bool = False) -> Expression:
    """The field, which is to be varied along the test function. Only a `steady` one has a dt."""
    return broadcast(functools.partial(_leaf, steady=steady), field, test)


def variation(energy: Dual) -> Dual:
    """Its change along the test functions of the `varied` fields that it was computed from."""
    if isinstance(energy, TwoSided):
        return energy  # Whoever asks for its terms is told what is wrong.
    total, adjoints = ZERO, dict[int, Dual]()
    waiting: list[tuple[int, Varied]] = []
    shares: Iterable[tuple[Varied | None, Dual]] = (
        [(energy, ONE)] if isinstance(energy, Varied) else []
    )
    branches = False
    while True:
        for source, share in shares:
            if source is None:
                total = total + share
            elif source.number in adjoints:
                adjoints[source.number] = adjoints[source.number] + share
            else:
                adjoints[source.number] = share
                heapq.heappush(waiting, (-source.number, source))
        if not waiting:
            return total
        scalar = heapq.heappop(waiting)[1]
        adjoint, branches = adjoints.pop(scalar.number), branches or scalar.branches
        shares = scalar.pullback(adjoint)
        if branches:
            shares = [(source, _nothing_from_nothing(share, adjoint)) for source, share in shares]


def is_auxiliary(key: tuple[object, object]) -> bool:
    """Whether its trial jet is a direction that only a pullback needed."""
    return getattr(key[1], "component", 0) < 0


def _leaf(value: Dual, change: Dual, steady: bool) -> Dual:
    if TwoSided in (type(value), type(change)):
        return TwoSided(*(_leaf(on_side(value, s), on_side(change, s), steady) for s in (0, 1)))
    if change is ZERO:
        return value

    @functools.cache
    def partial(axis: int) -> Dual:
        if axis == TIME and steady:
            return ZERO
        if axis == TIME:
            raise FormError("an energy cannot take dt; write that part as a term with a form")
        assert value.partial is not None
        assert change.partial is not None
        return _leaf(value.partial(axis), change.partial(axis), steady)

    def pullback(adjoint: Dual) -> list[tuple[None, Dual]]:
        terms = {key: c for key, c in adjoint.terms.items() if not is_auxiliary(key)}
        return [(None, Dual(terms) * change)]

    known = value.partial is not None and change.partial is not None
    return Varied(lambda: Dual(value.terms), pullback, partial if known else None)


def _by_slopes(ufunc: object, arguments: Sequence[Dual]) -> Varied:
    """f(a, b) changes by df/da times the change of a, and so on."""
    slopes, is_arithmetic = _SLOPES.get(ufunc) or derivatives_of(ufunc), ufunc in _SLOPES
    if not slopes:
        name = getattr(ufunc, "__name__", "")
        raise FormError(f"the derivative of {name} is not known, so it cannot take the unknown")

    def slope(position: int, read: Callable[[Dual], Dual]) -> Dual:
        if is_arithmetic:
            return slopes[position](*(functools.partial(read, a) for a in arguments))
        return dual(slopes[position](*map(read, arguments)))

    def pullback(adjoint: Dual) -> Iterable[tuple[Varied, Dual]]:
        for position, argument in enumerate(arguments):
            if isinstance(argument, Varied):
                factor = slope(position, _plain)
                share = adjoint if factor is ONE else adjoint * factor
                if not (is_arithmetic or _is_finite(factor)):
                    share = _nothing_from_nothing(share, adjoint)
                yield argument, share

    def partial(axis: int) -> Dual:
        changes = (a.partial(axis) if a.partial else ZERO for a in arguments)
        return sum(
            (slope(i, lambda a: a) * d for i, d in enumerate(changes) if d is not ZERO), ZERO
        )

    return Varied(
        lambda: elementwise(ufunc, *map(_plain, arguments)),
        pullback,
        partial if all(a.partial for a in arguments) else None,
    )


def _selected(condition: Dual, first: Dual, second: Dual) -> Dual:
    truth = base_of(condition)
    if not (isinstance(first, Varied) or isinstance(second, Varied)):
        return select(truth, first, second)

    def pullback(adjoint: Dual) -> Iterable[tuple[Varied, Dual]]:
        if isinstance(first, Varied):
            yield first, select(truth, adjoint, ZERO)
        if isinstance(second, Varied):
            yield second, select(truth, ZERO, adjoint)

    left, right = first.partial, second.partial
    result = Varied(
        lambda: select(truth, _plain(first), _plain(second)),
        pullback,
        (lambda axis: select(truth, left(axis), right(axis))) if left and right else None,
    )
    result.branches = True
    return result


def _real_linear(function: object, scalar: Varied) -> Dual:
    assert callable(function)
    partial = scalar.partial
    return Varied(
        lambda: real_linear(function, scalar.base),
        lambda adjoint: [(scalar, _REAL_LINEAR[function](adjoint))],
        (lambda axis: real_linear(function, partial(axis))) if partial else None,
    )


def _plain(scalar: Dual) -> Dual:
    """Without its gradient, which the way back does not need and which would hold on to arrays."""
    return scalar.base if isinstance(scalar, Varied) else Dual(scalar.terms)


def _is_one(scalar: Dual) -> bool:
    return (
        type(scalar) is Dual and list(scalar.terms) == [VALUE] and np.array_equal(scalar.value, 1)
    )


def _is_finite(scalar: Dual) -> bool:
    return all(np.isfinite(np.asarray(c).sum()) for c in scalar.terms.values())


def _nothing_from_nothing(share: Dual, adjoint: Dual) -> Dual:
    """Where W does not feel a result, that passes nothing on, even through an infinite slope."""
    if _is_finite(share):
        return share
    felt = sum(abs(c) for c in adjoint.terms.values()) != 0
    return Dual({key: np.where(felt, c, 0.0)[()] for key, c in share.terms.items()})
