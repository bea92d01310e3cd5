"""A term that is given by its energy W(u): its residual is the variation of W along v."""

import inspect
from collections.abc import Callable

from ..errors import FormError
from ..forms.at import At
from ..forms.dual import Dual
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


def symmetric(hessian: Form) -> Form:
    """The same, with one array for C_ab and C_ba. An operator can then do half of the work."""

    def form(u: Expression, v: Expression, at: At) -> Dual:
        terms = hessian(u, v, at).terms
        return Dual({(a, b): terms.get((b, a), c) if b < a else c for (a, b), c in terms.items()})

    return form
