import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    assert_same,
    box,
    jumbled,
    lagrange,
    mass,
    moved,
    random_function,
    scattered,
    stiffness,
)
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import geofem_core as gf
from geofem_core import dot, grad


def form(u, v, at):
    return (1 + at.x[0]) * dot(grad(u), grad(v)) + grad(u)[0] * v + u * v


def overlaps(first, second):
    return gf.assemble_matrix(mass, lagrange(first, 0), lagrange(second, 0))


def test_overlaps_of_triangles_are_shapelys():
    first, second = scattered(2, 30), moved(scattered(2, 20, seed=1), 0.8, 0.3)
    a, b = (shapely.polygons(mesh.points[mesh.cells]) for mesh in (first, second))
    assert_same(overlaps(first, second), shapely.area(shapely.intersection(a, b[:, None])))


@given(st.integers(2, 5), st.integers(0, 9999))
def test_the_overlap_of_two_simplices_is_qhulls(dim, seed):
    rng = np.random.default_rng(seed)
    simplices = [
        s - s.mean(axis=0) + 0.1 * rng.normal(size=dim) for s in rng.normal(size=(2, dim + 1, dim))
    ]
    planes = np.concatenate([ConvexHull(s).equations for s in simplices])
    ball = linprog(
        -np.eye(dim + 1)[dim],
        np.column_stack([planes[:, :-1], np.ones(len(planes))]),
        -planes[:, -1],
        bounds=(None, None),
    ).x
    volume = 0
    if ball[-1] > 1e-6:
        volume = ConvexHull(
            HalfspaceIntersection(planes, ball[:-1]).intersections, qhull_options="QJ"
        ).volume
    ours = overlaps(*(gf.Mesh(s, [range(dim + 1)]) for s in simplices)).sum()
    assert ours == pytest.approx(volume, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_a_form_with_gradients_is_exact_for_polynomials_on_a_partial_overlap(dim):
    V, W = lagrange(scattered(dim, 3), 2), lagrange(moved(jumbled(dim, 1 + (dim < 4)), 1, 0.25), 2)
    f, g = lambda x: x[0] ** 2 + x[-1], lambda x: x[0] * x[-1]
    common = lagrange(moved(box(dim, 1), 0.75, 0.25), 2)
    expected, found = (
        gf.interpolate(g, test).coefficients
        @ gf.assemble_matrix(form, trial, test)
        @ gf.interpolate(f, trial).coefficients
        for trial, test in ((common, common), (V, W))
    )
    assert found == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
@pytest.mark.parametrize("where", [{}, {"over": "boundary"}])
def test_identical_and_nested_meshes_count_nothing_twice(dim, where):
    mesh = jumbled(dim, 1 + (dim < 4))
    V, twin, fine = lagrange(mesh), lagrange(moved(mesh)), lagrange(gf.refine(mesh))
    own = gf.assemble_matrix(form, V, V, **where)
    assert_same(gf.assemble_matrix(form, twin, V, **where), own)
    assert_same(
        gf.assemble_matrix(form, fine, V, **where) @ gf.interpolation_operator(V, fine), own
    )
    assert overlaps(mesh, twin.mesh).nnz == len(mesh.cells)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_meshes_that_only_touch_or_are_apart_give_zero(dim):
    for shift in (1, 5):
        assert (
            overlaps(jumbled(dim), moved(jumbled(dim, seed=1), 1, shift * np.eye(dim)[0])).nnz == 0
        )


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_results_do_not_depend_on_units_or_origin(dim, scale, shift):
    def matrices(scale, shift):
        V, W = (
            lagrange(moved(mesh, scale, shift)) for mesh in (jumbled(dim, 3), jumbled(dim, 2, 1))
        )
        return (
            gf.assemble_matrix(mass, V, W) / scale**dim,
            gf.assemble_matrix(stiffness, V, W) / scale ** (dim - 2),
            gf.assemble_matrix(mass, V, W, over="boundary") / scale ** (dim - 1),
            gf.project(random_function(V), W).coefficients,
        )

    for ours, plain in zip(matrices(scale, shift), matrices(1, 0), strict=True):
        assert_same(ours, plain, 1e-8 if shift else 1e-12)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_a_facet_in_the_other_meshs_faces_counts_once_and_from_its_own_side(dim, shift):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    half, whole = gf.make_mesh("box", upper=[0.5] + [1] * (dim - 1), cells=3), box(dim, 4)
    left = whole.points[whole.cells].mean(axis=1)[:, 0] < 0.5
    half, whole = (
        gf.Mesh(m.points @ turn + shift, m.cells, groups=m.groups) for m in (half, whole)
    )
    side = gf.Function(lagrange(whole, 0), np.where(left, 1.0, 10.0))
    assert gf.integrate(lambda at: at.side, half, on="xmax", side=side) == pytest.approx(
        1, rel=1e-8
    )


def test_a_curve_along_the_edges_of_a_solid_counts_once():
    curve = gf.Mesh(np.linspace([0, 0.5, 0.5], [1, 0.5, 0.5], 4), [[0, 1], [1, 2], [2, 3]])
    assert gf.assemble_matrix(mass, lagrange(box(3)), lagrange(curve)).sum() == pytest.approx(1)
    assert gf.assemble_matrix(mass, lagrange(curve), lagrange(box(3))).sum() == pytest.approx(1)


def test_a_coefficient_on_a_third_mesh_is_integrated_exactly():
    V, W = lagrange(scattered(2, 9)), lagrange(jumbled(2))
    k = gf.Function(lagrange(gf.make_mesh("box", cells=[7, 1]), 0), np.arange(14) // 2)
    A = gf.assemble_matrix(lambda u, v, at: at.k * u * v, V, W, k=k)
    exact = sum(i * ((i + 1) ** 3 - i**3) / 3 / 7**3 for i in range(7))
    assert W.mesh.points[:, 0] @ A @ V.mesh.points[:, 0] == pytest.approx(exact, rel=1e-13)
    with pytest.raises(gf.InputError, match='coefficient "k" does not cover'):
        gf.assemble_vector(lambda v, at: at.k * v, lagrange(moved(W.mesh, 1.01)), k=k)


def test_pairwise_and_a_bare_list_of_basis_functions_agree_with_generic():
    V, W = lagrange(scattered(2, 3), 2), lagrange(moved(jumbled(2), 1, 0.2))
    expected = gf.assemble_matrix(form, V, W)
    listed = [[space.basis(i) for i in range(space.size)] for space in (V, W)]
    assert_same(
        gf.assemble_matrix(gf.make_operator("pairwise", form=form), V, W, detector="strtree"),
        expected,
    )
    assert_same(gf.assemble_matrix(form, *listed), expected)
    assert_same(gf.assemble_matrix(form, listed[0], W), expected)
    u = random_function(V)
    assert_same(gf.Function(listed[0], u.coefficients)(V.mesh.points), u(V.mesh.points))
    point = gf.assemble_vector(lambda v, at: v, listed[0], at=V.mesh.points[5])
    assert_same(point, np.eye(V.size)[5])


def test_connectivity_is_refused_across_meshes():
    with pytest.raises(gf.InputError, match="one mesh only"):
        gf.assemble_matrix(mass, lagrange(box(2)), lagrange(box(2)), detector="connectivity")
