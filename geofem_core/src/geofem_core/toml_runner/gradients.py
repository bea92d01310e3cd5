"""The table [gradient]: the derivatives of reports by parameters and by data."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from ..adjoints.analyses import Analysis, Eigenvalues, InTime, Steady
from ..adjoints.gradient import Sightings
from ..adjoints.inputs import Inputs
from ..adjoints.metrics import Metric
from ..adjoints.readings import Readings
from ..analyses.problem import State
from ..arrays.dense import Floats
from ..constraints.dirichlet import Constraint
from ..errors import InputError, located, unknown
from ..expressions.syntax import checked_name
from ..fields.function import Function
from ..forms import scope
from ..forms.at import At
from ..forms.dual import is_complex
from ..forms.expression import Expression, lift
from ..interpolation.sites import mesh_space
from ..meshes.mesh import Mesh
from .model import Field, ProblemFile
from .reports import Report, Reports, as_json
from .terms import FileProblem

_EIGENVALUE = "eigenvalue"


class Gradients:
    """Everything that can be refused is, before the solve.

    Attributes:
        meshes: By the name of the data, those that the gradients by fields lie on.
    """

    def __init__(self, file: ProblemFile, fields: Sequence[Field], reports: Reports) -> None:
        self._file, self._fields, self._reports = file, fields, reports
        self._table = table = file.root.table("gradient").allow(["of", "by", "metric"])
        of, by = (
            [given] if isinstance(given, str) else given
            for given in (table.get(key, str | list[str]) for key in ("of", "by"))
        )
        self._of, self._is_eigen = list(dict.fromkeys(of)), "eigen" in file.root.values
        with table.at():
            file.team.refuse("gradients")
            if not (of and by):
                raise InputError("of and by must each name at least one")
        self._sums: list[str] = []
        with table.at("of"):
            for key in self._of:
                if not (key == _EIGENVALUE and self._is_eigen):
                    self._check(key)
        self._by, data = {checked_name(name): name for name in by}, file.parameters.data
        with table.at("by"):
            numbers = {name: self._number(name) for name in self._by if name not in data}
            self._inputs = Inputs(
                numbers, {data[name]: name for name in self._by if name in data}, None
            )
        kind = table.get("metric", str, "L2")
        with table.at("metric"):
            self._metrics = {
                f: Metric(mesh_space(f.space, "a gradient"), None if kind == "none" else kind)
                for f in self._inputs.functions
            }
        self.meshes: dict[str, Mesh] = {
            name: mesh_space(f.space, "a gradient").mesh
            for f, name in self._inputs.functions.items()
        }

    def prepare(
        self,
        problem: FileProblem,
        start: State,
        time: Mapping[str, object],
        eigen: Mapping[str, object],
    ) -> None:
        """With the keywords of `evolve` or of `eigenpairs`, if there are any."""
        solver, self._problem = self._file.solver, problem
        self._count = cast(int, eigen.get("count", 0))
        with self._table.at():
            self._analysis: Analysis
            if eigen:
                self._analysis = Eigenvalues(problem, self._inputs, solver, **eigen)  # type: ignore[arg-type]
            elif time:
                settings = {key: value for key, value in time.items() if "checkpoint" not in key}
                running = self._running if self._sums else None
                given = (problem, self._inputs, solver, running, None, start)
                self._analysis = InTime(*given, **settings)  # type: ignore[arg-type]
            else:
                self._analysis = Steady(problem, self._inputs, solver)

    def evaluate(self) -> tuple[dict[str, dict[str, object]], dict[str, Function]]:
        """Once the problem is solved: the derivatives by parameters, and those by data."""
        analysis, inputs, seen = self._analysis, self._inputs, Sightings()
        if isinstance(analysis, Steady):
            analysis.take_over(self._problem._solved)
        with self._table.at():
            values = analysis.run(self._result, {})
            numbers, fields, first = {}, {}, 0
            for key in self._of:
                shape, rows = self._shape_of(key), []
                for index in np.ndindex(shape):
                    with located(key):
                        gradient = analysis.gradient(np.arange(len(values)) == first, seen)
                    first, label = first + 1, "_".join([key, *map(str, index)])
                    rows.append(gradient.numbers)
                    for function, name in inputs.functions.items():
                        found = self._metrics[function].representative(gradient.functions[function])
                        fields[f"d_{label}_d_{name}"] = found
                numbers[key] = {
                    self._by[name]: as_json(
                        np.array(rows)[:, slots].reshape((*shape, *np.shape(inputs.numbers[name])))
                    )
                    for name, slots in inputs.slots.items()
                }
            gradient.check()
        return numbers, fields

    def _check(self, key: str) -> None:
        report = self._reports[key]
        formula, needed = report.formula, self._reports.needed_by(report)
        if report.kind in ("maximum", "minimum"):
            raise InputError(
                f'"{key}" is an extreme, which has no gradient; take the mean of a high power'
            )
        if self._is_eigen and formula and formula.needs & {field.name for field in self._fields}:
            raise InputError(
                f'"{key}" reads the modes, and a gradient can be taken of eigenvalues only'
            )
        own = {
            *(field.name for field in self._fields),
            *needed,
            *self._file.parameters.given_names(),
        }
        for name in sorted(report.needs & self._file.root.table("derived").values.keys() - own):
            raise InputError(
                f'"{key}" uses the derived field {name}, which a gradient cannot follow; '
                "use its formula instead"
            )
        if report.kind == "time_integral" and key not in self._sums:
            self._sums.append(key)
        for other in needed.values():
            self._check(other)

    def _number(self, name: str) -> Floats:
        parameters = self._file.parameters
        if name not in parameters.trees:
            raise unknown("parameter or data called", name, {*parameters.trees, *parameters.data})
        names = [name for field in self._fields for name in (field.name, field.test)]
        formula = parameters.formula(name, names)
        if needs := sorted(formula.needs - {"dim"}):
            raise InputError(f'"{name}" is no constant: it depends on {", ".join(needs)}')
        with scope.entered(dim=parameters.dim):
            return np.asarray(formula.evaluate(None, lambda name: None))

    def _shape_of(self, key: str) -> tuple[int, ...]:
        own = () if key == _EIGENVALUE and self._is_eigen else self._reports[key].blank.shape
        return (self._count, *own) if self._is_eigen else own

    def _result(self, readings: Readings) -> Expression:
        """All components of all reports, in a row."""
        modes = range(self._count) if self._is_eigen else [None]
        each = [_Reader(self._reports, self._fields, readings, self._sums, mode) for mode in modes]
        for key in self._of:
            if any(is_complex(entry) for reader in each for entry in reader[key].entries.flat):
                raise InputError(f'"{key}" is complex; report its abs, real or imag')
        return _in_a_row([reader[key] for key in self._of for reader in each])

    def _running(self, readings: Readings) -> Expression:
        reader = _Reader(self._reports, self._fields, readings, self._sums, None)
        return _in_a_row([reader.of_formula(self._reports[key]) for key in self._sums])


class _Reader:
    """The reports as readings, each taken once."""

    def __init__(
        self,
        reports: Reports,
        fields: Sequence[Field],
        readings: Readings,
        sums: Sequence[str],
        mode: int | None,
    ) -> None:
        self._reports, self._names, self._readings, self._sums = (
            reports,
            [f.name for f in fields],
            readings,
            sums,
        )
        self._known = {} if mode is None else {_EIGENVALUE: readings.eigenvalue(mode)}

    def __getitem__(self, key: str) -> Expression:
        if key not in self._known:
            self._known[key] = self._read(key, self._reports[key])
        return self._known[key]

    def of_formula(self, report: Report) -> Expression:
        assert report.formula is not None
        known = self._needed(report)
        return report.formula.evaluate(None, lambda name: known.get(name, self._readings.t))

    @cached_property
    def _totals(self) -> dict[str, Expression]:
        blanks = [self._reports[key].blank for key in self._sums]
        parts = np.split(self._readings.total().entries, np.cumsum([b.size for b in blanks])[:-1])
        return {
            key: Expression(part.reshape(b.shape))
            for key, part, b in zip(self._sums, parts, blanks, strict=True)
        }

    def _needed(self, report: Report) -> dict[str, Expression]:
        own = {name: self[key] for name, key in self._reports.needed_by(report).items()}
        return (
            own | {_EIGENVALUE: self[_EIGENVALUE]}
            if _EIGENVALUE in report.needs & self._known.keys()
            else own
        )

    def _read(self, key: str, report: Report) -> Expression:
        if report.kind == "reaction":
            supports = (c for c in report.constraints if isinstance(c, Constraint))
            return lift(sum(map(self._readings.reaction, supports)))
        if report.kind == "time_integral":
            return self._totals[key]
        if report.kind == "formula":
            return self.of_formula(report)
        formula = report.formula
        assert formula is not None

        def form(fields: Sequence[Expression], at: At) -> Expression:
            return formula.in_form(at, dict(zip(self._names, fields, strict=True)))

        read = self._readings.mean if report.kind == "mean" else self._readings.integral
        return read(form, **report.place or {}, **formula.keywords(self._needed(report)))  # type: ignore[arg-type]


def _in_a_row(parts: Sequence[Expression]) -> Expression:
    return Expression(np.concatenate([part.entries.ravel() for part in parts]))
