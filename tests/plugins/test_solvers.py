import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, stiffness
from scipy.sparse import diags_array

import geofem_core as gf
from geofem_core import div, grad, inner


def system(mesh, shift=1.0, wind=0.0, **options):
    V = lagrange(mesh, **options)
    A = gf.assemble_matrix(
        lambda u, v, at: stiffness(u, v, at) + inner(shift * u + wind * grad(u)[..., 0], v), V, V
    )
    return A, np.random.default_rng(0).normal(size=V.size), V


@pytest.mark.parametrize(
    ("name", "options", "problem"),
    [
        *((name, {}, {}) for name in ("auto", "direct", "rslab", "cg", "minres", "gmres", "amg")),
        *(("cg", {"preconditioner": name}, {}) for name in ("none", "amg", "direct", "rslab")),
        *((name, {}, {"shift": -30.0}) for name in ("direct", "rslab", "minres")),
        *((name, {}, {"wind": 9.0}) for name in ("direct", "rslab", "gmres", "amg")),
        ("gmres", {"preconditioner": "ilu", "restart": 5}, {"wind": 9.0}),
        ("minres", {"preconditioner": "amg"}, {"shape": [2]}),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-14])
def test_solvers_agree_with_lapack_and_report_the_true_residual(name, options, problem, scale):
    A, b, V = system(jumbled(2, 12), **problem)
    u = gf.solve(scale * A, scale * b, V, solver=gf.make_solver(name, rtol=1e-10, **options))
    assert_same(u.coefficients, np.linalg.solve(A.toarray(), b), 1e-8)
    assert np.linalg.norm(b - A @ u.coefficients) <= 1e-10 * np.linalg.norm(b)
    assert (u.info.iterations == 0) == (name in ("auto", "direct", "rslab"))


@pytest.mark.parametrize("name", ["cg", "minres", "gmres", "amg"])
def test_too_few_iterations_are_an_error(name):
    A, b, V = system(jumbled(2, 12))
    with pytest.raises(gf.SolveError, match=f"{name} did not converge: after 2 iterations"):
        gf.solve(A, b, V, solver=gf.make_solver(name, max_iterations=2))


def test_a_solver_that_claims_success_is_checked():
    class Hopeful(gf.Solver):
        def prepare(self, system):
            return lambda rhs: gf.Solution(rhs)

    with pytest.raises(gf.SolveError, match="Hopeful did not converge"):
        gf.solve(*system(box(2)), solver=Hopeful())


def test_cg_refuses_a_matrix_that_is_not_symmetric():
    with pytest.raises(gf.SolveError, match="symmetric"):
        gf.solve(*system(box(2), wind=1e-3), solver="cg")


def test_direct_tells_singular_from_badly_scaled():
    A, b, _ = system(jumbled(2, 9))
    rows, columns = 10.0 ** np.random.default_rng(1).uniform(-9, 9, (2, len(b)))
    x = gf.make_solver("direct").solve(diags_array(rows) @ A @ diags_array(columns), rows * b).x
    assert_same(x * columns, np.linalg.solve(A.toarray(), b), 1e-9)
    singular = system(jumbled(2, 9), shift=0)[0]
    with pytest.raises(gf.SolveError, match="singular"):
        gf.make_solver("direct").solve(singular, singular @ b)


def test_minres_solves_stokes():
    mesh = box(2, 4)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)
    form = lambda u, v, at: stiffness(u[0], v[0], at) - u[1] * div(v[0]) - v[1] * div(u[0])  # noqa: E731
    _, p = gf.Problem(form, [V, Q], gf.dirichlet(V, lambda x: [x[1] ** 2, 0])).solve("minres")
    assert_same(p.coefficients, 2 * mesh.points[:, 0] - 1, 1e-5)


def test_amg_uses_rigid_motions_for_elasticity():
    V = lagrange(gf.make_mesh("box", upper=[8, 1, 1], cells=[32, 4, 4]), shape=[3])
    A = gf.assemble_matrix(gf.make_operator("elasticity", young=1, poisson=0.3), V, V)
    assert gf.solve(A, np.ones(V.size), V, gf.dirichlet(V, on="xmin"), "amg").info.iterations < 40


@pytest.mark.parametrize(
    ("name", "factor"), [("amg", -1), ("minres", 1e-18), ("minres", 1e18), ("cg", 1e-18)]
)
def test_iterations_do_not_depend_on_sign_or_units(name, factor):
    V = lagrange(box(2, 30))
    A, b = gf.assemble_matrix("laplace", V, V), gf.assemble_vector("load", V)
    plain, scaled = (gf.solve(c * A, c * b, V, gf.dirichlet(V), name) for c in (1, factor))
    assert abs(plain.info.iterations - scaled.info.iterations) <= 1
    assert_same(plain.coefficients, scaled.coefficients, 1e-7)
