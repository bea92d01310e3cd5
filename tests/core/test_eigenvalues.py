import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, mass, moved, steel_channel, stiffness
from scipy.linalg import eigvals

import geofem_core as gf
from geofem_core import div, dot, grad
from geofem_eigen import definiteness, shifts
from geofem_rslab import factoring


def all_values(problem, V, form=mass):
    """By LAPACK, on the rows that are not on the boundary."""
    free = np.setdiff1d(range(V.size), gf.dirichlet(V).dofs)
    matrices = (problem.jacobian(), gf.assemble_matrix(form, V, V))
    return np.sort(eigvals(*(matrix.toarray()[free][:, free] for matrix in matrices)))


@pytest.mark.parametrize("solver", ["auto", "multigrid", "amg", "cg"])
@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_the_square_has_no_false_mode_at_any_scale(solver, scale):
    V = lagrange(moved(box(2, 8), scale), 3)
    values, modes = gf.Problem(stiffness, V, gf.dirichlet(V)).eigenpairs(mass, 6, solver=solver)
    assert values * (scale / np.pi) ** 2 == pytest.approx([2, 5, 5, 8, 10, 10], rel=1e-4)
    vectors = np.array([mode.coefficients for mode in modes])
    assert_same(vectors @ gf.assemble_matrix(mass, V, V) @ vectors.T, np.eye(6), 1e-7)


@pytest.mark.parametrize("near", [None, 0])
@pytest.mark.parametrize("cells", [3, 12])
def test_a_free_membrane_has_the_eigenvalue_zero(cells, near):
    values, _ = gf.Problem(stiffness, lagrange(box(2, cells), 3)).eigenpairs(mass, 4, near=near)
    assert values / np.pi**2 == pytest.approx([0, 1, 1, 2], abs=1e-3)


@pytest.mark.parametrize("dim", [1, 3])
def test_the_smallest_may_lie_far_below_zero(dim, monkeypatch):
    monkeypatch.setattr(definiteness, "_MOST_FOR_INERTIA", 0)
    V = lagrange(jumbled(dim, 300 if dim == 1 else 7))
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) - 900 * at.x[0] * u * v, V, gf.dirichlet(V)
    )
    assert_same(problem.eigenpairs(mass, 2)[0], all_values(problem, V).real[:2], 1e-9)


def test_every_copy_of_a_multiple_eigenvalue_is_found():
    V = lagrange(box(1, 60), shape=[7])
    values, _ = gf.Problem(stiffness, V, gf.dirichlet(V)).eigenpairs(mass, 15)
    assert values / np.pi**2 == pytest.approx([1] * 7 + [4] * 7 + [9], rel=3e-3)


@pytest.mark.parametrize(
    "extra",
    [
        lambda u, v, at: 40 * dot([at.x[1] - 0.5, 0.5 - at.x[0]], grad(u)) * v,
        lambda u, v, at: 30j * at.x[0] * u * v,
        lambda u, v, at: 3j * at.x[1] * (grad(u)[0] * v - u * grad(v)[0]),
    ],
    ids=["convection", "absorption", "magnetic"],
)
def test_other_than_real_symmetric_problems(extra):
    V = lagrange(jumbled(2, 17))
    problem = gf.Problem([stiffness, extra], V, gf.dirichlet(V))
    expected = all_values(problem, V)
    expected = expected[np.argsort(np.abs(expected - (60 + 5j)))[:4]]
    values, _ = problem.eigenpairs(mass, 4, near=60 + 5j)
    assert np.abs(values[:, None] - expected).min(axis=0).max() < 1e-7


def test_stokes_has_its_published_first_eigenvalue():
    mesh = box(2, 12)
    V, Q = lagrange(mesh, 3, shape=[2]), lagrange(mesh, 2)

    def stokes(trial, test, at):
        (u, p), (v, q) = trial, test
        return stiffness(u, v, at) - p * div(v) - q * div(u)

    problem = gf.Problem(stokes, [V, Q], gf.dirichlet(V))
    values, _ = problem.eigenpairs(lambda u, v, at: dot(u[0], v[0]), 1)
    assert values == pytest.approx([52.344691], rel=1e-5)


@pytest.mark.parametrize("cells", [4, 8])
def test_with_multipliers_those_nearest_to_zero_are_found_at_any_size(cells):
    mesh = box(2, cells)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)

    def stokes(trial, test, at):
        (u, p), (v, q) = trial, test
        return stiffness(u, v, at) - p * div(v) - q * div(u) - 90 * dot(u, v)

    values, _ = gf.Problem(stokes, [V, Q], gf.dirichlet(V)).eigenpairs(
        lambda u, v, at: dot(u[0], v[0]), 1
    )
    assert 0 < values[0] < 10  # The first two are 52.3 and 92.1, less 90.


def test_modes_are_orthonormal_in_a_singular_mass():
    V = lagrange(box(3, 3))
    _, modes = gf.Problem(stiffness, V).eigenpairs(gf.Term(mass, over="boundary"), 7)
    vectors = np.array([mode.coefficients for mode in modes])
    assert_same(
        vectors @ gf.assemble_matrix(mass, V, V, over="boundary") @ vectors.T, np.eye(7), 1e-9
    )
    assert np.isrealobj(vectors)


@pytest.mark.parametrize("cells", [8, 40])
def test_the_mass_may_lie_on_the_boundary(cells):
    """Steklov's problem on (-1, 1)^2 has the mode xy, with the eigenvalue 1."""
    V = lagrange(gf.make_mesh("box", lower=[-1, -1], upper=[1, 1], cells=cells), 2)
    values, _ = gf.Problem(stiffness, V).eigenpairs(gf.Term(mass, over="boundary"), 4)
    assert values[[0, 3]] == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize(
    ("terms", "value", "options", "message"),
    [
        (lambda u, v, at: (u - 1) * v, 0, {}, "no load"),
        (lambda u, v, at: u**3 * v, 0, {}, "linear"),
        (stiffness, 1, {}, "zero boundary values"),
        (stiffness, 0, {"count": 50}, "count must be 1 to 9"),
        (stiffness, 0, {"count": 1.5}, "whole number"),
    ],
)
def test_mistakes_are_named(terms, value, options, message):
    V = lagrange(box(2, 4))
    with pytest.raises(gf.InputError, match=message):
        gf.Problem(terms, V, gf.dirichlet(V, value)).eigenpairs(mass, **options)


@pytest.mark.parametrize("drift", [0, 1])
def test_eigenvalues_as_large_as_those_of_optics_in_si_units(drift):
    V = lagrange(box(2, 16), 2)
    problem = gf.Problem(
        lambda u, v, at: 1e28 * (stiffness(u, v, at) + drift * gf.grad(u)[0] * v),
        V,
        gf.dirichlet(V),
    )
    expected = 1e28 * (np.pi**2 * np.array([2, 5, 5, 8]) + drift / 4)
    assert problem.eigenpairs(mass, 4)[0] == pytest.approx(expected, rel=1e-3)


def test_a_thin_part_is_factored_once_and_its_pivots_settle_the_shift(monkeypatch):
    _, _, V, wall = steel_channel(20)
    problem = gf.Problem(gf.Term(gf.make_operator("elasticity", young=210e9, poisson=0.3)), V, wall)
    expected, _ = problem.eigenpairs(mass, 4, near=-1e9, solver="direct")
    real, calls = factoring.factored, []
    monkeypatch.setattr(factoring, "factored", lambda *given: calls.append(1) or real(*given))
    monkeypatch.setattr(shifts, "is_positive_definite", None)
    assert problem.eigenpairs(mass, 4)[0] == pytest.approx(expected, rel=1e-8)
    assert len(calls) == 1


@pytest.mark.parametrize("solver", ["rslab", "multigrid", "direct", "auto"])
def test_negative_eigenvalues_and_free_motions_are_found_by_every_solver(solver):
    V = lagrange(box(2, 24), 2)
    well = gf.Problem(lambda u, v, at: stiffness(u, v, at) - 60 * u * v, V, gf.dirichlet(V))
    expected = np.pi**2 * np.array([2, 5, 5, 8]) - 60
    assert well.eigenpairs(mass, 4, solver=solver)[0] == pytest.approx(expected, abs=1e-2)
    W = lagrange(V.mesh, shape=[2])
    sliding = gf.Problem(stiffness, W, gf.dirichlet(W, component=0))
    values = sliding.eigenpairs(mass, 3, solver=solver)[0]
    assert values == pytest.approx([0, np.pi**2, np.pi**2], rel=1e-2, abs=1e-6)


@pytest.mark.parametrize("solver", ["multigrid", "cg", "rslab"])
@pytest.mark.parametrize("spring", [1e-8, 1e-11])
def test_a_soft_spring_does_not_spoil_the_other_modes(solver, spring):
    V = lagrange(box(2, 16), shape=[2])
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + spring * dot(u, v), V, gf.dirichlet(V, component=0)
    )
    values = problem.eigenpairs(mass, 3, solver=solver)[0]
    assert values == pytest.approx([spring, np.pi**2, np.pi**2], rel=1e-2, abs=1e-9)
