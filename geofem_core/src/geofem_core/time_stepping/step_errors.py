"""What the error of an adaptive time step is measured against, for each field on its own."""

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import times
from ..linear_algebra.linear_system import LinearSystem
from ..solving.equations import Equations

_OF_THE_LEVEL = 1e-9  # The least error that is asked of a field which hardly varies.
_OF_THE_OTHERS = 1e-12  # Likewise of one that is made of the other fields' round-off.


class ErrorGauge:
    """A field's scale is the most that it has varied so far, in space or since the start.

    So neither its unit nor its zero matters. Fields under no dt are left out, unless all are.
    """

    def __init__(self, equations: Equations, start: Numbers) -> None:
        self._equations, self._start, self.scales = equations, start, np.zeros(0)
        orders = equations.weak_form.orders
        self._fields = [j for j, order in enumerate(orders) if order or not any(orders)]
        self._rows = [equations.partition.rows[j] for j in self._fields]

    def accept(self, x: Numbers) -> None:
        if self.scales.size:
            self.scales = np.maximum(self.scales, self._variations(x))

    def ratio(self, x: Numbers, error: Numbers, tolerance: float) -> float:
        """The largest ratio of the error to what is allowed, with x counted in the scales."""
        sizes, system = self._variations(x), self._equations.system
        if not self.scales.size:
            self.scales = np.maximum(sizes, self._variations(self._start))
        # Growth from nothing has no small relative error at any step, so a first try sets it.
        self.scales = np.where(self.scales <= 1e-6 * sizes, sizes, self.scales)
        scales = np.maximum(self.scales, sizes)
        levels, shares = self._largest(x), np.full(len(scales), _OF_THE_LEVEL)
        if system is not None and (scales < 0.01 * levels).any():
            shares = np.maximum(shares, _round_off(system)[self._fields])
        least = np.minimum(tolerance, shares) * levels + 1e-300
        if system is not None and len(system.fields) > 1:
            starts = self._equations.partition.starts
            rows = [start + field.free for start, field in zip(starts, system.fields, strict=False)]
            driven = system._driven(x[np.concatenate(rows)])[self._fields]
            least = np.maximum(least, _OF_THE_OTHERS * driven)
        allowed = np.maximum(tolerance * scales, least)
        return float((self._largest(error) / allowed).max())

    def _variations(self, x: Numbers) -> Floats:
        team = self._equations.partition.team
        top, bottom = (
            team.largest([(sign * x[rows].real).max() for rows in self._rows]) for sign in (1, -1)
        )
        varied = np.maximum(top + bottom, self._largest(x - self._start))
        return np.minimum(varied, np.maximum(self._largest(x), self._largest(self._start)))

    def _largest(self, x: Numbers) -> Floats:
        return self._equations.partition.team.largest(
            [np.abs(x[rows]).max() for rows in self._rows]
        )


def _round_off(system: LinearSystem) -> Floats:
    """The share of each field's level that a solve gets wrong. A long step holds it weakly."""
    own = system._couplings.diagonal()
    levels = (system.spread(unit) for unit in np.eye(len(own)))
    images = [system.norms(system.sharing.summed(times(system.matrix, z))) for z in levels]
    return np.asarray(2e-15 * own / (np.diagonal(images) + 1e-16 * own + 1e-300))
