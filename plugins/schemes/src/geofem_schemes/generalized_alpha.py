"""The generalized-alpha method (Chung and Hulbert, J. Appl. Mech. 60, 1993).

It is in the form of Arnold and Brüls (Multibody Syst. Dyn. 18, 2007), in which the equations and
all constraints hold at the end of each step. With an auxiliary acceleration a,

    x1 = x + h x' + h^2 ((1/2 - beta) a + beta a1),
    x1' = x' + h ((1 - gamma) a + gamma a1),
    (1 - alpha_m) a1 + alpha_m a = (1 - alpha_f) x1'' + alpha_f x''.
"""

from geofem_core import InputError, Scheme
from geofem_core.extend import Difference, History, Numbers, TimeEquations

_SHORT = 1 / 1024  # Of a step. With less, round-off would show in the first acceleration.


class GeneralizedAlpha(Scheme):
    """The generalized-alpha method, of order 2, for vibrating structures: dt(dt(u)).

    `rho` is the share of the highest frequencies that is left after a step. With 1 nothing is
    damped, and the method is Newmark's average acceleration.
    """

    order, takes_second_derivative = 2, True
    sample_options = ({"rho": 0.5}, {"rho": 1.0})

    def __init__(self, rho: float = 0.9) -> None:
        if not 0 <= rho <= 1:
            raise InputError(f"rho must lie between 0 and 1, not {rho}")
        self.rho = rho

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        alpha_m, alpha_f = (2 * self.rho - 1) / (self.rho + 1), self.rho / (self.rho + 1)
        gamma, h = 1 / 2 - alpha_m + alpha_f, length
        beta = (gamma + 1 / 2) ** 2 / 4
        states = past.states if len(past.states) > 1 else _start(equations, past, _SHORT * h)
        x, velocity, acceleration, a = states
        coasting = x + h * velocity + h * h * (1 / 2 - beta) * a  # x1, if a1 is zero.

        def derivative(slope: float, at_coasting: Numbers) -> tuple[float, tuple[Numbers]]:
            return slope, (coasting - at_coasting / slope,)

        slope = (1 - alpha_m) / ((1 - alpha_f) * beta * h * h)
        second = Difference(
            *derivative(slope, (alpha_m * a - alpha_f * acceleration) / (1 - alpha_f))
        )
        first = Difference(
            *derivative(gamma / (beta * h), velocity + h * (1 - gamma) * a), second=second
        )
        new = equations.solve(time, first, x if equations.nonlinear else x + h * velocity)
        return History(
            time, [new, first.rate(new), second.rate(new), (new - coasting) / (beta * h * h)]
        )


def _start(equations: TimeEquations, past: History, h: float) -> list[Numbers]:
    """The rates that fit the equations and their constraints, by short steps of backward Euler.

    It takes three for the jolt of a start that breaks a constraint to leave the acceleration.
    """
    start = equations.constrained(past.states[0], equations.boundary_values(past.time))
    x, velocity = start, equations.initial_rate
    for count in (1, 2, 3):
        second = Difference(1 / h**2, (x + h * velocity,))
        first = Difference(1 / h, (x,), second=second)
        x = equations.solve(past.time + count * h, first, x)
        velocity = first.rate(x)
    acceleration = second.rate(x) * (equations.orders == 2)
    velocity = (velocity - 3 * h * acceleration) * (equations.orders > 0)
    return [start, velocity, acceleration, acceleration]
