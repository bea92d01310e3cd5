import numba
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_same, box, jumbled, lagrange, stiffness
from scipy.sparse import csr_array

import geofem_core as gf
from geofem_core import div, grad
from geofem_core.extend import submatrix
from geofem_multigrid.grids import Cloud, coarsened
from geofem_multigrid.sparse import Sparse, galerkin

RING = shapely.Point(0, 0).buffer(1, 24) - shapely.Point(0.2, 0).buffer(0.3, 8)


def ring(size):
    return gf.make_mesh("polygon", geometry=RING.simplify(size**2 / 4), size=size)


def solved(V, solver="multigrid", form=stiffness, on=None):
    """The iterations, once the residual is seen to be small."""
    A = gf.assemble_matrix(form, V, V)
    b = gf.assemble_vector(lambda v, at: v.sum(), V)
    walls = gf.dirichlet(V, on=on)
    u = gf.solve(A, b, V, walls, solver)
    assert np.linalg.norm(np.delete(b - A @ u.coefficients, walls.dofs)) <= 1e-8 * np.linalg.norm(b)
    return u.info


@given(st.integers(0, 99))
def test_kernels_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A, P = (
        csr_array(rng.normal(size=shape) * (rng.uniform(size=shape) < 0.2))
        for shape in ((40, 40), (40, 15))
    )
    x, order = rng.normal(size=40), rng.permutation(40)
    assert_same(Sparse.of(A) @ x, A @ x)
    assert_same(submatrix(A, order[:30]), A[order[:30]][:, order[:30]])
    assert_same(galerkin(Sparse.of(P.T.tocsr()), Sparse.of(A), Sparse.of(P)).scipy(), P.T @ A @ P)


@given(st.integers(1, 4), st.integers(0, 99))
def test_grids_reproduce_linear_functions_of_each_kind_on_graded_clouds(dim, seed):
    rng = np.random.default_rng(seed)
    cloud = Cloud(
        rng.uniform(size=(900, dim)),
        10 ** rng.uniform(-2, -1, 900),
        rng.integers(0, 2, 900),
        np.zeros(dim),
    )
    prolongation, coarse = coarsened(cloud)
    assert prolongation.shape[1] <= 540 and np.bincount(prolongation.indices).min() > 0
    assert_same(prolongation @ coarse.positions, cloud.positions, 1e-4)
    assert_same(prolongation @ coarse.kinds, cloud.kinds, 1e-4)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("dim", "sizes"), [(1, (500, 3000)), (2, (30, 140)), (3, (10, 20)), (4, (4, 7))]
)
def test_iterations_are_few_and_level(dim, sizes, degree):
    few, many = (solved(lagrange(jumbled(dim, cells), degree)).iterations for cells in sizes)
    assert many <= min(15, few + 3) or (dim == 4 and many <= 15)


@pytest.mark.parametrize("options", [{"degree": 4}, {"shape": [2]}])
@pytest.mark.parametrize("outer", [None, "cg", "minres", "gmres"])
def test_it_preconditions_each_krylov_method(outer, options):
    solver = gf.make_solver(outer, preconditioner="multigrid") if outer else "multigrid"
    assert solved(lagrange(ring(0.1), **options), solver).iterations <= 20


@pytest.mark.parametrize("transfer", ["interpolation", "projection"])
@pytest.mark.parametrize("degree", [1, 2])
def test_given_meshes_need_not_be_nested_nor_cover_a_curved_boundary(transfer, degree):
    class Counting(type(gf.make_detector("sat"))):
        calls = 0

        def pairs(self, first, second):
            self.calls += 1
            return super().pairs(first, second)

    V = lagrange(ring(0.05), degree)
    meshes = [ring(0.4), ring(0.1), ring(0.2)]
    detector = Counting()
    with pytest.raises(gf.InputError, match="outside"):
        gf.Function(lagrange(meshes[2]))(V.mesh.points)
    assert (
        solved(
            V, gf.make_solver("multigrid", meshes=meshes, transfer=transfer, detector=detector)
        ).iterations
        <= 15
    )
    assert detector.calls >= 3


def test_given_meshes_in_a_problem_file(geofem, tmp_path):
    gf.write(tmp_path / "coarse.vtu", box(2, 4))
    geofem("new", "problem", tmp_path / "p.toml")
    setting = "solver={use='multigrid', meshes=['coarse.vtu', {use='box', cells=[8, 8]}]}"
    summary = geofem(
        "run", tmp_path / "p.toml", "--json", "--set", setting, "--set", "output={}"
    ).json
    assert 0 < summary["iterations"] <= 12 and summary["errors"]["u"]["L2"] < 1e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_elasticity_and_pure_neumann_problems(dim):
    mesh = box(dim, 60 if dim == 2 else 14)
    elasticity = gf.make_operator("elasticity", young=1, poisson=0.3)
    assert solved(lagrange(mesh, shape=[dim]), form=elasticity, on="xmin").iterations <= 25
    form = lambda u, v, at: stiffness(u, v, at) - np.pi**2 * np.cos(np.pi * at.x[0]) * v  # noqa: E731
    u = gf.Problem(form, lagrange(mesh, 2)).solve("multigrid")
    assert (
        u.info.iterations <= 15 and gf.error_norms(u, lambda x: np.cos(np.pi * x[0]))["L2"] < 1e-4
    )


def test_convection_and_a_negated_form():
    V = lagrange(jumbled(2, 50))
    assert (
        solved(V, form=lambda u, v, at: stiffness(u, v, at) + 20 * grad(u)[0] * v).iterations <= 15
    )
    assert solved(V, form=lambda u, v, at: -stiffness(u, v, at)).iterations <= 15


@pytest.mark.parametrize(("dim", "sizes"), [(2, (12, 48)), (3, (8, 13))])
@pytest.mark.parametrize("enclosed", [True, False])
def test_stokes_iterations_stay_level(dim, sizes, enclosed):
    def form(u, v, at):
        return 1e-3 * stiffness(u[0], v[0], at) - u[1] * div(v[0]) - v[1] * div(u[0])

    counts = []
    for cells in sizes:
        mesh = box(dim, cells)
        V, Q = lagrange(mesh, 2, shape=[dim]), lagrange(mesh)
        held = [name for name in mesh.groups if enclosed or name != "xmax"]
        walls = gf.dirichlet(V, lambda x: [x[1] * (1 - x[1])] + [0] * (dim - 1), on=held)
        _, p = gf.Problem(form, [V, Q], walls).solve("multigrid")
        assert_same(p.coefficients, 2e-3 * (1 - enclosed / 2 - mesh.points[:, 0]), 1e-3)
        counts.append(p.info.iterations)
    assert counts[1] <= 1.15 * counts[0] < 200


def test_a_mesh_graded_a_thousand_to_one():
    mesh = jumbled(2, 100)
    graded = gf.Mesh(
        mesh.points * (np.linalg.norm(mesh.points, axis=1) ** 1.5)[:, None], mesh.cells
    )
    assert graded.cell_measures.max() > 1e6 * graded.cell_measures.min()
    assert solved(lagrange(graded)).iterations <= 25


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_a_kept_hierarchy_gives_the_same_bits_for_any_number_of_threads():
    V = lagrange(jumbled(2, 260))
    inverse = gf.prepare(gf.assemble_matrix(stiffness, V, V), V, gf.dirichlet(V), "multigrid")
    first = inverse(np.ones(V.size)).coefficients
    numba.set_num_threads(1)
    try:
        assert np.array_equal(inverse(2 * np.ones(V.size)).coefficients, 2 * first)
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


def test_a_bare_matrix_is_refused():
    with pytest.raises(gf.SolveError, match="needs spaces on meshes"):
        gf.make_solver("multigrid").solve(np.eye(3), np.ones(3))
