"""A singly diagonally implicit Runge-Kutta method (Hairer and Wanner, Solving ODEs II, IV.6).

Its stages are X_i = x + h sum_j A[i, j] X'_j. With W the inverse of A, that is

    h X'_i = sum_j W[i, j] (X_j - x),

a difference of states. So dt(H(u)) is conserved as in any other scheme. All stages have the same
matrix, and the last is the result, which therefore meets every constraint.

The stages are accurate to first order only. Exact boundary values would not fit them, and cost two
orders. So the stages' values come from the method itself, applied to the rate of the boundary data
(Carpenter, Gottlieb, Abarbanel and Don, SIAM J. Sci. Comput. 16, 1995).
"""

import numpy as np

from geofem_core import Scheme
from geofem_core.extend import Difference, Floats, History, Numbers, TimeEquations

from .control import controlled_step

_A = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_THIRD_ORDER = np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])
_W = np.linalg.inv(_A)
_SHARES = -_A[0, 0] * np.tril(_W, -1)
_ERROR = (_A[-1] - _THIRD_ORDER) @ _W  # The gap between the two results, as shares of X_j - x.
_TIMES = (1 / 4, 3 / 4, 11 / 20, 1 / 2)


# The cubic p through the boundary data at four of the stages' times gives the values p(0) + A p'.
# The step's start is left out, as data may jump or be singular there.
_POWERS, _NODES, _FITTED = np.arange(4), np.array([*_TIMES, 1])[:, None], [0, 1, 3, 4]
_CUBIC = np.linalg.inv(_NODES[_FITTED] ** _POWERS)
_BOUNDARY = ((_POWERS == 0) + _A @ (_POWERS * _NODES ** (_POWERS - 1))) @ _CUBIC


class Sdirk4(Scheme):
    """An L-stable Runge-Kutta method of order 4, with five solves a step on one matrix.

    With a tolerance it chooses its own steps, at the cost of a sixth solve.
    """

    order, takes_tolerance = 4, True

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        if equations.tolerance is not None:
            return controlled_step(_attempt, equations, past, time, length)
        return History(time, _stages(equations, past, time, length)[0][-1:])


def _stages(
    equations: TimeEquations, past: History, time: float, h: float
) -> tuple[list[Numbers], list[float]]:
    """x and then each stage, with their times."""
    states, times = [past.states[0]], [past.time, *(past.time + c * h for c in _TIMES), time]
    boundary = _boundary_values(equations, times[1:])
    for i, (shares, values) in enumerate(zip(_SHARES, boundary, strict=True)):
        rate = _difference(h, states, times[i + 1], times, shares[:i])
        states.append(equations.solve(times[i + 1], rate, states[-1], values))
    return states, times


def _boundary_values(equations: TimeEquations, times: list[float]) -> list[Numbers]:
    """For each stage. Where the data jumps, the cubic overshoots, and misses the fifth time."""
    *early, last = exact = [equations.boundary_values(time) for time in times]
    changes = np.array(exact) - np.asarray(last)
    misfit = _NODES[2] ** _POWERS @ _CUBIC @ changes[_FITTED] - changes[2]
    smooth = (abs(misfit) < 0.01 * abs(changes).max(axis=0)) & (equations.orders > 0)
    # Sums of the vectors themselves, which a gradient can follow.
    fitted = (
        sum((share * (exact[i] - last) for share, i in zip(row, _FITTED[:-1], strict=False)), last)
        for row in _BOUNDARY[:-1]
    )
    return [*(np.where(smooth, *both) for both in zip(fitted, early, strict=True)), last]


def _attempt(
    equations: TimeEquations, past: History, time: float, h: float
) -> tuple[History, Numbers, int]:
    """The gap to the result of order 3 is large in stiff components, even once they have decayed.

    So the last stage is solved again, with the gap added to what it starts from. The change in its
    result is (M + h J / 4)^-1 M times the gap, which is Shampine's filtered estimate.
    """
    states, times = _stages(equations, past, time, h)
    rate, new = _difference(h, states, time, times, _SHARES[-1] + _ERROR), states[-1]
    return History(time, [new], proposal=h), equations.solve(time, rate, new, aside=True) - new, 4


def _difference(
    h: float, states: list[Numbers], end: float, times: list[float], shares: Floats
) -> Difference:
    return Difference(4 / h, tuple(states), (end, *times[: len(states)]), shares.tolist())
