"""Quadrilaterals, hexahedra, prisms and pyramids, alone and mixed, in any vertex order."""

import math
import pickle

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import assert_same, lagrange, mass, random_function, stiffness
from shaped_samples import cubes, mixed, wavy, without_fit
from skfem.helpers import dot as skfem_dot

import geofem_core as gf
from geofem_core import avg, div, dot, dt, grad, inner, jump, sym
from geofem_core.extend import BadCellError, cell_shape, lagrange_table, nodal_values

SHAPES = ["line", "triangle", "quadrilateral", "tetrahedron", "hexahedron", "prism", "pyramid"]
MESHES = {
    "quadrilaterals": lambda: cubes(2),
    "hexahedra": lambda: cubes(3),
    "mixed 2D": lambda: mixed(2),
    "mixed 3D": lambda: mixed(3),
}
every_mesh = pytest.mark.parametrize("name", MESHES)


def elastic(u, v, at):
    return 1.2e11 * div(u) * div(v) + 1.6e11 * inner(sym(grad(u)), sym(grad(v)))


def poisson(mesh, degree, exact, source, **options):
    V = lagrange(mesh, degree)
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) - source(at.x) * v, V, gf.dirichlet(V, exact)
    )
    return problem.solve(**options)


@pytest.mark.parametrize("name", [*SHAPES, "cube4"])
@pytest.mark.parametrize("degree", [1, 2, 4])
def test_shape_functions_are_nodal_and_hold_all_polynomials_of_their_degree(name, degree):
    shape, rng = cell_shape(name), np.random.default_rng(0)
    nodes = shape.lattice(degree).T / degree
    assert_same(lagrange_table(shape, degree, nodes)[0], np.eye(shape.node_count(degree)))
    points, slope = (
        (rng.dirichlet([1] * len(shape.vertices), 9) @ shape.vertices).T,
        rng.random(shape.dim),
    )
    jets = np.einsum(
        "abp,b->ap", lagrange_table(shape, degree, points), (1 + slope @ nodes) ** degree
    )
    assert_same(jets[0], (1 + slope @ points) ** degree)
    assert_same(jets[1:], degree * np.outer(slope, (1 + slope @ points) ** (degree - 1)))


def test_the_mixed_mesh_has_every_shape():
    assert {shape.name for shape in mixed(3).maps.blocks} == set(SHAPES[3:])


@every_mesh
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_patch_test_holds_for_every_polynomial_of_the_degree(name, degree):
    mesh = MESHES[name]()
    slope = np.array([0.7, -0.4, 0.9])[: mesh.dim]

    def exact(x):
        return (1 + sum(a * b for a, b in zip(slope, x, strict=True))) ** degree

    def source(x):
        return -degree * (degree - 1) * (slope @ slope) * (1 + dot(slope, x)) ** max(degree - 2, 0)

    assert (
        gf.error_norms(poisson(mesh, degree, exact, source, solver="direct"), exact)["H1"] < 1e-10
    )


@every_mesh
@pytest.mark.parametrize("seed", range(3))
def test_a_thin_steel_part_far_from_the_origin_passes_the_patch_test(name, seed):
    unit = (cubes if "mixed" not in name else mixed)(MESHES[name]().dim, seed=seed)
    mesh = without_fit(unit, np.array([0.3, 0.2, 0.002])[-unit.dim :], 40.0)
    strain = 1e-4 * np.random.default_rng(seed).uniform(-1, 1, (mesh.dim, mesh.dim))
    V = lagrange(mesh, 1 + seed % 2, shape=mesh.dim)
    u = gf.Problem(elastic, V, gf.dirichlet(V, lambda x: strain @ (x - 40))).solve("direct")
    found = gf.derive(lambda at: grad(at.u), mesh, u=u).coefficients.reshape(-1, *strain.shape)
    assert np.abs(found - strain).max() < 1e-8 * 1e-4


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_q1_and_q2_equal_those_of_scikit_fem_under_the_same_rule(dim, degree):
    mesh, order = cubes(dim), 2 * degree + 1
    kind = skfem.MeshQuad if dim == 2 else skfem.MeshHex
    theirs = cell_shape(f"cube{dim}").vertices_at(kind.elem.refdom.p.T)
    element = getattr(skfem, f"Element{'Quad' if dim == 2 else 'Hex'}{degree}")()
    basis = skfem.Basis(
        kind(mesh.points.T.copy(), mesh.cells[:, theirs].T.copy()), element, intorder=order
    )
    expected = skfem.BilinearForm(
        lambda u, v, w: np.exp(w.x[0]) * skfem_dot(u.grad, v.grad) + u.grad[1] * v
    ).assemble(basis)
    V = lagrange(mesh, degree)
    found = gf.assemble_matrix(
        lambda u, v, at: np.exp(at.x[0]) * stiffness(u, v, at) + grad(u)[1] * v,
        V, V, quadrature_degree=order,
    )  # fmt: skip
    nodes = gf.interpolate(lambda x: x, lagrange(mesh, degree, shape=dim)).coefficients
    same = np.linalg.norm(basis.doflocs.T[:, None] - nodes.reshape(-1, dim), axis=2).argmin(axis=1)
    assert_same(found.toarray()[np.ix_(same, same)], expected)


@every_mesh
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_any_member_is_continuous_across_every_facet(name, degree):
    mesh = MESHES[name]()
    u = random_function(lagrange(mesh, degree))
    broken = gf.interpolate(u, lagrange(mesh, degree, continuous=False))
    assert gf.integrate(lambda at: jump(at.u) ** 2, mesh, over="interior_facets", u=broken) < 1e-24


@every_mesh
@pytest.mark.parametrize("bend", [lambda mesh: mesh, wavy])
def test_the_divergence_theorem_holds_cell_by_cell(name, bend):
    mesh = bend(MESHES[name]())
    W, cellwise = lagrange(mesh, 2, shape=mesh.dim), lagrange(mesh, 0)
    w = random_function(W)
    inside = gf.assemble_vector(lambda v, at: div(at.w) * v, cellwise, w=w)
    flux = gf.assemble_vector(
        lambda v, at: dot(at.w, at.normal) * v, cellwise, over="boundary", w=w
    )
    flux += gf.assemble_vector(
        lambda v, at: dot(at.w, at.normal) * jump(v), cellwise, over="interior_facets", w=w
    )
    assert_same(flux, inside, 1e-11)
    assert_same(gf.assemble_vector(lambda v, at: v, cellwise), mesh.cell_measures)
    assert mesh.measure() == pytest.approx(1) == mesh.measure("xmax")


@every_mesh
def test_interior_penalty_reproduces_a_quadratic(name):
    mesh = MESHES[name]()
    V = lagrange(mesh, 2, continuous=False)

    def exact(x):
        return x[0] ** 2 + 3 * x[0] * x[1]

    def sides(u, v, du, dv, at):
        return 200 / at.h * u * v - dot(du, at.normal) * v - dot(dv, at.normal) * u

    terms = [
        lambda u, v, at: stiffness(u, v, at) + 2 * v,
        gf.Term(
            lambda u, v, at: sides(jump(u), jump(v), avg(grad(u)), avg(grad(v)), at),
            over="interior_facets",
        ),
        gf.Term(lambda u, v, at: sides(u - exact(at.x), v, grad(u), grad(v), at), over="boundary"),
    ]
    assert gf.error_norms(gf.Problem(terms, V).solve("direct"), exact)["L2"] < 1e-10


@pytest.mark.parametrize(
    ("make", "dim", "degree"), [(cubes, 2, 3), (mixed, 2, 2), (mixed, 3, 1), (mixed, 3, 2)]
)
def test_refinement_gives_the_optimal_rate_and_keeps_the_groups(make, dim, degree):
    def exact(x):
        return np.sin(2 * x[0] + x[1])

    meshes = [gf.refine(make(dim), times) for times in ((1, 2) if dim == 2 else (0, 1))]
    errors = [
        gf.error_norms(poisson(m, degree, exact, lambda x: 5 * exact(x)), exact)["L2"]
        for m in meshes
    ]
    assert math.log2(errors[0] / errors[1]) > degree + 0.85
    assert meshes[1].measure() == pytest.approx(1) == meshes[1].measure("ymin")
    assert sum(map(len, meshes[1].groups.values())) == len(meshes[1].boundary_facets)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_a_box_keeps_its_cubes_in_any_dimension(dim):
    mesh = gf.make_mesh("box", cells=[2] * dim, upper=[2.0] + [1.0] * (dim - 1), split=False)
    assert mesh.cells.shape == (2**dim, 2**dim) and mesh.measure() == pytest.approx(2)
    V = lagrange(mesh, 2)
    terms = [stiffness, gf.Term(lambda u, v, at: -3 * v, on="xmax"), lambda u, v, at: 2 * v]
    u = gf.Problem(terms, V, gf.dirichlet(V, on="xmin")).solve("direct")
    assert gf.error_norms(u, lambda x: x[0] ** 2 - x[0])["L2"] < 1e-11
    assert len(gf.refine(mesh).cells) == 4**dim


@every_mesh
def test_newton_converges_quadratically_and_time_steps_and_modes_are_right(name):
    mesh = MESHES[name]()
    V = lagrange(mesh, 2)
    wall = gf.dirichlet(V, lambda x: x[0])
    nonlinear = gf.Problem(
        lambda u, v, at: (1 + u**2) * stiffness(u, v, at) + 2 * at.x[0] * v, V, wall
    )
    u = nonlinear.solve()
    assert gf.error_norms(u, lambda x: x[0])["L2"] < 1e-8 and u.info.iterations <= 6
    heat = gf.Problem(
        lambda u, v, at: dt(u) * v + stiffness(u, v, at),
        V,
        gf.dirichlet(V, lambda x, t: x[0] ** 2 + 2 * t),
    )
    *_, (_, last) = heat.evolve(lambda x: x[0] ** 2, end=1.0, step=0.25)
    assert gf.error_norms(last, lambda x: x[0] ** 2 + 2)["L2"] < 1e-8
    values, _ = gf.Problem(stiffness, V, gf.dirichlet(V)).eigenpairs(mass, count=1)
    assert values[0] == pytest.approx(mesh.dim * np.pi**2, rel=1e-2)


@pytest.mark.parametrize("make", [cubes, mixed])
@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_sides_need_not_match(make, dim):
    mesh = wavy(make(dim), height=0.04 * (dim == 2))
    V = lagrange(mesh, 3)

    def exact(x):
        return np.sin(2 * np.pi * x[0])

    def form(u, v, at):
        return stiffness(u, v, at) + (u - (1 + 4 * np.pi**2) * exact(at.x)) * v

    u = gf.Problem(form, V, gf.periodic(V, "xmin", "xmax")).solve()
    assert gf.error_norms(u, exact)["L2"] < 0.03


@every_mesh
def test_points_are_found_in_their_cells_and_on_their_faces(name):
    mesh = wavy(MESHES[name]())
    position = gf.interpolate(lambda x: x, lagrange(mesh, 2, shape=mesh.dim))
    points = np.vstack(
        [np.random.default_rng(0).random((300, mesh.dim)), nodal_values(mesh, {}).points]
    )
    assert_same(position(points), points)
    beyond = np.full((1, mesh.dim), 1.02)
    assert np.isnan(position(beyond, fill=np.nan)).all()
    assert_same(position(beyond, extrapolate=True), beyond, 1e-9)


@pytest.mark.parametrize("make", [lambda: mixed(2), lambda: wavy(mixed(2, 2)), lambda: cubes(3, 1)])
def test_the_kernel_agrees_with_the_paper_s_pairs(make):
    V = lagrange(make(), 1)

    def form(u, v, at):
        return (1 + at.x[0]) * stiffness(u, v, at) + grad(u)[1] * v * at.h

    expected = gf.assemble_matrix(gf.make_operator("pairwise", form=form), V, V)
    assert_same(gf.assemble_matrix(form, V, V), expected, 1e-10)
    assert_same(gf.assemble_matrix(form, V, V, detector="sat"), expected, 1e-10)


@pytest.mark.parametrize("make", [cubes, mixed])
@pytest.mark.parametrize("degree", [1, 2])
def test_multigrid_needs_few_iterations(make, degree):
    V = lagrange(gf.refine(make(3), 3 - degree), degree, shape=3)
    u = gf.Problem(
        lambda u, v, at: elastic(u, v, at) + 7.7e4 * v[2], V, gf.dirichlet(V, on="xmin")
    ).solve("multigrid")
    assert u.info.iterations < 30


@settings(max_examples=12)
@given(
    st.integers(2, 3), st.integers(0, 10**6), st.integers(-7, 4), st.floats(0, 0.15), st.booleans()
)
def test_measures_and_linear_functions_survive_any_order_size_and_distortion(
    dim, seed, exponent, distortion, curved
):
    size, unit = 10.0**exponent, mixed(dim, 2, distortion, seed)
    mesh = without_fit(wavy(unit, height=0.02) if curved else unit, size, 100 * size)
    assert mesh.measure() == pytest.approx(size**dim, rel=1e-11)
    u = gf.interpolate(lambda x: x[0] / size - 100, lagrange(mesh, 2))
    energy = u.coefficients @ gf.assemble_matrix(stiffness, u.space, u.space) @ u.coefficients
    assert energy == pytest.approx(size ** (dim - 2), rel=1e-10)
    points = np.random.default_rng(seed).random((10, dim))
    assert_same(u(size * (100 + points)), points[:, 0], 1e-10)


def test_the_vertex_rule_lumps_a_mass_on_all_shapes_but_the_pyramid():
    def lumped(mesh):
        V = lagrange(mesh)
        return gf.assemble_matrix(mass, V, V, quadrature="vertex", quadrature_degree=1).toarray()

    matrix = lumped(mixed(2))
    assert_same(matrix, np.diag(matrix.diagonal()))
    assert matrix.sum() == pytest.approx(1)
    with pytest.raises(gf.InputError, match="on a pyramid"):
        lumped(mixed(3))


def test_a_pickle_keeps_shapes_and_bends():
    u = random_function(lagrange(wavy(mixed(3, 2)), 2))
    copy, points = pickle.loads(pickle.dumps(u)), np.random.default_rng(0).random((20, 3))
    assert_same(copy(points), u(points))


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, {"quadrilateral": [[0, 1, 3, 2]]}, "cell 0 is turned inside out"),
        ([[0, 0], [1, 0], [0.2, 0.2], [0, 1]], {"quadrilateral": [[0, 1, 2, 3]]}, "inside out"),
        (np.pad(SQUARE, [(0, 0), (0, 1)]), {"quadrilateral": [[0, 1, 3, 2]]}, "inside out"),
        (SQUARE, {"quadrilateral": [[0, 1, 2, 2]]}, "cell 0 is degenerate"),
        (SQUARE, {"quadrilateral": [[0, 1, 2, 3], [2, 1, 0, 3]]}, "cell 1 has the same vertices"),
        (SQUARE, {"quadrilateral": [[0, 1, 2]]}, "rows of 4 vertices"),
        (SQUARE, {"quadrilateral": [[0, 1, 2, 3]], "line": [[0, 1]]}, "one dimension"),
        (SQUARE, {"quadrilaterals": [[0, 1, 2, 3]]}, 'did you mean "quadrilateral"'),
        (SQUARE, {"hexahedron": [[0, 1, 2, 3] * 2]}, "cannot be a cell between points"),
        (SQUARE, [[0, 1, 2, 3]], "by the name of their shape"),
    ],
)
def test_bad_cells_are_refused(points, cells, message):
    with pytest.raises(
        BadCellError if message.startswith("cell ") else gf.InputError, match=message
    ):
        gf.Mesh(points, cells)


class OldSpace(gf.MeshSpace):
    def __init__(self, mesh):
        super().__init__(mesh, 0, [tuple(range(mesh.dim + 1))])

    def tabulate(self, points):
        return np.eye(1 + len(points), 1)[None, :, :, None].repeat(points.shape[1], axis=3)

    def functionals(self):
        return np.full((self.mesh.dim, 1), 0.25), None


class OldOperator(gf.Operator):
    def vector(self, test, integration):
        return np.bincount(test.mesh.cells.ravel()) * 1.0


class OldWriter(gf.Writer):
    def write(self, path, mesh, fields):
        np.savetxt(path, mesh.cells)


class OldDetector(type(gf.make_detector("sat"))):
    def pattern(self, trial, test):
        return super().pattern(trial, test)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ('space "OldSpace"', lambda mesh, V, path: gf.make_space(OldSpace, mesh)),
        ('space "OldSpace"', lambda mesh, V, path: OldSpace(mesh)),
        *(
            (f'space "{n}"', lambda mesh, V, path, n=n: gf.make_space(n, mesh))
            for n in ("rt", "nedelec", "mini")
        ),
        ('operator "OldOperator"', lambda mesh, V, path: gf.assemble_vector(OldOperator(), V)),
        ('writer "OldWriter"', lambda mesh, V, path: gf.write(path, mesh, writer=OldWriter())),
        (
            'detector "OldDetector"',
            lambda mesh, V, path: gf.assemble_matrix(mass, V, V, detector=OldDetector()),
        ),
        ("local refinement", lambda mesh, V, path: gf.bisect(mesh, [0])),
        ("local refinement", lambda mesh, V, path: gf.adapt(print, mesh, tolerance=1)),
    ],
)
def test_what_knows_only_simplices_is_refused_by_name(name, use, tmp_path):
    mesh = cubes(2)
    with pytest.raises(
        gf.InputError, match=f"{name}.* on simplices only.*quadrilateral.*split = true"
    ):
        use(mesh, lagrange(mesh), tmp_path / "result.txt")


def test_on_curved_simplices_old_plugins_still_run_and_an_operator_is_warned_of():
    mesh = wavy(gf.make_mesh("box", cells=[3, 3]))
    assert_same(gf.assemble_vector(lambda v, at: v, OldSpace(mesh)), mesh.cell_measures)
    with pytest.warns(gf.GeofemWarning, match='"OldOperator" does not say that it takes curved'):
        gf.assemble_vector(OldOperator(), lagrange(mesh))
