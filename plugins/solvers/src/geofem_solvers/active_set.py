"""A Newton step within bounds, by the primal-dual active set method.

The step solves the linearised problem with the active bounds held like Dirichlet conditions. Then
bounds that pull are let go, bounds that are broken are added, and the step is corrected. This is a
semismooth Newton method (Hintermuller, Ito and Kunisch, SIAM J. Optim. 13, 2002).

It frees only one layer of cells in each solve. So where the set has far to go, springs stand in for
the bounds at first, and are stiffened from solve to solve. They only find the set: the result
meets the bounds exactly, and does not depend on them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from geofem_core import Solution, SolveError
from geofem_core.extend import Floats, Indices, Inequalities, times

RoughSolve = Callable[[Floats, float], Solution]
"""Takes b, and a relative tolerance."""

_QUICK, _MOST = 6, 100  # Solves without springs: before those are tried, and after.
_MANY = 100  # A set that grows by so many at once has far to go.
_FIRMER, _SLOWED = 5, 0.55
_ROUGH = 1e-3
_APART = 1e-3  # The diagonal entry of a held unknown, as a share of its own.


class ActiveSet:
    """The problem F + K s = B^T mu for the step s from x, with B (x + s) >= c.

    Args:
        inverse: Readies the linear solver for a matrix.
    """

    def __init__(
        self,
        bounds: Inequalities,
        matrix: csr_array,
        x: Floats,
        force: Floats,
        inverse: Callable[[csr_array], RoughSolve],
    ) -> None:
        self._bounds, self._matrix, self._inverse = bounds, matrix, inverse
        self._start, self._first_force, self._diagonal = x, force, matrix.diagonal()
        self._stiffness = bounds.stiffness(self._diagonal)
        self._step, self._force = np.zeros_like(x), force
        self._last: tuple[Solution, RoughSolve] | None = None

    def step(self, rtol: float) -> tuple[Solution, RoughSolve]:
        """The step, and the solve for further corrections that hold the same bounds."""
        left, active = self._balance()
        goal = rtol * float(np.linalg.norm(left))
        try:
            soft = None if self._iterate(active, goal, rtol, _QUICK) else self._by_springs()
        except SolveError:  # Until some bounds hold, the body may be free to fly off.
            soft = self._by_springs(floats=True)
        if soft is not None and not self._iterate(soft, goal, rtol, _MOST):
            raise SolveError("no set of active bounds was found; do they contradict each other?")
        assert self._last is not None
        return replace(self._last[0], x=self._step), self._last[1]

    def _balance(self) -> tuple[Floats, Indices]:
        return self._bounds.balance(self._start + self._step, self._force, self._diagonal)

    def _gaps(self) -> Floats:
        return self._bounds.gaps(self._start + self._step)

    def _move(self, change: Floats) -> None:
        self._step = self._step + change
        self._force = self._first_force + times(self._matrix, self._step)

    def _iterate(self, active: Indices, goal: float, rtol: float, most: int) -> bool:
        """Whether the set has settled within so many solves."""
        seen = set()
        for _ in range(most):
            seen.add(np.sort(active).tobytes())
            self._hold(active, rtol)
            left, following = self._balance()
            added, freed = np.setdiff1d(following, active), np.setdiff1d(active, following)
            if not (len(added) or len(freed)) or np.linalg.norm(left) <= goal:
                return True
            if most == _QUICK and len(added) > _MANY + 3 * len(active):
                return False
            if np.sort(following).tobytes() in seen:  # One at a time breaks the circle.
                following = np.concatenate([following, freed[1:] if not len(added) else freed])
            active = following
        return False

    def _hold(self, active: Indices, rtol: float) -> None:
        free, lift = self._bounds.holding(active)
        own = np.where(self._diagonal != 0, self._diagonal, np.abs(self._diagonal).max())
        reduced = _reduced(self._matrix, free, _APART * own)
        self._last = None  # The old factors go before the new ones come.
        inner, rows, springs = (
            self._inverse(reduced),
            self._bounds.rows[active],
            self._stiffness[active],
        )

        def solve(rhs: Floats, tolerance: float) -> Solution:
            closing = lift @ (rows @ rhs / springs)
            found = inner(free.T @ rhs, tolerance)
            return replace(found, x=free @ found.x + closing)

        closing = -(lift @ self._gaps()[active])
        found = inner(-(free.T @ (self._force + times(self._matrix, closing))), rtol)
        self._move(closing + free @ found.x)
        self._last = found, solve

    def _by_springs(self, floats: bool = False) -> Indices:
        """A set that is nearly right. The first springs are as soft as the body was in its step."""
        bounds, stiffness, self._last = self._bounds, self._stiffness, None
        work = abs(self._step @ (self._force - self._first_force))
        squares = stiffness @ (bounds.rows @ self._step) ** 2
        share = float(np.clip(work / squares if squares else 0.0, 1e-6 if floats else 1e-10, 0.04))
        moved, repeats = np.inf, 0
        while True:
            gaps = self._gaps()
            # Far weaker springs on the other bounds keep a floating body from being singular.
            springs = bounds.springs(share * stiffness * np.where(gaps < 0, 1, 1e-2 * floats))
            pull = bounds.rows.T @ (share * stiffness * np.minimum(gaps, 0))
            solve = self._inverse(csr_array(self._matrix + springs))
            self._move(solve(-self._force - pull, _ROUGH).x)
            del solve
            broken = self._gaps() < 0
            if share >= 1:
                return np.flatnonzero(broken)
            # Stiffer springs move the rim of the set less far, so they wait until it has slowed.
            before, moved = moved, int(np.count_nonzero(broken != (gaps < 0)))
            repeats = repeats + 1 if moved > _SLOWED * before and repeats < 3 else 0
            share *= 1 if repeats else _FIRMER ** (1 if moved else 3)


def _reduced(matrix: csr_array, free: csr_array, diagonal: Floats) -> csr_array:
    """Z^T K Z, with the `diagonal` for the unknowns that it leaves out."""
    kept = free.diagonal() != 0
    if free.nnz > kept.sum():
        return csr_array(free.T @ matrix @ free + diags_array(diagonal * ~kept))
    # The pattern stays, so that the ordering of the factors can stay too.
    rows = np.repeat(np.arange(len(kept), dtype=np.int32), np.diff(matrix.indptr))
    data = matrix.data * (kept[rows] & kept[matrix.indices])
    reduced = csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    reduced.setdiag(np.where(kept, matrix.diagonal(), diagonal))
    return reduced
