"""Which cells to refine, by Dorfler's rule (SIAM J. Numer. Anal. 33, 1996).

The rule marks the fewest cells that together hold a given fraction of the squared error. Errors of
fields in different units cannot be compared, so each field marks for itself and all those cells are
refined. Together they hold that fraction of the sum too, whatever the units.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.dense import Floats, Indices

# Errors that agree to this share count as equal. Those of cells that mirror each other differ by
# round-off and the solver's tolerance, which must not decide between them.
_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class Estimate:
    """One field's squared error in each cell, and the sum that noise alone would give."""

    squares: Floats
    noise: float = 0.0


def marked_cells(
    estimates: Sequence[Estimate], fraction: float, tolerance: float | None
) -> Indices:
    """A field with nothing but noise marks no cell, unless that noise breaks the tolerance."""
    allowed = math.inf if tolerance is None else tolerance / math.sqrt(len(estimates))
    totals = [max(estimate.squares.sum(), 0) for estimate in estimates]
    active = [
        estimate
        for estimate, total in zip(estimates, totals, strict=True)
        if total > estimate.noise or math.sqrt(total) > allowed
    ] or [estimate for estimate, total in zip(estimates, totals, strict=True) if total > 0]
    return np.unique(np.concatenate([_bulk(estimate.squares, fraction) for estimate in active]))


def _bulk(squares: Floats, fraction: float) -> Indices:
    """Among cells with equal errors, those with lower numbers go first."""
    descending = np.sort(squares)[::-1]
    sums = np.cumsum(descending)
    wanted = sums[-1] * (fraction - _TIE * fraction * (1 - fraction))
    count = 1 + int(np.argmax(sums >= wanted))
    last = descending[count - 1]
    above = np.flatnonzero(squares > last * (1 + _TIE))
    tied = np.flatnonzero((squares <= last * (1 + _TIE)) & (squares >= last * (1 - _TIE)))
    return np.concatenate([above, tied[: count - len(above)]])
