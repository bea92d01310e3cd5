"""The table [report]: integrals, means, point values, extremes and reactions of the solution.

A report may use derived fields and other reports by name. A name that has a meaning already, as a
parameter's has, keeps that.
"""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats
from ..constraints.bounds import Bound
from ..constraints.dirichlet import Constraint
from ..errors import InputError, located, unknown
from ..expressions.formulas import RESERVED_NAMES, Formula
from ..fields.function import Function
from ..forms import scope
from ..forms.integrand import Integrand
from ..forms.integration import Integration
from ..integrals.assemble import chosen_stages, integral_of
from ..integrals.regions import Where
from ..meshes.mesh import group_names
from ..postprocessing.extremes import checked_integrand, peaks
from .constraints import Conditions
from .derived import Derived
from .model import GROUPS, PLACES, Field, Meshes, ProblemFile, field_index
from .tables import Table
from .terms import FileProblem

_KINDS = ("integral", "mean", "value", "maximum", "minimum", "reaction", "time_integral")
Known = Mapping[str, Function | ArrayLike]
"""The fields, and the derived fields and reports that are needed, by name."""


@dataclass(frozen=True)
class Report:
    """`blank` has the shape of what `evaluate` gives. The rest is for gradients.

    Attributes:
        kind: One of the keys of a report, or "formula" for a value of other reports.
        place: The keywords on, over, at and mesh.
    """

    needs: set[str]
    blank: Floats
    evaluate: Callable[[Known, float | None, FileProblem], Any]
    kind: str
    formula: Formula | None = None
    place: Mapping[str, object] | None = None
    constraints: Sequence[Constraint | Bound] = ()


class Reports:
    """Each is tried on one point when it is read, so that a mistake shows before the solve.

    Attributes:
        locations: Where the extremes of the last evaluation lie.
    """

    def __init__(
        self,
        file: ProblemFile,
        fields: Sequence[Field],
        meshes: Meshes,
        constraints: Conditions,
        derived: Mapping[str, Derived],
    ) -> None:
        self._file, self._meshes, self._constraints = file, meshes, constraints
        self._tables, parameters = file.root.table("report"), file.parameters
        taken = {*parameters.trees, *parameters.given_names(), *parameters.history, *RESERVED_NAMES}
        taken |= {field.name for field in fields}
        self._derived = {n: d for key, d in derived.items() if (n := _spelt(key)) not in taken}
        self._own_fields = fields
        self._fields = [
            *fields,
            *(Field(n, "", d.mesh, d.space, meshes[d.mesh]) for n, d in self._derived.items()),
        ]
        taken |= self._derived.keys()
        self._keys = {n: key for key in self._tables.values if (n := _spelt(key)) not in taken}
        self._of_modes = (
            ["eigenvalue"] if "eigen" in file.root.values and "eigenvalue" not in taken else []
        )
        self._reports: dict[str, Report] = {}  # Each comes after those that it needs.
        self.locations: dict[str, Floats] = {}
        for key in self._tables.values:
            self._read(key, ())

    @property
    def summed(self) -> bool:
        return any(report.kind == "time_integral" for report in self._reports.values())

    def __getitem__(self, key: str) -> Report:
        if key not in self._reports:
            raise unknown("report", key, self._reports)
        return self._reports[key]

    def needed_by(self, report: Report) -> dict[str, str]:
        """The key of each report that it uses, by the name that it has in formulas."""
        return {name: self._keys[name] for name in sorted(report.needs & self._keys.keys())}

    def evaluate(
        self,
        fields: Mapping[str, Function],
        time: float | None,
        problem: FileProblem,
        eigenvalue: complex | None = None,
    ) -> dict[str, Any]:
        """If some are `summed`, call it at the start and after every time step."""
        known: dict[str, Any] = {**fields, **dict.fromkeys(self._of_modes, eigenvalue)}
        values, self.locations = dict[str, Any](), {}
        for key, report in self._reports.items():
            for name in report.needs & self._derived.keys():
                with located(f"derived.{name}"):
                    known[name] = self._derived[name].evaluate(fields, time)
            known |= {name: values[self._keys[name]] for name in report.needs & self._keys.keys()}
            with located(f"report.{key}"):
                undefined = (np.isnan(known[n]).any() for n in report.needs & self._keys.keys())
                if report.kind != "time_integral" and any(undefined):
                    values[key] = report.blank * np.nan  # As a reaction is, before the first step.
                else:
                    values[key] = report.evaluate(known, time, problem)
        return {key: values[key] for key in self._tables.values}

    def _read(self, key: str, chain: tuple[str, ...]) -> Report:
        if key in chain:
            raise InputError(f"report: these are defined in a circle: {' -> '.join((*chain, key))}")
        if key in self._reports:
            return self._reports[key]
        table = self._tables.table(key).allow([*_KINDS, *PLACES])
        kinds = [kind for kind in _KINDS if kind in table.values]
        with table.at():
            if len(kinds) != 1:
                raise InputError(f"give exactly one of {', '.join(_KINDS)}")
        if kinds == ["reaction"]:
            self._reports[key] = self._reaction(table)
            return self._reports[key]
        given = table.get(kinds[0])
        with table.at(kinds[0]):
            names = [*(field.name for field in self._fields), *self._keys, *self._of_modes]
            formula = self._file.parameters.formula(given, names)
        blank: dict[str, Function | ArrayLike] = {
            f.name: Function(f.space) for f in self._fields if f.name in formula.needs
        }
        for name in sorted(formula.needs & self._keys.keys()):
            blank[name] = self._read(self._keys[name], (*chain, key)).blank
        blank |= dict.fromkeys(self._of_modes, 1.0)
        if kinds == ["time_integral"]:
            self._reports[key] = self._over_time(table, formula, blank)
        elif kinds == ["value"] and "at" not in table.values:
            self._reports[key] = self._of_reports(table, formula, blank)
        else:
            self._reports[key] = self._over_mesh(table, key, kinds[0], formula, blank)
        return self._reports[key]

    def _of_reports(self, table: Table, formula: Formula, blank: Known) -> Report:
        parameters = self._file.parameters

        def value(known: Known, time: float | None, problem: object = None) -> Any:
            with scope.entered(dim=parameters.dim):
                found = np.asarray(formula.evaluate(None, lambda name: known.get(name, time)))
            if problem and not np.isfinite(found).all():
                return found * np.nan  # Such as a stiffness, force over deflection, at no load.
            return found if found.ndim else found.item()

        with table.at():
            if (
                formula.needs - {*self._keys, *self._of_modes, "dim", parameters.clock}
                or table.values.keys() & PLACES
            ):
                raise InputError('a value needs the point "at", unless it is a formula of reports')
            return Report(
                formula.needs, np.ones(np.shape(value(blank, 1.0))), value, "formula", formula
            )

    def _over_time(self, table: Table, formula: Formula, blank: Known) -> Report:
        with table.at():
            if (
                not self._file.parameters.timed
                or "checkpoint" in self._file.root.table("time").values
            ):
                raise InputError("a time_integral needs [time], and does not go with a checkpoint")
            if formula.needs - {*self._keys, "dim", "t"}:
                raise InputError("a time_integral is taken of a formula of other reports")
        each = self._of_reports(table, formula, blank)
        last: list[Any] = [None, 0 * each.blank]

        def total(known: Known, time: float | None, problem: FileProblem) -> Any:
            if last[0] is not None and time != last[0]:
                last[1] = last[1] + (time - last[0]) * each.evaluate(known, time, problem)
            last[0] = time
            return last[1]

        return replace(each, evaluate=total, kind="time_integral")

    def _over_mesh(
        self, table: Table, key: str, kind: str, formula: Formula, blank: Known
    ) -> Report:
        file, meshes = self._file, self._meshes
        place = file.where(table, meshes)
        if kind == "value" and np.size(place["at"]) > file.parameters.dim:
            with table.at("at"):
                dim = file.parameters.dim
                raise InputError(f"a value is taken at one point, of {dim} coordinates")
        place["mesh"] = mesh = place["mesh"] or meshes[file.home(self._fields, meshes, formula)]
        stages = chosen_stages(*file.integration.values())
        sign = {"maximum": 1, "minimum": -1}.get(kind)

        def form(at: Any) -> Any:
            return formula.in_form(at)

        with table.at():
            used = [field.space for field in self._fields if field.name in formula.needs]
            region = Where(**place).region(used, stages)
            trial = Integration(stages, region, formula.keywords(blank, 1.0))
            tried = (
                checked_integrand(form, trial)
                if sign
                else Integrand(form, (), trial, trial.example())
            )
        size = 1
        if kind == "mean":
            size = integral_of(lambda at: 1.0, mesh, Integration(stages, region))

        def report(known: Known, time: float | None, problem: FileProblem) -> Any:
            integration = Integration(stages, region, formula.keywords(known, time))
            if not sign:
                return integral_of(form, mesh, integration) / size
            ((value, self.locations[key]),) = peaks(form, mesh, integration, (sign,))
            return value

        return Report(formula.needs, np.ones(tried.shape), report, kind, formula, place)

    def _reaction(self, table: Table) -> Report:
        name = table.allow(["reaction", "on"]).get("reaction", str)
        file, fields, on = self._file, self._own_fields, table.get("on", GROUPS, None)
        wanted, chosen, covered = None if on is None else set(group_names(on)), [], set()
        with table.at("reaction"):
            if name not in (names := [field.name for field in fields]):
                raise unknown("field", name, names)
            if "eigen" in file.root.values:
                raise InputError("an eigenvalue problem has no reactions")
        for condition, constraint in self._constraints:
            groups = set(group_names(condition.values.get("on", "")))
            if names[field_index(condition, fields)] == name and (
                wanted is None or groups <= wanted
            ):
                chosen.append(constraint)
                covered |= groups
        if not chosen or (wanted is not None and covered != wanted):
            with table.at():
                raise InputError(
                    f"a reaction belongs to whole [[dirichlet]] tables of {name}, or [[bounds]], "
                    "so on must name the groups of one or more of those"
                )
        shape = fields[names.index(name)].space.shape

        def report(known: Any, time: float | None, problem: FileProblem) -> Any:
            if file.parameters.timed and not problem.record.steps:  # No step has given a rate yet.
                return np.full(shape, np.nan, known[name].coefficients.dtype)
            return sum(map(problem.reaction, chosen))

        return Report(set(), np.ones(shape), report, "reaction", constraints=chosen)


def _spelt(key: str) -> str:
    """As expressions refer to it."""
    return unicodedata.normalize("NFKC", key)


def as_json(numbers: Any) -> Any:
    """Nested lists, with each complex number as a table of `real` and `imag`. NaN is None."""
    if np.ndim(numbers):
        return [as_json(part) for part in numbers]
    number = np.asarray(numbers).item()
    if isinstance(number, float) and np.isnan(number):
        return None
    return {"real": number.real, "imag": number.imag} if isinstance(number, complex) else number
