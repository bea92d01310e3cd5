"""A stage's table as a component: `use` names it, and the other keys are its options."""

import collections.abc
import re
from pathlib import Path
from typing import Any

from ..components.options import Option, fits
from ..components.registry import kind_of_table, make, registry
from ..errors import InputError
from ..expressions.formulas import Parameters
from ..input_output.mesh_provider import MeshProvider, reader_name
from ..spaces.element_space import make_space
from .tables import Table

_ESCAPES = {"\t": "\\t", "\n": "\\n", "\r": "\\r", "\b": "\\b", "\f": "\\f"}


class ComponentBuilder:
    """Builds components, and remembers which files they read."""

    def __init__(self, path: Path, parameters: Parameters) -> None:
        self.folder, self.parameters, self.inputs = path.parent, parameters, [path]

    def build(
        self,
        kind: str,
        table: Table,
        *arguments: Any,
        default: str | None = None,
        own: tuple[str, ...] = (),
    ) -> Any:
        """`own` lists the keys that the problem file itself reads from this table."""
        name, options = self.choice(kind, table, default, own)
        with table.at():
            if kind == "space":
                return make_space(name, *arguments, **options)
            return make(kind, name, *arguments, **options)

    def provider(self, table: Table, own: tuple[str, ...] = ()) -> MeshProvider:
        """With a `path` and no `use`, the reader that goes with the extension."""
        path = table.values.get("path")
        default = None if path is None else reader_name(Path(str(path)))
        return self.build("mesh", table, default=default, own=own)

    def choice(
        self,
        kind: str,
        table: Table,
        default: str | None,
        own: tuple[str, ...],
        followed: bool = False,
    ) -> tuple[str, dict[str, Any]]:
        """If `followed`, a gradient sees the inputs in options that are functions of x."""
        name = table.get("use", str) if default is None else table.get("use", str, default)
        with table.at("use"):
            known = registry().find(kind, name).options
        options = {}
        for key, value in table.without("use", *own).items():
            if key not in known and "**" not in known:
                table.allow(["use", *own, *known])
            if key in known and (inner := kind_of_table(value, known[key])):
                use, its_options = self.choice(inner, table.table(key), None, ())
                options[key] = {"use": use, **its_options}
                continue
            with table.at(key):
                options[key] = self._converted(value, known.get(key), followed)
        return name, options

    def path(self, text: str) -> Path:
        """A path as the file means it: relative to the file, and with either kind of slash."""
        for character, escape in _ESCAPES.items():
            if character in text:
                raise InputError(
                    f"the path holds {escape}, which between double quotes is not a backslash and "
                    "a letter; write it with / or between single quotes"
                )
        if "\0" in text or not text:
            raise InputError("this is not a path")
        if re.match(r"[A-Za-z]:[\\/]", text) and not Path(text).is_absolute():
            raise InputError(f"{text} is a Windows path, and this is not Windows")
        return self.folder / Path(text.replace("\\", "/")).expanduser()

    def _with_paths(self, value: Any) -> Any:
        """A path, or a table with one, as an input that is found beside the problem file."""
        if isinstance(value, dict) and "path" in value:
            return {**value, "path": self._with_paths(value["path"])}
        if isinstance(value, str):
            self.inputs.append(self.path(value))
            return self.inputs[-1]
        return value

    def _converted(self, value: Any, option: Option | None, followed: bool) -> Any:
        """The option's annotation says whether text is a path, a function of x, or a number."""
        if option is not None and option.takes_list_of(Path) and isinstance(value, list):
            return [self._with_paths(item) for item in value]
        if option is None or not _has_text(value):
            return value
        if option.takes(Path) and isinstance(value, str):
            return self._with_paths(value)
        if fits(value, option.annotation) and (
            isinstance(value, str) or not option.takes(collections.abc.Callable)
        ):
            return value
        if option.takes(collections.abc.Callable):
            formula = self.parameters.formula(value)
            if not followed:
                formula.refuse_inputs()
            varies = formula.needs or formula.inputs
            return formula.coefficient() if varies else self.parameters.constant(value)
        if any(option.takes(kind) for kind in (int, float, collections.abc.Sequence)):
            return self.parameters.constant(value)
        return value


def _has_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, list) and any(map(_has_text, value)))
