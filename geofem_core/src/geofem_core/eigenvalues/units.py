"""The sizes of a matrix's blocks, and the units of the fields that follow from them.

`labels` gives the field of each unknown, which is that of its equation too.
"""

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Indices
from ..arrays.sparse import magnitudes_times


def block_row_sizes(matrix: csr_array, labels: Indices) -> Floats:
    """[i, g]: the sum of |A[i, j]| over the unknowns j of field g."""
    fields = range(labels.max() + 1)
    return np.column_stack([magnitudes_times(matrix, 1.0 * (labels == g)) for g in fields])


def typical_blocks(row_sizes: Floats, labels: Indices) -> Floats:
    """[f, g]: the median of those sums over the rows of field f that have any."""
    sizes = np.zeros((row_sizes.shape[1],) * 2)
    for f, g in np.ndindex(sizes.shape):
        if (filled := row_sizes[(labels == f) & (row_sizes[:, g] > 0), g]).size:
            sizes[f, g] = np.median(filled)
    return sizes


def cell_eigenvalue(a: Floats, m: Floats) -> float:
    """The typical eigenvalue of one cell, in the field where that is least, from typical blocks.

    It is a / m for a field alone, and the geometric mean of two such for two that drive each other.
    """
    rates = np.divide(a, m.diagonal(), out=np.zeros_like(a), where=m.diagonal() > 0)
    fastest = np.sqrt(rates * rates.T).max(axis=1)
    return float(min(fastest[fastest > 0], default=not a.any()))


def balanced_units(blocks: Floats) -> Floats:
    """A unit for each field, such that in some units of the equations no block exceeds 1.

    Ward's least-squares fit of the logarithms does not depend on the units that were given. Ruiz's
    iteration then undoes the pull of weak blocks on that fit.
    """
    blocks = blocks + np.diag(~(blocks.any(axis=0) & blocks.any(axis=1)))
    (f, g), identity = np.nonzero(blocks), np.eye(len(blocks))
    fit = np.linalg.lstsq(np.hstack([identity[f], identity[g]]), -np.log(blocks[f, g]))[0]
    rows, columns = np.exp(fit).reshape(2, -1)
    for _ in range(10):
        scaled = blocks * np.outer(rows, columns)
        rows, columns = rows / np.sqrt(scaled.max(axis=1)), columns / np.sqrt(scaled.max(axis=0))
    return np.asarray(columns)
