"""A small table times many columns: how points and Functions are evaluated on a block.

BLAS would start threads of its own inside ours, and its rounding can depend on where in a block a
piece falls, which changes with the number of threads.
"""

import numpy as np

from geofem_core.extend import Floats, kernel

from .packs import LANES, pack, packs, whole_packs
from .views import frozen


def table_product(table: Floats, data: Floats) -> Floats:
    """table (r, k) @ data (b, k, m)."""
    count, inner, columns = data.shape
    padded = np.require(whole_packs(data), np.float64, ["C", "W"]).reshape(count, inner, -1, LANES)
    result = np.empty((count, len(table), *padded.shape[2:]))
    multiply_packs(frozen(table, np.float64), padded, result)
    return result.reshape(count, len(table), -1)[:, :, :columns]


@kernel
def multiply_packs(table: Floats, data: Floats, result: Floats) -> None:
    source, target = packs(data), packs(result)
    for b in range(len(source)):
        for r in range(len(table)):
            for column in range(source.shape[2]):
                total = pack(0.0)
                for k in range(table.shape[1]):
                    total += table[r, k] * source[b, k, column]
                target[b, r, column] = total
