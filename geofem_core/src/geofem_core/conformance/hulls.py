"""Whether convex hulls meet, by linear programming: an oracle that shares nothing with detectors.

Hulls of a_i and b_j meet if some s, t >= 0 have sum s_i a_i = sum t_j b_j and sum s = sum t = 1.
With sum s = sum t <= 1 instead, zero is always feasible, so many pairs fit into one program.
"""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import bsr_array

from ..arrays.dense import Floats, Indices

_BATCH = 500


def near_pairs(first: Floats, second: Floats) -> tuple[Indices, Indices]:
    """The pairs from two families (m, k, n) whose bounding boxes meet, to round-off."""
    slack = 1e-12 * np.abs(second).max()
    low, high = second.min(axis=1) - slack, second.max(axis=1) + slack
    near = [
        np.flatnonzero(((low <= member.max(axis=0)) & (member.min(axis=0) <= high)).all(axis=1))
        for member in first
    ]
    return np.repeat(np.arange(len(first)), [len(found) for found in near]), np.concatenate(near)


def meet(first: Floats, second: Floats, counted: Indices | None = None) -> Indices:
    """A mask: whether the hulls of first[p] and second[p] have a point in common.

    With a mask `counted` (pairs, k), only points that need a counted vertex of first[p] matter.
    """
    counted = np.ones(first.shape[:2]) if counted is None else counted
    found = np.zeros(len(first), bool)
    for start in range(0, len(first), _BATCH):
        batch = slice(start, start + _BATCH)
        found[batch] = _greatest_weights(first[batch], second[batch], counted[batch]) > 1e-3
    return found


def _greatest_weights(first: Floats, second: Floats, counted: Indices) -> Floats:
    count, own, dim = first.shape
    vertices = np.concatenate([first, second], axis=1) - first[:, :1]
    vertices /= np.maximum(np.abs(vertices).max(axis=(1, 2), keepdims=True), 1e-300)
    in_first = np.arange(vertices.shape[1]) < own
    balance = np.pad(vertices, [(0, 0), (0, 0), (0, 1)], constant_values=1).swapaxes(1, 2)
    gains = np.pad(counted.astype(float), [(0, 0), (0, second.shape[1])])
    diagonal = np.arange(count), np.arange(count + 1)
    result = linprog(
        -gains.ravel(),
        A_ub=bsr_array((np.tile(1.0 * in_first, (count, 1, 1)), *diagonal)),
        b_ub=np.ones(count),
        A_eq=bsr_array((balance * np.where(in_first, 1, -1), *diagonal)),
        b_eq=np.zeros(count * (dim + 1)),
    )
    return (gains * result.x.reshape(gains.shape)).sum(axis=1)
