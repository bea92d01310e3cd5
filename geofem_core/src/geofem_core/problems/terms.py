"""The terms of a problem, each as pieces that an operator can assemble."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from ..data.mesh import GroupNames, Mesh
from ..defaults import DEFAULTS
from ..errors import GeofemWarning, InputError, RateError
from ..forms import scope
from ..forms.at import At
from ..forms.expression import Expression
from ..forms.integrand import Form, check_signature
from ..forms.integration import Integration
from ..forms.time import Clock, with_rate
from ..integrals.assemble import as_operator, matrix_of, vector_of
from ..integrals.blocks import Blocks, state_name
from ..integrals.layout import Spaces
from ..integrals.regions import Where
from ..interfaces.operator import Operator, gives
from ..registry import make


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
    """

    form: Form | Operator | str
    _: KW_ONLY
    on: GroupNames | None = None
    over: str | None = None
    at: ArrayLike | None = None
    mesh: Mesh | None = None
    operator: str | Callable[[Form], Operator] | None = None
    trial: int = 0
    test: int = 0
    name: str = ""


Piece = tuple[int, int | None]
"""A test field, and a trial field or None for the load. Of n fields, n + j is dt of field j."""


class FormTerm:
    """A form in the fields and their rates, taken apart into pieces that are linear.

    Attributes:
        nonlinear: Whether the pieces are those of a residual and its Jacobian at the state.
        unsteady: The pieces that depend on the time.
        stateless: Those pieces of a Jacobian that are the same at any state.
    """

    def __init__(
        self, term: Term, spaces: Spaces, many: bool, base: Integration, clock: Clock
    ) -> None:
        check_signature(term.form, 2)
        self.term, self._spaces, self._many, self._base = term, spaces, many, base
        self.unsteady: set[Piece]
        readings, self._branches = clock.readings, False
        try:
            with scope.entered(tracing=clock.time is not None):
                self._take_apart()
        except Exception as error:
            if clock.readings == readings or isinstance(error, RateError):
                raise
            self._branches = True  # It needs t as one number, say for an if.
        self.refresh()
        if clock.readings == readings:
            self.unsteady.clear()
        if len(self._blocks.integration.within) > 1:
            _check_overlap(term, self._blocks)

    def refresh(self) -> None:
        """Look again at a form that may have other pieces at this time."""
        if self._branches:
            self._take_apart()
            self.unsteady = set(self.pieces)

    def assembled(self, piece: Piece) -> Any:
        (i, j), blocks = piece, self._blocks
        if j is None:
            return vector_of(
                self._operator_for(blocks.linear(i)), blocks.tests[i], blocks.integration
            )
        operator = self._operator_for(blocks.bilinear(i, j))
        return matrix_of(operator, blocks.trials[j], blocks.tests[i], blocks.integration)

    def _operator_for(self, form: Form) -> Operator:
        chosen = self.term.operator or DEFAULTS["operator"]
        operator: Operator = (
            chosen(form) if callable(chosen) else make("operator", chosen, form=form)
        )
        return operator

    def _take_apart(self) -> None:
        term, spaces = self.term, self._spaces
        where = Where(term.on, term.over, term.at, term.mesh)
        self._has_rates = True
        with scope.entered(rates_read=[]) as now:
            self._blocks = blocks = Blocks(self._form, [*spaces] * 2, spaces, where, self._base)
        self._has_rates = bool(now.rates_read)
        self.pieces: list[Piece] = [*blocks.pairs, *((i, None) for i in blocks.loaded)]
        self.unsteady = blocks.unsteady
        self.stateless: set[Piece] = set(blocks.uniform)
        state = [self._base.coefficients[state_name(j)] for j in range(len(spaces))]
        self.nonlinear = blocks.nonlinear or any(f is u for f in blocks.functions for u in state)

    def _form(self, trials: Sequence[Expression], tests: Sequence[Expression], at: At) -> Any:
        form, fields = self.term.form, tuple(trials[: len(tests)])
        if self._has_rates:  # Not always, as knowing its dt keeps every intermediate result alive.
            fields = tuple(map(with_rate, fields, trials[len(tests) :]))
        assert callable(form)
        with scope.entered(evolving=True):
            return form(fields, tests, at) if self._many else form(fields[0], tests[0], at)


class OperatorTerm:
    """An Operator, with the members of a FormTerm. What reads the time is seen on assembly."""

    nonlinear = False

    def __init__(self, term: Term, spaces: Spaces, base: Integration, clock: Clock) -> None:
        assert isinstance(term.form, Operator)
        if not {term.test, term.trial} <= set(range(len(spaces))):
            raise InputError(f"trial and test must be 0 to {len(spaces) - 1}")
        self.term, self._operator, self._clock = term, term.form, clock
        self._trial, self._test = spaces[term.trial], spaces[term.test]
        where = Where(term.on, term.over, term.at, term.mesh)
        self._integration = replace(
            base, region=where.region([self._test, self._trial], base.stages)
        )
        given: dict[str, Piece] = {"matrix": (term.test, term.trial), "vector": (term.test, None)}
        self.pieces = [piece for method, piece in given.items() if gives(term.form, method)]
        self.unsteady: set[Piece] = set()
        self.stateless: set[Piece] = set()

    def refresh(self) -> None:
        pass

    def assembled(self, piece: Piece) -> Any:
        readings = self._clock.readings
        if piece[1] is None:
            result: Any = -vector_of(self._operator, self._test, self._integration)
        else:
            result = matrix_of(self._operator, self._trial, self._test, self._integration)
        if self._clock.readings > readings:
            self.unsteady.add(piece)
        return result


def _check_overlap(term: Term, blocks: Blocks) -> None:
    """A term on several meshes is cut to their overlap, which must not lose anything unseen."""
    integration = blocks.integration
    meshes = [getattr(space, "mesh", None) for space in blocks.trials]
    if not (blocks.nonlinear or any(meshes[i] is not meshes[j] for i, j in blocks.pairs)):
        raise InputError(
            "this term has fields on different meshes that it does not couple, and would be "
            "integrated only where the meshes overlap; give each mesh a term of its own"
        )
    region = integration.region_for(
        *(s for s in blocks.tests if getattr(s, "mesh", None) in integration.within)
    )
    assert region is not None
    unit, whole = as_operator(lambda at: 1.0), sum(pieces.measures().sum() for pieces in region)
    share = float(unit.integral(integration.within[0], replace(integration, region=region))) / whole
    if share == 0:
        raise InputError("the meshes of this term's fields do not meet where it is integrated")
    if share < 1 - 1e-7 and (term.on is not None or (blocks.loaded and not blocks.nonlinear)):
        warnings.warn(
            f"{term.name or 'a term'} is integrated over {share:.4%} of its region only, as the "
            "rest is not in the meshes of all of its fields",
            GeofemWarning,
            stacklevel=2,
        )
