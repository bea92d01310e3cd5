"""The table [derived]: gradients, fluxes and stresses, which the output holds beside the fields."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..fields.function import Function
from ..postprocessing.derive import Derivation
from .model import GROUPS, Field, Meshes, ProblemFile
from .tables import Table


class Derived:
    """An expression, a table of `value` and options, or a list of tables, which are added."""

    def __init__(
        self, file: ProblemFile, name: str, fields: Sequence[Field], meshes: Meshes
    ) -> None:
        parent = file.root.table("derived")
        given = parent.get(name)
        listed = given if isinstance(given, list) else [given]
        plain = not any(isinstance(entry, dict) for entry in listed)
        tables = [Table({"value": given}, f"derived.{name}")] if plain else [*parent.tables(name)]
        for table in tables:
            table.allow(["value", "on", "degree", "continuous"])
        self._formulas = [file.expression(table, "value", fields) for table in tables]
        self.mesh = file.home(fields, meshes, *self._formulas)
        parts = [
            (lambda at, formula=formula: formula.in_form(at), table.get("on", GROUPS, None))
            for formula, table in zip(self._formulas, tables, strict=True)
        ]
        degrees = [table.get("degree", int) for table in tables if "degree" in table.values]
        continuous = any(table.get("continuous", bool, False) for table in tables)
        blank = self._keywords({field.name: Function(field.space) for field in fields}, 1.0)
        with parent.at(name):
            if any(field.name == name for field in fields):
                raise InputError("this name belongs to a field")
            self._derivation = Derivation(
                parts, meshes[self.mesh], max(degrees, default=None), continuous, blank
            )
        self.space = self._derivation.space
        self._last: tuple[object, Function] | None = None

    def evaluate(self, fields: Mapping[str, Function], time: float | None) -> Function:
        """The last result is kept, as reports and files may both ask for it."""
        if self._last is None or self._last[0] is not fields:
            self._last = fields, self._derivation(self._keywords(fields, time))
        return self._last[1]

    def _keywords(self, fields: Mapping[str, Function], time: float | None) -> dict[str, Any]:
        return {
            k: v for formula in self._formulas for k, v in formula.keywords(fields, time).items()
        }
