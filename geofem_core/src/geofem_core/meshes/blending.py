"""Carrying the bend of a cell's edges and faces into its inside.

If the inner nodes stayed where they are in the straight cell, the map's higher derivatives would be
too large, and elements from degree 3 on would lose their order. On a simplex, the boundary's part
of each degree is extended by a polynomial of that degree (Lenoir, SIAM J. Numer. Anal. 23, 1986).
A product of simplices takes the Boolean sum of that over its factors, which is Gordon and Hall's
transfinite interpolation. From the edges alone, it gives the serendipity elements' shapes.
"""

import functools

import numpy as np

from ..arrays.dense import Floats, Indices
from . import topology
from .shape_functions import lagrange_table
from .shapes import CellShape, Face, Pyramid, simplex_shape


def blended(shape: CellShape, degree: int, values: Floats, known: Indices) -> Floats:
    """`values` (cells, nodes, n), filled in within each face that has no node marked as `known`.

    `known` has the shape (cells, nodes), or (nodes,). A face depends on its own boundary alone, so
    neighbours agree.
    """
    values, known = values.copy(), np.broadcast_to(known, values.shape[:2])
    for dim in range(1, shape.dim + 1):
        for face in shape.faces(dim):
            nodes, inside = nodes_of_face(shape, face, degree), _inner(face.shape, degree)
            if inside.any():
                cells = np.flatnonzero(~known[:, nodes[inside]].any(axis=1))[:, None]
                extension = _extension(face.shape, degree)[np.ix_(inside, ~inside)]
                values[cells, nodes[inside]] = extension @ values[cells, nodes[~inside]]
    return values


def nodes_of_face(shape: CellShape, face: Face, degree: int) -> Indices:
    """The places of a face's own lattice in the lattice of its cell."""
    corners = shape.vertices[np.take(face.vertices, face.shape.frame)].astype(int)
    nodes = degree * corners[0] + face.shape.lattice(degree) @ (corners[1:] - corners[0])
    return topology.find_rows(nodes, shape.lattice(degree))


def _inner(shape: CellShape, degree: int) -> Indices:
    return np.asarray((shape.levels(shape.lattice(degree).T, degree) > 0).all(axis=0))


@functools.lru_cache(maxsize=64)
def _extension(shape: CellShape, degree: int) -> Floats:
    """The matrix from values at all nodes to the function that their boundary values imply."""
    nodes = shape.lattice(degree).T / degree
    identity = np.eye(nodes.shape[1])
    if not (shape.is_simplex or isinstance(shape, Pyramid)):
        rest = np.ones((1, 1))
        for own in (_extension(simplex_shape(dim), degree) for dim in shape.factors):
            rest = np.asarray(np.kron(rest, np.eye(len(own)) - own))
        return identity - rest
    extension = 0 * identity
    for lower in range(1, degree + 1):
        rim = ~_inner(shape, lower)
        read = lagrange_table(shape, degree, shape.lattice(lower)[rim].T / lower)[0].T
        spread = lagrange_table(shape, lower, nodes)[0, rim].T
        extension += spread @ read @ (identity - extension)
    return extension
