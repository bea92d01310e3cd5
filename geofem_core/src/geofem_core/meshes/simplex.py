"""The reference simplex: vertex 0 at the origin, vertex i at the i-th unit vector."""

import functools
import itertools

import numpy as np

from ..arrays.dense import Floats, Indices


def reference_vertices(dim: int) -> Floats:
    """Shape (dim + 1, dim)."""
    return np.eye(dim + 1, dim, k=-1)


@functools.cache
def faces(dim: int, face_dim: int) -> tuple[tuple[int, ...], ...]:
    """The sub-simplices of one dimension, as ascending vertex tuples in lexicographic order."""
    return tuple(itertools.combinations(range(dim + 1), face_dim + 1))


def lattice(dim: int, degree: int) -> Indices:
    """All rows of dim + 1 natural numbers that sum to `degree`.

    Divided by the degree, they are the barycentric coordinates of equally spaced points.
    """
    choices = itertools.combinations_with_replacement(range(dim + 1), degree)
    return np.array([[choice.count(vertex) for vertex in range(dim + 1)] for choice in choices])


@functools.cache
def subdivision(dim: int, parts: int) -> Indices:
    """Freudenthal's cut into parts**dim simplices of equal volume, as rows into `lattice`.

    A lattice point is a sorted choice of `parts` vertices. A child is a path of dim steps, of
    which each replaces one vertex i by i + 1, for a different i. Neighbouring cells whose vertices
    are in ascending order are cut alike on the face that they share.
    """
    number = {tuple(row): index for index, row in enumerate(lattice(dim, parts).tolist())}
    children: list[list[int]] = []

    def extend(path: list[tuple[int, ...]], steps: frozenset[int]) -> None:
        if not steps:
            children.append([number[point] for point in path])
        last = path[-1]
        for i in sorted(steps):
            if last[i]:
                extend(
                    [*path, (*last[:i], last[i] - 1, last[i + 1] + 1, *last[i + 2 :])], steps - {i}
                )

    for start in number:
        extend([start], frozenset(range(dim)))
    return np.array(children)
