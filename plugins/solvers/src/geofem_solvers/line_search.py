"""How much of a Newton step to take.

A share of the step is accepted if it lowers the residual, or else if the next correction with the
same Jacobian would be shorter (Deuflhard's natural monotonicity test). The second test lets through
the good steps that raise the residual of a stiff problem.

Halving fails at a kink such as a penalty's: it creeps up to it, and the Jacobian never learns of
what lies behind. There the step goes on to where the residual is normal to it. If the problem has
an energy, that is its least value along the step.
"""

from collections.abc import Callable

import numpy as np

from geofem_core import SolveError
from geofem_core.extend import Floats

from .convergence import Gauge, Iterate, Solve

_SHORTEST = 2.0**-30
_CREEPING = 1 / 16
_STRAIGHT = 0.05  # Of the fall that the Jacobian predicts.


class LineSearch:
    """
    Args:
        at: Evaluates the residual.
        solve: With the Jacobian at `now`. None leaves out Deuflhard's test.

    Attributes:
        crossed: Whether the result lies behind a kink, where the residual may be higher.
    """

    def __init__(
        self,
        now: Iterate,
        step: Floats,
        at: Callable[[Floats], Iterate],
        solve: Solve | None,
        gauge: Gauge,
    ) -> None:
        self._now, self._step, self._at, self._solve, self._gauge = now, step, at, solve, gauge
        self._lengths = gauge.norms(step)
        self._scales = np.maximum(gauge.variations(now.x), self._lengths) + 1e-300
        self._judged = np.ones(gauge.count, bool)
        self._strict, self.crossed = solve is None, False

    def result(self, whole: Iterate) -> Iterate | None:
        """The next iterate, given that of the whole step. None if no share of it helps."""
        if self._is_better(1.0, whole) or (self._excuse(whole) and self._is_better(1.0, whole)):
            return whole
        share, trial, slopes = 1.0, whole, {}
        while True:
            slopes[share] = self._slope(trial)
            share /= 2
            if share < _SHORTEST:
                return self._across(0.0, slopes)
            trial = self._trial(share)
            if self._is_better(share, trial):
                kinked = share <= _CREEPING or self._is_straight(share, trial)
                behind = kinked and self._across(share, slopes)
                return behind or trial

    def likes(self, whole: Iterate) -> bool:
        """Whether the whole step passes either test."""
        return self._is_better(1.0, whole)

    def _trial(self, share: float) -> Iterate:
        return self._at(self._now.x + share * self._step)

    def _length(self, shares: Floats) -> float:
        return float(np.hypot.reduce(shares[self._judged], initial=0.0))

    def _is_better(self, share: float, trial: Iterate) -> bool:
        if not np.isfinite(trial.size):
            return False
        gauge, factor = self._gauge, 1 - 0.25 * share
        if self._length(gauge.excess(trial)) <= factor * self._length(gauge.excess(self._now)):
            return True
        if self._solve is None:
            return False
        try:
            following = gauge.norms(self._solve(-trial.residual)) / self._scales
        except SolveError:
            self._solve = None
            return False
        return self._length(following) <= factor * self._length(self._lengths / self._scales)

    def _excuse(self, whole: Iterate) -> bool:
        """Leave out the fields whose residual rises whether they move or not.

        The heat of a current is one: the step that finds the current does not foresee it.
        """
        gauge = self._gauge
        if gauge.count == 1 or self._strict or not np.isfinite(whole.size):
            return False
        before, judged = gauge.excess(self._now), self._judged.copy()
        for field in np.flatnonzero(gauge.excess(whole) > before):
            others = gauge.spread_over(np.arange(gauge.count) != field)
            without = self._at(self._now.x + others * self._step)
            change = gauge.norms(without.residual - whole.residual)[field]
            judged[field] = not change <= 0.5 * whole.sizes[field]
        if judged.all() or not before[judged].any():
            return False
        self._judged = judged
        return True

    def _is_straight(self, share: float, trial: Iterate) -> bool:
        """Whether the residual is as the Jacobian predicts, though twice as far it was not."""
        gauge, now = self._gauge, self._now
        bend = gauge.shares(gauge.norms(trial.residual - (1 - share) * now.residual))
        return self._length(bend) <= _STRAIGHT * share * self._length(gauge.shares(now.sizes))

    def _slope(self, trial: Iterate) -> float:
        """The residual's part along the step, as a share of that at its start."""
        gauge, now = self._gauge, self._now
        if not np.isfinite(trial.size):
            return np.nan
        before, after = (gauge.dots(self._step, each.residual) for each in (now, trial))
        telling = self._judged & (np.abs(before) > 1e-9 * self._lengths * now.sizes)
        weights = np.where(telling, gauge.excess(now), 0)
        if not weights.any():
            return np.nan
        return float(np.average(after / np.where(telling, before, 1), weights=weights))

    def _across(self, near: float, slopes: dict[float, float]) -> Iterate | None:
        """Where the slope vanishes, beyond the share `near`. `slopes` has those of some shares."""
        behind: list[tuple[float, float]] = []
        for share, slope in sorted(slopes.items()):
            if not slope < 1:
                break
            if slope < 0:
                behind.insert(0, (share, slope))
            elif not behind:
                near = share
        if not behind:
            self.crossed = near == 1
            return self._trial(1.0) if self.crossed else None
        for attempt in range(60):
            far, far_slope = behind[-1]
            share = (near + far) / 2
            if len(behind) > 1 and behind[-2][1] < far_slope:
                # The near side knows nothing of the kink, so the secant joins two far points.
                farther, farther_slope = behind[-2]
                secant = far - far_slope * (farther - far) / (farther_slope - far_slope)
                share = secant if near < secant < far and attempt % 4 < 3 else share
            trial = self._trial(share)
            slope = self._slope(trial)
            if not np.isfinite(slope):
                return None
            if abs(slope) <= 0.25 * (1 - share):
                self.crossed = True
                return trial
            if slope > 0:
                near = share
            else:
                behind.append((share, slope))
        return None
