"""A problem's bounds at one time, once the Dirichlet and periodic conditions are taken out."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import stacked
from ..errors import InputError
from .bounds import Bound, Inequalities
from .elimination import ALIKE
from .partition import DofPartition


class Contact:
    """
    Args:
        partition: It has the bounds.
        base: An x that has the values of the fixed unknowns.
        time: What the bounds may depend on.

    Attributes:
        inequalities: What the bounds ask of the free unknowns.
    """

    def __init__(self, partition: DofPartition, base: Numbers, time: float | None) -> None:
        self._partition, self._weights = partition, stacked(list(partition.bounds.values()))
        limits = np.concatenate([bound.limits(time) for bound in partition.bounds])
        fixed_part = partition.extended(np.zeros(len(partition.free)), base)
        if np.iscomplexobj(fixed_part):
            raise InputError("bounds need a real problem, and this one is complex")
        rows, wanting = partition.on_free(self._weights), limits - self._weights @ fixed_part
        lengths = np.sqrt(rows.power(2).sum(axis=1))
        sizes = np.abs(limits) + np.abs(base[self._weights.indices]).max()
        slack = ALIKE * np.abs(fixed_part).max() * (lengths > 0) + 1e-9 * sizes
        if (broken := (lengths <= ALIKE) & (wanting > slack)).any():
            raise InputError(
                "a Dirichlet condition fixes values beyond the bounds, by up to "
                f"{wanting[broken].max():.3g}"
            )
        self._kept = np.flatnonzero(lengths > ALIKE)
        self._lengths, self._limits = lengths[self._kept], np.abs(limits[self._kept])
        unit_rows = csr_array(diags_array(1 / self._lengths) @ rows[self._kept])
        self.inequalities = Inequalities(unit_rows, wanting[self._kept] / self._lengths)

    def overstep(self, x: Numbers) -> float:
        """How far x lies beyond the bounds; 0 if that is no more than a solver's tolerance."""
        beyond = -self.inequalities.gaps(x[self._partition.free])
        return float(beyond.max(where=beyond > self._near(x), initial=0))

    def _near(self, x: Numbers) -> Floats:
        return np.asarray(1e-7 * (self._limits + np.abs(x[self._weights.indices]).max()))

    def forces(self, x: Numbers, residual: Numbers) -> dict[Bound, Floats]:
        """What each bound exerts on the unknowns, at a solution x with that residual."""
        partition, own = self._partition, self.inequalities
        force, gaps = partition.restricted(residual), own.gaps(x[partition.free])
        touching = np.flatnonzero(gaps <= self._near(x))
        touching = touching[np.argsort(-(own.rows @ force)[touching], kind="stable")]
        multipliers = np.zeros(self._weights.shape[0])
        found = own.holding(touching)[1].T @ force
        multipliers[self._kept[touching]] = found / self._lengths[touching]
        cuts = np.cumsum([weights.shape[0] for weights in partition.bounds.values()])[:-1]
        each = zip(partition.bounds.items(), np.split(multipliers, cuts), strict=True)
        return {bound: weights.T @ part for (bound, weights), part in each}


def with_springs(matrix: csr_array, partition: DofPartition) -> csr_array:
    """The matrix as if all bounds held, for the search for what is free to move."""
    if not partition.bounds:
        return matrix
    weights = stacked(list(partition.bounds.values()))
    each = Inequalities(weights, np.zeros(weights.shape[0]))
    return csr_array(matrix + each.springs(each.stiffness(matrix.diagonal())))
