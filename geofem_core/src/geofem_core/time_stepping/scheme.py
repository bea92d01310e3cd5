"""Time-stepping schemes: from one state of F(t, x, x', x'') = 0 to the next."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays.dense import Numbers
from ..components.registry import Choice, interface, make
from .time_equations import TimeEquations


@dataclass(frozen=True, eq=False)
class History:
    """All that the next step needs. Checkpoints store it, so a scheme keeps no other state.

    Attributes:
        time: The present one.
        states: The solution x, then any other vectors of that size, such as earlier solutions.
        gaps: Numbers that go with those, such as the times between them.
        proposal: Under error control, the length of the next step.
    """

    time: float
    states: Sequence[Numbers]
    gaps: Sequence[float] = ()
    proposal: float = 0.0


@interface("scheme")
class Scheme(ABC):
    """Takes time steps, each made of one or more calls of `TimeEquations.solve`."""

    order: int = 1
    """The power of the step with which the error falls."""
    takes_second_derivative: bool = False
    """Whether it takes problems with dt(dt(u))."""
    takes_tolerance: bool = False
    """Whether it chooses its own steps if there is a tolerance."""
    default_tolerance: float | None = None
    """The tolerance if the user gives none. With none at all, the steps are equal."""

    @abstractmethod
    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        """Go on to `time`, which lies `length` after the past. The first `past` has one state.

        Compute with `length`, which has the same bits in equal steps, so that factors are kept.
        Under error control the result may be at an earlier time.
        """


def make_scheme(name: Choice[Scheme], /, **options: object) -> Scheme:
    """A scheme such as "bdf2", or "generalized_alpha" with the option `rho`."""
    return make("scheme", name, **options)
