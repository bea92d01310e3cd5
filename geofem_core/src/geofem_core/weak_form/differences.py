"""What stands for a derivative in time, within one solve of a time step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.dense import Numbers


@dataclass(frozen=True, eq=False)
class Difference:
    """What stands for x' in one solve: weight * (x - known), where known is a mean of `states`.

    For a formula H of the fields, dt(H) is (H(end) - that mean of H) * weight / reach.

    Attributes:
        weight: The derivative of x' by x.
        states: Vectors of all unknowns.
        times: That of the end, then those of the states. Without them, formulas are refused.
        shares: Those of all states but the first, which has the rest of 1.
        reach: How far the end lies from `known`, in units of x - known. It is 2 for a midpoint.
        second: What stands for x''.
        explicit: For an explicit stage, the state that all but the rates are evaluated at.
    """

    weight: float
    states: Sequence[Numbers]
    times: Sequence[float] = ()
    shares: Sequence[float] = ()
    reach: float = 1.0
    second: "Difference | None" = None
    explicit: Numbers | None = None

    @cached_property
    def _known(self) -> Numbers:
        newest, *older = self.states
        changes = (share * (x - newest) for share, x in zip(self.shares, older, strict=True))
        return sum(changes, newest)

    def rate(self, x: Numbers) -> Numbers:
        """x', for a solve whose result is x."""
        return np.asanyarray(self.weight * (x - self._known))

    def _end(self, x: Numbers) -> Numbers:
        return x if self.reach == 1 else np.asarray(self.reach * x - (self.reach - 1) * self._known)


Rate = Difference | Numbers | None
"""What stands for dt: the difference of a time step, x' for the chain rule, or zero."""


def derivatives(x: Numbers, rate: Rate) -> list[Numbers]:
    """The state at which the terms are evaluated, then x' and x'' as far as they are given."""
    if not isinstance(rate, Difference):
        return [x] if rate is None else [x, rate, rate]
    state = x if rate.explicit is None else rate.explicit
    return [state, rate.rate(x), *([rate.second.rate(x)] if rate.second else [])]


def slopes(rate: Difference | None) -> tuple[float, float, float]:
    """The derivatives of those three by x."""
    if rate is None:
        return 1.0, 0.0, 0.0
    return float(rate.explicit is None), rate.weight, rate.second.weight if rate.second else 0.0
