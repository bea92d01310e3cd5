"""Morton's order, in which neighbours in space are mostly neighbours in memory."""

import numpy as np

from .dense import Floats, Indices


def morton_order(positions: Floats) -> Indices:
    """The order of points (p, n) along the curve. Equal positions stay together."""
    dim = positions.shape[1]
    bits = max(1, min(16, 32 // dim))
    spread = sum(((np.arange(1 << bits) >> bit) & 1) << (bit * dim) for bit in range(bits))
    low = np.array([column.min() for column in positions.T])
    scale = ((1 << bits) - 1) / (max(np.ptp(column) for column in positions.T) or 1.0)
    keys = np.zeros(len(positions), np.uint32)
    for axis in range(min(dim, 32)):
        steps = ((positions[:, axis] - low[axis]) * scale).astype(np.intp)
        keys |= (np.asarray(spread, np.uint32) << np.uint32(axis)).take(steps)
    return stable_order(keys)


def stable_order(keys: Indices) -> Indices:
    """argsort for 32-bit natural numbers. Sorting keys that carry their position is faster."""
    packed = keys.astype(np.uint64) << np.uint64(32)
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    return packed.astype(np.uint32).view(np.int32)


def ranks_in(order: Indices) -> Indices:
    """The inverse of a permutation."""
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    return ranks
