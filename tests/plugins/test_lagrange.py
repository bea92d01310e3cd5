import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, random_function

import geofem_core as gf

CASES = [(1, 1), (1, 7), (2, 1), (2, 2), (2, 5), (3, 2), (3, 4), (4, 3), (5, 2)]


@pytest.mark.parametrize(("dim", "degree"), CASES)
def test_polynomials_and_their_gradients_are_reproduced(dim, degree):
    cells, slope = 2 if dim < 5 else 1, np.arange(1, dim + 1) / dim
    V = lagrange(jumbled(dim, cells), degree)
    assert V.size == (cells * degree + 1) ** dim
    u = gf.interpolate(lambda x: (slope @ x - 0.3) ** degree, V)
    points = np.random.default_rng(0).uniform(size=(20, dim))
    assert_same(u(points), (points @ slope - 0.3) ** degree)
    gradient = gf.integrate(lambda at: gf.grad(at.u), V.mesh, at=points[0], u=u)
    assert_same(gradient, degree * (points[0] @ slope - 0.3) ** (degree - 1) * slope, 1e-10)


@pytest.mark.parametrize(("dim", "degree"), CASES[:-1])
def test_functions_are_continuous_however_vertices_are_numbered(dim, degree):
    mesh = jumbled(dim)
    u, rng = random_function(lagrange(mesh, degree)), np.random.default_rng(0)
    facets = mesh.points[mesh.faces(dim - 1)[0]]
    points = np.einsum("fv,fvn->fn", rng.dirichlet(np.ones(dim), len(facets)), facets)
    step = 1e-10 * rng.normal(size=dim)
    assert_same(u((points + step).clip(0, 1)), u((points - step).clip(0, 1)), 1e-6)


def test_degree_zero_and_broken_spaces_share_nothing():
    assert lagrange(box(2), 0).size == 8
    assert lagrange(box(2), 2, continuous=False, shape=[2, 2]).size == 8 * 6 * 4


def test_a_basis_function_is_its_support_and_its_evaluation():
    V = lagrange(box(2), shape=[2])
    hat = V.basis(2 * 4 + 1)
    assert hat.support.shape == (6, 3, 2)
    assert_same(
        hat.evaluate([[0.5, 0.5], [0.25, 0.5], [0.95, 0.05]], []), [[0, 1], [0, 0.5], [0, 0]]
    )
    assert_same(hat.evaluate([[0.4, 0.45]], [np.array([3.0, 0])]), [[0, 6]])
