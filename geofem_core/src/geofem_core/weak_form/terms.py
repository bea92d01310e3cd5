"""The terms of a problem, each as pieces that an operator can assemble."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..components.defaults import DEFAULTS
from ..components.registry import Choice, make
from ..errors import InputError, RateError
from ..forms import scope
from ..forms.at import At
from ..forms.dual import Key
from ..forms.expression import Expression, Operand
from ..forms.integrand import Form, check_signature
from ..forms.integration import Integration
from ..forms.quadrature_rule import QuadratureRule
from ..forms.time import Clock, with_rate
from ..integrals.assemble import as_operator, matrix_of, vector_of
from ..integrals.blocks import BlockForm, state_name
from ..integrals.operator import FormOrOperator, Operator, gives
from ..integrals.regions import Where
from ..meshes.mesh import GroupNames, Mesh
from ..meshes.parts import is_of_facets
from ..meshes.seams import Seam
from ..spaces.element_space import mesh_of
from ..spaces.layout import Spaces
from ..spaces.point_space import PointSpace, point_spaces
from .energies import Energy, symmetric
from .overlaps import check_overlap
from .storage import Snapshots, Storage


@dataclass(frozen=True, eq=False)
class Term:
    """One integral of a problem.

    Attributes:
        form: A residual `(u, v, at)`, linear in v. Or an Operator or its name, which stands for
            a(u, v) - l(v). The keywords of the `Problem` reach it on `at`.
        on: Where it is integrated. This, `over`, `at` and `mesh` are as in `assemble_matrix`.
        operator: What integrates the form: a name, or a function from a form to an Operator.
        trial: For an Operator in a problem of several fields, the position of u's field.
        test: Likewise for v.
        name: What error messages call this term.
        quadrature: The term's own, as for a lumped mass. So is `quadrature_degree`.
        energy: In place of `form`, a function `(u, at)` whose variation is the residual.
    """

    form: FormOrOperator | None = None
    _: KW_ONLY
    on: GroupNames | None = None
    over: str | None = None
    at: ArrayLike | None = None
    mesh: Mesh | None = None
    operator: str | Mapping[str, object] | Callable[[Form], Operator] | None = None
    trial: int = 0
    test: int = 0
    name: str = ""
    quadrature: Choice[QuadratureRule] | None = None
    quadrature_degree: int | None = None
    energy: Energy | None = None


Terms = FormOrOperator | Term | Sequence[FormOrOperator | Term]


FieldPair = tuple[int, int | None]
"""A test field, and a trial field or None for the load. Of n fields, n + j is dt of field j,
and 2 n + j is dt of that.
"""


class FormTerm:
    """A form in the fields and their rates, taken apart into pieces that are linear.

    Attributes:
        nonlinear: Whether the pieces are those of a residual and its Jacobian at the state.
        unsteady: The pieces that depend on the time.
        stateless: Those pieces of a Jacobian that are the same at any state.
        jets: The pairs of a test and a trial jet that it multiplies.
        steering: The fields in which it is not linear.
        branches: Whether it may have other pieces at another time.
        differences_formulas: Whether a formula that is not linear stands under dt.
    """

    def __init__(
        self, term: Term, snapshots: Snapshots, many: bool, base: Integration, clock: Clock
    ) -> None:
        check_signature(term.form, 2)
        self.term, self._snapshots, self._many, self._base = term, snapshots, many, base
        self.unsteady: set[FieldPair]
        readings, self.branches = clock.readings, False
        try:
            with scope.entered(tracing=clock.time is not None):
                self._take_apart()
        except Exception as error:
            if clock.readings == readings or isinstance(error, RateError):
                raise
            self.branches = True  # It needs t as one number, say for an if.
        self.refresh()
        if clock.readings == readings:
            self.unsteady.clear()
        if len(self._blocks.integration.within) > 1:
            on_facets = any(map(is_of_facets, self._blocks.integration.within))
            named = term.on is not None or (on_facets and term.over == "boundary")
            check_overlap(self._blocks, term.name, named)

    def refresh(self) -> None:
        """Look again at a form that may have other pieces at this time."""
        if self.branches:
            self._take_apart()
            self.unsteady = set(self.pieces)

    def assembled(self, piece: FieldPair) -> Any:
        (i, j), blocks = piece, self._blocks
        if j is None:
            return vector_of(
                self._operator_for(blocks.linear(i)), blocks.tests[i], blocks.integration
            )
        form = blocks.bilinear(i, j)
        is_hessian = self.term.energy is not None and i == j and not self._remembers
        return self._matrix(symmetric(form) if is_hessian else form, i, j)

    def energy(self) -> float:
        """That of a nonlinear term which has one, at the present state, by the residual's rule."""
        blocks, energy, count = self._blocks, self.term.energy, len(self._snapshots.spaces)
        assert energy is not None

        def density(at: At) -> Operand:
            fields = blocks.at_state(at)[:count]
            return energy(fields if self._many else fields[0], at)

        integration = blocks.integration
        meshes = integration.within
        region = integration.region_for(*(s for s in blocks.tests if mesh_of(s) in meshes))
        total = as_operator(density).integral(meshes[0], replace(integration, region=region))
        return float(np.sum(total).real)

    def reaction(self, i: int, j: int) -> csr_array | None:
        """The part of a piece that has no derivatives."""
        blocks = self._blocks
        return self._matrix(blocks.reaction(i, j), i, j) if (i, j) in blocks.reactive else None

    def _matrix(self, form: Form, i: int, j: int) -> csr_array:
        blocks, operator = self._blocks, self._operator_for(form)
        return matrix_of(operator, blocks.trials[j], blocks.tests[i], blocks.integration)

    def _operator_for(self, form: Form) -> Operator:
        chosen = self.term.operator or DEFAULTS["operator"]
        if callable(chosen):
            return chosen(form)
        return make("operator", chosen, form=form)

    def _take_apart(self) -> None:
        term, spaces = self.term, self._snapshots.spaces
        where = Where(term.on, term.over, term.at, term.mesh)
        self._surveyed, self._remembers = False, True
        try:
            blocks = BlockForm(self._form, [*spaces] * 2, spaces, where, self._base)
        except RateError:  # It may have dt(dt(u)). Other forms do not pay for those fields.
            blocks = BlockForm(self._form, [*spaces] * 3, spaces, where, self._base)
        used = [spaces[jet.field % len(spaces)] for pair in blocks.jets for jet in pair if jet]
        if term.over and (seams := _seams_of(used, self._base)):
            where = replace(where, seams=seams)
            blocks = BlockForm(self._form, blocks.trials, spaces, where, self._base)
        self._blocks, self.differences_formulas = blocks, any(self._storage.uses)
        stored = point_spaces(function.space for function in blocks.functions)
        self._remembers = bool(stored)
        self._refuse_too_few_points(stored)
        self._surveyed, self.steering = True, {j % len(spaces) for j in blocks.steering}
        self.pieces: list[FieldPair] = [*blocks.pairs, *((i, None) for i in blocks.loaded)]
        self.unsteady, self.jets = blocks.unsteady, blocks.jets
        self.stateless: set[FieldPair] = set() if self.differences_formulas else set(blocks.uniform)
        state = [self._base.coefficients[state_name(j)] for j in range(len(spaces))]
        self.nonlinear = blocks.nonlinear or any(f is u for f in blocks.functions for u in state)

    def _refuse_too_few_points(self, stored: Sequence[PointSpace]) -> None:
        """The rule of a history variable suits a stiffness, but may leave a mass singular."""
        blocks = self._blocks
        for (i, j), space in itertools.product(blocks.reactive, stored[:1]):
            needed = blocks.tests[i].degree + blocks.trials[j].degree
            if needed > space.exactness | 1 and j % len(blocks.tests) == i:
                raise InputError(
                    f"this term has a history variable, whose quadrature of degree "
                    f"{space.exactness} is too low for its mass; give that part a term of its own, "
                    f"or the variable quadrature_degree = {needed}"
                )

    def _form(self, trials: Sequence[Expression], tests: Sequence[Expression], at: At) -> Any:
        form, n = cast(Form, self.term.form), len(tests)
        fields, rates, second_rates = trials[:n], trials[n : 2 * n], trials[2 * n :]

        def run(u: Sequence[Expression], v: Sequence[Expression]) -> Any:
            given, test = (tuple(u), tuple(v)) if self._many else (u[0], v[0])
            if not self._remembers:
                return form(given, test, at)
            with scope.entered(unknowns=scope.Unknowns(self._snapshots.spaces, given)):
                return form(given, test, at)

        if not self._surveyed:
            self._storage = Storage(self._snapshots)
        # Not always, as knowing its dt keeps every intermediate result alive.
        if self._storage.uses or not self._surveyed:
            rates = tuple(map(with_rate, rates, second_rates)) or rates
            fields = tuple(map(with_rate, fields, rates))
        rule = self._storage.rule(run, rates, at) if self._surveyed else self._storage.survey
        with scope.entered(evolving=True, rate_of=rule):
            return run(fields, tests)


def _seams_of(spaces: Spaces, base: Integration) -> tuple[Seam, ...]:
    """Those of these fields. Sides that two fields share are joined once."""
    own = (seam for seam in base.seams if any(seam.space is space for space in spaces))
    return tuple({(seam.mesh, seam.facets.members.tobytes()): seam for seam in own}.values())


class OperatorTerm:
    """An Operator, with the members of a FormTerm. What reads the time is seen on assembly."""

    nonlinear = differences_formulas = branches = False

    def __init__(self, term: Term, spaces: Spaces, base: Integration, clock: Clock) -> None:
        assert isinstance(term.form, Operator)
        if not {term.test, term.trial} <= set(range(len(spaces))):
            raise InputError(f"trial and test must be 0 to {len(spaces) - 1}")
        self.term, self._operator, self._clock = term, term.form, clock
        self._trial, self._test = spaces[term.trial], spaces[term.test]
        seams = _seams_of([self._trial, self._test], base)
        where = Where(term.on, term.over, term.at, term.mesh, seams)
        self._integration = replace(
            base, region=where.region([self._test, self._trial], base.stages)
        )
        given: dict[str, FieldPair] = {
            "matrix": (term.test, term.trial),
            "vector": (term.test, None),
        }
        self.pieces = [piece for method, piece in given.items() if gives(term.form, method)]
        self.unsteady: set[FieldPair] = set()
        self.stateless: set[FieldPair] = set()
        self.steering: set[int] = set()
        self.jets: set[Key] = set()

    def refresh(self) -> None:
        pass

    def reaction(self, i: int, j: int) -> csr_array | None:
        return self.assembled((i, j)) if (i, j) in self.pieces else None

    def assembled(self, piece: FieldPair) -> Any:
        readings = self._clock.readings
        if piece[1] is None:
            result: Any = -vector_of(self._operator, self._test, self._integration)
        else:
            result = matrix_of(self._operator, self._trial, self._test, self._integration)
        if self._clock.readings > readings:
            self.unsteady.add(piece)
        return result
