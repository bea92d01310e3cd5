"""The functions that are built into expressions, each with its number of arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..forms import algebra
from ..forms.dual import VALUE, Dual, note_nonlinear, sidewise
from ..forms.expression import Expression, broadcast, where
from ..forms.principal import principal_values
from ..forms.stored import previous
from ..forms.time import rate_of


def _frozen(value: Expression) -> Expression:
    """The present value, taken as independent of the unknowns."""

    def hold(scalar: Dual) -> Dual:
        if fields := {trial.field for _, trial in scalar.terms if trial}:
            note_nonlinear(fields, "it is frozen")
        partial = scalar.partial
        terms = {key: c for key, c in scalar.terms.items() if key == VALUE}
        return Dual(terms, (lambda axis: sidewise(hold, partial(axis))) if partial else None)

    return broadcast(lambda scalar: sidewise(hold, scalar), value)


_NUMPY = "sin cos tan sinh cosh tanh exp log log10 sqrt cbrt abs sign floor ceil sum prod transpose"
_NUMPY += " real imag conj"
_UNARY = "grad div curl sym trace det inv norm jump avg"

FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY.split()},
    **{
        name: (getattr(np, name), 1) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")
    },
    **{name: (getattr(np, name), 2) for name in ("atan2", "hypot", "minimum", "maximum")},
    **{name: (getattr(algebra, name), 1) for name in _UNARY.split()},
    **{name: (getattr(algebra, name), 2) for name in ("dot", "inner", "outer", "cross", "side")},
    "identity": (algebra.identity, 0),
    "principal_values": (principal_values, 1),
    "previous": (previous, 1),
    "dt": (rate_of, 1),
    "where": (where, 3),
}
JACOBIAN_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **FUNCTIONS,
    "frozen": (_frozen, 1),
}
