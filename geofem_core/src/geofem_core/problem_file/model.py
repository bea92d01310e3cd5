"""A problem file's tables as meshes, spaces, terms and constraints."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..compose.constraints import Constraint, dirichlet
from ..compose.making import make_mesh, reader_name, team_of_launch
from ..compose.periodic import Tie, periodic
from ..compose.problem import Problem
from ..compose.regions import Where, named_group
from ..compose.solve import linear_solver
from ..compose.terms import Term
from ..data.mesh import Mesh
from ..defaults import DEFAULTS
from ..errors import InputError, located, unknown
from ..forms.at import At
from ..forms.integrand import Form
from ..interfaces.element_space import ElementSpace
from ..interfaces.mesh_provider import MeshProvider
from ..interfaces.solver import SERIAL_SOLVER
from ..options import describe, fits
from ..registry import make, registry
from .data import Datum
from .formulas import Formula, Parameters
from .stages import Builder
from .syntax import checked_name
from .tables import Table, load
from .vocabulary import FUNCTIONS, JACOBIAN_FUNCTIONS

TABLES = (
    *("mesh", "meshes", "parameters", "fields", "terms", "jacobian", "dirichlet", "initial"),
    *("quadrature", "detector", "solver", "exact", "report", "output"),
    *("periodic", "data", "derived", "time", "eigen", "adapt"),
)
MAIN_MESH = "mesh"
GEOMETRY = ("normal", "h")
PLACES = ("on", "over", "at", "mesh")
GROUPS = str | int | list[str | int]

Meshes = Mapping[str, Mesh]


@dataclass(frozen=True)
class Field:
    name: str
    test: str
    mesh: str
    space: ElementSpace


class ProblemFile:
    """The parts of a file that do not depend on the mesh, and how to build those that do."""

    def __init__(self, path: Path, settings: Sequence[str] = ()) -> None:
        self.team = team_of_launch()
        self.root, self._own_parameters = load(path, settings)
        self.root.allow(TABLES)
        self.notes: dict[str, None] = {}
        for key in ("mesh", "fields", "terms"):
            self.root.get(key)
        self.parameters = Parameters(self.root.table("parameters").values)
        self.builder = Builder(path, self.parameters)
        self.solver = self._optional("solver", DEFAULTS["solver"])
        if self.team.size > 1 and linear_solver(self.solver).team() is not self.team:
            raise InputError(f"solver: {SERIAL_SOLVER}")
        for key in sorted(self.root.values.keys() & {"meshes", "periodic", "eigen", "adapt"}):
            self.team.refuse(f"[{key}]")
        self.providers: dict[str, MeshProvider] = {}
        self.parameters.timed = "time" in self.root.values
        self._coefficients: dict[str, Any] = {}
        data = self.root.table("data")
        self._data = {name: Datum(name, data.table(name), self.builder) for name in data.values}
        quadrature = self.root.table("quadrature")
        if "use" not in quadrature.values:
            quadrature.allow(["use", "degree"])
        self.integration = {
            "quadrature": self.builder.build("quadrature", quadrature, own=("degree",))
            if "use" in quadrature.values
            else None,
            "quadrature_degree": quadrature.get("degree", int, None),
            "detector": self._optional("detector", None),
        }

    def meshes(self) -> dict[str, Mesh]:
        others = self.root.table("meshes")
        tables = {name: others.table(name) for name in others.values}
        if MAIN_MESH in tables:
            raise InputError(f"meshes.{MAIN_MESH}: this name stands for the table [mesh]")
        meshes = {}
        for name, table in {MAIN_MESH: self.root.table("mesh"), **tables}.items():
            path = table.values.get("path")
            default = None if path is None else reader_name(Path(str(path)))
            self.providers[name] = self.builder.build("mesh", table, default=default)
            with table.at():
                provider = self.providers[name]
                meshes[name] = (
                    self.team.distribute(provider) if self.team.size > 1 else make_mesh(provider)
                )
        self.parameters.dim = meshes[MAIN_MESH].ambient_dim
        for name in self.parameters.trees.keys() & self.parameters.given_names():
            raise InputError(f"parameters.{name}: this name belongs to the coordinates or the time")
        for name in self._data:
            with located(f"data.{name}"):
                if checked_name(name) in {*self.parameters.trees, *self.parameters.given_names()}:
                    raise InputError("this name belongs to a parameter or a coordinate")
        return meshes

    def fields(self, meshes: Meshes) -> list[Field]:
        self.parameters.data = {
            checked_name(n): d.on(meshes[MAIN_MESH]) for n, d in self._data.items()
        }
        self._coefficients = {}
        tables, fields = self.root.table("fields"), []
        taken = {*self.parameters.trees, *self.parameters.given_names()}
        if not tables.values:
            raise InputError("fields: there is none; add a table such as [fields.u]")
        for key in tables.values:
            table = tables.table(key)
            mesh = self.mesh_name(table, meshes) or MAIN_MESH
            space = self.builder.build(
                "space", table, meshes[mesh], default=DEFAULTS["space"], own=("test", "mesh")
            )
            test = (
                table.get("test", str, "v") if len(tables.values) == 1 else table.get("test", str)
            )
            with table.at():
                names = [checked_name(key), checked_name(test)]
                for name in names:
                    if name in taken:
                        raise InputError(
                            f'the name "{name}" already belongs to a parameter, a field, data or '
                            "a coordinate"
                        )
                    taken.add(name)
            fields.append(Field(names[0], names[1], mesh, space))
        for name in self.parameters.trees:  # Also those that nothing uses yet.
            with located(f"parameters.{name}"):
                self.parameters.check(name, [*GEOMETRY, *taken], JACOBIAN_FUNCTIONS)
        return fields

    def problem(
        self, fields: Sequence[Field], meshes: Meshes, constraints: Sequence[Constraint]
    ) -> Problem:
        """Build the terms of a mass or a Jacobian first, so that their data is known."""
        terms = self.terms(self.root.tables("terms"), fields, meshes)
        ties = [self._tie(table, fields) for table in self.root.tables("periodic")]
        return Problem(
            terms,
            [field.space for field in fields],
            [*constraints, *(tie for each in ties for tie in each)],
            names=[field.name for field in fields],
            **self.integration,
            **self._coefficients,
        )

    def constraints(self, fields: Sequence[Field], meshes: Meshes) -> list[Constraint]:
        """One for each table [[dirichlet]]."""
        return [self._constraint(table, fields, meshes) for table in self.root.tables("dirichlet")]

    def terms(
        self,
        tables: Iterable[Table],
        fields: Sequence[Field],
        meshes: Meshes,
        functions: Mapping[str, Any] = FUNCTIONS,
    ) -> list[Term]:
        return [self._term(table, fields, meshes, functions) for table in tables]

    def expression(self, table: Table, key: str, fields: Sequence[Field]) -> Formula:
        """One that is evaluated on the solution."""
        value = table.get(key)
        with table.at(key):
            return self.parameters.formula(value, [*GEOMETRY, *(field.name for field in fields)])

    def number(self, table: Table, key: str, *default: Any, kind: type = float) -> Any:
        """A number, or a constant expression."""
        value = table.get(key, Any, *default)
        with table.at(key):
            number = self.parameters.constant(value) if isinstance(value, str) else value
            if number is not None and not fits(number, kind):
                raise InputError(f"expected {describe(kind)}, not {number!r}")
        return number

    def refuse_idle_settings(self) -> None:
        """A parameter that --set added and nothing uses is a misspelling of one that was meant."""
        for name in self.root.table("parameters").values.keys() - self._own_parameters:
            if checked_name(name) not in self.parameters.used:
                with located(f"--set parameters.{name}"):
                    raise unknown("parameter", name, self._own_parameters, "The file has")

    def by_field(self, key: str, fields: Sequence[Field]) -> dict[str, Formula]:
        """A table such as [exact], which has a function of x for some of the fields."""
        table, formulas = self.root.table(key), {}
        for name, value in table.values.items():
            with table.at():
                field = fields[_index(fields, name, "field")]
            with table.at(name):
                formulas[field.name] = self.parameters.formula(value)
        return formulas

    def where(self, table: Table, meshes: Meshes) -> dict[str, Any]:
        """The keys on, over, at and mesh, checked."""
        name, on = self.mesh_name(table, meshes), table.get("on", GROUPS, None)
        place = {
            "on": on,
            "over": table.get("over", str, None),
            "at": None,
            "mesh": meshes[name] if name else None,
        }
        if on is not None and (name or len(meshes) == 1):
            with table.at("on"):
                named_group(meshes[name or MAIN_MESH], on)
        if "at" in table.values:
            with table.at("at"):
                place["at"] = self.parameters.constant(table.get("at"))
        with table.at():
            Where(**place)
        return place

    def mesh_name(self, table: Table, meshes: Meshes) -> str | None:
        name: str | None = table.get("mesh", str, None)
        if name is not None and name not in meshes:
            with table.at("mesh"):
                raise unknown("mesh", name, meshes)
        return name

    def _optional(self, kind: str, default: str | None) -> Any:
        table = self.root.table(kind)
        return self.builder.build(kind, table, default=default) if table.values else None

    def _term(
        self, table: Table, fields: Sequence[Field], meshes: Meshes, functions: Mapping[str, Any]
    ) -> Term:
        name = table.get("use", str, DEFAULTS["operator"])
        with table.at("use"):
            takes_form = "form" in registry().find("operator", name).options
        own = (*PLACES, "form") if takes_form else (*PLACES, "field", "test")
        _, options = self.builder.choice("operator", table, name, own)
        place = self.where(table, meshes)
        if takes_form:
            text = table.get("form", str)
            with table.at("form"):
                offered = [*GEOMETRY, *(f.name for f in fields), *(f.test for f in fields)]
                formula = self.parameters.formula(text, offered, functions)
            if "h" in formula.needs - {name for f in fields for name in (f.name, f.test)}:
                self.notes[
                    f"h in {table.place} is the cell size, as no parameter has that name"
                ] = None
            form = _form(formula, fields)
            self._coefficients |= formula.keywords({})
            return Term(
                form,
                operator=lambda part: make("operator", name, form=part, **options),
                name=f"{table.place}.form",
                **place,
            )
        trial = test = (
            field_index(table, fields)
            if "field" in table.values or "test" not in table.values
            else None
        )
        if "test" in table.values:
            with table.at("test"):
                test = _index(fields, table.get("test", str), "test function")
        assert test is not None
        with table.at():
            return Term(
                make("operator", name, **options),
                trial=test if trial is None else trial,
                test=test,
                name=table.place,
                **place,
            )

    def _constraint(self, table: Table, fields: Sequence[Field], meshes: Meshes) -> Constraint:
        table.allow(["field", "on", "value", "component"])
        field, on = fields[field_index(table, fields)], table.get("on", GROUPS, None)
        with table.at("on"):
            named_group(meshes[field.mesh], on)
        given, component = table.get("value"), table.get("component", int, None)
        with table.at("value"):
            value = self.parameters.formula(given).coefficient()
        with table.at():
            return dirichlet(field.space, value, on, component)

    def _tie(self, table: Table, fields: Sequence[Field]) -> list[Tie]:
        """With no field named, all are periodic."""
        sides = table.allow(["field", "between"]).get("between", list[GROUPS])
        chosen = [fields[field_index(table, fields)]] if "field" in table.values else fields
        with table.at("between"):
            if len(sides) != 2:
                raise InputError('expected two groups, such as ["xmin", "xmax"]')
            return [periodic(field.space, *sides) for field in chosen]


def field_index(table: Table, fields: Sequence[Field]) -> int:
    name = table.get("field", str, fields[0].name) if len(fields) == 1 else table.get("field", str)
    with table.at("field"):
        return _index(fields, name, "field")


def _index(fields: Sequence[Field], name: str, what: str) -> int:
    names = [field.name if what == "field" else field.test for field in fields]
    if checked_name(name) not in names:
        raise unknown(what, name, names)
    return names.index(checked_name(name))


def _form(formula: Formula, fields: Sequence[Field]) -> Form:
    def form(trials: Sequence[Any], tests: Sequence[Any], at: At) -> Any:
        named = {
            name: value
            for f, u, v in zip(fields, trials, tests, strict=True)
            for name, value in ((f.name, u), (f.test, v))
        }
        return formula.in_form(at, named)

    return form
