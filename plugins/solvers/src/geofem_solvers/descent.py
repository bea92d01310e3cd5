"""How much of a Newton step to take, where the residual is the gradient of an energy.

A share is accepted if the energy falls by some of what its slope promises (Armijo's rule). Close to
the solution that fall is lost in round-off, and the slope at the end of the step decides instead
(Hager and Zhang, SIAM J. Optim. 16, 2005). A step that points uphill leads to a saddle or a
maximum, such as a column that stays straight beyond its buckling load, and is turned round.
"""

from collections.abc import Callable

import numpy as np

from geofem_core import LinearSystem
from geofem_core.extend import Floats

from .convergence import Gauge, Iterate

_SHORTEST = 2.0**-20


class Descent:
    """
    Args:
        turns: Whether a step may be turned round. Within bounds it may not.

    Attributes:
        applies: Whether the solution is a minimum, by the last Jacobian.
        has_new_low: Whether the last result has the least energy so far.
    """

    def __init__(
        self,
        energy: Callable[[Floats], float],
        at: Callable[[Floats], Iterate],
        gauge: Gauge,
        turns: bool,
    ) -> None:
        self._energy, self._at, self._gauge = energy, at, gauge
        self._known: tuple[Iterate, float] | None = None
        self._turns, self._lowest = turns, np.inf
        self.applies = self.has_new_low = False

    def look_at(self, system: LinearSystem) -> None:
        """An energy with a multiplier has a saddle for its solution, and no minimum."""
        positive, rest = (
            system.norms(1.0 * m) for m in (system.diagonal > 0, system.diagonal <= 0)
        )
        self.applies = bool((positive >= rest).all()) and system.symmetric

    def result(
        self, now: Iterate, step: Floats, whole: Iterate, seems_good: Callable[[], bool]
    ) -> Iterate | None:
        """The next iterate, or None if the energy does not tell.

        In a slender part a good step can raise the energy a lot, so a whole one that `seems_good`
        by another test is let through.
        """
        slope, level = self._slope(step, now), self._level(now)
        self._lowest, self.has_new_low = np.fmin(self._lowest, level), False
        if not (np.isfinite(level) and (slope < 0 or (slope > 0 and self._turns))):
            return None
        sign, share = -np.sign(slope), 1.0
        while share >= _SHORTEST:
            trial = whole if sign * share == 1 else self._at(now.x + sign * share * step)
            change = self._level(trial) - level if np.isfinite(trial.size) else np.nan
            if change <= -1e-4 * share * abs(slope):
                self.has_new_low = level + change < self._lowest
                return trial
            is_whole = trial is whole and np.isfinite(change)
            if is_whole and (abs(self._slope(step, trial)) <= 0.1 * abs(slope) or seems_good()):
                return trial
            # The least of the parabola with that slope and that change, within reason.
            rise = change + share * abs(slope)
            share *= np.clip(0.5 * share * abs(slope) / rise, 0.1, 0.5) if rise > 0 else 0.5
        return None

    def _slope(self, step: Floats, where: Iterate) -> float:
        return float(self._gauge.dots(step, where.force).sum())

    def _level(self, iterate: Iterate) -> float:
        if self._known is None or self._known[0] is not iterate:
            try:
                self._known = iterate, self._energy(iterate.x)
            except FloatingPointError:
                self._known = iterate, np.nan
        return self._known[1]
