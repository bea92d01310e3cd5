"""The tables [history.NAME]: variables that are kept at the quadrature points."""

from collections.abc import Sequence

from ..expressions.formulas import Formula
from ..expressions.syntax import checked_name
from ..forms.at import At
from ..forms.expression import Expression
from ..forms.sampling import at_time
from ..weak_form.history import HistoryVariable
from .model import GROUPS, Field, ProblemFile, field_index


def define_history(file: ProblemFile, fields: Sequence[Field], start: float) -> dict[str, object]:
    """Make all of them, at that time. Returns the keywords that a Problem needs for them."""
    tables, names = file.root.table("history"), [field.name for field in fields]
    formulas, parameters = [], file.parameters
    for key in tables.values:
        table = tables.table(key).allow(["start", "update", "field", "on", "quadrature_degree"])
        formulas.append(formula := file.expression(table, "update", fields))
        used = [field for field in fields if field.name in formula.needs] or fields
        field = fields[field_index(table, fields)] if "field" in table.values else used[0]

        def update(u: Sequence[Expression], at: At, formula: Formula = formula) -> Expression:
            return formula.in_form(at, dict(zip(names, u, strict=True)))

        first = table.get("start")
        with table.at("start"):
            first = at_time(parameters.formula(first).coefficient(), start)
        degree = table.get("quadrature_degree", int, file.integration["quadrature_degree"])
        on = table.get("on", GROUPS, None)
        with table.at():
            variable = HistoryVariable(field.space, first, update, on=on, quadrature_degree=degree)
        parameters.history[checked_name(key)] = variable
        file.followed[checked_name(key)] = field.name
    own = {f"field {name}": variable for name, variable in parameters.history.items()}
    return {k: v for formula in formulas for k, v in formula.keywords({}).items()} | own
