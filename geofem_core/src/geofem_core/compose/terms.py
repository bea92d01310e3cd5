"""The terms of a problem, and their sum as a residual and a Jacobian."""

import time
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..arrays import Floats
from ..data.mesh import GroupNames, Mesh
from ..defaults import DEFAULTS
from ..errors import GeofemWarning, InputError, located
from ..fields.function import Function
from ..forms.integrand import Form, check_signature
from ..forms.integration import Integration
from ..interfaces.operator import Operator
from ..registry import make
from .assemble import as_operator, matrix_of, vector_of
from .blocks import BlockMatrix, Blocks, Spaces, offsets, state_name
from .regions import Where


@dataclass(frozen=True, eq=False)
class Term:
    """One integral of a problem.

    Attributes:
        form: A residual `(u, v, at)`, linear in v. Or an Operator, which stands for a(u, v) - l(v).
        on, over, at, mesh: Where it is integrated, as in `assemble_matrix`.
        operator: What integrates the form: a name, or a function from a form to an Operator.
        trial, test: For an Operator in a problem of several fields, the fields' positions.
        name: What error messages call this term.
    """

    form: Form | Operator
    _: KW_ONLY
    on: GroupNames | None = None
    over: str | None = None
    at: ArrayLike | None = None
    mesh: Mesh | None = None
    operator: str | Callable[[Form], Operator] | None = None
    trial: int = 0
    test: int = 0
    name: str = ""

    def integrating(self, form: Form) -> Operator:
        if callable(self.operator):
            return self.operator(form)
        operator: Operator = make("operator", self.operator or DEFAULTS["operator"], form=form)
        return operator


class Sum:
    """Assembles a list of terms at any state of the fields. Linear terms are assembled once.

    Args:
        terms: A form, a Term, or a list of these.
        spaces: The fields' spaces.
        many: Whether forms take tuples.
        base: The stages and the coefficients.
        offers_state: Whether forms find the present state as `at.u`.
    """

    def __init__(
        self, terms: Any, spaces: Spaces, many: bool, base: Integration, offers_state: bool = False
    ) -> None:
        self.spaces, self.many, self.seconds = spaces, many, 0.0
        # The forms hold these Functions; each evaluation writes the state into their one vector.
        self._starts = offsets(spaces)
        self._state = np.zeros(self._starts[-1])
        fields = tuple(map(Function, spaces, np.split(self._state, self._starts[1:-1])))
        state: dict[str, Any] = {state_name(index): field for index, field in enumerate(fields)}
        if offers_state:
            state["u"] = fields if many else fields[0]
        base = replace(base, coefficients=ChainMap(base.coefficients, state))  # type: ignore[arg-type]
        self.operators: list[tuple[Term, Operator, Integration]] = []
        self.linear: list[tuple[Term, Blocks]] = []
        self.nonlinear: list[tuple[Term, Blocks]] = []
        listed = terms if isinstance(terms, list | tuple) else [terms]
        if not listed:
            raise InputError("a problem needs at least one term")
        for index, given in enumerate(listed):
            term = given if isinstance(given, Term) else Term(given)
            term = replace(term, name=term.name or (f"term {index}" if len(listed) > 1 else ""))
            with self._assembling(term):
                self._take_apart(term, base, fields)

    def residual(self, x: Floats) -> Floats:
        self._state[:] = x
        return np.asarray(self._constant_matrix @ x - self._load + self._vectors(self.nonlinear))

    def jacobian(self, x: Floats) -> csr_array:
        return self.blocks(x).joined() if self.nonlinear else self._constant_matrix

    def blocks(self, x: Floats) -> BlockMatrix:
        self._state[:] = x
        matrix = BlockMatrix(self.spaces, self.spaces)
        matrix.blocks.update(self._constant_blocks.blocks)
        return self._add_matrices(self.nonlinear, matrix)

    def _take_apart(self, term: Term, base: Integration, fields: Sequence[Function]) -> None:
        where, form, many = Where(term.on, term.over, term.at, term.mesh), term.form, self.many
        if isinstance(form, Operator):
            if not {term.test, term.trial} <= set(range(len(self.spaces))):
                raise InputError(f"trial and test must be 0 to {len(self.spaces) - 1}")
            region = where.region([self.spaces[term.test], self.spaces[term.trial]], base.stages)
            self.operators.append((term, form, replace(base, region=region)))
            return
        check_signature(form, 2)
        whole = form if many else lambda u, v, at: form(u[0], v[0], at)
        blocks = Blocks(whole, self.spaces, self.spaces, where, base)
        if len(blocks.integration.within) > 1:
            self._check_overlap(term, blocks)
        varies = blocks.nonlinear or any(
            used is field for used in blocks.functions for field in fields
        )
        (self.nonlinear if varies else self.linear).append((term, blocks))

    def _check_overlap(self, term: Term, blocks: Blocks) -> None:
        """A term on several meshes is cut to their overlap, which must not lose anything unseen."""
        integration = blocks.integration
        meshes = [getattr(space, "mesh", None) for space in self.spaces]
        if not (blocks.nonlinear or any(meshes[i] is not meshes[j] for i, j in blocks.pairs)):
            raise InputError(
                "this term has fields on different meshes that it does not couple, and would be "
                "integrated only where the meshes overlap; give each mesh a term of its own"
            )
        region = integration.region_for(
            *(s for s in self.spaces if getattr(s, "mesh", None) in integration.within)
        )
        assert region is not None
        unit, whole = as_operator(lambda at: 1.0), sum(pieces.measures().sum() for pieces in region)
        share = (
            float(unit.integral(integration.within[0], replace(integration, region=region))) / whole
        )
        if share == 0:
            raise InputError("the meshes of this term's fields do not meet where it is integrated")
        if share < 1 - 1e-7 and (term.on is not None or (blocks.loaded and not blocks.nonlinear)):
            warnings.warn(
                f"{term.name or 'a term'} is integrated over {share:.4%} of its region "
                "only, as the "
                "rest is not in the meshes of all of its fields",
                GeofemWarning,
                stacklevel=2,
            )

    @cached_property
    def _constant_blocks(self) -> BlockMatrix:
        matrix = BlockMatrix(self.spaces, self.spaces)
        for term, operator, integration in self.operators:
            if operator.gives("matrix"):
                with self._assembling(term):
                    block = matrix_of(
                        operator, self.spaces[term.trial], self.spaces[term.test], integration
                    )
                matrix.add((term.test, term.trial), block)
        return self._add_matrices(self.linear, matrix)

    @cached_property
    def _constant_matrix(self) -> csr_array:
        return self._constant_blocks.joined()

    @cached_property
    def _load(self) -> Floats:
        load = -self._vectors(self.linear)
        parts = np.split(load, self._starts[1:-1])
        for term, operator, integration in self.operators:
            if operator.gives("vector"):
                with self._assembling(term):
                    parts[term.test] += vector_of(operator, self.spaces[term.test], integration)
        return load

    def _add_matrices(self, terms: list[tuple[Term, Blocks]], matrix: BlockMatrix) -> BlockMatrix:
        for term, blocks in terms:
            with self._assembling(term):
                for i, j in blocks.pairs:
                    operator = term.integrating(blocks.bilinear(i, j))
                    matrix.add(
                        (i, j),
                        matrix_of(operator, self.spaces[j], self.spaces[i], blocks.integration),
                    )
        return matrix

    def _vectors(self, terms: list[tuple[Term, Blocks]]) -> Floats:
        parts = [np.zeros(space.size) for space in self.spaces]
        for term, blocks in terms:
            with self._assembling(term):
                for i in blocks.loaded:
                    parts[i] += vector_of(
                        term.integrating(blocks.linear(i)), self.spaces[i], blocks.integration
                    )
        return np.concatenate(parts)

    @contextmanager
    def _assembling(self, term: Term) -> Iterator[None]:
        start = time.perf_counter()
        with located(term.name):
            yield
        self.seconds += time.perf_counter() - start
