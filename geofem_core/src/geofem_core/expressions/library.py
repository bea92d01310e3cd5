"""The functions that a problem file can call besides the built-in ones, and which name wins.

A file's own definitions come first, then the built-in functions, and last the installed ones. So
neither a plugin nor a later release can change what a file means.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..components.defaults import standard_distribution
from ..components.registry import registry
from ..errors import InputError, unknown
from ..forms.math_function import MathFunction

Callee = tuple[Callable[..., Any], int]
"""A function, and its number of arguments."""


class Library:
    """
    Attributes:
        defined: By name, what builds each of the file's own functions.
        variables: The names of the file's parameters, fields, test functions and data.
    """

    def __init__(self) -> None:
        self.defined: dict[str, Callable[[], MathFunction]] = {}
        self.variables: Collection[str] = ()
        self._built: dict[str, MathFunction | None] = {}

    def find(self, name: str, built_in: Mapping[str, Callee]) -> Callee:
        if name in built_in and name not in self.defined:
            return built_in[name]
        if name not in self._built:
            self._built[name] = None  # Its options may call functions.
            try:
                build = self.defined.get(name)
                self._built[name] = build() if build else self._installed(name, built_in)
            except InputError:
                del self._built[name]
                raise
        if (function := self._built[name]) is None:
            raise InputError(f"the function {name} is defined in a circle")
        return function, function.arguments

    def _installed(self, name: str, built_in: Collection[str]) -> MathFunction:
        known = registry()
        found = known.matches("function", name)
        if name in self.variables:  # Or k0(1 + T), with its * left out, would be a Bessel function.
            other = f'; to call the function, name it: [functions.NAME] use = "{name}"'
            raise InputError(
                f'no function "{name}": this is a parameter, a field or data, and a product '
                f"needs *{other * bool(found)}"
            )
        if not (
            found
            or standard_distribution("function", name)
            or known.failed_provider("function", name)
        ):
            offered = (c.name for c in known.components if c.kind == "function")
            error = unknown("function", name, {*built_in, *self.defined, *offered})
            broken = (f" {who} failed to load: {why}." for who, why in known.failures.items())
            raise InputError(f"{error}{''.join(broken)}")
        try:
            return known.find("function", name).build()
        except InputError as error:
            advice = "; a table [functions.NAME] takes `use` and the options"
            raise InputError(f"{error}{advice * bool(found)}") from None
