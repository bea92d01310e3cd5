"""A way past a stiff kink, such as that of a contact penalty.

Newton's method frees only one layer of cells from contact in each step, as the penalty holds all
behind it. A softer penalty acts over many layers (Hintermuller and Kunisch, SIAM J. Optim. 17,
2006). Any residual F can be softened: if L is its linearisation at a state without contact, then
L + share * (F - L) has that share of the penalty. The share is raised to 1 as the steps go.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from geofem_core import LinearSystem, SolveError
from geofem_core.extend import Floats

from .convergence import Gauge, Iterate, Solve

_FIRMER = 3  # The factor on the share in each step; its cube, if the step met no kink.
_LEAST_SHARE = 1e-16


class Softening:
    """
    Args:
        at: Evaluates the residual.
        system_at: Gives the Jacobian's system.
        inverse: Readies the linear solver for a matrix.
    """

    def __init__(
        self,
        at: Callable[[Floats], Iterate],
        system_at: Callable[[Floats], LinearSystem],
        inverse: Callable[[csr_array], Solve],
        gauge: Gauge,
    ) -> None:
        self._at, self._system_at, self._inverse, self._gauge = at, system_at, inverse, gauge

    def steps(self, stiff: Floats, others: Sequence[Floats]) -> Iterator[Iterate]:
        """None, unless the Jacobian is far softer at one of the other states. They may fail."""
        with suppress(SolveError, FloatingPointError):
            if found := self._softest(stiff, others):
                yield from self._path(*found)

    def _softest(self, stiff: Floats, others: Sequence[Floats]) -> tuple[Iterate, csr_array] | None:
        sizes, best, most = self._system_at(stiff).row_sizes, None, 0.0
        for x in others:
            with suppress(FloatingPointError):
                system = self._system_at(x)
                count = self._penalised(sizes, system.row_sizes)
                if count > most and np.isfinite((iterate := self._at(x)).size):
                    best, most = (iterate, system.matrix), count
        return best

    def _penalised(self, stiff: Floats, soft: Floats) -> float:
        """A measure of the rows that have grown much, or while others of their field have not."""
        same, grown, far = (
            self._gauge.norms(rows.astype(float))
            for rows in (
                np.abs(stiff - soft) < 1e-9 * soft,
                stiff > 1.0001 * soft,
                stiff > 10 * soft,
            )
        )
        return float(np.where(same > 0, grown, far).sum())

    def _path(self, base: Iterate, soft: csr_array) -> Iterator[Iterate]:
        gauge, solve = self._gauge, self._inverse(soft)
        step = solve(-base.residual)
        now = self._at(base.x + step)
        if not np.isfinite(now.size):
            return
        # The first share pushes back about as far as the step without contact goes.
        lengths, back = gauge.norms(step), gauge.norms(solve(now.residual))
        share = max(np.min(lengths / (back + 1e-300), where=lengths > 0, initial=1), _LEAST_SHARE)
        del solve
        while True:
            system = self._system_at(now.x)
            linear = -system.with_matrix(soft).residual(-base.residual, now.x - base.x)
            before = (1 - share) * linear + share * now.residual
            step = self._inverse(csr_array((1 - share) * soft + share * system.matrix))(-before)
            foreseen, now = -system.residual(-now.residual, step), self._at(now.x + step)
            if not np.isfinite(now.size):
                return
            yield now
            if share == 1:
                return
            surprise = gauge.norms(share * (now.residual - foreseen))
            smooth = (surprise <= 0.01 * gauge.norms(before)).all()
            share = min(share * _FIRMER ** (3 if smooth else 1), 1.0)
