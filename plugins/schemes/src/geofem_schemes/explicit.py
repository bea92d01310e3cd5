"""The strong-stability-preserving Runge-Kutta method of Shu and Osher (J. Comput. Phys. 77, 1988).

Each stage is a step of forward Euler, E, averaged with the start:

    X1 = E(x),    X2 = 3/4 x + 1/4 E(X1),    X3 = 1/3 x + 2/3 E(X2).

Too long a step makes noise grow from step to step, long before any number overflows. So whenever
the gap to Heun's method has grown, the step is tried on that gap alone, by the power method.
"""

import numpy as np

from geofem_core import InputError, Scheme, SolveError
from geofem_core.extend import Difference, History, Numbers, TimeEquations

_NOTICEABLE = 1e-6  # Of a field's variation.
_ROUGH = 0.3  # The gap's share of a mode with |lambda h| = 1.2. Instability starts at 1.73.


class Ssprk3(Scheme):
    """An explicit Runge-Kutta method of order 3, for transport. It solves with the mass alone."""

    order = 3

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        """The second state of the history is the gap at the last test of stability."""
        x, *tested = past.states
        if not tested and equations.has_singular_mass(past.time, x):
            raise InputError(
                'the explicit scheme "ssprk3" needs a mass for every unknown, so it cannot take a '
                'constraint such as incompressibility; use an implicit one, such as "sdirk4"'
            )
        if not tested:
            x, tested = equations.constrained(x, equations.boundary_values(past.time)), [0 * x]
        new, gap = _step(equations, x, past.time, time, length)
        size, before = (equations.error_ratio(new, e, _NOTICEABLE) for e in (gap, tested[0]))
        if size > max(1, 4 * before):
            _require_stable(equations, x, new, gap, past.time, time, length)
            tested = [gap]
        return History(time, [new, *tested])


def _step(
    equations: TimeEquations, x: Numbers, now: float, end: float, h: float, aside: bool = False
) -> tuple[Numbers, Numbers]:
    """X3, and its gap to Heun's result."""

    def stage(last: Numbers, time: float, share: float, to: float) -> Numbers:
        rate = Difference(1 / (share * h), (x, last), (to, now, time), (share,), explicit=last)
        return equations.solve(time, rate, last, equations.boundary_values(to), aside=aside)

    second = stage(stage(x, now, 1, end), end, 1 / 4, now + h / 2)
    new = stage(second, now + h / 2, 2 / 3, end)
    return new, new - (2 * second - x)


def _require_stable(
    equations: TimeEquations,
    x: Numbers,
    new: Numbers,
    noise: Numbers,
    now: float,
    end: float,
    h: float,
) -> None:
    """Raise if the step keeps magnifying a change of x that is too rough for it to follow."""

    def size(change: Numbers) -> float:
        return equations.error_ratio(new, change, _NOTICEABLE)

    plain_gap, growths = noise, list[float]()
    noise = equations.constrained(noise, np.zeros(len(x)))
    count = 10 + min(round((now - equations.start) / h / 20), 200)
    for _ in range(2 * count):
        noise = noise / size(noise)
        moved, gap = _step(equations, x + noise, now, end, h, aside=True)
        noise = moved - new
        growths.append(size(noise))
        if size(gap - plain_gap) < _ROUGH or np.prod(growths) < 0.3:
            return
    if (growth := np.prod(growths[count:])) > 1.5:
        raise SolveError(
            f'at t = {now:.6g} the explicit scheme "ssprk3" is unstable: noise grows '
            f"{growth ** (1 / count):.3g} times in each step of {h:.3g}. Take a shorter step, or "
            'an implicit scheme such as "sdirk4".'
        )
