import meshio
import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, mass, random_function, scattered, stiffness

import geofem_core as gf
from geofem_core import dot, grad


def complex_function(V):
    return gf.Function(
        V, random_function(V, 1).coefficients + 1j * random_function(V, 2).coefficients
    )


@pytest.mark.parametrize("operator", ["generic", "pairwise"])
def test_nothing_is_conjugated(operator):
    V = lagrange(jumbled(2))
    k = complex_function(lagrange(scattered(2, 2)))

    def matrix(k, factor):
        form = gf.make_operator(
            operator, form=lambda u, v, at: dot(grad(u), factor * at.k * grad(v))
        )
        return gf.assemble_matrix(form, V, V, k=k)

    real, imaginary = (
        matrix(gf.Function(k.space, part(k.coefficients)), 1) for part in (np.real, np.imag)
    )
    assert_same(matrix(k, 2 - 1j), (2 - 1j) * (real + 1j * imaginary))


def test_conj_real_imag_abs_and_norm():
    u = gf.interpolate(lambda x: (3 + 4j) * x[0], lagrange(box(2)))

    def parts(at):
        return [
            at.u,
            np.conj(at.u),
            at.u.real,
            np.imag(at.u),
            abs(at.u),
            gf.norm(grad(at.u)),
            grad(at.u.conj())[0],
        ]

    expected = [1.5 + 2j, 1.5 - 2j, 1.5, 2, 2.5, 5, 3 - 4j]
    assert gf.integrate(parts, u.space.mesh, u=u) == pytest.approx(expected)
    assert gf.error_norms(u, 0) == pytest.approx(
        {"L2": 5 / 3**0.5, "H1": 5 * (4 / 3) ** 0.5, "max": 5}
    )


def harmonic(x):
    return (x[0] + 1j * x[1]) ** 2


@pytest.mark.parametrize("solver", ["auto", "direct", "cg", "minres", "gmres", "multigrid", "amg"])
def test_every_solver_takes_complex_data(solver):
    V = lagrange(jumbled(2, 10), 2)
    u = gf.Problem(stiffness, V, gf.dirichlet(V, harmonic)).solve(solver)
    assert gf.error_norms(u, harmonic)["max"] < 1e-5


@pytest.mark.parametrize(
    "solver", ["auto", "direct", "gmres", "amg", gf.make_solver("gmres", preconditioner="ilu")]
)
def test_a_complex_matrix(solver):
    V = lagrange(jumbled(2, 10), 2)

    def form(u, v, at):
        return stiffness(u, v, at) + 5j * (u - harmonic(at.x)) * v

    u = gf.Problem(form, V, gf.dirichlet(V, harmonic)).solve(solver)
    assert gf.error_norms(u, harmonic)["max"] < 1e-5


def test_cg_takes_a_hermitian_matrix_and_no_other():
    matrix = np.array([[2, 1j], [-1j, 3]])
    assert_same(gf.make_solver("cg").solve(matrix, [1, 0]).x, np.linalg.inv(matrix)[:, 0], 1e-8)
    with pytest.raises(gf.SolveError, match="Hermitian"):
        gf.make_solver("cg").solve([[2, 1j], [1j, 3]], [1, 0])
    with pytest.raises(gf.SolveError, match="real matrices only"):
        gf.make_solver("minres").solve(matrix, [1, 0])


def test_pure_neumann_data_may_be_complex():
    V = lagrange(jumbled(2), 2)
    flux = gf.Term(lambda u, v, at: -(1 + 2j) * 1j * at.normal[0] * v, over="boundary")
    u = gf.Problem([lambda u, v, at: (1 + 2j) * stiffness(u, v, at), flux], V).solve()
    assert gf.error_norms(u, lambda x: 1j * (x[0] - 0.5))["max"] < 1e-12


def test_newton_takes_a_holomorphic_problem_and_refuses_another():
    V = lagrange(box(1))
    u = gf.Problem(lambda u, v, at: (np.exp(u) - 2j) * v, V).solve()
    assert u.coefficients == pytest.approx([np.log(2j)] * 3)
    with pytest.raises(gf.FormError, match="no complex derivative"):
        gf.Problem(lambda u, v, at: (u + abs(u) - 1j) * v, V).solve(guess=1)


@pytest.mark.parametrize("move", [gf.interpolate, gf.project])
def test_complex_functions_move_between_meshes(move):
    u = move(move(harmonic, lagrange(jumbled(2), 2)), lagrange(scattered(2, 5), 2))
    assert u([[0.3, 0.4]]) == pytest.approx([harmonic([0.3, 0.4])])


def test_output_has_both_parts(tmp_path):
    u = complex_function(lagrange(box(2)))
    gf.write(tmp_path / "u.vtu", u=u)
    data = meshio.read(tmp_path / "u.vtu").point_data
    assert_same(data["u_real"] + 1j * data["u_imag"], u.coefficients)


def test_a_form_that_turns_complex_loses_nothing_silently():
    V = lagrange(box(1))
    with pytest.raises(gf.FormError, match="complex at some points only"):
        gf.assemble_matrix(lambda u, v, at: np.emath.sqrt(0.6 - at.x[0]) * mass(u, v, at), V, V)
