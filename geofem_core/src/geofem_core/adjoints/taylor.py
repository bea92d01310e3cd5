"""The Taylor test: with the right gradient g, |J(x + h d) - J(x) - h g . d| falls as h^2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, as_floats
from ..errors import InputError


@dataclass(frozen=True)
class TaylorTest:
    """
    Attributes:
        steps: The lengths h, each half of the one before.
        remainders: What the first-order expansion misses at each.
        order: The rate at which the last of those fall. It is 2 for a right gradient, and 1 for a
            wrong one. Where they are down to round-off, as for a linear result, it is infinite.
    """

    steps: Floats
    remainders: Floats
    order: float


def taylor_test(
    function: Callable[[Floats], tuple[float, Floats]],
    point: ArrayLike,
    direction: ArrayLike | None = None,
    *,
    step: float = 1e-2,
    count: int = 4,
) -> TaylorTest:
    """Hold a gradient against its function's values.

    Args:
        function: An `Objective`, or any function from a vector to a value and a gradient.
        point: Where the gradient is taken.
        direction: By default each entry gets a random share of its own size, or of 1 if it is 0.
            For a mesh's points, give a direction that is small beside the cells.
        step: The longest. The remainders must stay above the solver's tolerance.
        count: How many steps.
    """
    x = np.atleast_1d(as_floats(point, "the point"))
    random = np.random.default_rng(0).uniform(0.5, 1, x.shape) * np.where(x == 0, 1, np.abs(x))
    way = random if direction is None else np.atleast_1d(as_floats(direction, "the direction"))
    if way.shape != x.shape or not way.any() or count < 2 or not step > 0:
        raise InputError(
            "give a direction like the point and other than 0, a step, and a count from 2"
        )
    value_at = getattr(function, "value", lambda other: function(other)[0])
    steps = step / 2.0 ** np.arange(count)
    others = np.array([value_at(x + h * way) for h in steps])
    value, gradient = function(x)  # Last, so that an objective is left at the point.
    remainders = np.abs(others - value - steps * (gradient @ way))
    if remainders[-1] <= 1e-11 * abs(others[-1] - value) + 1e-14 * abs(value):
        return TaylorTest(steps, remainders, np.inf)
    return TaylorTest(steps, remainders, float(np.log2(remainders[-2] / remainders[-1])))
