"""Measures and barycentric gradients of many simplices at once, in any dimension.

Arrays of vertices have shape (k + 1, n, m): m simplices of dimension k in R^n. The simplex comes
last so that NumPy's loops are long. Gram-Schmidt on the edges e_i = x_i - x_0,

    e_i = q_i + sum_{j<i} r_ij q_j,

gives the measure prod |q_i| / k! and the gradients g_i = q_i / |q_i|^2 - sum_{j>i} r_ji g_j of the
barycentric coordinates. Unlike an inverse matrix, this also holds on a surface (k < n).
"""

import itertools
import math

import numpy as np

from ..arrays.dense import Floats, Indices


def vertices_of(points: Floats, simplices: Indices) -> Floats:
    """Gather coordinates for rows of vertex numbers, into shape (k + 1, n, m)."""
    return np.ascontiguousarray(points.take(simplices.T, axis=0).transpose(0, 2, 1))


def heights(vertices: Floats) -> Floats:
    """|q_i|: the distance of each vertex from the span of those before it. Shape (k, m)."""
    return np.sqrt(_orthogonal(vertices[1:] - vertices[0])[1])


def measures(vertices: Floats) -> Floats:
    """Length, area, volume and so on; 1 for a point. Shape (m,)."""
    return np.asarray(heights(vertices).prod(axis=0) / math.factorial(len(vertices) - 1))


def barycentric_gradients(vertices: Floats) -> Floats:
    """Shape (k, n, m): the gradients for vertices 1 to k, which are the rows of the inverse map."""
    return _inverted(*_orthogonal(vertices[1:] - vertices[0]))


def inverses(jacobians: Floats) -> Floats:
    """The (pseudo-)inverses (k, n, ...) of matrices (n, k, ...)."""
    return _inverted(*_orthogonal(jacobians.swapaxes(0, 1).copy()))


def determinants(jacobians: Floats) -> Floats:
    """Those of square matrices (n, n, ...). Up to 3D the formula is far quicker than LAPACK."""
    a = jacobians
    if len(a) == 2:
        return np.asarray(a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    if len(a) == 3:
        minors = (a[1, i - 2] * a[2, i - 1] - a[1, i - 1] * a[2, i - 2] for i in range(3))
        return np.asarray(sum(entry * minor for entry, minor in zip(a[0], minors, strict=True)))
    return np.asarray(np.linalg.det(np.moveaxis(a, (0, 1), (-2, -1))))


def stretches(jacobians: Floats) -> Floats:
    """The factors by which matrices (n, k, ...) multiply a k-dimensional measure."""
    if jacobians.shape[0] == jacobians.shape[1]:
        return np.abs(determinants(jacobians))
    return np.asarray(np.sqrt(_orthogonal(jacobians.swapaxes(0, 1).copy())[1]).prod(axis=0))


def diameters(vertices: Floats) -> Floats:
    """The longest edges. Shape (m,)."""
    longest = np.zeros(vertices.shape[-1])
    for first, second in itertools.combinations(vertices, 2):
        np.maximum(longest, ((first - second) ** 2).sum(axis=0), out=longest)
    return np.sqrt(longest)


def steepness(vertices: Floats) -> Floats:
    """Shape (n, m): a bound on how fast any barycentric coordinate changes along each axis."""
    return np.asarray(np.abs(barycentric_gradients(vertices)).sum(axis=0))


def round_off(vertices: Floats) -> Floats:
    """Shape (m,): how far rounding a point's coordinates can move its barycentric coordinates."""
    return np.asarray(2e-15 * (np.abs(vertices).max(axis=0) * steepness(vertices)).sum(axis=0))


def barycentric(vertices: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Where point i lies relative to simplex i, for points of shape (n, m).

    Returns the barycentric coordinates (k + 1, m), and the distance (m,) from the simplex's plane.
    """
    offsets = points - vertices[0]
    local = np.einsum("knm,nm->km", barycentric_gradients(vertices), offsets)
    distance = np.zeros(points.shape[1])
    if len(local) < len(points):
        offsets -= np.einsum("knm,km->nm", vertices[1:] - vertices[0], local)
        distance = np.linalg.norm(offsets, axis=0)
    return np.concatenate([1 - local.sum(axis=0, keepdims=True), local]), distance


def distances(vertices: Floats, points: Floats) -> Floats:
    """From point i to simplex i: to its plane if above it, else to its nearest facet."""
    coordinates, distance = barycentric(vertices, points)
    distance[(coordinates < 0).any(axis=0)] = np.inf
    for vertex, beyond in enumerate(coordinates < 0):
        if beyond.any():
            facets = np.delete(vertices[:, :, beyond], vertex, axis=0)
            distance[beyond] = np.minimum(distance[beyond], distances(facets, points[:, beyond]))
    return distance


def orthogonalise(edges: Floats, shares: Floats) -> None:
    """Turn edges e_i (k, n) into q_i. `shares` (k, k) gets r, and 1 / |q_i|^2 on its diagonal.

    An entry may be a number or an array over many simplices, and `subkernel` can compile this.
    """
    count, axes = edges.shape[:2]
    for i in range(count):
        for sweep in range(2):  # The second keeps stretched cells accurate.
            for j in range(i):
                share = edges[i, 0] * edges[j, 0]
                for axis in range(1, axes):
                    share += edges[i, axis] * edges[j, axis]
                share *= shares[j, j]
                shares[i, j] = shares[i, j] + share if sweep else share
                for axis in range(axes):
                    edges[i, axis] -= share * edges[j, axis]
        square = edges[i, 0] * edges[i, 0]
        for axis in range(1, axes):
            square += edges[i, axis] * edges[i, axis]
        shares[i, i] = 1.0 / (square + 1e-300)


def _orthogonal(edges: Floats) -> tuple[Floats, Floats, Floats]:
    """It overwrites the edges."""
    edges = edges.astype(float, copy=False)
    shares = np.empty((len(edges), len(edges), *edges.shape[2:]))
    orthogonalise(edges, shares)
    return edges, np.einsum("kn...,kn...->k...", edges, edges), shares


def _inverted(gradients: Floats, squares: Floats, shares: Floats) -> Floats:
    gradients /= squares[:, None]  # A flat simplex gets NaN.
    for i in reversed(range(len(gradients))):
        for j in range(i + 1, len(gradients)):
            gradients[i] -= shares[j, i] * gradients[j]
    return gradients
