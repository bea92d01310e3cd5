"""How far a nonlinear iteration has come, for each field on its own scale.

A field's residual is held against what drives its own equations, and its correction against the
variation of its own values. So neither its units nor its level matter, nor any other field's.
The components of a field count as fields here, if the system measures them apart.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from geofem_core import LinearSystem
from geofem_core.extend import Floats, Indices, magnitudes_times

Norm = Callable[[Floats], float | np.floating]
Solve = Callable[[Floats], Floats]

_EPSILON = 4e-16
_NOISY = 100  # Round-off may be this many times its estimate.
_LEAST_VARIATION = 1e-3  # Of the level, for a field that is nearly uniform.
_TINY = 1e-6  # A correction that is put down to round-off, if it does not lower the residual.


@dataclass(frozen=True)
class Iterate:
    """`sizes` holds the length of each field's part of the residual.

    `force` is the function's own value, and the residual is what the bounds do not balance of it.
    """

    x: Floats
    residual: Floats
    sizes: Floats
    force: Floats

    @property
    def size(self) -> float:
        return float(np.hypot.reduce(self.sizes, initial=0.0))


class Gauge:
    """The scales of the fields and of their equations, which follow the iteration.

    Args:
        system: That of the first Jacobian, for its fields.
        norm: The length of a vector, if there is one field only.
        rtol: As for Newton.
    """

    def __init__(self, system: LinearSystem, norm: Norm, rtol: float) -> None:
        self._system, self._norm, self._rtol = system, norm, rtol
        ones = np.ones(system.matrix.shape[0])
        self.count = len(system.norms(ones))
        self._unit = np.maximum(self.norms(ones), 1)
        self._first: Iterate | None = None

    def norms(self, vector: Floats) -> Floats:
        if self.count > 1:
            return self._system.norms(vector)
        return np.array([float(self._norm(vector))])

    def spread_over(self, values: Floats | Indices) -> Floats:
        """A vector that has one value in each field."""
        return self._system.spread(values)

    def dots(self, first: Floats, second: Floats) -> Floats:
        """The real part of each field's scalar product, from lengths alone."""
        a, b = (np.maximum(self.norms(vector), 1e-300) for vector in (first, second))
        u, v = first / self.spread_over(a), second / self.spread_over(b)
        return np.asarray(a * b * (self.norms(u + v) ** 2 - self.norms(u - v) ** 2) / 4)

    def linearise(self, system: LinearSystem, now: Iterate) -> None:
        """Take the scales from the Jacobian at this iterate."""
        if self._first is None:
            self._first, self._first_stiffness = now, self.norms(system.row_sizes)
        self._system = system
        self._row_noise = self._terms(_EPSILON * now.x)
        self._noise = self.norms(self._row_noise)
        self.aim_at(now.x)

    def aim_at(self, x: Floats) -> None:
        """A field that others drive gets its scale from how far those move."""
        assert self._first is not None
        first, rtol = self._first, self._rtol
        goals = rtol * first.sizes
        if self.count > 1:
            goals = self._system.tolerances(first.residual, x - first.x, rtol)
        self._loads = goals / rtol
        self._tolerances = np.maximum(goals, self._noise)
        self._weights = np.maximum(self._loads, 1e6 * self._noise * (self.count > 1)) + 1e-300

    def release(self) -> None:
        """Let go of the Jacobian, which is large, before the next one is made."""
        self._system = self._system.with_matrix(csr_array(self._system.matrix.shape))

    def shares(self, sizes: Floats) -> Floats:
        """Lengths of residuals, each relative to the scale of its equations."""
        return np.asarray(sizes / self._weights)

    def excess(self, iterate: Iterate) -> Floats:
        """The `shares` of what is more than round-off."""
        return self.shares(np.maximum(iterate.sizes - self._noise, 0))

    def merit(self, iterate: Iterate) -> float:
        return float(np.hypot.reduce(self.excess(iterate), initial=0.0))

    def variations(self, x: Floats) -> Floats:
        """What each field's correction is measured against."""
        assert self._first is not None
        levels = self.norms(x)
        spread = self.norms(np.abs(x) - self.spread_over(levels / self._unit))
        least = np.maximum(_LEAST_VARIATION * levels, _TINY * self.norms(self._first.x))
        return np.asarray(np.maximum(spread, least))

    def drowns_the_load(self) -> bool:
        """Whether terms that have set in on the way, such as a penalty, round off more than it."""
        if self._first is None or not (drowned := self._noise > self._loads).any():
            return False
        stiffer = self.norms(self._system.row_sizes) > 1e6 * self._first_stiffness
        return bool((drowned & stiffer & (self._loads * self._first_stiffness > 0)).any())

    def is_exact(self, now: Iterate) -> bool:
        """Whether the residual is round-off in every row."""
        return not self.norms(np.where(np.abs(now.residual) > self._row_noise, 1.0, 0.0)).any()

    def is_noise(self, now: Iterate) -> bool:
        return bool((now.sizes <= _NOISY * self._noise).all())

    def has_fallen(self, now: Iterate) -> bool:
        return bool((now.sizes <= self._tolerances).all())

    def has_settled(self, x: Floats, correction: Floats) -> bool:
        return bool((self.norms(correction) <= self._rtol * self.variations(x)).all())

    def is_tiny(self, x: Floats, correction: Floats) -> bool:
        return bool((self.norms(correction) <= self._blur(x)).all())

    def is_stuck(self, now: Iterate, step: Floats, after: Iterate, solve: Solve) -> bool:
        """Whether round-off keeps some fields where they are, and the others have converged."""
        stuck = (after.sizes >= 0.99 * now.sizes) & (self.shares(now.sizes) < _NOISY)
        stuck |= now.sizes <= self._noise
        if not (stuck & (now.sizes > 0)).any():
            return False
        lengths, done = self.norms(step), stuck | (now.sizes <= self._tolerances)
        tiny = lengths <= _TINY * self.variations(now.x)
        if (tiny & done).all():
            return True
        slight = self.norms(self._terms(step)) <= _TINY / _EPSILON * self._noise
        restless = (lengths >= 0.01 * self.norms(now.x)) & (tiny & stuck & (lengths > 0)).any()
        if not (tiny | slight | restless).all():
            return False
        # A field that should be zero, as the velocity of a fluid at rest, consists of the others'
        # round-off. How large that comes out shows in the solution for a load of round-off.
        sharing = self._system.sharing
        signs = sharing.summed(np.random.default_rng(sharing.team.rank).normal(size=len(step)))
        echo = solve(signs * self._row_noise)
        blur = _NOISY * self.norms(echo)
        is_zero = self.norms(now.x) <= _NOISY * blur
        tiny |= (lengths <= blur) & (is_zero | (lengths <= self._blur(now.x)))
        done |= now.sizes <= self.norms(self._terms(echo))
        return bool((tiny & done).all())

    def _blur(self, x: Floats) -> Floats:
        """The most that is put down to round-off: little beside each field and its way so far."""
        assert self._first is not None
        levels, way = self.norms(x), self.norms(x - self._first.x)
        return np.asarray(np.clip(1e-3 * way, min(self._rtol, _TINY) * levels, _TINY * levels))

    def _terms(self, x: Floats) -> Floats:
        """|J| |x|."""
        return self._system.sharing.summed(magnitudes_times(self._system.matrix, np.abs(x)))
