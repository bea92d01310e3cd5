"""A function works entry by entry, and its derivatives are those of its values."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .. import MathFunction
from ..arrays.dense import Numbers
from .case import Cases, Subject, Undecided, require, require_close

Formula = Callable[..., Numbers]


def cases(subject: Subject) -> Cases:
    function: MathFunction = subject.build()
    points = [np.array(vector, float) for vector in function.sample_arguments()]
    require(
        len(points) == function.arguments,
        f"sample_arguments must give {function.arguments} vectors, one for each argument",
    )
    yield "values, entry by entry", partial(_entrywise, function.values, points)
    for position in range(function.arguments):
        yield (
            f"derivatives by argument {position + 1}",
            partial(_slopes, function, points, position),
        )


def _entrywise(formula: Formula, points: Sequence[Numbers]) -> None:
    given = [vector.copy() for vector in points]
    values = np.array(formula(*given))
    require(all(map(np.array_equal, given, points)), "it changes its arguments; work on a copy")
    require(values.shape == points[0].shape, "its result must have the shape of its arguments")
    require(np.isfinite(values).all(), "it is not finite at its sample_arguments; give it others")
    alone = [formula(*(vector[[i]] for vector in points))[0] for i in range(len(values))]
    require_close(alone, values, "a value depends on the other entries of the array")
    table = formula(*(np.array([vector[::-1][:3]] * 2) for vector in points))
    require(np.shape(table) == (2, len(values[:3])), "it must take arrays of any shape")
    require_close(table, values[::-1][:3], "its values change with the shape of the array")


def _slopes(
    function: MathFunction, points: Sequence[Numbers], position: int, order: int = 1
) -> None:
    if (derivative := function.derivative(position)) is None:
        if order == 1:
            raise Undecided("it offers no derivative by this argument")
        return
    formula = derivative.values if isinstance(derivative, MathFunction) else derivative
    _entrywise(formula, points)
    x, slopes = points[position], formula(*points)
    # An imaginary step gives the same quotient only if the function is holomorphic.
    for direction in (1, 1j)[: 1 + function.takes_complex]:
        gaps = []
        for step in direction * (np.ptp(x) or 1.0) * 10.0 ** -np.arange(3, 8):
            ahead, behind = (
                function.values(*points[:position], x + move, *points[position + 1 :])
                for move in (step, -step)
            )
            gaps.append((ahead - behind) / (2 * step) - slopes)
        size = np.abs(slopes) + 1e-3 * np.abs(function.values(*points)) / (np.ptp(x) or 1.0)
        fault = (
            "it declares takes_complex, but is not holomorphic: it may drop the imaginary part"
            if direction == 1j
            else f"its derivative of order {order} differs from the central differences"
        )
        require((np.nanmin(np.abs(gaps), axis=0) <= 1e-5 * size).all(), fault)
    if order == 1 and isinstance(derivative, MathFunction):
        for other in range(function.arguments):
            _slopes(derivative, points, other, 2)
