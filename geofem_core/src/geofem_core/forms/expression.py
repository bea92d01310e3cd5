"""What a form computes with: a scalar, vector or matrix of `Dual` scalars.

It behaves like a NumPy array with the point axis hidden. Plain arrays mix with it freely; their
last axis is the point axis if its length says so, and otherwise they are constants.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from ..arrays.dense import Floats
from ..errors import FormError
from . import scope
from .dual import VALUE, Dual, TwoSided, dual, elementwise, real_linear, select
from .entrywise import warn_if_operator

_MOST_COMPONENTS = 4096
_LOGICAL: dict[Any, Any] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
# These only rearrange, add and multiply entries, so NumPy can run them on the scalars themselves.
_STRUCTURAL = {
    *(np.sum, np.prod, np.trace, np.transpose, np.swapaxes, np.moveaxis, np.reshape, np.ravel),
    *(np.stack, np.concatenate, np.hstack, np.vstack, np.diag, np.diagonal),
    *(np.outer, np.einsum),
}
OVERRIDES: dict[Any, Callable[..., Any]] = {}
"""NumPy functions that the tensor algebra implements itself."""


class Expression(NDArrayOperatorsMixin):
    """A trial function, a test function, a coefficient, or anything computed from them."""

    def __init__(self, entries: Any) -> None:
        self.entries: NDArray[Any] = np.asarray(entries, dtype=object)

    @classmethod
    def of(cls, scalars: Iterable[Dual], shape: tuple[int, ...]) -> "Expression":
        return cls(np.fromiter(scalars, dtype=object).reshape(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def ndim(self) -> int:
        return self.entries.ndim

    @property
    def T(self) -> "Expression":
        return Expression(self.entries.T)

    @property
    def real(self) -> "Expression":
        return broadcast(functools.partial(real_linear, np.real), self)

    @property
    def imag(self) -> "Expression":
        return broadcast(functools.partial(real_linear, np.imag), self)

    def conj(self) -> "Expression":
        return broadcast(functools.partial(real_linear, np.conjugate), self)

    def sum(self, axis: Any = None) -> "Expression":
        return Expression(self.entries.sum(axis=axis))

    def __len__(self) -> int:
        if not self.ndim:
            raise FormError("a scalar has no components")
        return len(self.entries)

    def __iter__(self) -> Iterator["Expression"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> "Expression":
        try:
            return Expression(self.entries[key])
        except IndexError:
            raise FormError(f"{describe_shape(self.shape)} has no component {key}") from None

    def __bool__(self) -> bool:
        raise FormError("a form sees many points at once, so it cannot branch on them: use where")

    def __repr__(self) -> str:
        if TwoSided in map(type, self.entries.flat):
            return f"<Expression: {describe_shape(self.shape)} with two sides>"
        terms = [entry.terms for entry in self.entries.flat]
        return f"<Expression: {describe_shape(self.shape)}, terms {terms}>"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        """The values, with the point axis last."""
        if any(entry.terms.keys() - {VALUE} for entry in self.entries.flat):
            raise FormError(
                "a trial or test function cannot become a plain array: build vectors with lists "
                "or np.stack, and apply NumPy's elementwise functions only"
            )
        marks = (getattr(entry.value, "mark", None) for entry in self.entries.flat)
        if (
            scope.current().tracing
            and scope.current().times_read
            and any(mark and not mark[0].steady for mark in marks)
        ):
            raise FormError("as a plain array, what depends on the time could not be traced")
        axis = (scope.current().points,) if scope.current().points > 0 else ()
        values = [np.broadcast_to(np.asarray(entry.value), axis) for entry in self.entries.flat]
        if dtype is not None and np.dtype(dtype).kind != "c" and any(map(np.iscomplexobj, values)):
            raise FormError("these values are complex, and real ones are needed")
        return np.array(values, dtype).reshape(self.shape + axis)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # `out` comes from operators such as +=, whose result may as well be a new object.
        if method != "__call__" or options.keys() - {"out"}:
            raise FormError(
                f"{ufunc.__name__}.{method} with these options cannot be used in a form"
            )
        if ufunc is np.matmul:
            return OVERRIDES[np.dot](*inputs)
        result = broadcast(functools.partial(elementwise, _LOGICAL.get(ufunc, ufunc)), *inputs)
        if result.entries.ndim == 2 and _looks_like_matrix_algebra(ufunc, inputs):
            warn_if_operator(ufunc, sys._getframe(1))
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in OVERRIDES:
            return OVERRIDES[function](*args, **kwargs)
        if function in _STRUCTURAL:
            return lift(function(*_as_entries(args), **kwargs))
        return function(*_as_arrays(args), **{k: _as_arrays(v) for k, v in kwargs.items()})


Operand: TypeAlias = "Expression | complex | np.number[Any] | NDArray[Any] | Sequence[Operand]"


def lift(value: Any) -> Expression:
    """A number, an array, or nested lists of these and expressions, as an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, Dual | float | int | complex):
        return Expression(dual(value))
    if isinstance(value, list | tuple) and value:
        parts = [lift(part) for part in value]
        if len({part.shape for part in parts}) > 1:
            raise FormError("the entries of a list must all have the same shape")
        return Expression(np.stack([part.entries for part in parts]))
    array = np.asanyarray(value)
    if array.dtype == object and array.ndim:
        return lift(list(array))
    if array.dtype.kind not in "fiubc":
        advice = "; pass it as a keyword, and use at.NAME" if hasattr(value, "coefficients") else ""
        raise FormError(f"a {type(value).__name__} cannot be used as a value in a form{advice}")
    if array.dtype not in (np.float64, np.complex128):
        array = array + np.float64(0)
    shape = array.shape[:-1] if array.shape[-1:] == (scope.current().points,) else array.shape
    if math.prod(shape) > _MOST_COMPONENTS:
        raise FormError(
            f"an array of shape {array.shape} is neither a constant nor one value per point; "
            "put data on cells or vertices in a Function, and pass that as a keyword"
        )
    return Expression.of(
        (dual(array[index] if index else array) for index in np.ndindex(shape)), shape
    )


def broadcast(operation: Callable[..., Dual], *operands: Any) -> Expression:
    """A scalar operation on matching entries. A scalar goes with anything."""
    arrays = [lift(operand).entries for operand in operands]
    if not any(array.ndim for array in arrays):
        return Expression(operation(*(array.item() for array in arrays)))
    try:
        if len({array.ndim for array in arrays} - {0}) > 1:
            raise ValueError
        together = np.broadcast(*arrays)
    except ValueError:
        shapes = " and ".join(describe_shape(array.shape) for array in arrays)
        raise FormError(
            f"{shapes} cannot be combined entry by entry; for a product use dot"
        ) from None
    return Expression.of((operation(*entries) for entries in together), together.shape)


def where(condition: Operand, first: Operand, second: Operand) -> Expression:
    """`first` where the condition holds, and `second` elsewhere."""
    return broadcast(select, condition, first, second)


def describe_shape(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a scalar"
    return f"a {' by '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'tensor'}"


def _looks_like_matrix_algebra(ufunc: np.ufunc, operands: tuple[object, ...]) -> bool:
    """Whether this is a product of square matrices, or a power of one. 1 by 1 is a scalar."""
    if ufunc not in (np.multiply, np.power):
        return False
    shapes = (lift(operand).shape for operand in operands[: 1 if ufunc is np.power else 2])
    return all(len(shape) == 2 and shape[0] == shape[1] > 1 for shape in shapes)


def _as_entries(value: Any) -> Any:
    if isinstance(value, Expression | np.ndarray):
        return lift(value).entries
    if isinstance(value, list | tuple) and any(
        isinstance(v, Expression | np.ndarray | list | tuple) for v in value
    ):
        return [_as_entries(item) for item in value]
    return value


def _as_arrays(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_as_arrays(item) for item in value)
    return np.asarray(value) if isinstance(value, Expression) else value
