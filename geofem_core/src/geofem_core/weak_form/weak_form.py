"""The sum of a problem's terms, F(t, x, x', x''), and its derivatives.

The linear terms make K x + M x' + N x'' + c. What does not depend on the time is assembled once.
"""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Numbers
from ..arrays.sparse import magnitudes_times, times
from ..errors import InputError, located
from ..fields.function import Function
from ..forms.integration import Integration
from ..forms.time import Clock
from ..integrals.assemble import as_operator, chosen_stages
from ..integrals.blocks import state_name
from ..integrals.operator import Operator
from ..null_spaces.open_constants import ROUND_OFF, OpenConstant
from ..spaces.layout import Grid, Spaces, grid_of, joined_matrix, joined_vector, offsets
from ..spaces.mesh_space import MeshSpace
from .differences import Difference, Rate, derivatives, slopes
from .energies import residual_of
from .history import HistoryVariable, Memory
from .storage import Snapshots
from .terms import FieldPair, FormTerm, OperatorTerm, Term, Terms

AnalysedTerm = FormTerm | OperatorTerm
Assembled = dict[FieldPair, Any]
"""Assembled pieces: matrices, or else vectors."""


class WeakForm:
    """
    Args:
        terms: A form, a Term, or a list of these.
        spaces: The fields' spaces.
        many: Whether forms take tuples.
        base: The stages and the coefficients.
        time: What forms find as `at.t` at first; None if there is no time.
        offers_state: Whether forms find the present state as `at.u`.
        swept: A keyword that stands for the time, as the parameter of a sweep does.
    """

    def __init__(
        self,
        terms: Terms,
        spaces: Spaces,
        many: bool,
        base: Integration,
        time: float | None = None,
        offers_state: bool = False,
        swept: str = "",
    ) -> None:
        self.spaces, self._clock = spaces, Clock(time)
        self._starts = offsets(spaces)
        # The forms hold these Functions, the fields and then their rates; evaluations fill them.
        self._state = tuple(map(Function, [*spaces] * 3))
        state: dict[str, Any] = {state_name(j): field for j, field in enumerate(self._state)}
        if offers_state:
            state["u"] = self._state[: len(spaces)] if many else self._state[0]
        self._snapshots = Snapshots(spaces)
        known: list[Any] = [base.coefficients, state, self._snapshots, self._clock]
        known[:0] = [{swept: self._clock}] if swept else []
        keywords = getattr(base.coefficients, "given", base.coefficients)
        base = replace(base, coefficients=ChainMap(*known))
        variables = {n: q for n, q in keywords.items() if isinstance(q, HistoryVariable)}
        self.memory = Memory(variables, spaces, many, base)
        self.parts = TermList(terms, self._snapshots, many, base, self._clock)
        self._mass: csr_array | None = None
        self._stateless: dict[tuple[AnalysedTerm, FieldPair], Assembled] = {}
        self._matrices = _LinearTerms(self.parts, False, partial(_matrices, spaces))
        self._loads = _LinearTerms(self.parts, True, lambda share: -_vector(spaces, share))

    @property
    def nonlinear(self) -> bool:
        return any(part.nonlinear for part in self.parts)

    @property
    def matrices_vary(self) -> bool:
        return any(trial is not None for part in self.parts for _, trial in part.unsteady)

    @property
    def differences_formulas(self) -> bool:
        return any(part.differences_formulas for part in self.parts)

    @property
    def orders(self) -> list[int]:
        """Each field's highest derivative in time."""
        count, trials = len(self.spaces), {j for part in self.parts for _, j in part.pieces}
        return [max(k * (k * count + j in trials) for k in range(3)) for j in range(count)]

    @property
    def has_plain_mass(self) -> bool:
        """Whether each rate meets its own test function only, and neither has a derivative."""
        count = len(self.spaces)
        return all(
            trial._replace(field=trial.field - count) == test and not trial.derivative
            for part in self.parts
            for test, trial in part.jets
            if trial and trial.field >= count
        )

    @property
    def time(self) -> float | None:
        return self._clock.time

    def set_time(self, time: float | None) -> None:
        if time != self._clock.time:
            self._clock.time = time
            self.parts.refresh()
            self._stateless.clear()
            self._matrices.outdated = self._loads.outdated = True

    def linear_part(self) -> list[csr_array]:
        """K, M and N. They stay the same objects for as long as their values do."""
        return self._matrices.joined()

    def load(self) -> Numbers:
        """-c."""
        return self._loads.joined()

    def residual(self, x: Numbers, rate: Rate = None) -> Numbers:
        total = -self.load()
        for matrix, vector in zip(self.linear_part(), derivatives(x, rate), strict=False):
            total = total + times(matrix, vector) if matrix.nnz else total
        if self.nonlinear:
            total = total + _vector(self.spaces, self._at_state(x, rate, loads=True))
        return total

    @property
    def has_energy(self) -> bool:
        """Whether all that is nonlinear comes from energies, on meshes and with no history."""
        parts = [part for part in self.parts if part.nonlinear]
        return (
            bool(parts)
            and all(part.term.energy is not None for part in parts)
            and all(isinstance(space, MeshSpace) for space in self.spaces)
            and not self.memory
        )

    def energy(self, x: Numbers) -> float:
        """This process's share. If K is symmetric, its gradient is the steady `residual`."""
        self._set_state(x, None)
        linear = (x * (times(self.linear_part()[0], x) / 2 - self.load())).sum()
        terms = (part for part in self.parts if isinstance(part, FormTerm) and part.nonlinear)
        return float(linear.real) + sum(map(self.parts.energy, terms))

    def remember(self, x: Numbers) -> None:
        """Store the history variables at the end of an accepted step."""
        if self.memory:
            self._set_state(x, None)
            start = perf_counter()
            self.memory.store()
            self.parts.seconds += perf_counter() - start

    def jacobian(self, x: Numbers, rate: Difference | None = None) -> csr_array:
        """The derivative of `residual` by x."""
        if not self.nonlinear and rate is None:
            return self.linear_part()[0]
        return joined_matrix(self.blocks(x, rate))

    def blocks(self, x: Numbers, rate: Difference | None = None) -> Grid:
        share = _added(self._matrices.share(), self._at_state(x, rate, loads=False))
        return _grid(self.spaces, share, *slopes(rate))

    def mass(self, x: Numbers) -> csr_array:
        """dF/dx' + dF/dx''. It stays the same object for as long as it is known not to change."""
        if self._mass is not None:
            return self._mass
        of_rates = [(p, pair) for p in self.parts for pair in p.pieces if self._is_rate(pair)]
        if any(part.nonlinear for part, _ in of_rates) or 2 in self.orders:
            self._set_state(x, None)
            nonlinear = (self.parts.assembled(*key) for key in of_rates if key[0].nonlinear)
            share = _added(self._matrices.share(), *nonlinear)
            mass = joined_matrix(_grid(self.spaces, share, 0, 1, 1))
        else:
            mass = self.linear_part()[1]
        unsteady = any(pair in part.unsteady for part, pair in of_rates)
        if self.has_linear_mass and not (unsteady or any(part.branches for part in self.parts)):
            self._mass = mass
        return mass

    @property
    def has_linear_mass(self) -> bool:
        """Whether dF/dx' is the same at any state."""
        pairs = ((part, pair) for part in self.parts if part.nonlinear for pair in part.pieces)
        return all(pair in part.stateless for part, pair in pairs if self._is_rate(pair))

    def _is_rate(self, pair: FieldPair) -> bool:
        return (pair[1] or 0) >= len(self.spaces)

    def reaction(self, x: Numbers, rate: Difference | None, constant: OpenConstant) -> Numbers:
        """The Jacobian times a constant, in its own field, from the terms without derivatives."""
        self._set_state(x, rate)
        j, z = constant.field, constant.vector[constant.rows]
        total: Assembled = {}
        weights = {k * len(self.spaces) + j: slope for k, slope in enumerate(slopes(rate)) if slope}
        for part, (trial, weight) in product(self.parts, weights.items()):
            if (matrix := part.reaction(j, trial)) is not None:
                image = matrix @ z
                image[np.abs(image) <= ROUND_OFF * magnitudes_times(matrix, np.abs(z))] = 0
                total = _added(total, {(j, None): weight * image})
        return _vector(self.spaces, total)

    def is_linear_in(self, field: int) -> bool:
        return not any(field in part.steering for part in self.parts)

    def _set_state(self, x: Numbers, rate: Rate) -> None:
        difference = rate if isinstance(rate, Difference) else None
        self._snapshots.take(x, difference)
        vectors = [*derivatives(x, rate), *[np.zeros(len(x))] * 2][:3]
        values = (part for vector in vectors for part in np.split(vector, self._starts[1:-1]))
        for function, coefficients in zip(self._state, values, strict=True):
            function.coefficients = coefficients

    def _at_state(self, x: Numbers, rate: Rate, loads: bool) -> Assembled:
        self._set_state(x, rate)
        chosen = self.parts.chosen(nonlinear=True, loads=loads)
        for part, piece in chosen:
            if piece in part.stateless and (part, piece) not in self._stateless:
                self._stateless[part, piece] = self.parts.assembled(part, piece)
        return _added(*(self._stateless.get(key) or self.parts.assembled(*key) for key in chosen))


class TermList:
    """The terms, taken apart. `seconds` counts the time that has gone into them."""

    def __init__(
        self, terms: Terms, snapshots: Snapshots, many: bool, base: Integration, clock: Clock
    ) -> None:
        listed = terms if isinstance(terms, Sequence) and not isinstance(terms, str) else [terms]
        if not listed:
            raise InputError("a problem needs at least one term")
        self.seconds = 0.0
        self._parts: list[AnalysedTerm] = []
        for index, given in enumerate(listed):
            term = given if isinstance(given, Term) else Term(given)
            term = replace(term, name=term.name or (f"term {index}" if len(listed) > 1 else ""))
            with self._working_on(term):
                if (term.form is None) == (term.energy is None):
                    raise InputError("a term has either a form or an energy")
                if term.energy is not None:
                    term = replace(term, form=residual_of(term.energy))
                if isinstance(term.form, str | Mapping | type):
                    term = replace(term, form=as_operator(term.form))
                own = chosen_stages(term.quadrature, term.quadrature_degree, None)
                stages = replace(
                    base.stages,
                    quadrature=own.quadrature or base.stages.quadrature,
                    degree=base.stages.degree if own.degree is None else own.degree,
                )
                integration = replace(base, stages=stages)
                self._parts.append(
                    OperatorTerm(term, snapshots.spaces, integration, clock)
                    if isinstance(term.form, Operator)
                    else FormTerm(term, snapshots, many, integration, clock)
                )

    def __iter__(self) -> Iterator[AnalysedTerm]:
        return iter(self._parts)

    def chosen(self, nonlinear: bool, loads: bool) -> list[tuple[AnalysedTerm, FieldPair]]:
        parts = (part for part in self if part.nonlinear == nonlinear)
        return [(p, piece) for p in parts for piece in p.pieces if (piece[1] is None) == loads]

    def assembled(self, part: AnalysedTerm, piece: FieldPair) -> Assembled:
        with self._working_on(part.term):
            return {piece: part.assembled(piece)}

    def energy(self, part: FormTerm) -> float:
        with self._working_on(part.term):
            return part.energy()

    def refresh(self) -> None:
        for part in self:
            with self._working_on(part.term):
                part.refresh()

    @contextmanager
    def _working_on(self, term: Term) -> Iterator[None]:
        start = perf_counter()
        with located(term.name):
            yield
        self.seconds += perf_counter() - start


class _LinearTerms:
    """The matrices or the loads of the linear terms: a steady share, and one for the present."""

    def __init__(self, parts: TermList, loads: bool, join: Callable[[Assembled], Any]) -> None:
        self._parts, self._loads, self._join, self.outdated = parts, loads, join, True
        self._steady: Assembled | None = None
        self._present: Assembled = {}
        self._joined: Any = None

    def share(self) -> Assembled:
        self._update()
        return _added(self._steady or {}, self._present)

    def joined(self) -> Any:
        self._update()
        if self._joined is None:
            self._joined = self._join(self.share())
        return self._joined

    def _update(self) -> None:
        if not self.outdated:
            return
        steady: Assembled = {}
        present: Assembled = {}
        for part, piece in self._parts.chosen(nonlinear=False, loads=self._loads):
            if self._steady is None or piece in part.unsteady:
                share = self._parts.assembled(part, piece)
                if piece in part.unsteady:
                    present = _added(present, share)
                else:
                    steady = _added(steady, share)
        same = present.keys() == self._present.keys()
        if not (same and all((present[p] != self._present[p]).sum() == 0 for p in present)):
            self._present, self._joined = present, None
        self._steady, self.outdated = steady if self._steady is None else self._steady, False


def _added(*shares: dict[Any, Any]) -> dict[Any, Any]:
    total: dict[Any, Any] = {}
    for share in shares:
        for piece, value in share.items():
            total[piece] = total[piece] + value if piece in total else value
    return total


def _vector(spaces: Spaces, share: Assembled) -> Numbers:
    return joined_vector({test: load for (test, _), load in share.items()}, spaces)


def _grid(spaces: Spaces, share: Assembled, *weights: float) -> Grid:
    """The blocks of the fields and of their rates, each times its weight."""
    blocks = []
    for (i, trial), block in share.items():
        of_rate, j = divmod(trial or 0, len(spaces))
        if weight := weights[of_rate]:
            blocks.append({(i, j): block if weight == 1 else weight * block})
    return grid_of(_added(*blocks), spaces, spaces)


def _matrices(spaces: Spaces, share: Assembled) -> list[csr_array]:
    return [joined_matrix(_grid(spaces, share, *unit)) for unit in np.eye(3)]
