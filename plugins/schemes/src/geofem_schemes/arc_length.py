"""Pseudo-arc-length continuation (Keller, 1977), which follows a path round its limit points.

The parameter p becomes an unknown, and each step is held to a length along the path instead:

    <t, (x, p) - (x0, p0)> = length,

where t is the unit tangent at the last point. Newton's method needs two solves with the ordinary
Jacobian for this. Lengths are measured with each field, and p, in units of its first step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geofem_core import Continuation, InputError, SolveError
from geofem_core.extend import Floats, Station, SweepEquations, located

_ITERATIONS, _TOLERANCE = 15, 1e-8
_STRAIGHT = 0.8  # The least cosine between the tangent and a step, or it may have left the path.


@dataclass(frozen=True, eq=False)
class _Point:
    """`z` holds x and then p. `tangent` has unit length, and points ahead."""

    z: Floats
    tangent: Floats

    def station(self, is_limit: bool = False, note: str = "") -> Station:
        return Station(float(self.z[-1]), self.z[:-1], is_limit=is_limit, note=note)


class ArcLength(Continuation):
    """Follows the path of solutions, also where the parameter turns back.

    The first two values set the first step, and with it the length of all. It ends where the
    parameter reaches the last value, or after so many steps.

    Args:
        steps: The most steps.
        cuts: How often a step may be halved.
    """

    takes_each_value = False

    def __init__(self, steps: int = 50, cuts: int = 8) -> None:
        if steps < 1 or not 0 <= cuts <= 40:
            raise InputError("steps must be at least 1, and cuts 0 to 40")
        self.steps, self.cuts = steps, cuts

    def path(
        self, equations: SweepEquations, values: Sequence[float], guess: Floats
    ) -> Iterator[Station]:
        equations.team.refuse("arc_length")
        if len(values) < 3 or (values[1] - values[0]) * (values[-1] - values[1]) <= 0:
            raise InputError(
                "arc_length needs three values in order: the start, the end of the first step, "
                "and where to stop"
            )
        with located(f"at {equations.name} = {values[0]:.8g}"):
            x = equations.solve(values[0], guess)
        yield Station(values[0], x)
        tracker, share = _Tracker(equations, x, values[0], values[1] - values[0]), 1.0
        now, end, sense = tracker.start, values[-1], np.sign(values[-1] - values[0])
        for count in range(1, self.steps + 1):
            found, share = self._step(tracker, now, share)
            limit = None
            if found.tangent[-1] * now.tangent[-1] < 0 and not equations.has_history:
                limit = tracker.limit(now, found, share)
            for point in (limit, found):
                if point and sense * (point.z[-1] - end) >= 0:
                    near = now.z + (end - now.z[-1]) / (point.z[-1] - now.z[-1]) * (point.z - now.z)
                    yield Station(end, equations.solve(end, near[:-1]))
                    return
                if point is limit and limit:
                    yield (now := limit).station(is_limit=True)
            note = f"arc_length took its {count} steps before {equations.name} reached {end:g}"
            yield (now := found).station(note=note * (count == self.steps))
            share = min(2 * share, 1.0)

    def _step(self, tracker: "_Tracker", now: _Point, share: float) -> tuple[_Point, float]:
        while True:
            try:
                return tracker.ahead(now, share), share
            except SolveError as error:
                if share <= 2.0**-self.cuts:
                    raise SolveError(f"No step along the path succeeds: {error}") from None
                share /= 2


class _Tracker:
    """Finds points on the path. A step of length 1 is as long as the first."""

    def __init__(self, equations: SweepEquations, x: Floats, value: float, change: float) -> None:
        self._equations, self._change = equations, change
        direction = change * np.append(equations.linearised(value, x, change)[1], 1.0)
        self._units = equations.sizes(direction[:-1])
        self.start = _Point(np.append(x, value), direction / self._length(direction))

    def ahead(self, now: _Point, length: float) -> _Point:
        """The point on the path at that distance along the tangent."""
        z = now.z + length * now.tangent
        for _ in range(_ITERATIONS):
            step, slope = self._equations.linearised(z[-1], z[:-1], self._change)
            step, slope = np.append(step, 0.0), np.append(slope, 1.0)
            along = self._dot(now.tangent, slope)
            correction = step - self._dot(now.tangent, step) / along * slope
            z, size = z + correction, self._length(correction)
            if not size < 2 * length + _TOLERANCE:
                break
            if size <= _TOLERANCE:
                # A material that starts to yield puts a true kink into the path.
                if length < _STRAIGHT * self._length(z - now.z) and length > 0.1:
                    raise SolveError("the path turns too sharply")
                return _Point(z, np.sign(along) * slope / self._length(slope))
        raise SolveError("the corrections do not converge")

    def limit(self, now: _Point, beyond: _Point, length: float) -> _Point | None:
        """Where dp/ds vanishes between two points, by regula falsi. p itself is flat there."""
        ends, best = [(0.0, now.tangent[-1]), (length, beyond.tangent[-1])], None
        for _ in range(20):
            (a, first), (b, second) = ends
            between = a - first * (b - a) / (second - first)
            try:
                best = self.ahead(now, between)
            except SolveError:  # The Jacobian is singular at the very point.
                break
            if abs(slope := best.tangent[-1]) <= 1e-4 * abs(self._change):
                break
            ends[int(slope * first < 0)] = between, slope
        return best

    def _length(self, z: Floats) -> float:
        counted = self._units > 0
        shares = self._equations.sizes(z[:-1])[counted] / self._units[counted]
        of_fields = (shares**2).mean() if counted.any() else 0.0
        return float(np.sqrt((of_fields + (z[-1] / self._change) ** 2) / (1 + counted.any())))

    def _dot(self, unit: Floats, other: Floats) -> float:
        if not (size := self._length(other)):
            return 0.0
        sums = (self._length(unit + sign * other / size) ** 2 for sign in (1, -1))
        return size * (next(sums) - next(sums)) / 4
