"""The sum of a problem's terms, F(t, x, x'), and its derivatives.

The linear terms make K x + M x' + c. What does not depend on the time is assembled once.
"""

from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Numbers
from ..errors import InputError, located
from ..fields.function import Function
from ..forms.integration import Integration
from ..forms.time import Clock
from ..interfaces.operator import Operator
from .blocks import BlockMatrix, Spaces, offsets, state_name
from .terms import FormTerm, OperatorTerm, Piece, Term

Part = FormTerm | OperatorTerm
Pieces = dict[Piece, Any]


class Sum:
    """
    Args:
        terms: A form, a Term, or a list of these.
        spaces: The fields' spaces.
        many: Whether forms take tuples.
        base: The stages and the coefficients.
        time: What forms find as `at.t` at first; None if there is no time.
        offers_state: Whether forms find the present state as `at.u`.
    """

    def __init__(
        self,
        terms: Any,
        spaces: Spaces,
        many: bool,
        base: Integration,
        time: float | None = None,
        offers_state: bool = False,
    ) -> None:
        self.spaces, self.seconds, self._clock = spaces, 0.0, Clock(time)
        self._starts = offsets(spaces)
        # The forms hold these Functions, the fields and then their rates; evaluations fill them.
        self._state = tuple(map(Function, [*spaces, *spaces]))
        state: dict[str, Any] = {state_name(j): field for j, field in enumerate(self._state)}
        if offers_state:
            state["u"] = self._state[: len(spaces)] if many else self._state[0]
        known: list[Any] = [base.coefficients, state, self._clock]
        base = replace(base, coefficients=ChainMap(*known))
        listed = terms if isinstance(terms, list | tuple) else [terms]
        if not listed:
            raise InputError("a problem needs at least one term")
        self._parts: list[Part] = []
        for index, given in enumerate(listed):
            term = given if isinstance(given, Term) else Term(given)
            term = replace(term, name=term.name or (f"term {index}" if len(listed) > 1 else ""))
            with self._assembling(term):
                self._parts.append(
                    OperatorTerm(term, spaces, base, self._clock)
                    if isinstance(term.form, Operator)
                    else FormTerm(term, spaces, many, base, self._clock)
                )
        self._matrices, self._loads = _Linear(self, loads=False), _Linear(self, loads=True)

    @property
    def nonlinear(self) -> bool:
        return any(part.nonlinear for part in self._parts)

    @property
    def matrices_vary(self) -> bool:
        return any(trial is not None for part in self._parts for _, trial in part.unsteady)

    @property
    def evolving(self) -> list[int]:
        """The fields that stand under dt."""
        count, trials = len(self.spaces), {j for part in self._parts for _, j in part.pieces}
        return [j for j in range(count) if count + j in trials]

    def set_time(self, time: float) -> None:
        if time != self._clock.time:
            self._clock.time = time
            for part in self._parts:
                with self._assembling(part.term):
                    part.refresh()
            self._matrices.outdated = self._loads.outdated = True

    def linear_part(self) -> tuple[csr_array, csr_array]:
        """K and M. They stay the same objects for as long as their values do."""
        return self._matrices.joined()

    def load(self) -> Numbers:
        """-c."""
        return self._loads.joined()

    def residual(self, x: Numbers, rate: Numbers | None = None) -> Numbers:
        stiffness, mass = self.linear_part()
        total = stiffness @ x - self.load() + (0 if rate is None else mass @ rate)
        return (
            total + self._vector(self._at_state(x, rate, loads=True)) if self.nonlinear else total
        )

    def jacobian(self, x: Numbers, rate: Numbers | None = None, weight: float = 0.0) -> csr_array:
        """dF/dx + weight * dF/dx'."""
        if not self.nonlinear and not weight:
            return self.linear_part()[0]
        return self.blocks(x, rate, weight).joined()

    def blocks(self, x: Numbers, rate: Numbers | None = None, weight: float = 0.0) -> BlockMatrix:
        pieces = _added(self._matrices.pieces(), self._at_state(x, rate, loads=False))
        return self._matrix(pieces, 1.0, weight)

    def _at_state(self, x: Numbers, rate: Numbers | None, loads: bool) -> Pieces:
        both = (x, np.zeros(len(x)) if rate is None else rate)
        values = (part for vector in both for part in np.split(vector, self._starts[1:-1]))
        for function, coefficients in zip(self._state, values, strict=True):
            function.coefficients = coefficients
        chosen = self._chosen(nonlinear=True, loads=loads)
        return _added(*({piece: self._assembled(part, piece)} for part, piece in chosen))

    def _chosen(self, nonlinear: bool, loads: bool) -> list[tuple[Part, Piece]]:
        parts = (part for part in self._parts if part.nonlinear == nonlinear)
        return [(p, piece) for p in parts for piece in p.pieces if (piece[1] is None) == loads]

    def _assembled(self, part: Part, piece: Piece) -> Any:
        with self._assembling(part.term):
            return part.assembled(piece)

    def _vector(self, pieces: Pieces) -> Numbers:
        spaces = enumerate(self.spaces)
        return np.concatenate([pieces.get((i, None), np.zeros(space.size)) for i, space in spaces])

    def _matrix(self, pieces: Pieces, *weights: float) -> BlockMatrix:
        """The blocks of the fields and of their rates, each times its weight."""
        matrix = BlockMatrix(self.spaces, self.spaces)
        for (i, trial), block in pieces.items():
            of_rate, j = divmod(trial or 0, len(self.spaces))
            if weight := weights[of_rate]:
                matrix.add((i, j), block if weight == 1 else weight * block)
        return matrix

    @contextmanager
    def _assembling(self, term: Term) -> Iterator[None]:
        start = perf_counter()
        with located(term.name):
            yield
        self.seconds += perf_counter() - start


class _Linear:
    """The matrices or the loads of the linear terms: a steady share, and one for the present."""

    def __init__(self, total: Sum, loads: bool) -> None:
        self._total, self._loads, self.outdated = total, loads, True
        self._steady: Pieces | None = None
        self._present: Pieces = {}
        self._joined: Any = None

    def pieces(self) -> Pieces:
        self._update()
        return _added(self._steady or {}, self._present)

    def joined(self) -> Any:
        self._update()
        if self._joined is None:
            total, pieces = self._total, self.pieces()
            self._joined = (
                -total._vector(pieces)
                if self._loads
                else (total._matrix(pieces, 1, 0).joined(), total._matrix(pieces, 0, 1).joined())
            )
        return self._joined

    def _update(self) -> None:
        if not self.outdated:
            return
        steady: Pieces = {}
        present: Pieces = {}
        for part, piece in self._total._chosen(nonlinear=False, loads=self._loads):
            if self._steady is None or piece in part.unsteady:
                value = {piece: self._total._assembled(part, piece)}
                if piece in part.unsteady:
                    present = _added(present, value)
                else:
                    steady = _added(steady, value)
        same = present.keys() == self._present.keys()
        if not (same and all((present[p] != self._present[p]).sum() == 0 for p in present)):
            self._present, self._joined = present, None
        self._steady, self.outdated = steady if self._steady is None else self._steady, False


def _added(*shares: Pieces) -> Pieces:
    total: Pieces = {}
    for share in shares:
        for piece, value in share.items():
            total[piece] = total[piece] + value if piece in total else value
    return total
