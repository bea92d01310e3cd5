"""Conditions that fix combinations of unknowns, as a change of variables.

Elimination solves them for some unknowns: x[pivots] + R x = g. Each such sum becomes a variable z
in the place of its pivot, and is fixed like any other. So x = Q z, with Q = I - R.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays.dense import Indices, Numbers
from ..arrays.sparse import stacked
from ..errors import InputError, warn_at_caller
from .directions import SMOOTH
from .dirichlet import Constraint
from .elimination import ALIKE, eliminated
from .ties import Ties

_DEPENDENT = 1e-10
_SLIGHT = 0.15  # Walls that meet at a smaller angle are hardly meant as a corner.


class Combinations:
    """All conditions that have `weights`, and what other conditions fix among their unknowns.

    Args:
        conditions: All of them, each with its unknowns' places in x.
        fixed: The mask of the unknowns that conditions without weights hold.
        ties: The equations are put in terms of the unknowns that these leave.

    Attributes:
        pivots: The unknowns whose variables are fixed.
        rest: R, as a square matrix.
    """

    def __init__(
        self, conditions: Sequence[tuple[Constraint, Indices]], fixed: Indices, ties: Ties
    ) -> None:
        identity, last = eye_array(len(fixed), format="csr"), np.zeros(len(fixed), int)
        parts, owners = [], []
        for position, (condition, dofs) in enumerate(conditions):
            if condition.weights is None:
                last[dofs] = position
            else:
                parts.append(csr_array(condition.weights @ identity[dofs]))
                owners.append(np.full(parts[-1].shape[0], position))
        self._heights = [part.shape[0] for part in parts]
        touched = np.unique(ties.folded_rows(stacked(parts)).indices)
        self._plain = touched[fixed[touched]]
        rows = stacked([*parts, identity[self._plain]])
        ranks = np.concatenate([*owners, last[self._plain]])
        of_walls = np.array([condition._follows_wall for condition, _ in conditions])[ranks]
        # A periodic side and its image each see half of a wall, so their normals differ a little.
        images = of_walls & (abs(rows)[:, ties.dofs].sum(axis=1) > 0)
        exact = np.array([condition._exact for condition, _ in conditions])[ranks]
        self._order = order = np.lexsort([images, -ranks, exact])  # The later condition holds.
        self._rows, self._owners = rows[order], ranks[order]
        alike = np.select([images, exact], [np.tan(SMOOTH), _DEPENDENT], ALIKE)[order]
        found = eliminated(folded := ties.folded_rows(self._rows), alike)
        self._implied = np.setdiff1d(np.flatnonzero(exact[order]), found.equations)
        self._implied_by = csr_array(folded[self._implied][:, found.pivots])
        self.pivots, self._combination = found.pivots, found.combination
        self.rest = csr_array(identity[found.pivots].T @ found.rest)
        on_walls = abs(self._rows[found.equations]) @ abs(rows[of_walls]).sum(axis=0) > 0
        on_walls &= ~exact[order][found.equations]
        if count := np.count_nonzero(on_walls & (found.novelty < _SLIGHT)):
            warn_at_caller(
                f"at {count} nodes, two conditions hold directions that are nearly the same, so "
                "these act as a corner and cannot slide. If they belong to one smooth wall, name "
                "all of its groups in one condition"
            )

    def values(self, weighted: Sequence[Numbers], plain: Numbers) -> Numbers:
        """z[pivots], from the values of the conditions with weights, and the others' within x."""
        given = np.concatenate([*weighted, plain[self._plain]])
        values, asked = self._combination @ given[self._order], given[self._order[self._implied]]
        sizes = abs(self._implied_by) @ np.abs(values) + np.abs(asked)
        if count := np.count_nonzero(
            np.abs(self._implied_by @ values - asked) > 1e-8 * sizes + 1e-13 * np.abs(given).max()
        ):
            raise InputError(
                f"{count} equations of a tie contradict its others, or other conditions"
            )
        return np.asarray(values)

    def values_transposed(self, weights: Numbers) -> tuple[list[Numbers], Numbers]:
        """From weights on z, those on the two arguments of `values`."""
        given = np.empty(len(self._order), np.result_type(weights, self._combination.dtype))
        given[self._order] = self._combination.T @ weights[self.pivots]
        *weighted, own = np.split(given, np.cumsum(self._heights))
        plain = weights.astype(given.dtype)
        plain[self.pivots] = 0
        plain[self._plain] += own
        return weighted, plain

    def motion(self, position: int, weights: Numbers) -> Numbers:
        """The transpose of `forces`."""
        shares = (self._rows.conj() @ weights) * (self._owners == position)
        motion = np.zeros(len(weights), np.result_type(shares, self._combination.dtype))
        motion[self.pivots] = self._combination.conj() @ shares
        return motion

    def forces(self, position: int, folded: Numbers) -> Numbers:
        """What one condition exerts on the unknowns, given the folded residual."""
        multipliers = self._combination.conj().T @ folded[self.pivots]
        return np.asarray(self._rows.conj().T @ (multipliers * (self._owners == position)))
