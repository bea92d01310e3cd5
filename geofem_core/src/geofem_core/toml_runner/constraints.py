"""The tables [[dirichlet]], [[bounds]] and [[periodic]]."""

from collections.abc import Sequence

from ..constraints.bounds import Bound, bounds
from ..constraints.dirichlet import Constraint, dirichlet
from ..constraints.periodic import Tie, periodic
from ..errors import InputError
from ..forms.sampling import Coefficient, Data
from ..integrals.regions import named_group
from ..meshes.mesh import GroupNames
from .model import GROUPS, Field, ProblemFile, field_index
from .tables import Table

Conditions = list[tuple[Table, Constraint | Bound]]


def read_constraints(file: ProblemFile, fields: Sequence[Field]) -> Conditions:
    """Each with its table."""
    found: Conditions = []
    for table in file.root.tables("dirichlet"):
        table.allow(["field", "on", "value", "component", "only"])
        field, on, component = _place(file, table, fields, whole_boundary=True)
        value, only = _data(file, table, "value"), table.get("only", str, None)
        with table.at():
            found.append((table, dirichlet(field.space, value, on, component, only=only)))
    for table in file.root.tables("bounds"):
        table.allow(["field", "on", "lower", "upper", "component"])
        field, on, component = _place(file, table, fields, whole_boundary=False)
        lower, upper = (
            _data(file, table, k) if k in table.values else None for k in ("lower", "upper")
        )
        with table.at():
            found.append((table, bounds(field.space, lower, upper, on, component)))
    return found


def read_ties(file: ProblemFile, fields: Sequence[Field]) -> list[Tie]:
    """With no field named, all are periodic."""
    ties = []
    for table in file.root.tables("periodic"):
        table.allow(["field", "between", "angle", "axis", "phase"])
        sides = table.get("between", list[GROUPS])
        chosen = [fields[field_index(table, fields)]] if "field" in table.values else fields
        options = {key: file.number(table, key, 0.0) for key in ("angle", "phase")}
        with table.at("axis"):
            options["axis"] = (
                file.parameters.constant(table.get("axis")) if "axis" in table.values else None
            )
        with table.at("between"):
            if len(sides) != 2:
                raise InputError('expected two groups, such as ["xmin", "xmax"]')
            ties += [periodic(field.space, *sides, **options) for field in chosen]
    return ties


def _place(
    file: ProblemFile, table: Table, fields: Sequence[Field], whole_boundary: bool
) -> tuple[Field, GroupNames | None, int | str | Coefficient | None]:
    field, on = fields[field_index(table, fields)], table.get("on", GROUPS, None)
    if on is not None or whole_boundary:
        with table.at("on"):
            named_group(field.domain, on)
    component = table.get("component", int | str | list[float | str], None)
    is_word = isinstance(component, str) and component.isidentifier()
    is_named = is_word and (
        component == "normal"
        or component not in {*file.parameters.trees, *file.parameters.data, "X"}
    )
    if isinstance(component, str | list) and not is_named:
        with table.at("component"):
            file.parameters.formula(component).refuse_inputs()
        component = _data(file, table, "component")
    return field, on, component


def _data(file: ProblemFile, table: Table, key: str) -> Data:
    given = table.get(key)
    with table.at(key):
        data: Data = file.parameters.formula(given).coefficient()
    return data
