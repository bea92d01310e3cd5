"""A component's options are its constructor's arguments; this checks values against them."""

import collections.abc
import inspect
import numbers
import os
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown


@dataclass(frozen=True)
class Option:
    name: str
    annotation: Any
    required: bool
    default: Any

    def takes(self, kind: Any) -> bool:
        """Whether the annotation is `kind`, or a union that holds it."""
        return any(
            kind in (member, typing.get_origin(member)) for member in _members(self.annotation)
        )

    def takes_list_of(self, kind: Any) -> bool:
        entries = (
            typing.get_args(m)[:1]
            for m in _members(self.annotation)
            if typing.get_origin(m) in _LISTS
        )
        return any(entry and kind in _members(entry[0]) for entry in entries)


def options_of(factory: Callable[..., Any], skip: int = 0) -> dict[str, Option]:
    """The named arguments after the first `skip`. The key "**" means that any name is taken."""
    try:
        signature = inspect.signature(factory, eval_str=True)
    except Exception:  # An annotation names something that exists for type checkers only.
        try:
            signature = inspect.signature(factory)
        except ValueError:  # A compiled class may not tell its arguments.
            return {"**": Option("**", Any, False, None)}
    options = {}
    for parameter in list(signature.parameters.values())[skip:]:
        if parameter.kind == parameter.VAR_KEYWORD:
            options["**"] = Option("**", Any, False, None)
        elif parameter.kind != parameter.VAR_POSITIONAL:
            required = parameter.default is parameter.empty
            default = None if required else parameter.default
            options[parameter.name] = Option(
                parameter.name, parameter.annotation, required, default
            )
    return options


def check_options(options: Mapping[str, Option], values: Mapping[str, Any], owner: str) -> None:
    """Refuse unknown names, missing values, and values that a plain annotation rules out."""
    for name, value in values.items():
        if name not in options:
            if "**" not in options:
                raise unknown("option", name, options, f"{owner} takes")
        elif not fits(value, options[name].annotation):
            raise InputError(f"{name} must be {describe(options[name].annotation)}, not {value!r}")
    for option in options.values():
        if option.required and option.name not in values:
            raise InputError(f'{owner} needs the option "{option.name}"')


_PLAIN: dict[Any, tuple[tuple[type, ...], str]] = {
    bool: ((bool, np.bool_), "true or false"),
    int: ((numbers.Integral,), "a whole number"),
    float: ((numbers.Real,), "a number"),
    complex: ((numbers.Complex,), "a number"),
    str: ((str,), "text"),
    Path: ((str, os.PathLike), "a path"),
    type(None): ((type(None),), "left out"),
}
_LISTS = (list, tuple, collections.abc.Sequence)
_TABLES = (dict, collections.abc.Mapping)


def fits(value: Any, annotation: Any) -> bool:
    """Whether `value` suits the annotation. Annotations that are not understood admit anything."""
    members = _members(annotation)
    if len(members) > 1:
        return any(fits(value, member) for member in members)
    origin = typing.get_origin(annotation) or annotation
    if origin in _PLAIN:
        return isinstance(value, _PLAIN[origin][0]) and (
            origin is bool or not isinstance(value, bool)
        )
    if origin in _LISTS:
        item = (*typing.get_args(annotation), Any)[0]
        listed = isinstance(value, list | tuple | range) or np.ndim(value) > 0
        return listed and all(fits(entry, item) for entry in value)
    if origin in _TABLES:
        return isinstance(value, Mapping)
    if origin is collections.abc.Callable:
        return callable(value)
    if inspect.isabstract(origin) or getattr(origin, "__module__", "").startswith("geofem_core"):
        return isinstance(value, origin)
    return True


def describe(annotation: Any) -> str:
    """An annotation in plain words."""
    words = []
    for member in _members(annotation):
        origin = typing.get_origin(member) or member
        if origin in _LISTS:
            item = typing.get_args(member)[:1]
            words.append(
                f"a list (each entry {describe(item[0])})"
                if item and item[0] in _PLAIN
                else "a list"
            )
        elif origin in _TABLES:
            words.append("a table")
        elif origin is collections.abc.Callable:
            words.append("a function")
        elif origin in _PLAIN:
            words += [_PLAIN[origin][1]] * (origin is not type(None))
        else:
            words.append(
                "anything"
                if origin in (Any, inspect.Parameter.empty)
                else f"a {getattr(origin, '__name__', origin)}"
            )
    return " or ".join(dict.fromkeys(words))


def _members(annotation: Any) -> tuple[Any, ...]:
    union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if union else (annotation,)
