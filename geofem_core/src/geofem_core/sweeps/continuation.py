"""Methods that follow the solution of F(x, p) = 0 as a parameter p changes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..arrays.dense import Numbers
from ..components.registry import Choice, interface, make
from .sweep_equations import SweepEquations


@dataclass(frozen=True, eq=False)
class Station:
    """A solution `x` for one `value` of the parameter.

    Attributes:
        shown: If false, it is a step on the way, which the user gets only if no other follows.
        is_limit: The parameter turns back here.
        note: A remark for the user's summary.
    """

    value: float
    x: Numbers
    shown: bool = True
    is_limit: bool = False
    note: str = ""


@interface("continuation")
class Continuation(ABC):
    """Chooses the steps of a sweep."""

    takes_each_value: bool = True
    """Whether it shows the given values and no others. If not, they only guide it."""

    @abstractmethod
    def path(
        self, equations: SweepEquations, values: Sequence[float], guess: Numbers
    ) -> Iterator[Station]:
        """Yield each step that is accepted; history variables are stored then, and only then.

        The first is for values[0]. Raise SolveError if no further step succeeds.
        """


def make_continuation(name: Choice[Continuation], /, **options: object) -> Continuation:
    """A method for sweeps: "load_steps", or "arc_length" with the option `steps`."""
    return make("continuation", name, **options)
