"""What stands for a derivative in time, within one solve of a time step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Numbers


@dataclass(frozen=True, eq=False)
class Difference:
    """dt(H) is (H(end) - sum of share * H(state)) * weight / reach, over some earlier states.

    For the unknowns x themselves that is weight * (x - known).

    Attributes:
        weight: The derivative of x' by x.
        times: That of the end, then those of the states.
        states: Newest first.
        shares: Those of all states but the newest, which has the rest of 1.
        reach: How far the end lies from `known`, in units of x - known. It is 2 for a midpoint.
    """

    weight: float
    times: tuple[float, ...]
    states: tuple[Numbers, ...]
    shares: tuple[float, ...] = ()
    reach: float = 1.0

    @cached_property
    def known(self) -> Numbers:
        newest, *older = self.states
        changes = (share * (x - newest) for share, x in zip(self.shares, older, strict=True))
        return sum(changes, newest)

    def rate(self, x: Numbers) -> Numbers:
        return np.asarray(self.weight * (x - self.known))

    def end(self, x: Numbers) -> Numbers:
        return x if self.reach == 1 else np.asarray(self.reach * x - (self.reach - 1) * self.known)
