"""The tables [[terms]], and those of the constraints, as a Problem."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..analyses.problem import Problem, Record
from ..components.defaults import DEFAULTS
from ..components.registry import make, registry
from ..errors import InputError
from ..expressions.vocabulary import FUNCTIONS
from ..forms.integrand import Form
from ..integrals.operator import Operator
from ..weak_form.terms import Term
from .constraints import read_constraints, read_ties
from .history import define_history
from .model import PLACES, Field, Meshes, ProblemFile, field_index, index_of
from .tables import Table


class FileProblem(Problem):
    """It knows its file's contents, and tells what it did."""

    def __init__(self, contents: Any, swept: str, /, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._clock_name = swept
        self._identity = json.dumps(contents, sort_keys=True, default=str)

    @property
    def record(self) -> Record:
        return self._record


class TermReader:
    """`constraints` holds one for each table [[dirichlet]] and [[bounds]].

    `start` is the first time, or the first value of a sweep.
    """

    def __init__(
        self, file: ProblemFile, fields: Sequence[Field], meshes: Meshes, start: float
    ) -> None:
        self._file, self._fields, self._meshes = file, fields, meshes
        self._data: dict[str, Any] = define_history(file, fields, start)
        self.constraints = read_constraints(file, fields)

    def terms(
        self, tables: Iterable[Table], functions: Mapping[str, Any] = FUNCTIONS
    ) -> list[Term]:
        return [self._term(table, functions) for table in tables]

    def problem(self) -> FileProblem:
        """Read the terms of a mass or a Jacobian first, so that their data is known."""
        root = self._file.root
        terms = self.terms(root.tables("terms"))
        ties = read_ties(self._file, self._fields)
        # A run may resume with other ones of these.
        contents = root.without("time", "solver", "output", "exact")
        digests = self._file.function_digests
        return FileProblem(
            [contents, digests] if digests else contents,
            self._file.parameters.swept or "",
            terms,
            {field.name: field.space for field in self._fields},
            [*(constraint for _, constraint in self.constraints), *ties],
            **self._file.integration,
            **self._data,
        )

    def _term(self, table: Table, functions: Mapping[str, Any]) -> Term:
        name = table.get("use", str, DEFAULTS["operator"])
        with table.at("use"):
            known, factory = (found := registry().find("operator", name)).options, found.factory
        takes_form = "form" in known
        own: tuple[str, ...] = (*PLACES, "form") if takes_form else (*PLACES, "field", "test")
        key = "form"
        if takes_form and "energy" not in known:
            own, key = (*own, "energy"), "energy" if "energy" in table.values else "form"
        place = self._file.where(table, self._meshes)
        if not known.keys() & {"quadrature", "**"}:  # An operator's own option keeps its meaning.
            own, place = (*own, "quadrature"), place | self._file.quadrature(table)
        shows_form = (
            not takes_form and getattr(factory, "as_form", Operator.as_form) is not Operator.as_form
        )
        _, options = self._file.builder.choice("operator", table, name, own, shows_form)
        if takes_form:
            with table.at():
                if key == "energy" and "form" in table.values:
                    raise InputError("give a form or an energy, not both")
            form = self._form(table, key, functions)
            return Term(
                form if key == "form" else None,
                energy=(lambda u, at: form(u, (), at)) if key == "energy" else None,
                operator=lambda part: make("operator", name, form=part, **options),
                name=f"{table.place}.{key}",
                **place,
            )
        trial, test = self._trial_and_test(table)
        with table.at():
            operator = make("operator", name, **options)
        return Term(operator, trial=trial, test=test, name=table.place, **place)

    def _form(self, table: Table, key: str, functions: Mapping[str, Any]) -> Form:
        """An energy has no test functions."""
        names = [*(f.name for f in self._fields), *(f.test for f in self._fields if key == "form")]
        text = table.get(key, str)
        with table.at(key):
            formula = self._file.parameters.formula(text, names, functions)
        if "h" in formula.needs - set(names):
            note = f"h in {table.place} is the cell size, as no parameter has that name"
            self._file.notes[note] = None
        self._data |= formula.keywords({})
        return lambda u, v, at: formula.in_form(at, dict(zip(names, (*u, *v), strict=True)))

    def _trial_and_test(self, table: Table) -> tuple[int, int]:
        """Of a named operator. One that is left out is the same as the other."""
        if "test" not in table.values:
            return (field_index(table, self._fields),) * 2
        with table.at("test"):
            test = index_of(self._fields, table.get("test", str), "test function")
        return field_index(table, self._fields) if "field" in table.values else test, test
