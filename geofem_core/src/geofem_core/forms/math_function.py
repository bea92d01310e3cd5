"""Functions that plugins add to forms and expressions."""

from abc import ABC

from ..components.registry import Choice, interface, make


@interface("function")
class MathFunction(ABC):  # noqa: B024
    """An elementwise function of numbers, with its derivatives."""


def make_function(name: Choice[MathFunction], /, **options: object) -> MathFunction:
    """A function such as "erf", or "table" with the option `path`."""
    return make("function", name, **options)
