"""The Lagrange functions of any degree k on the equally spaced nodes of every shape.

On a simplex, the node with the barycentric coordinates a / k has Silvester's shape function

    prod_i S_{a_i}(lambda_i),    S_m(t) = prod_{j<m} (k t - j) / (j + 1),

which is 1 there and 0 at every other node. A product of simplices has the products of those. No
polynomials on a pyramid fit both its neighbours, so it takes the rational functions of Bergot,
Cohen and Durufle (J. Sci. Comput. 42, 2010):

    s^i t^j (1 - z)^m z^l,    s = x / (1 - z),  t = y / (1 - z),  m = max(i, j) <= k - l.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ..arrays.dense import Floats, Indices
from .shapes import CellShape, Pyramid, simplex_shape


def lagrange_table(
    shape: CellShape, degree: int, points: Floats, order: Sequence[int] | None = None
) -> Floats:
    """Values, then derivatives, at reference points (dim, p). Shape (1 + dim, nodes, p).

    The nodes are `shape.lattice(degree) / degree`, or those of them that `order` lists.
    """
    nodes = slice(None) if order is None else list(order)
    if isinstance(shape, Pyramid) and degree:
        functions = _pyramid_functions(shape, degree, points)
        shares = _pyramid_inverse(shape, degree)[nodes]
        return np.asarray(np.einsum("bf,afp->abp", shares, functions))
    if not shape.is_simplex:
        return _product_table(shape, degree, points)[:, nodes]
    indices = _node_levels(shape, degree)[:, nodes]
    table = np.zeros((1 + shape.dim, indices.shape[1], points.shape[1]))
    values, gradients = table[0], table[1:]
    values += 1
    if degree:
        factors, slopes = _silvester(degree, np.vstack([1 - points.sum(axis=0), points]))
        for vertex, powers in enumerate(indices):  # The product rule, a factor at a time.
            factor, slope = factors[powers, vertex], slopes[powers, vertex] * values
            if vertex:
                gradients *= factor
                gradients[vertex - 1] += slope
            else:
                gradients -= slope
            values *= factor
    return table


def vertex_functions(shape: CellShape, points: Floats) -> Floats:
    """Shape (vertices, p): the values of the functions of degree 1, in the vertices' order."""
    return np.asarray(lagrange_table(shape, 1, points)[0][vertex_nodes(shape, 1)])


@functools.lru_cache(maxsize=64)
def corner_weights(shape: CellShape, degree: int) -> Floats:
    """Shape (nodes, vertices): where each node lies in a straight cell, as a mean of vertices."""
    weights = vertex_functions(shape, shape.lattice(degree).T / degree).T
    return np.where(np.abs(weights) < 1e-14, 0.0, weights)


@functools.lru_cache(maxsize=64)
def vertex_nodes(shape: CellShape, degree: int) -> Indices:
    """The node at each vertex."""
    same = (degree * shape.vertices[:, None] == shape.lattice(degree)).all(axis=2)
    return np.asarray(same.argmax(axis=1))


@functools.lru_cache(maxsize=64)
def to_bezier(shape: CellShape, degree: int) -> Floats:
    """The matrix from values at the nodes to Bezier coefficients, which bound the function.

    The Bernstein function of a node is a multiple of prod_f l_f^a_f, and together they sum to 1.
    """
    powers, nodes = _node_levels(shape, degree), shape.lattice(degree).T / degree
    functions = (shape.levels(nodes)[:, :, None].clip(0) ** powers[:, None]).prod(axis=0)
    if isinstance(shape, Pyramid):  # Chan and Warburton, SIAM J. Sci. Comput. 38, 2016.
        below = np.where(nodes[2] < 1, 1 - nodes[2], 1.0)
        functions /= below[:, None] ** (degree - powers[4])
    inverse = np.linalg.inv(functions / functions.max(axis=0))
    return np.asarray(inverse / inverse.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=256)
def _node_levels(shape: CellShape, degree: int) -> Indices:
    return shape.levels(shape.lattice(degree).T, degree)


def _product_table(shape: CellShape, degree: int, points: Floats) -> Floats:
    table, first = np.ones((1, 1, points.shape[1])), 0
    for dim in shape.factors:
        own = lagrange_table(simplex_shape(dim), degree, points[first : first + dim])
        joined = np.empty((len(table) + dim, table.shape[1], *own.shape[1:]))
        np.multiply(table[:, :, None], own[0], out=joined[: len(table)])
        np.multiply(table[0, :, None], own[1:, None], out=joined[len(table) :])
        nodes = table.shape[1] * own.shape[1]
        table, first = joined.reshape(len(joined), nodes, points.shape[1]), first + dim
    return table


def _silvester(k: int, levels: Floats) -> tuple[Floats, Floats]:
    """S_m and its derivative for m = 0 to k. Shapes (k + 1, facets, p)."""
    factors = np.ones((k + 1, *levels.shape))
    slopes = np.zeros((k + 1, *levels.shape))
    for m in range(k):
        step = (k * levels - m) / (m + 1)
        factors[m + 1] = factors[m] * step
        slopes[m + 1] = slopes[m] * step + factors[m] * (k / (m + 1))
    return factors, slopes


def _pyramid_functions(shape: Pyramid, degree: int, points: Floats) -> Floats:
    """With Legendre polynomials for the powers. At the apex, gradients are those on the axis."""
    i, j, up = shape.lattice(degree).T
    m, below = np.maximum(i, j)[:, None], 1 - points[2]
    at_apex = np.abs(below) < 1e-13
    s, t = np.where(at_apex, 0.5, points[:2] / np.where(at_apex, 1.0, below)).clip(-2, 3)
    slopes = np.pad(2 * legendre.legder(np.eye(degree + 1)), [(0, 1), (0, 0)])

    def polynomials(x: Floats, degrees: Indices) -> tuple[Floats, Floats]:
        values = np.asarray(legendre.legvander(2 * x - 1, degree).T, np.float64)
        return values[degrees], np.einsum("kb,kp->bp", slopes[:, degrees], values)

    (a, da), (b, db), (c, dc) = polynomials(s, i), polynomials(t, j), polynomials(points[2], up)
    power, lower = below**m, below ** np.maximum(m - 1, 0)
    along_x, along_y = da * b * lower * c, a * db * lower * c
    along_z = s * along_x + t * along_y + a * b * (power * dc - m * lower * c)
    return np.array([a * b * power * c, along_x, along_y, along_z])


@functools.cache
def _pyramid_inverse(shape: Pyramid, degree: int) -> Floats:
    at_nodes = _pyramid_functions(shape, degree, shape.lattice(degree).T / degree)[0]
    return np.linalg.inv(at_nodes)
