"""What the algebra must know about the call of a form that is under way."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays.dense import Floats

# An array's last axis runs over points exactly when its length is the number of points. So that
# no constant vector is taken for such an axis, a few points are repeated up to this many.
_FEWEST_POINTS = 67


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A problem's `spaces`, and its fields as they are `given` to the form that is running."""

    spaces: Sequence[object]
    given: object


class Watcher:
    """What the algebra knows of a `Varying`."""

    def note_condition(self) -> None:
        """Something that is varied has gone into a comparison, or another step."""


@dataclass(frozen=True)
class Scope:
    """
    Attributes:
        points: The length of the point axis.
        dim: The number of coordinates.
        two_sided: The points lie on facets between two cells.
        linearised: Trial functions stand for small changes, so their products vanish. Otherwise
            anything nonlinear in them is an error.
        nonlinear_in: Collects the fields that something nonlinear was done to.
        tracing: The call is to find out what depends on the time.
        evolving: The form is a term of a Problem, in which Functions do not change in time.
        times_read: Collects what the form has got as `at.t`.
        sides_read: Collects the sides of a facet that the form has asked for.
        rate_of: What takes an Expression to its dt, if not the chain rule.
        other_time: What t is under dt, if the form is run for another state of a time step.
        probing: The call is to find out what the form is. Of its values, only constants are kept.
        strayed: In a nonlinear solve, it gets the reason if an iterate leaves a function's range.
        unknowns: In a term of a Problem, what history variables are updated from.
        updating: The history variables whose updates are running.
        varying: While a gradient is taken, what varies the inputs.
    """

    points: int = -1
    dim: int = 0
    two_sided: bool = False
    linearised: bool = False
    tracing: bool = False
    evolving: bool = False
    nonlinear_in: set[int] = field(default_factory=set)
    times_read: list[float] = field(default_factory=list)
    sides_read: set[int] = field(default_factory=set)
    rate_of: Callable[[Any], Any] | None = None
    other_time: float | None = None
    probing: bool = False
    strayed: list[str] | None = None
    unknowns: Unknowns | None = None
    updating: tuple[object, ...] = ()
    varying: Watcher | None = None


_current: ContextVar[Scope] = ContextVar("geofem scope")


def current() -> Scope:
    return _current.get(None) or Scope()


@contextmanager
def entered(**changes: Any) -> Iterator[Scope]:
    """The current scope with some attributes changed, for the length of the block."""
    token = _current.set(replace(current(), **changes))
    try:
        # Both branches of a `where` are computed, so a NaN matters only if it reaches the result.
        with np.errstate(all="ignore"):
            yield _current.get()
    finally:
        _current.reset(token)


def padded_count(points: int) -> int:
    return max(points, _FEWEST_POINTS)


def padded(values: Floats) -> Floats:
    """`values` with its last axis at the padded length."""
    count = values.shape[-1]
    return values if count >= _FEWEST_POINTS else values[..., np.arange(_FEWEST_POINTS) % count]
