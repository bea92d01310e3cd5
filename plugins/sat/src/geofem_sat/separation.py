"""Whether two convex hulls are disjoint.

They are, exactly when their projections on some axis are; and the axis through their closest points
is such an axis (Green and Antil, theorem 4.2). Those points are found by Wolfe's algorithm for the
point of least norm in the hull of all differences u - v (Math. Programming 11, 1976).

The answer "disjoint" is only ever given for an axis whose projections were seen to be apart. So
round-off, or an iteration that stalls, can name a pair too many but never loses one.
"""

from typing import NamedTuple

import numpy as np

from geofem_core.extend import Floats, Indices, kernel, orthogonalise, subkernel

subkernel(orthogonalise)


class Workspace(NamedTuple):
    axis: Floats  # (n,): the point of least norm so far.
    corral: Floats  # (n + 1, n): the differences that span it,
    weights: Floats  # (n + 1,): and its convex weights among them.
    affine: Floats  # (n + 1,): the weights of the least point in their affine hull.
    basis: Floats  # (n, n): orthogonal directions of that hull,
    shares: Floats  # (n, n): and Gram-Schmidt's factors.


@kernel
def settle(
    first: Floats,
    second: Floats,
    pairs: Indices,
    tolerances: Floats,
    meet: Indices,
    work: Workspace,
) -> None:
    """meet[i] = whether the hulls of first[pairs[i, 0]] and second[pairs[i, 1]] meet."""
    for i in range(len(pairs)):
        meet[i] = hulls_meet(first[pairs[i, 0]], second[pairs[i, 1]], tolerances[i], work)


@subkernel
def hulls_meet(first: Floats, second: Floats, tolerance: float, work: Workspace) -> bool:
    """For vertex sets of shape (k, n) and (l, n)."""
    axis, corral, dim = work.axis, work.corral, len(work.axis)
    for d in range(dim):
        axis[d] = corral[0, d] = first[0, d] - second[0, d]
    work.weights[0], size, square = 1.0, 1, inner(axis, axis)
    for _ in range(16 * (dim + len(first) + len(second))):
        if size > dim or square <= tolerance * tolerance:
            return True  # The closest points coincide, so there is no axis.
        low, nearest = extreme(first, second[0], axis, 1.0)
        high, farthest = extreme(second, second[0], axis, -1.0)
        if low + high > tolerance * np.sqrt(square):
            return False
        for d in range(dim):
            corral[size, d] = first[nearest, d] - second[farthest, d]
        work.weights[size] = 0.0
        size, before = shrink_corral(size + 1, work), square
        square = inner(axis, axis)
        if not square < before:
            return True
    return True


@subkernel
def extreme(vertices: Floats, origin: Floats, axis: Floats, sign: float) -> tuple[float, int]:
    """The least of sign * axis . (vertex - origin), and the vertex that has it."""
    least, which = np.inf, 0
    for vertex in range(len(vertices)):
        height = 0.0
        for d in range(len(axis)):
            height += axis[d] * (vertices[vertex, d] - origin[d])
        if sign * height < least:
            least, which = sign * height, vertex
    return least, which


@subkernel
def shrink_corral(size: int, work: Workspace) -> int:
    """Move toward the affine hull's least point, dropping each vertex whose weight runs out."""
    weights, affine = work.weights, work.affine
    while True:
        least_in_affine_hull(size, work)
        step, dropped = 1.0, -1
        for k in range(size):
            if affine[k] < 0 and weights[k] <= step * (weights[k] - affine[k]):
                step, dropped = weights[k] / (weights[k] - affine[k]), k
        for k in range(size):
            weights[k] += step * (affine[k] - weights[k])
        if dropped < 0:
            return size
        size -= 1
        weights[dropped] = weights[size]
        for d in range(len(work.axis)):
            work.corral[dropped, d] = work.corral[size, d]


@subkernel
def least_in_affine_hull(size: int, work: Workspace) -> None:
    """Set `axis` to that point and `affine` to its weights, by Gram-Schmidt on the edges."""
    axis, affine = work.axis, work.affine
    for i in range(size - 1):
        for d in range(len(axis)):
            work.basis[i, d] = work.corral[i + 1, d] - work.corral[0, d]
    orthogonalise(work.basis[: size - 1], work.shares)
    for d in range(len(axis)):
        axis[d] = work.corral[0, d]
    for sweep in range(2):  # A short axis is the difference of long vectors, so clean it again.
        for i in range(size - 1):
            share = -inner(axis, work.basis[i]) * work.shares[i, i]
            affine[i + 1] = affine[i + 1] + share if sweep else share
            for d in range(len(axis)):
                axis[d] += share * work.basis[i, d]
    affine[0] = 1.0
    for i in range(size - 2, -1, -1):
        for j in range(i + 1, size - 1):
            affine[i + 1] -= work.shares[j, i] * affine[j + 1]
        affine[0] -= affine[i + 1]


@subkernel
def inner(left: Floats, right: Floats) -> float:
    total = 0.0
    for d in range(len(left)):
        total += left[d] * right[d]
    return total
