"""Multigrid on what users bring: fins, slivers, thin walls, magnetics, flow and rubber."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_same, box, carved, jumbled, lagrange, steel_channel, stiffness
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

import geofem_core as gf
from geofem_core import curl, div, dot, grad, inner, sym
from geofem_multigrid.auxiliary import potential_part
from geofem_multigrid.grids import Cloud
from geofem_multigrid.separation import separated
from geofem_multigrid.shape import flatness
from geofem_multigrid.spaces import Part
from geofem_multigrid.sparse import Sparse
from geofem_multigrid.traits import Traits


def iterations(A, b, spaces, constraints=None, tolerance=1e-6):
    """Once every field is seen to agree with the factors' solution."""
    ours, theirs = (gf.solve(A, b, spaces, constraints, name) for name in ("multigrid", "rslab"))
    pairs = list(zip(ours, theirs, strict=True)) if isinstance(ours, tuple) else [(ours, theirs)]
    for found, expected in pairs:
        assert_same(found.coefficients, expected.coefficients, tolerance)
    return pairs[0][0].info.iterations


def heated(V, on=None):
    A, b = gf.assemble_matrix("laplace", V, V), gf.assemble_vector("load", V)
    return iterations(A, b, V, gf.dirichlet(V, on=on))


@given(st.integers(0, 999))
def test_a_coarse_function_is_cut_into_the_parts_that_the_matrix_connects(seed):
    rng = np.random.default_rng(seed)
    graph = rng.random((30, 30)) < 0.03
    graph = 1.0 * (graph | graph.T | np.eye(30, dtype=bool))
    weights = rng.uniform(1, 2, (5, 30)) * ((rng.random((5, 30)) < 0.4) | (np.eye(5, 30) > 0))
    cloud = Cloud(np.arange(5.0)[:, None], np.ones(5), np.arange(5), np.zeros(1))
    cut, places = separated(csr_array(weights), cloud, Sparse.of(csr_array(graph)))
    for row, own in enumerate(weights > 0):
        parts = cut.toarray()[places.kinds == row]
        assert_same(parts.sum(axis=0), weights[row])
        count, labels = connected_components((graph @ graph)[own][:, own])
        assert len(parts) == count and all(np.ptp(labels[part[own] > 0]) == 0 for part in parts)


@pytest.mark.parametrize(
    ("upper", "cells"), [([1, 1], [120, 120]), ([1, 1, 0.25], [48, 48, 12])], ids=["2D", "3D"]
)
def test_fins_that_do_not_touch_are_not_tied_together(upper, cells):
    comb = carved(upper, cells, lambda x: (x[0] < 0.1) | (x[1] * cells[1] % 3 < 2))
    assert heated(lagrange(comb), "wall") <= 30


@pytest.mark.parametrize("degree", [1, 2])
def test_slivers_cost_few_iterations(degree):
    mesh = box(3, 12)
    points = mesh.points.copy()
    inner_cells = mesh.cells[((points[mesh.cells] % 1) != 0).all(axis=(1, 2))][::300]
    for first, *others in inner_cells:
        points[first] += (1 - 1e-5) * (points[others].mean(axis=0) - points[first])
    V = lagrange(gf.Mesh(points, mesh.cells), degree)
    flat = flatness(V.mesh, slice(None))
    assert flat.max() > 1e4 and flatness(mesh, slice(None)).max() < 1.6
    tied = Traits.of([Part(V, np.arange(V.size), np.zeros(V.size, bool))]).tied()
    assert tied.tolist() == np.unique(V.cell_nodes[flat > 6]).tolist()
    assert heated(V) <= heated(lagrange(mesh, degree)) + 6


def test_a_thin_wall_bends_on_the_factors_of_degree_one():
    assert iterations(*steel_channel()) <= 70


def test_a_hinge_is_named_as_singular_although_the_load_would_allow_a_solution():
    def two_bars(x):
        return ((x[0] < 0.5) & (x[1] < 0.02)) | ((x[0] > 0.5) & (x[1] > 0.02))

    V = lagrange(carved([1, 0.04], [200, 8], two_bars), 2, shape=[2])
    A = gf.assemble_matrix(gf.make_operator("elasticity", young=1, poisson=0.3), V, V)
    b = gf.assemble_vector(lambda v, at: (at.x[0] < 0.4) * v[1], V)
    for solver in ("multigrid", "auto"):
        with pytest.raises(gf.SolveError, match="singular"):
            gf.solve(A, b, V, gf.dirichlet(V, on="wall"), solver)


FAMILIES = [
    ("nedelec", {}),
    ("nedelec", {"degree": 2}),
    ("nedelec", {"kind": 2}),
    ("rt", {}),
    ("rt", {"degree": 2}),
    ("bdm", {}),
]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("family", "options"), FAMILIES)
def test_potentials_are_carried_over_as_their_exact_derivatives(dim, family, options):
    V = gf.make_space(family, jumbled(dim), **options)
    matrix, part = potential_part(Part(V, np.arange(V.size), np.zeros(V.size, bool)))
    potential = gf.Function(part.space, np.random.default_rng(0).normal(size=part.space.size))
    image = gf.Function(V, matrix @ potential.coefficients[part.kept])

    def gap(at):
        if family == "nedelec":
            return dot(at.w - grad(at.p), at.w - grad(at.p))
        turned = curl(at.p) if dim == 3 else [grad(at.p)[1], -grad(at.p)[0]]
        return dot(at.w - turned, at.w - turned)

    size = gf.integrate(lambda at: dot(at.w, at.w), V.mesh, w=image)
    assert abs(gf.integrate(gap, V.mesh, w=image, p=potential)) <= 1e-20 * size


@pytest.mark.parametrize(("dim", "sizes"), [(2, (16, 48)), (3, (4, 7))])
@pytest.mark.parametrize(("family", "options"), FAMILIES)
def test_edge_and_face_elements_take_few_iterations_at_any_size(dim, sizes, family, options):
    derivative = curl if family == "nedelec" else div
    for cells, walls in zip(sizes, (False, True), strict=True):
        V = gf.make_space(family, jumbled(dim, cells), **options)
        A = gf.assemble_matrix(
            lambda u, v, at: inner(derivative(u), derivative(v)) + dot(u, v), V, V
        )
        b = gf.assemble_vector(lambda v, at: np.sin(3 * at.x[1] + at.x[0]) * v[0], V)
        assert iterations(A, b, V, gf.dirichlet(V) if walls else None) <= 25


@pytest.mark.parametrize(("gauge", "eddy"), [(1e3, 0), (1e-6, 0), (1e3, 6e8j)])
def test_an_iron_core_in_air_with_a_small_mass_term_or_eddy_currents(gauge, eddy):
    V = gf.make_space("nedelec", gf.make_mesh("box", upper=[0.12] * 3, cells=12))

    def form(u, v, at):
        iron = (np.abs(at.x - 0.06) < [[0.02], [0.02], [0.04]]).all(axis=0)
        return 8e5 / (1 + 999 * iron) * dot(curl(u), curl(v)) + (gauge + eddy * iron) * dot(u, v)

    A = gf.assemble_matrix(form, V, V)
    b = gf.assemble_vector(lambda v, at: (np.abs(at.x - 0.06) < 0.03).all(axis=0) * curl(v)[2], V)
    walls = gf.dirichlet(V)
    u = gf.solve(A, b, V, walls, "multigrid")
    assert np.linalg.norm(np.delete(b - A @ u.coefficients, walls.dofs)) <= 1e-8 * np.linalg.norm(b)
    assert u.info.iterations <= 40


def taylor_hood(mesh, form):
    spaces = [lagrange(mesh, 2, shape=[mesh.dim]), lagrange(mesh)]
    A = gf.assemble_matrix(lambda u, v, at: form(*u, *v, at), spaces, spaces)
    return A, gf.assemble_vector(lambda v, at: at.x[1] * v[0][0], spaces), spaces


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("mass", "wind", "most"), [(0, 0, 45), (1e4, 0, 45), (0, 1, 150)])
def test_flow_that_is_slow_or_in_a_short_step_or_at_reynolds_number_100(sign, mass, wind, most):
    def form(u, p, v, q, at):
        momentum = 0.01 * stiffness(u, v, at) + dot(mass * u + wind * grad(u)[:, 0], v)
        return momentum - p * div(v) - sign * q * div(u)

    A, b, spaces = taylor_hood(jumbled(2, 40), form)
    assert iterations(A, b, spaces, gf.dirichlet(spaces[0]), 1e-5) <= most


def test_nearly_incompressible_rubber_takes_at_most_twice_the_iterations_of_steel():
    counts = []
    for poisson in (0.3, 0.4999):
        lame = 2e6 * poisson / (1 - 2 * poisson)

        def form(u, p, v, q, at, lame=lame):
            return 2e6 * inner(sym(grad(u)), sym(grad(v))) - p * div(v) - q * (div(u) + p / lame)

        A, b, spaces = taylor_hood(jumbled(3, 7), form)
        counts.append(iterations(A, b, spaces, gf.dirichlet(spaces[0]), 1e-5))
    assert counts[1] <= 2 * counts[0] <= 70


@pytest.mark.parametrize("degree", [1, 2])
def test_darcy_flow_in_si_units(degree):
    mesh = jumbled(2, 50)
    spaces = [
        gf.make_space("rt", mesh, degree=degree),
        lagrange(mesh, degree - 1, continuous=False),
    ]
    A = gf.assemble_matrix(
        lambda u, v, at: 1e9 * dot(u[0], v[0]) - u[1] * div(v[0]) - v[1] * div(u[0]), spaces, spaces
    )
    assert iterations(A, gf.assemble_vector(lambda v, at: 1e-6 * v[1], spaces), spaces) <= 40


@pytest.mark.parametrize("permeability", [1e-12, 1e-17])
def test_consolidation_in_si_units_is_right_in_both_fields(permeability):
    def form(u, p, v, q, at):
        solid = 1e7 * inner(sym(grad(u)), sym(grad(v))) - p * div(v)
        return solid + q * div(u) / 1e6 + permeability * stiffness(p, q, at)

    A, b, spaces = taylor_hood(box(2, 70), form)
    held = [gf.dirichlet(spaces[0], on="ymin"), gf.dirichlet(spaces[1], on="ymax")]
    assert iterations(A, b, spaces, held, 1e-5) <= 60


def test_a_wave_is_solved_on_the_factors_of_degree_one():
    V = lagrange(jumbled(2, 40), 2)
    A = gf.assemble_matrix(lambda u, v, at: stiffness(u, v, at) - (150 + 5j) * u * v, V, V)
    assert iterations(A, gf.assemble_vector(lambda v, at: at.x[0] * v, V), V) <= 25
