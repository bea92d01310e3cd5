"""The table [report]: integrals, means and point values of expressions in the solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compose.assemble import chosen_stages, integral_of
from ..compose.regions import Where
from ..errors import InputError, located
from ..fields.function import Function
from ..forms.at import At
from ..forms.integrand import Integrand
from ..forms.integration import Integration, Stages
from .formulas import Formula
from .model import GEOMETRY, MAIN_MESH, PLACES, Field, Meshes, ProblemFile

_KINDS = ("integral", "mean", "value")


@dataclass(frozen=True)
class Report:
    place: str
    kind: str
    formula: Formula
    where: Where
    stages: Stages

    def check(self, fields: Mapping[str, Function]) -> None:
        """Try it on one point, so that a mistake shows before the solve."""
        with located(self.place):
            integration = Integration(
                self.stages, self.where.region((), self.stages), _keywords(fields)
            )
            Integrand(self._form(fields), (), integration, integration.example())

    def evaluate(self, fields: Mapping[str, Function]) -> Any:
        with located(self.place):
            total = integral_of(self._form(fields), self.where, self.stages, _keywords(fields))
            if self.kind == "mean":
                total = total / integral_of(lambda at: 1.0, self.where, self.stages, {})
        return np.asarray(total).tolist()

    def _form(self, fields: Mapping[str, Function]) -> Any:
        def form(at: At) -> Any:
            return self.formula.evaluate(
                lambda: at.x, lambda name: getattr(at, f"field {name}" if name in fields else name)
            )

        return form


def reports_of(file: ProblemFile, fields: Sequence[Field], meshes: Meshes) -> dict[str, Report]:
    tables, reports = file.root.table("report"), {}
    for name in tables.values:
        table = tables.table(name).allow([*_KINDS, *PLACES])
        kinds = [kind for kind in _KINDS if kind in table.values]
        with table.at():
            if len(kinds) != 1:
                raise InputError(f"give exactly one of {', '.join(_KINDS)}")
            if kinds == ["value"] and "at" not in table.values:
                raise InputError('a value needs the point "at"')
        with table.at(kinds[0]):
            formula = file.parameters.formula(
                table.get(kinds[0]), [*GEOMETRY, *(field.name for field in fields)]
            )
        place = file.where(table, meshes)
        if kinds == ["value"] and np.size(place["at"]) > file.parameters.dim:
            with table.at("at"):
                raise InputError(
                    f"a value is taken at one point, of {file.parameters.dim} coordinates"
                )
        place["mesh"] = (
            place["mesh"]
            or meshes[next((f.mesh for f in fields if f.name in formula.needs), MAIN_MESH)]
        )
        stages = chosen_stages(*file.integration.values())
        reports[name] = Report(table.place, kinds[0], formula, Where(**place), stages)
        reports[name].check({field.name: Function(field.space) for field in fields})
    return reports


def _keywords(fields: Mapping[str, Function]) -> dict[str, Function]:
    """Under names of their own, since a field may be called h."""
    return {f"field {name}": function for name, function in fields.items()}
