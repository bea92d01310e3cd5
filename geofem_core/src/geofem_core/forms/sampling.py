"""Evaluating data that users give as a number, a list, or a function of x."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..errors import InputError, format_point
from ..fields.function import Function
from ..meshes.mesh import Mesh
from . import scope
from .at import At
from .degree import UNKNOWN, with_degree
from .dual import VALUE, ZERO, Dual
from .expression import Expression, describe_shape, lift
from .integrand import NotFiniteError

Coefficient = float | complex | Sequence[Any] | Callable[..., Any]
"""A number, nested lists, a function of x or (x, t), or a Function; in a file, an expression."""

Data = Coefficient | Numbers | Function

_BLOCK = 1 << 15


def value_of(coefficient: Any, x: Any) -> Expression:
    """A number, a function of x, or a list of these, at the current scope's points."""
    if isinstance(coefficient, list | tuple):
        return lift([value_of(part, x) for part in coefficient])
    if isinstance(coefficient, str):
        raise InputError(f'"{coefficient}" is text; in Python give a number or a function of x')
    if isinstance(coefficient, Function):
        raise InputError("a Function cannot be an entry of a list; use one with a vector shape")
    return lift(coefficient(x) if callable(coefficient) else coefficient)


def coefficient_at(at: At, name: str) -> Expression:
    """Inside a form: the keyword `name`, whichever kind of `Coefficient` it is."""
    given = getattr(at, name)
    varies = callable(given) or isinstance(given, list | tuple)
    return value_of(at_time(given, at.t) if takes_time(given) else given, at.x if varies else None)


def takes_time(coefficient: Any) -> bool:
    """Whether it is a function of (x, t), or a list that holds one."""
    if isinstance(coefficient, list | tuple):
        return any(map(takes_time, coefficient))
    if not callable(coefficient) or isinstance(coefficient, Function):
        return False
    try:
        signature = inspect.signature(coefficient)
        signature.bind(None)
    except TypeError:
        return True
    except ValueError:  # Some built-in callables do not tell their signature.
        return False
    return list(signature.parameters)[1:2] == ["t"]


def at_time(coefficient: Any, t: Any) -> Any:
    """The coefficient at one time, as a function of x alone."""
    if isinstance(coefficient, list | tuple):
        return [at_time(part, t) for part in coefficient]
    return (lambda x: coefficient(x, t)) if takes_time(coefficient) else coefficient


def sample(coefficient: Any, points: Floats, shape: tuple[int, ...]) -> Floats:
    """The values (p, *shape) at points (p, n). A scalar stands for every component."""
    values = np.empty((len(points), *shape))
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        with scope.entered(points=scope.padded_count(len(block)), dim=points.shape[1]):
            x = scope.padded(np.array(block.T, order="C"))
            # An array with a degree checks its use.
            result = value_of(coefficient, x if start else with_degree(x, UNKNOWN))
            if result.shape != shape and result.entries.size != 1:
                raise InputError(
                    f"expected {describe_shape(shape)}, not {describe_shape(result.shape)}"
                )
            found = np.moveaxis(np.asarray(result), -1, 0)[: len(block)]
        values = values.astype(np.result_type(values, found), copy=False)
        values[start : start + _BLOCK] = found.reshape(
            len(block), *(shape if result.shape == shape else [1] * len(shape))
        )
    if not np.isfinite(values).all():
        point = points[np.argwhere(~np.isfinite(values))[0, 0]]
        raise NotFiniteError(f"the value is NaN or infinite at {format_point(point)}")
    return values


def shape_of_data(data: Data, mesh: Mesh) -> tuple[int, ...]:
    """That of its values, as seen at the centre of one cell."""
    if isinstance(data, Function):
        return data.space.shape
    centre = mesh.points[mesh.cells[:1]].mean(axis=1)
    with scope.entered(points=scope.padded_count(1), dim=mesh.ambient_dim):
        return value_of(data, scope.padded(centre.T)).shape


def coordinates(x: Any) -> Expression:
    """x as an expression that knows its gradient, so that formulas of it know theirs."""
    if isinstance(x, Expression):
        return x
    one = ZERO + 1.0

    def coordinate(index: int) -> Dual:
        return Dual({VALUE: x[index]}, lambda axis: one if axis == index else ZERO)

    return Expression.of(map(coordinate, range(len(x))), (len(x),))
