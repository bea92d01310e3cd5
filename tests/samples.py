"""Meshes, forms and an outside element that many tests use."""

import itertools
import math
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

import geofem_core as gf
from geofem_core import grad, inner

ROOT = Path(__file__).parents[1]


def box(dim, cells=2):
    return gf.make_mesh("box", cells=[cells] * dim)


def shuffled(points, cells, seed=0):
    """The same mesh with its points, cells and vertices in random order."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(points))
    return gf.Mesh(points[order], rng.permuted(np.argsort(order)[rng.permutation(cells)], axis=1))


def jumbled(dim, cells=2, seed=0):
    """The unit cube, with every vertex moved within the faces that it lies in, and shuffled."""
    mesh = box(dim, cells)
    noise = np.random.default_rng(seed).uniform(-1, 1, mesh.points.shape) * 0.4 / cells / dim
    return shuffled(mesh.points + noise * (mesh.points % 1 != 0), mesh.cells, seed)


def scattered(dim, count, seed=0):
    """A Delaunay mesh of the unit cube, with the slivers that those have."""
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=dim)))
    points = np.concatenate(
        [corners, np.random.default_rng(seed).uniform(0.02, 0.98, (count, dim))]
    )
    if dim == 1:
        order = np.argsort(points[:, 0])
        return gf.Mesh(points, np.column_stack([order[:-1], order[1:]]))
    return gf.Mesh(points, Delaunay(points).simplices)


def moved(mesh, scale=1.0, shift=0.0):
    return gf.Mesh(mesh.points * scale + shift, mesh.cells, groups=mesh.groups)


def lagrange(mesh, degree=1, **options):
    return gf.make_space("lagrange", mesh, degree=degree, **options)


def random_function(space, seed=0):
    return gf.Function(space, np.random.default_rng(seed).uniform(-1, 1, space.size))


def stiffness(u, v, at):
    return inner(grad(u), grad(v))


def mass(u, v, at):
    return inner(u, v)


def assert_same(first, second, tolerance=1e-12):
    """Equal to a tolerance relative to the largest entry, which must not be zero."""
    first, second = (
        a.toarray() if hasattr(a, "toarray") else np.asarray(a) for a in (first, second)
    )
    assert first.shape == second.shape
    assert np.abs(second).max() > 0
    assert np.abs(first - second).max() <= tolerance * np.abs(second).max()


class Whitney(gf.MeshSpace):
    """Lowest-order edge elements, lambda_i grad lambda_j - lambda_j grad lambda_i."""

    def __init__(self, mesh):
        edges = list(itertools.combinations(range(mesh.dim + 1), 2))
        super().__init__(mesh, 1, edges, shape=(mesh.dim,))

    def tabulate(self, points):
        dim = self.mesh.dim
        values = np.vstack([1 - points.sum(axis=0), points])
        slopes = np.vstack([-np.ones(dim), np.eye(dim)])
        table = np.empty((dim, 1 + dim, math.comb(dim + 1, 2), points.shape[1]))
        for n, (i, j) in enumerate(self.attachments):
            table[:, 0, n] = np.outer(slopes[j], values[i]) - np.outer(slopes[i], values[j])
            table[:, 1:, n] = (np.outer(slopes[j], slopes[i]) - np.outer(slopes[i], slopes[j]))[
                ..., None
            ]
        return table

    def functionals(self):
        vertices = np.eye(self.mesh.dim + 1, self.mesh.dim, k=-1)[np.array(self.attachments)]
        tangents = vertices[:, 1] - vertices[:, 0]
        return vertices.mean(axis=1).T, tangents[:, :, None] * np.eye(len(vertices))[:, None]

    def value_map(self, jacobians):
        return np.linalg.inv(jacobians.transpose(2, 0, 1)).T


def carved(upper, cells, keep):
    """A box of which only the cells whose centres (n, m) pass `keep` are left. x = 0 is "wall"."""
    whole = gf.make_mesh("box", upper=upper, cells=cells)
    kept = whole.cells[keep(whole.points[whole.cells].mean(axis=1).T)]
    used, numbers = np.unique(kept, return_inverse=True)
    points, numbers = whole.points[used], numbers.reshape(kept.shape)
    facets = gf.Mesh(points, numbers).boundary_facets
    return gf.Mesh(points, numbers, groups={"wall": facets[(points[facets, 0] == 0).all(axis=1)]})


def steel_channel(cells=40, degree=2):
    """The matrix, the weight, the space and the clamp of a U-section with walls one cell thick."""
    mesh = carved(
        [0.005 * cells, 0.036, 0.018],
        [cells, 12, 6],
        lambda x: (x[2] < 0.003) | (np.abs(x[1] - 0.018) > 0.015),
    )
    V = lagrange(mesh, degree, shape=[3])
    A = gf.assemble_matrix(gf.make_operator("elasticity", young=210e9, poisson=0.3), V, V)
    return A, gf.assemble_vector(lambda v, at: -77e3 * v[2], V), V, gf.dirichlet(V, on="wall")
