"""Curved cells: everything follows the shape."""

import math

import numpy as np
import pytest
from samples import assert_same, box, lagrange, mass, random_function, stiffness
from shaped_samples import ball, cubes, mixed, wavy, without_fit

import geofem_core as gf
from geofem_core import curl, div, dot, grad, inner, jump
from geofem_core.extend import BadCellError, Bends, cell_region


def wave(x):
    return np.sin(1.3 * x[0] + 0.9 * x[1] + 0.2) + np.cos(x[-1] * math.sqrt(2.5))


def rate(errors):
    return math.log2(errors[0] / errors[1])


@pytest.mark.parametrize(
    ("dim", "split", "first", "degree"),
    [
        (*mesh, degree)
        for mesh in [(2, True, 3), (2, False, 2), (3, True, 2), (3, False, 2)]
        for degree in range(1, 5 if mesh[:2] != (3, False) else 4)
    ],
)
def test_a_disc_and_a_ball_give_the_optimal_rate(dim, split, first, degree):
    """The boundary value is right on the true sphere only, so the cells must lie on it."""

    def exact(x):
        return (1 - dot(x, x)) * np.exp(x[0])

    def source(x):
        return (2 * dim + 4 * x[0] - 1 + dot(x, x)) * np.exp(x[0])

    errors, first = [], first - (dim == 3 and degree > 2 + split)
    for refinements in (first, first + 1):
        V = lagrange(ball(dim, refinements, degree, split), degree)
        form = lambda u, v, at: stiffness(u, v, at) - source(at.x) * v  # noqa: E731
        u = gf.Problem(form, V, gf.dirichlet(V)).solve({"use": "auto", "rtol": 1e-12})
        errors.append(gf.error_norms(u, exact)["L2"])
    assert rate(errors) > degree + 0.65


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_laplace_beltrami_on_the_sphere_gives_the_optimal_rate(degree):
    def exact(x):
        return x[0] * x[1] * x[2] / dot(x, x) ** 1.5

    errors = []
    for refinements in (3, 4):
        V = lagrange(gf.make_mesh("sphere", refinements=refinements, degree=degree), degree)
        form = lambda u, v, at: stiffness(u, v, at) + (u - 13 * exact(at.x)) * v  # noqa: E731
        errors.append(gf.error_norms(gf.Problem(form, V).solve("direct"), exact)["L2"])
    assert rate(errors) > degree + 0.85


@pytest.mark.parametrize("dim", [2, 3])
def test_measures_and_normals_are_those_of_the_shape(dim):
    mesh, volume = ball(dim, 2, 4), np.pi * (dim - 1) / (1 if dim == 2 else 1.5)
    skin = gf.Mesh(mesh.points, mesh.cells, mesh.boundary_facets, bends=mesh.maps.bends)
    assert mesh.measure() == pytest.approx(volume, rel=2e-5)
    assert skin.measure("boundary") == pytest.approx(dim * volume, rel=2e-5)
    assert gf.integrate(lambda at: 1, mesh) == pytest.approx(mesh.measure(), rel=1e-13)
    flux = gf.integrate(lambda at: dot(at.x, at.normal), mesh, over="boundary")
    assert flux == pytest.approx(dim * mesh.measure(), rel=1e-13)
    assert gf.integrate(lambda at: dot(*[at.x - at.normal] * 2), mesh, over="boundary") < 1e-6


def test_straight_cells_of_a_curved_mesh_are_a_batch_of_their_own():
    mesh = ball(2, 3)
    straight, curved = cell_region(mesh)
    assert straight.leader.affine and len(curved) == len(mesh.boundary_facets)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["rt", "bdm", "nedelec"])
def test_piola_maps_keep_their_continuous_part_and_their_derivatives(name, dim):
    mesh = wavy(gf.make_mesh("box", cells=[2] * dim))
    V = gf.make_space(name, mesh, degree=2)
    u = random_function(V)

    def broken_part(at):
        step, along = jump(at.u), dot(jump(at.u), at.normal)
        return along**2 if name != "nedelec" else dot(*[step - along * at.normal] * 2)

    assert gf.integrate(broken_part, mesh, over="interior_facets", u=u) < 1e-22
    # The whole gradient, against the divergence theorem in each cell.
    cellwise, rule = lagrange(mesh, 0, shape=[dim, dim]), {"quadrature_degree": 14, "u": u}
    inside = gf.assemble_vector(lambda v, at: inner(grad(at.u), v), cellwise, **rule)
    flux = lambda v, at: dot(at.u, dot(v, at.normal))  # noqa: E731
    sides = gf.assemble_vector(flux, cellwise, over="boundary", **rule)
    sides += gf.assemble_vector(
        lambda v, at: jump(flux(v, at)), cellwise, over="interior_facets", **rule
    )
    assert_same(inside, sides, 1e-8)
    energy = gf.assemble_matrix(stiffness, V, V, quadrature_degree=6)
    expected = gf.integrate(lambda at: stiffness(at.u, at.u, at), mesh, u=u, quadrature_degree=6)
    assert u.coefficients @ energy @ u.coefficients == pytest.approx(expected, rel=1e-11)
    assert_same(gf.interpolate(u, V).coefficients, u.coefficients, 1e-11)


def test_the_modes_of_a_round_waveguide_converge_at_fourth_order():
    errors = []
    for refinements in (2, 3):
        V = gf.make_space("nedelec", ball(2, refinements), degree=2)
        guide = gf.Problem(lambda u, v, at: curl(u) * curl(v), V, gf.dirichlet(V))
        errors.append(abs(guide.eigenpairs(mass, count=1, near=3.3)[0][0] - 1.8411837813406593**2))
    assert errors[1] < 1e-4 and rate(errors) > 3.5


def test_darcy_flow_in_a_disc_converges_at_the_optimal_rate():
    errors = []
    for refinements in (2, 3):
        mesh = ball(2, refinements, 3)
        spaces = [gf.make_space("rt", mesh, degree=3), lagrange(mesh, 2, continuous=False)]

        def form(u, v, at):
            return dot(u[0], v[0]) - u[1] * div(v[0]) - (div(u[0]) - 16 * dot(at.x, at.x)) * v[1]

        pressure = gf.Problem(form, spaces).solve()[1]
        errors.append(gf.error_norms(pressure, lambda x: 1 - dot(x, x) ** 2)["L2"])
    assert rate(errors) > 2.8


@pytest.mark.parametrize(
    "make",
    [lambda: without_fit(ball(2, 1, 3)), lambda: without_fit(ball(3, 1)), lambda: wavy(mixed(3, 2)),
     lambda: without_fit(ball(3, 0, split=False)),
     lambda: without_fit(gf.make_mesh("sphere", refinements=1, degree=3))],
)  # fmt: skip
def test_refinement_without_a_fit_keeps_the_cells_own_shape(make):
    mesh = make()
    finer = [gf.refine(mesh)]
    if mesh.maps.simplicial:
        finer.append(gf.bisect(gf.bisect(mesh, [0, 1, 5]), [0, 2]))
    moment = lambda m: gf.integrate(lambda at: at.x[0] ** 2 + at.x[1], m, quadrature_degree=15)  # noqa: E731
    for fine in finer:
        assert fine.maps.degree == mesh.maps.degree
        assert fine.measure() == pytest.approx(mesh.measure(), rel=1e-10)
        assert moment(fine) == pytest.approx(moment(mesh), rel=1e-10)


def test_refinement_and_adaptivity_with_a_fit_approach_the_true_shape():
    def solve(mesh):
        V = lagrange(mesh, 2)
        return gf.Problem(
            lambda u, v, at: stiffness(u, v, at) - np.exp(at.x[0]) * v, V, gf.dirichlet(V)
        ).solve()

    first = ball(2, 1)
    *_, (u, _) = gf.adapt(solve, first, max_cells=800)
    for mesh in (u.space.mesh, gf.refine(first, 2)):
        assert abs(mesh.measure() - np.pi) < abs(first.measure() - np.pi) / 50


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (30, 5e6)])
@pytest.mark.parametrize("split", [True, False])
def test_points_are_located_by_the_true_boundary(split, scale, shift):
    mesh = without_fit(ball(2, 2, split=split), scale, shift)
    position = gf.interpolate(lambda x: (x - shift) / scale, lagrange(mesh, 2, shape=2))
    angles = np.random.default_rng(0).uniform(0, 7, 200)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    for radius in (0.999, 1.0):
        assert_same(position(shift + scale * radius * circle), radius * circle, 1e-9)
    assert np.isnan(position(shift + scale * 1.001 * circle, fill=np.nan)).all()


def test_a_point_is_found_where_a_cell_bulges_past_its_nodes():
    offsets = np.zeros((1, 6, 2))
    offsets[0, 4] = 0.45, 0.1  # The middle of the edge from (1, 0) to (0, 1).
    mesh = gf.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], bends=Bends(2, [0], offsets))
    point = mesh.maps.positions(np.array([0]), np.array([0.77, 0.22])[:, None, None]).ravel()
    assert point[0] > 1.05
    assert_same(gf.interpolate(lambda x: x, lagrange(mesh, 2, shape=2))(point), [point])


@pytest.mark.parametrize("shift", [-0.26, -0.6])
def test_a_cell_that_is_turned_inside_out_is_refused_but_a_quarter_point_is_not(shift):
    def triangle(shift):
        offsets = np.zeros((1, 6, 2))
        offsets[0, 1, 0] = offsets[0, 2, 1] = shift
        return gf.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], bends=Bends(2, [0], offsets))

    assert triangle(-0.25).measure() == pytest.approx(0.5)
    assert gf.interpolate(lambda x: 1 + x[0], lagrange(triangle(-0.25), 2))(
        [0, 0]
    ) == pytest.approx(1)
    with pytest.raises(BadCellError, match="cell 0 is turned inside out"):
        triangle(1.2 * shift)


def test_a_free_displacement_of_too_low_a_degree_is_warned_of():
    V = lagrange(ball(2), shape=2)
    free = gf.Problem(lambda u, v, at: inner(gf.sym(grad(u)), grad(v)) + dot(u - at.x, v), V)
    with pytest.warns(gf.GeofemWarning, match="resists a rigid rotation.*degree 2"):
        free.solve()


@pytest.mark.parametrize(
    "make", [lambda: wavy(mixed(2)), lambda: wavy(mixed(3), 3), lambda: ball(3)]
)
def test_cells_that_disagree_on_a_common_edge_are_refused(make):
    mesh = make()
    cells, bends = mesh.maps.take()
    kept = np.arange(len(bends.cells)) != np.abs(bends.offsets).sum(axis=(1, 2)).argmax()
    with pytest.raises(BadCellError, match="and its neighbour give a common edge"):
        gf.Mesh(
            mesh.points, cells, bends=Bends(bends.degree, bends.cells[kept], bends.offsets[kept])
        )


def test_curving_needs_a_fit_and_a_degree():
    with pytest.raises(gf.InputError, match="no fit"):
        gf.curve(cubes(2), 2)
    with pytest.raises(gf.InputError, match="degree must be 1 to 20"):
        gf.make_mesh("sphere", degree=0)
    assert gf.curve(ball(2, 0), 1).measure() == pytest.approx(2)


class TestAcrossMeshes:
    @pytest.mark.parametrize("dim", [2, 3])
    def test_boxes_of_cubes_and_of_simplices_overlap_exactly(self, dim):
        meshes = [gf.make_mesh("box", cells=[n] * dim, split=n == 2) for n in (2, 3, 4)]
        for first, second in ((0, 1), (1, 0), (1, 2)):
            u = random_function(lagrange(meshes[first]))
            moved = gf.project(u, lagrange(meshes[second]))
            for weight in (lambda x: 1, lambda x: x[0]):
                before, after = (
                    gf.integrate(lambda at, w=weight: at.u * w(at.x), f.space.mesh, u=f)
                    for f in (u, moved)
                )
                assert after == pytest.approx(before, abs=1e-13)

    @pytest.mark.parametrize("dim", [2, 3])
    def test_distorted_meshes_pass_on_their_polynomials(self, dim):
        source, target = (
            lagrange(m) for m in (mixed(2) if dim == 2 else box(3, 1), cubes(dim, 5 - dim, seed=1))
        )
        for a, b in ((source, target), (target, source))[: 4 - dim]:
            u = gf.project(gf.interpolate(lambda x: 1 + x[0] - 2 * x[1], a), b)
            assert gf.error_norms(u, lambda x: 1 + x[0] - 2 * x[1])["max"] < 1e-10

    @pytest.mark.parametrize(
        "make", [lambda: without_fit(ball(2)), lambda: wavy(cubes(2)), lambda: cubes(3, 2)]
    )
    def test_a_mesh_and_its_refinement_overlap_exactly(self, make):
        coarse = make()
        u, fine = random_function(lagrange(coarse)), lagrange(gf.refine(coarse))
        assert_same(gf.project(u, fine).coefficients, gf.interpolate(u, fine).coefficients, 1e-10)
        mixed_mass = gf.assemble_matrix(mass, fine, u.space)
        assert_same(mixed_mass, gf.assemble_matrix(mass, u.space, fine).T)
        assert mixed_mass.sum() == pytest.approx(coarse.measure(), rel=1e-12)

    def test_two_meshes_of_one_disc_keep_the_order_of_their_geometry(self):
        errors = []
        for refinements in (2, 3):
            source, target = (
                lagrange(ball(2, refinements, 3, split), 3) for split in (True, False)
            )
            u, v = (
                gf.project(gf.interpolate(wave, a), b)
                for a, b in ((source, target), (target, source))
            )
            errors.append(max(gf.error_norms(w, wave)["L2"] for w in (u, v)))
        assert rate(errors) > 3.6

    def test_a_disc_within_a_box_has_its_true_area_whichever_is_the_test_space(self):
        disc = lagrange(ball(2, 2, 3))
        box = lagrange(gf.make_mesh("box", lower=[-1.2, -1.1], upper=[1.3, 1.4], cells=7))
        for spaces in ((disc, box), (box, disc)):
            assert gf.assemble_matrix(mass, *spaces).sum() == pytest.approx(
                disc.mesh.measure(), rel=1e-12
            )
        x = gf.interpolate(lambda x: x, lagrange(box.mesh, shape=2))
        flux = gf.integrate(lambda at: dot(at.f, at.normal), disc.mesh, over="boundary", f=x)
        assert flux == pytest.approx(2 * disc.mesh.measure(), rel=1e-12)

    def test_a_curved_surface_takes_data_from_its_coarser_self(self):
        coarse = without_fit(gf.make_mesh("sphere", refinements=1, degree=2))
        u = random_function(lagrange(coarse, 2))
        found = gf.integrate(lambda at: at.u, gf.refine(coarse), u=u)
        assert found == pytest.approx(gf.integrate(lambda at: at.u, coarse, u=u), rel=1e-4)

    def test_a_partial_overlap_falls_back_to_the_corners_with_a_warning(self):
        disc = lagrange(ball(2, 3))
        half = lagrange(gf.make_mesh("box", lower=[0.3, -2], upper=[3, 2], cells=5))
        with pytest.warns(gf.GeofemWarning, match="straight between their corners"):
            area = gf.assemble_matrix(mass, disc, half).sum()
        assert area == pytest.approx(np.arccos(0.3) - 0.3 * np.sqrt(0.91), rel=1e-3)

    def test_a_coefficient_that_leaves_a_gap_is_refused(self):
        small = random_function(lagrange(without_fit(ball(2, 2), 0.9)))
        with pytest.raises(gf.InputError, match="does not cover"), pytest.warns(gf.GeofemWarning):
            gf.integrate(lambda at: at.u, ball(2, 2), u=small)
