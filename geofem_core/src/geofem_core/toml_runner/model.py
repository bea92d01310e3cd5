"""A problem file's stages, meshes and fields, and the keys that several tables share."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..components.defaults import DEFAULTS
from ..components.options import describe, fits
from ..components.registry import registry
from ..errors import InputError, located, unknown
from ..expressions.formulas import Formula, Parameters
from ..expressions.syntax import checked_name
from ..expressions.vocabulary import JACOBIAN_FUNCTIONS
from ..input_output.mesh_provider import MeshProvider, distribute, team_of_launch
from ..integrals.regions import Where, named_group
from ..linear_algebra.solver import SERIAL_SOLVER, linear_solver
from ..meshes.mesh import Mesh, group_names
from ..meshes.parts import Part, mesh_part
from ..spaces.element_space import ElementSpace, place_keys
from ..spaces.mesh_space import is_global
from .data_files import DataField
from .functions import define_functions
from .groups import WithGroups
from .stages import ComponentBuilder
from .tables import Table, load

TABLES = (
    *("mesh", "meshes", "parameters", "fields", "terms", "jacobian", "dirichlet"),
    *("initial", "initial_rate", "quadrature", "detector", "solver", "exact", "report", "output"),
    *("periodic", "data", "derived", "time", "eigen", "adapt", "functions"),
    *("groups", "history", "bounds", "sweep", "gradient"),
)
MAIN_MESH = "mesh"
PLACES = ("on", "over", "at", "mesh")
GROUPS = str | int | list[str | int]

Meshes = Mapping[str, Mesh]


@dataclass(frozen=True)
class Field:
    """`mesh` is the name of its `domain`, which for a part is made from the names of its groups."""

    name: str
    test: str
    mesh: str
    space: ElementSpace
    domain: Mesh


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
        if "sweep" in self.root.values:
            with (table := self.root.table("sweep")).at():
                self.parameters.swept = checked_name(table.get("parameter", str))
            self.parameters.trees.pop(self.parameters.swept, None)
        if "gradient" in self.root.values:
            with (table := self.root.table("gradient")).at("by"):
                listed = table.values.get("by", [])
                names = listed if isinstance(listed, list) else [listed]
                self.parameters.inputs = {checked_name(str(name)) for name in names}
        self.followed: dict[str, str] = {}
        """The field on whose cells each history variable lives."""
        self.builder = ComponentBuilder(path, self.parameters)
        self.function_digests = define_functions(self.root, self.builder)
        self.solver = self.component("solver", self.root, DEFAULTS["solver"])
        if self.team.size > 1 and linear_solver(self.solver).team() is not self.team:
            raise InputError(f"solver: {SERIAL_SOLVER}")
        for key in sorted(self.root.values.keys() & {"meshes", "periodic", "eigen", "adapt"}):
            self.team.refuse(f"[{key}]")
        self.providers: dict[str, MeshProvider] = {}
        self.parameters.timed = "time" in self.root.values
        data = self.root.table("data")
        self._data = {name: DataField(name, data.table(name), self.builder) for name in data.values}
        self.integration = {
            **self.quadrature(self.root),
            "detector": self.component("detector", self.root),
        }

    def meshes(self) -> dict[str, Mesh]:
        others = self.root.table("meshes")
        tables = {name: others.table(name) for name in others.values}
        if MAIN_MESH in tables:
            raise InputError(f"meshes.{MAIN_MESH}: this name stands for the table [mesh]")
        meshes, tables = {}, {MAIN_MESH: self.root.table("mesh"), **tables}
        groups = {n: self.root.table("groups").table(n) for n in self.root.table("groups").values}
        homes = {n: self.mesh_name(table, tables) or MAIN_MESH for n, table in groups.items()}
        for name, table in tables.items():
            self.providers[name] = provider = self.builder.provider(table)
            if own := {n: groups[n] for n in groups if homes[n] == name}:
                provider = WithGroups(provider, table, own, self.parameters)
            with located("" if own else table.place):
                meshes[name] = distribute(provider)
        self.parameters.dim = meshes[MAIN_MESH].ambient_dim
        for name in self.parameters.trees.keys() & self.parameters.given_names():
            raise InputError(f"parameters.{name}: this name belongs to the coordinates or the time")
        if self.parameters.given_names().count(self.parameters.swept or "") > 1:
            raise InputError("sweep.parameter: this name belongs to the coordinates or to data")
        for name in self._data:
            with located(f"data.{name}"):
                if checked_name(name) in {*self.parameters.trees, *self.parameters.given_names()}:
                    raise InputError("this name belongs to a parameter or a coordinate")
        return meshes

    def fields(self, meshes: Meshes) -> list[Field]:
        self.parameters.data = {
            checked_name(n): d.on(meshes[MAIN_MESH]) for n, d in self._data.items()
        }
        tables, fields = self.root.table("fields"), list[Field]()
        taken = {*self.parameters.trees, *self.parameters.given_names()}
        if not tables.values:
            raise InputError("fields: there is none; add a table such as [fields.u]")
        for key in tables.values:
            table = tables.table(key)
            with table.at("use"):
                kind = registry().find("space", table.get("use", str, DEFAULTS["space"]))
            own = ("test", "mesh", *place_keys(kind.options))
            mesh, domain = self._domain(table, own, meshes, {f.mesh: f.domain for f in fields})
            space = self.builder.build("space", table, domain, default=DEFAULTS["space"], own=own)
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
            fields.append(Field(names[0], names[1], mesh, space, domain))
        self.parameters.history = {}
        for key in self.root.table("history").values:
            with located(f"history.{key}"):
                if checked_name(key) in taken:
                    raise InputError(
                        "this name belongs to a parameter, a field, data or a coordinate"
                    )
            self.parameters.history[checked_name(key)] = None
        for name in self.parameters.trees:  # Also those that nothing uses yet.
            with located(f"parameters.{name}"):
                self.parameters.check(
                    name, [name for f in fields for name in (f.name, f.test)], JACOBIAN_FUNCTIONS
                )
        return fields

    def _domain(
        self, table: Table, keys: Sequence[str], meshes: Meshes, earlier: Meshes
    ) -> tuple[str, Mesh]:
        """A field's mesh, or the part of it that `on` or `over` selects, with a name of its own."""
        whole = self.mesh_name(table, meshes) or MAIN_MESH
        on = table.get("on", GROUPS, None) if "on" in keys else None
        over = table.get("over", str, None) if "over" in keys else None
        if on is None and over is None:
            return whole, meshes[whole]
        with table.at("over" if on is None else "on"):
            part = mesh_part(meshes[whole], on, over=over)
        words = [whole] * (whole != MAIN_MESH) + ([str(over)] if on is None else group_names(on))
        name = re.sub(r"[^\w-]+", "_", "-".join(words))  # It goes into the names of files.
        while {**meshes, **earlier}.get(name, part) is not part:
            name += "-part"
        return next((known for known, mesh in earlier.items() if mesh is part), name), part

    def expression(self, table: Table, key: str, fields: Sequence[Field]) -> Formula:
        """One that is evaluated on the solution."""
        value = table.get(key)
        with table.at(key):
            return self.parameters.formula(value, [field.name for field in fields])

    def home(self, fields: Sequence[Field], meshes: Meshes, *formulas: Formula) -> str:
        """The name of the mesh that holds these formulas, which may each live on another part."""
        each = [{self.followed.get(need, need) for need in formula.needs} for formula in formulas]
        name = _home_of(fields, set().union(*each))
        if len({_home_of(fields, needs) for needs in each}) > 1 and isinstance(
            part := meshes[name], Part
        ):
            return next(name for name, mesh in meshes.items() if mesh is part.whole)
        return name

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
                field = fields[index_of(fields, name, "field")]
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

    def mesh_name(self, table: Table, meshes: Collection[str]) -> str | None:
        name: str | None = table.get("mesh", str, None)
        if name is not None and name not in meshes:
            with table.at("mesh"):
                raise unknown("mesh", name, meshes)
        return name

    def component(self, kind: str, parent: Table, default: str | None = None) -> Any:
        """The one under the key that is named after its kind, or None."""
        table = parent.component(kind)
        return self.builder.build(kind, table, default=default) if table.values else None

    def quadrature(self, parent: Table) -> dict[str, Any]:
        """The key `quadrature` of the file or of a term, as keywords for a Problem or a Term."""
        table, rule = parent.component("quadrature"), None
        if "use" in table.values:
            rule = self.builder.build("quadrature", table, own=("degree",))
        else:
            table.allow(["use", "degree"])
        return {"quadrature": rule, "quadrature_degree": table.get("degree", int, None)}


def _home_of(fields: Sequence[Field], needs: Collection[str]) -> str:
    """The mesh of an expression: that of its first field, or of its smallest part of a mesh."""
    used = sorted((f for f in fields if f.name in needs), key=lambda f: is_global(f.space))
    parts = [f for f in used if isinstance(f.domain, Part)]
    parts.sort(key=lambda f: (f.domain.dim, len(f.domain.cells)))
    return next((field.mesh for field in (*parts, *used)), MAIN_MESH)


def field_index(table: Table, fields: Sequence[Field]) -> int:
    name = table.get("field", str, fields[0].name) if len(fields) == 1 else table.get("field", str)
    with table.at("field"):
        return index_of(fields, name, "field")


def index_of(fields: Sequence[Field], name: str, what: str) -> int:
    names = [field.name if what == "field" else field.test for field in fields]
    if checked_name(name) not in names:
        raise unknown(what, name, names)
    return names.index(checked_name(name))
