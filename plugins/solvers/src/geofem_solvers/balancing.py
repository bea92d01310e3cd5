"""Weights for the equations of fields in unlike units, for a method that minimises the residual."""

from collections.abc import Callable

import numpy as np

from geofem_core import LinearSystem
from geofem_core.extend import Floats

_ALIKE = 1e4
_WEAKEST = 1e-3


def equation_weights(
    system: LinearSystem, preconditioner: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats | None]:
    """A function from b to the weight of each row, or to None if the fields are alike as they are.

    A field's equations are as large as its load, or as what the other fields' loads pass on to it.
    """
    counts = [len(field.free) for field in system.fields]
    if len(counts) < 2:
        return lambda rhs: None
    noise = np.random.default_rng(0).standard_normal(sum(counts)).astype(system.matrix.dtype)
    parts = (noise * np.repeat(unit, counts) for unit in np.eye(len(counts)))
    images = [system.norms(system.matrix @ preconditioner(part)) for part in parts]
    gains = np.array(images).T / np.maximum(system.norms(noise), 1e-300)
    # A smooth load passes on far more than a rough one, so couplings are made as weak as they can
    # all be at once. What a circle of them gains does not depend on the weights.
    np.fill_diagonal(gains, 0)
    gains /= max(np.abs(np.linalg.eigvals(gains)).max(), _WEAKEST)
    np.fill_diagonal(gains, 1)

    def weights(rhs: Floats) -> Floats | None:
        sizes = system.norms(rhs)
        for _ in counts[1:]:
            sizes = (gains * sizes).max(axis=1)
        sizes[sizes == 0] = sizes.max()
        return None if sizes.max() < _ALIKE * sizes.min() else np.repeat(1 / sizes, counts)

    return weights
