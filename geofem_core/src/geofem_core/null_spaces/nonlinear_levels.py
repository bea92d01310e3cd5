"""Whether a nonlinear residual ignores a constant that its Jacobian leaves open at one state.

For -laplace(u) + u^3, a constant is open at u = 0 alone.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Numbers
from ..arrays.sparse import magnitudes_times
from ..forms.integrand import NotFiniteError
from .open_constants import OpenConstant

_FACTORS = 100.0 ** np.arange(8)  # Radiation shows only at hundreds of kelvin.


def size_of(constant: OpenConstant, start: Numbers, load: Numbers, jacobian: csr_array) -> float:
    """A value that the field may well take: its start, or what the load would make of one cell."""
    largest, rows = constant.partition.team.largest, constant.rows
    stiffness = largest(magnitudes_times(jacobian, np.abs(constant.vector))[rows].max())
    driven = largest(np.abs(load[rows]).max()) / stiffness if stiffness else 0.0
    return float(max(largest(np.abs(start[rows]).max()), driven)) or 1.0


def telling_shift(
    constant: OpenConstant,
    start: Numbers,
    residual: Callable[[Numbers], Numbers],
    jacobian: csr_array,
) -> float:
    """A multiple of the constant that the residual notices, or else zero.

    The best is the least that changes it by as much as the load; contact does so on one side only.
    """
    partition, load = constant.partition, residual(start)
    size, summed = size_of(constant, start, load, jacobian), partition.sharing.summed
    noise = summed(np.random.default_rng(0).uniform(0, 1e-3 * size, len(start)))
    near, free = start + noise * constant.vector, np.zeros(len(start), bool)
    before, free[partition.free] = residual(near), True

    def by_field(vector: Numbers) -> Numbers:
        sizes = np.where(free, np.abs(vector), 0)
        return np.asarray(partition.team.largest([sizes[r].max(initial=0) for r in partition.rows]))

    stiffness = by_field(magnitudes_times(jacobian, np.abs(constant.vector)))
    terms = by_field(magnitudes_times(jacobian, np.abs(near)) + np.abs(before))
    loads, noticed = by_field(load), 0.0
    for shift in size * np.outer(_FACTORS, [1, -1]).ravel():
        with suppress(NotFiniteError):
            change = residual(near + shift * constant.vector) - before
            moved = by_field(summed(partition.folded(change)))
            seen = moved > 1e-11 * (abs(shift) * stiffness + terms)
            if (seen & (moved >= 0.01 * loads)).any():
                return float(shift)
            noticed = noticed or float(shift * seen.any())
    return noticed
