"""A term that is given by its energy W(u): its residual is the variation of W along v."""

import inspect
from collections.abc import Callable

from ..errors import FormError
from ..forms.at import At
from ..forms.expression import Expression, Operand, describe_shape
from ..forms.integrand import Form, returned
from ..forms.variation import variation, varied

Energy = Callable[..., Operand]
"""A function `(u, at)` that gives a scalar."""
Fields = Expression | tuple[Expression, ...]


def residual_of(energy: Energy) -> Form:
    if not callable(energy):
        raise FormError(f"an energy must be a function (u, at), not {type(energy).__name__}")
    try:
        inspect.signature(energy).bind(None, None)
    except TypeError:
        raise FormError(f"an energy takes (u, at), not {inspect.signature(energy)}") from None

    def form(u: Fields, v: Fields, at: At) -> Expression:
        fields = tuple(map(varied, u, v)) if isinstance(u, tuple) else varied(u, v)
        density = returned(energy(fields, at))
        if density.entries.size != 1:
            raise FormError(f"an energy must be a scalar, not {describe_shape(density.shape)}")
        try:
            return Expression(variation(density.entries.item()))
        except RecursionError:
            raise FormError("this energy is nested too deeply to be differentiated") from None

    return form
