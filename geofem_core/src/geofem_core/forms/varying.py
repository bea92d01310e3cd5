"""The places at which an input enters a form, so that a gradient can vary it there."""

import numpy as np

from ..arrays.dense import Floats
from ..fields.function import Function
from . import scope
from .dual import ZERO, Dual, Jet
from .expression import Expression, Operand, lift
from .variation import varied


class Varying(scope.Watcher):
    """While it is in the scope, it is asked about all that a form reads. It varies nothing."""

    def keyword(self, name: str, value: object) -> object:
        """A keyword of a Problem that is no Function."""
        return value

    def parameter(self, name: str, value: Expression) -> Expression:
        """A parameter of a problem file."""
        return value

    def function(self, function: Function, values: Expression) -> Expression:
        """A Function at the points of the form."""
        return values

    def sampled(self, function: Function, values: Floats) -> Operand:
        """Its bare values, which a function of x has looked up."""
        return values

    def geometry(self, name: str, values: Floats) -> Operand:
        """x, h or the normal."""
        return values


def present_varying() -> Varying | None:
    found = scope.current().varying
    return found if isinstance(found, Varying) else None


def numbered(value: Operand, first: int) -> Expression:
    """The value, varied so that the slots from `first` on tell its entries apart."""
    value = lift(value)
    slots = range(first, first + value.entries.size)
    units = (Dual({(Jet(0, slot, 0), None): 1.0}, ZERO.partial) for slot in slots)
    zeros = lift(np.zeros(value.shape))
    return lift(value + varied(zeros, Expression.of(units, value.shape), steady=True))


def by_slots(change: Dual) -> dict[int, complex | Floats]:
    """From the variation of something `numbered`."""
    return {test.component: c for (test, _), c in change.terms.items() if test}
