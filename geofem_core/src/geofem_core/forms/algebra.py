"""Tensor algebra and calculus for forms. Each function takes expressions, arrays or lists."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import FormError
from . import scope
from .dual import VALUE, ZERO, Dual, is_complex, on_side
from .expression import OVERRIDES, Expression, Operand, describe_shape, lift, where


def grad(u: Operand) -> Expression:
    """The gradient. Its last index is the direction: grad(u)[i, j] is du_i / dx_j."""
    u, dim = lift(u), scope.current().dim
    if not dim:
        raise FormError("grad can be used only inside a form")
    if not all(entry.partial for entry in u.entries.flat):
        raise FormError(
            "this gradient is not known: grad takes trial and test functions, Functions and "
            "formulas of these, up to twice, but no plain arrays such as at.x"
        )
    partials = (entry.partial(axis) for entry in u.entries.flat for axis in range(dim))
    return Expression.of(partials, (*u.shape, dim))


def div(u: Operand) -> Expression:
    """The divergence of a vector, or of each row of a matrix."""
    gradient = grad(u)
    if gradient.shape[-2:] != 2 * gradient.shape[-1:]:
        shape = describe_shape(gradient.shape[:-1])
        raise FormError(f"div needs a vector of length {gradient.shape[-1]}, not {shape}")
    return Expression(np.trace(gradient.entries, axis1=-2, axis2=-1))


def curl(u: Operand) -> Expression:
    """The curl. In 2D that of a vector is a scalar, and that of a scalar is a vector."""
    g = grad(u)
    if g.shape == (3, 3):
        return lift([g[2, 1] - g[1, 2], g[0, 2] - g[2, 0], g[1, 0] - g[0, 1]])
    if g.shape in ((2, 2), (2,)):
        return lift(g[1, 0] - g[0, 1] if g.ndim == 2 else [g[1], -g[0]])
    raise FormError(f"curl is not defined for {describe_shape(g.shape[:-1])} in {g.shape[-1]}D")


def side(u: Operand, which: Operand) -> Expression:
    """On a facet between two cells, the value in cell 0 or 1. The normal points from 0 to 1."""
    if not scope.current().two_sided:
        raise FormError(
            "jump, avg and side need facets that all lie between two cells: "
            'over="interior_facets", or a group of such facets'
        )
    number = lift(which).entries.flat[0].value
    if np.ndim(number) or number not in (0, 1):
        raise FormError("a side is 0 or 1; to choose point by point, use where")
    u = lift(u)
    scope.current().sides_read.add(int(number))
    return Expression.of((on_side(entry, int(number)) for entry in u.entries.flat), u.shape)


def jump(u: Operand) -> Expression:
    """side(u, 0) - side(u, 1)."""
    return lift(side(u, 0) - side(u, 1))


def avg(u: Operand) -> Expression:
    """(side(u, 0) + side(u, 1)) / 2."""
    return lift(0.5 * (side(u, 0) + side(u, 1)))


def dot(a: Operand, b: Operand) -> Expression:
    """Sum over the last index of `a` and the first of `b`, as `a @ b`. Neither is conjugated."""
    a, b = lift(a), lift(b)
    if not (a.ndim or b.ndim):
        return lift(a * b)
    if a.shape[-1:] != b.shape[:1]:
        raise _mismatch("dot", a, b)
    # Not np.dot, which goes on after an entry has raised an error.
    left = a.entries.reshape(*a.shape, *[1] * (b.ndim - 1))
    return Expression((left * b.entries).sum(axis=a.ndim - 1))


def inner(a: Operand, b: Operand) -> Expression:
    """Sum over all indices: A : B for matrices. Neither is conjugated."""
    a, b = lift(a), lift(b)
    if a.shape != b.shape:
        raise _mismatch("inner", a, b)
    return lift(np.multiply(a, b)).sum()


def outer(a: Operand, b: Operand) -> Expression:
    """The matrix with the entries a[i] * b[j]."""
    return Expression(np.multiply.outer(lift(a).entries, lift(b).entries))


def cross(a: Operand, b: Operand) -> Expression:
    """The cross product; in 2D, a scalar."""
    a, b = lift(a), lift(b)
    if a.shape != b.shape or a.shape not in ((2,), (3,)):
        raise _mismatch("cross", a, b)
    last = a[0] * b[1] - a[1] * b[0]
    return lift(
        last if len(a) == 2 else [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], last]
    )


def norm(a: Operand) -> Expression:
    """The Euclidean norm; for a matrix, the Frobenius norm."""
    return _length(lift(a))


def _length(a: Expression, axis: Any = None) -> Expression:
    sizes = abs(a) if any(map(is_complex, a.entries.flat)) else a
    return lift(np.sqrt(np.multiply(sizes, sizes).sum(axis)))


def identity(size: int | None = None) -> Expression:
    """The identity matrix, by default as large as the number of coordinates."""
    return lift(np.eye(size or scope.current().dim))


def sym(matrix: Operand) -> Expression:
    """(A + A^T) / 2."""
    square = square_matrix(matrix, "sym")
    return lift(0.5 * (square + square.T))


def trace(matrix: Operand) -> Expression:
    """The sum of the diagonal."""
    return Expression(np.trace(square_matrix(matrix, "trace").entries))


def det(matrix: Operand) -> Expression:
    """The determinant."""
    square = square_matrix(matrix, "det")
    indices = tuple(range(len(square)))
    return Expression(_minors(square)(indices, indices))


def inv(matrix: Operand) -> Expression:
    """The inverse, by Cramer's rule."""
    square = square_matrix(matrix, "inv")
    entries = list(square.entries.flat)
    if any(type(entry) is not Dual for entry in entries):
        return _cramer(square)
    keys = {key for entry in entries for key in entry.terms} - {VALUE}
    only_trials = keys and not any(test for test, _ in keys)
    if not (only_trials and scope.current().linearised) or all(entry.partial for entry in entries):
        return _cramer(square)
    # d(A^-1) = -A^-1 dA A^-1 takes a third of the work of differentiating Cramer's rule.
    values = Expression.of((Dual({VALUE: entry.value}) for entry in entries), square.shape)
    changes = Expression.of(
        (Dual({k: c for k, c in e.terms.items() if k != VALUE}) for e in entries), square.shape
    )
    scope.current().nonlinear_in.update(trial.field for _, trial in keys if trial)
    inverse = _cramer(values)
    return lift(inverse + dot(dot(-inverse, changes), inverse))


def _cramer(square: Expression) -> Expression:
    minor, indices = _minors(square), tuple(range(len(square)))
    scale = 1 / minor(indices, indices)
    signed = (scale, -scale)
    cofactors = (
        signed[(i + j) % 2] * minor(_without(indices, j), _without(indices, i))
        for i in indices
        for j in indices
    )
    return Expression.of(cofactors, square.shape)


def _minors(square: Expression) -> Callable[[tuple[int, ...], tuple[int, ...]], Dual]:
    """Determinants of submatrices by Laplace's expansion, each worked out once."""
    return functools.partial(_minor, square.entries, {})


def _minor(
    entries: Any, known: dict[Any, Dual], rows: tuple[int, ...], columns: tuple[int, ...]
) -> Dual:
    if (rows, columns) not in known:
        total = ZERO if rows else ZERO + 1.0
        for place, column in enumerate(columns):
            term = entries[rows[0], column] * _minor(
                entries, known, rows[1:], _without(columns, place)
            )
            total = total - term if place % 2 else total + term
        known[rows, columns] = total
    return known[rows, columns]


def _without(indices: tuple[int, ...], place: int) -> tuple[int, ...]:
    return indices[:place] + indices[place + 1 :]


def square_matrix(matrix: Operand, name: str) -> Expression:
    square = lift(matrix)
    if square.ndim != 2 or square.shape[0] != square.shape[1]:
        raise FormError(f"{name} needs a square matrix, not {describe_shape(square.shape)}")
    return square


def _mismatch(name: str, a: Expression, b: Expression) -> FormError:
    return FormError(f"{name} cannot take {describe_shape(a.shape)} and {describe_shape(b.shape)}")


OVERRIDES.update(
    {
        np.where: where,
        np.dot: dot,
        np.cross: cross,
        np.linalg.det: det,
        np.linalg.inv: inv,
        np.linalg.norm: _length,
        np.real: lambda a: a.real,
        np.imag: lambda a: a.imag,
        np.clip: lambda a, low, high: np.minimum(np.maximum(a, low), high),
        np.zeros_like: lambda a: lift(np.zeros(a.shape)),
        np.ones_like: lambda a: lift(np.ones(a.shape)),
    }
)
