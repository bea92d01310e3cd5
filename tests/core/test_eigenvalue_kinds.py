"""Eigenproblems that are not symmetric, not definite or not of size 1, against closed forms."""

import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, mass, moved, stiffness

import geofem_core as gf
from geofem_core import curl, div, dot, grad
from geofem_core.constraints.partition import DofPartition
from geofem_eigen import arpack
from geofem_eigen.eigenpair_checks import (
    disagreement,
    largest_residual,
    require_rayleigh_quotients,
)
from geofem_eigen.pencil import Pairs, Pencil

YOUNG, DENSITY = 2e11, 7850


@pytest.fixture(autouse=True)
def no_dense_matrices_after_a_failure(monkeypatch):
    monkeypatch.setattr(arpack, "_MOST_DENSE_AS_LAST_RESORT", 0)


@pytest.mark.parametrize("cells", [20, 60])
@pytest.mark.parametrize("held", [True, False], ids=["held", "free"])
def test_a_damped_steel_bar_decays_at_half_the_damping_rate(cells, held):
    length, rate = 0.01, 1e3
    spaces = [lagrange(mesh, 2) for mesh in [moved(box(1, cells), length)] * 2]

    def motion(trial, test, at):
        (u, w), (v, q) = trial, test
        return w * v - YOUNG * stiffness(u, q, at) - rate * DENSITY * w * q

    problem = gf.Problem(motion, spaces, [gf.dirichlet(V) for V in spaces if held])
    values, _ = problem.eigenpairs(lambda u, v, at: u[0] * v[0] + DENSITY * u[1] * v[1], 4)
    first = np.pi / length * np.sqrt(YOUNG / DENSITY)
    overtones, decay = ([-2, -1, 1, 2], [1, 1, 1, 1]) if held else ([-1, 0, 0, 1], [0, 1, 1, 2])
    assert np.sort(values.imag) / first == pytest.approx(overtones, rel=1e-5)
    assert np.sort(-values.real) == pytest.approx(rate / 2 * np.array(decay), abs=1e-2)


def test_a_lossy_sphere_has_the_multiplicities_of_a_lossless_one():
    V = lagrange(gf.make_mesh("sphere", refinements=3))
    lossless, _ = gf.Problem(stiffness, V).eigenpairs(mass, 9)
    lossy = gf.Problem(lambda u, v, at: (1 + 0.1j) * stiffness(u, v, at) + u * v, V)
    values, modes = lossy.eigenpairs(mass, 9)
    assert values == pytest.approx(1 + (1 + 0.1j) * lossless, rel=1e-9)
    assert values[8] == pytest.approx(7.2074 + 0.6207j, abs=1e-4)
    assert np.linalg.cond([mode.coefficients for mode in modes]) < 10


@pytest.mark.parametrize("cells", [20, 60])
def test_every_copy_is_found_under_convection(cells):
    V = lagrange(box(1, cells), shape=[7])
    terms = [stiffness, lambda u, v, at: 2 * dot(grad(u)[:, 0], v)]
    values, modes = gf.Problem(terms, V, gf.dirichlet(V)).eigenpairs(mass, 15)
    assert values == pytest.approx(1 + np.pi**2 * np.repeat([1, 4, 9], [7, 7, 1]), rel=2e-2)
    assert np.isrealobj(values)
    assert np.isrealobj(modes[0].coefficients)
    assert np.linalg.cond([mode.coefficients for mode in modes]) < 10


def test_a_rectangular_waveguide_has_its_propagation_constants():
    width, height, k2 = 1.0, 0.45, 64.0
    mesh = gf.make_mesh("box", upper=[width, height], cells=[20, 9])
    E, P = gf.make_space("nedelec", mesh, degree=2), lagrange(mesh, 2)

    def transverse(trial, test, at):
        return curl(trial[0]) * curl(test[0]) - k2 * dot(trial[0], test[0])

    def axial(trial, test, at):
        (e, p), (f, q) = trial, test
        return dot(e + grad(p), f + grad(q)) - k2 * p * q

    problem = gf.Problem(transverse, [E, P], [gf.dirichlet(E), gf.dirichlet(P)])
    values, modes = problem.eigenpairs(axial, 3, near=-k2)
    cutoffs = np.pi * np.array([1 / width, 2 / width, 1 / height])
    assert values == pytest.approx(cutoffs**2 - k2, abs=1e-3)
    assert np.isrealobj(values)
    assert np.isrealobj(modes[0][0].coefficients)


@pytest.mark.parametrize("cells", [5, 20])
def test_a_mass_with_a_positive_diagonal_may_be_indefinite(cells):
    """A membrane on springs buckles at the loads (m^2 + n^2 + 100) / (m^2 - n^2 / 2)."""
    V = lagrange(box(2, cells), 3)
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + 100 * np.pi**2 * u * v, V, gf.dirichlet(V)
    )

    def stress(u, v, at):
        return grad(u)[0] * grad(v)[0] - 0.5 * grad(u)[1] * grad(v)[1]

    assert (gf.assemble_matrix(stress, V, V).diagonal() > 0).all()
    values, modes = problem.eigenpairs(stress, 1, near=-30)
    m, n = np.mgrid[1:30, 1:30].reshape(2, -1) ** 2
    exact = (m + n + 100) / (m - n / 2)
    assert values == pytest.approx([exact[np.abs(exact + 30).argmin()]], rel=2e-2)
    x = modes[0].coefficients
    assert x @ gf.assemble_matrix(stress, V, V) @ x == pytest.approx(-1)


@pytest.mark.parametrize("cells", [20, 80])
@pytest.mark.parametrize("length", [1e-6, 1e3])
def test_a_piezoelectric_bar_with_an_open_end_is_stiffened(cells, length):
    coupling, permittivity = 15.0, 8e-9
    spaces = [lagrange(mesh, 3) for mesh in [moved(box(1, cells), length)] * 2]

    def enthalpy(trial, test, at):
        (u, phi), (v, psi) = trial, test
        mixed = stiffness(phi, v, at) + stiffness(u, psi, at)
        own = YOUNG * stiffness(u, v, at) - permittivity * stiffness(phi, psi, at)
        return own + coupling * mixed

    problem = gf.Problem(enthalpy, spaces, [gf.dirichlet(V, on="xmin") for V in spaces])
    values, modes = problem.eigenpairs(lambda u, v, at: DENSITY * u[0] * v[0], 3)
    waves = np.pi / length * np.array([0.5, 1.5, 2.5])
    stiffened = YOUNG + coupling**2 / permittivity
    assert values / (stiffened / DENSITY * waves**2) == pytest.approx([1] * 3, rel=1e-7)
    for u, phi in modes:
        assert np.abs(u.coefficients).max() ** 2 * DENSITY * length == pytest.approx(2, rel=1e-2)
        assert_same(phi.coefficients, coupling / permittivity * u.coefficients, 1e-8)


@pytest.mark.parametrize("cells", [150, 400])
def test_strong_convection_gives_no_pseudo_eigenvalues(cells):
    """The modes grow by e^50. The matrices are tridiagonal Toeplitz, so their values are known."""
    V, h, speed = lagrange(box(1, cells)), 1 / cells, 100
    terms = [stiffness, lambda u, v, at: speed * grad(u)[0] * v]
    values, _ = gf.Problem(terms, V, gf.dirichlet(V)).eigenpairs(mass, 3)
    value = np.polynomial.Polynomial([0, 1])
    middle, side = 2 / h - 2 * h / 3 * value, -1 / h - h / 6 * value
    exact = [
        (middle**2 - 4 * np.cos(k * np.pi * h) ** 2 * (side**2 - speed**2 / 4)).roots().min()
        for k in (1, 2, 3)
    ]
    assert values == pytest.approx(exact, rel=1e-6)


def test_values_that_are_many_orders_apart_are_all_finite_and_accurate():
    V = lagrange(box(1, 12), 2)
    held, _ = gf.Problem(stiffness, V, gf.dirichlet(V)).eigenpairs(mass, V.size - 2)
    springs = gf.Term(lambda u, v, at: 1e25 * u * v, over="boundary")
    values, _ = gf.Problem([stiffness, springs], V).eigenpairs(mass, V.size)
    assert values[:-2] == pytest.approx(held, rel=1e-9)
    ends = np.ix_(*[gf.dirichlet(V).dofs] * 2)
    flexibility = np.linalg.inv(gf.assemble_matrix(mass, V, V).toarray())[ends]
    assert values[-2:] == pytest.approx(1e25 * np.linalg.eigvalsh(flexibility), rel=1e-9)


@pytest.mark.parametrize("drift", [0, 10])
def test_a_multiplier_adds_no_finite_eigenvalue(drift):
    mesh = jumbled(2, 3)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)

    def flow(trial, test, at):
        (u, p), (v, q) = trial, test
        return stiffness(u, v, at) + drift * dot(grad(u)[:, 0], v) - p * div(v) - q * div(u)

    problem = gf.Problem(flow, [V, Q], gf.dirichlet(V))
    solenoidal = V.size - len(gf.dirichlet(V).dofs) - (Q.size - 1)
    with pytest.raises(gf.InputError, match=f"there are {solenoidal} finite"):
        problem.eigenpairs(lambda u, v, at: dot(u[0], v[0]), solenoidal + 1)


@pytest.mark.parametrize("skew", [0, 1])
def test_a_mass_of_low_rank_gives_no_huge_false_value(skew):
    """The mass of the slope is zero on the constants, though none of its rows is."""
    V = lagrange(jumbled(1, 9))
    problem = gf.Problem([mass, lambda u, v, at: 0.01 * skew * grad(u)[0] * v], V)
    with pytest.raises(gf.InputError, match="there are 9 finite"):
        problem.eigenpairs(stiffness, 10)


@pytest.mark.parametrize("cells", [3, 12])
def test_a_pencil_that_is_singular_for_every_value_is_named(cells):
    V = gf.make_space("nedelec", box(2, cells))
    problem = gf.Problem(lambda u, v, at: curl(u) * curl(v), V, gf.dirichlet(V))
    with pytest.raises(gf.SolveError, match="zero in both the terms and the mass"):
        problem.eigenpairs(lambda u, v, at: (1 + at.x[0]) * curl(u) * curl(v), 2, near=0.7)


def test_a_very_weak_loss_is_kept():
    V = lagrange(box(1, 300), 2)
    problem = gf.Problem([stiffness, lambda u, v, at: 1e-6j * u * v], V, gf.dirichlet(V))
    assert problem.eigenpairs(mass, 2)[0].imag == pytest.approx([1e-6] * 2, rel=1e-4)


def test_the_checks_refuse_a_wrong_value_whose_residual_is_small():
    V = lagrange(box(1, 5000))
    partition = DofPartition([V], gf.dirichlet(V))
    pencil = Pencil(
        *(partition.system(gf.assemble_matrix(f, V, V)) for f in (stiffness, mass)), None
    )
    mode = np.sin(np.pi * V.mesh.points[partition.free])
    right, wrong = (Pairs(np.array([c * np.pi**2]), mode, np.zeros(1)) for c in (1, 1.001))
    assert largest_residual(pencil, wrong) < 1e-9
    require_rayleigh_quotients(pencil, right, 1e-6)
    with pytest.raises(gf.SolveError, match="Rayleigh quotient"):
        require_rayleigh_quotients(pencil, wrong, 1e-6)
    assert disagreement(pencil, wrong, right.values) > 1e-4


def test_the_residual_of_a_small_field_is_judged_on_its_own_scale():
    spaces = [lagrange(mesh) for mesh in [box(1, 8)] * 2]
    partition = DofPartition(spaces, [gf.dirichlet(V) for V in spaces])
    a = gf.Problem(
        lambda u, v, at: stiffness(u[0], v[0], at) + 1e-20 * (u[1] - u[0]) * v[1], spaces
    ).jacobian()
    m = gf.Problem(lambda u, v, at: u[0] * v[0], spaces).jacobian()
    pencil = Pencil(partition.system(a), partition.system(m), None)
    sine = np.tile(np.sin(np.pi * spaces[0].mesh.points), (2, 1))[partition.free]
    value = 6 * 8**2 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8))
    right, wrong = (
        Pairs(np.array([value]), sine * pencil.by_row([1, c] / pencil.columns)[:, None], np.ones(1))
        for c in (1, 1.01)
    )
    assert largest_residual(pencil, right) < 1e-13
    assert largest_residual(pencil, wrong) > 1e-3


@pytest.mark.parametrize("cells", [20, 60])
def test_the_components_of_one_field_may_have_different_units(cells):
    length = 1e-6
    V = lagrange(moved(box(1, cells), length), 2, shape=[2])

    def motion(u, v, at):
        return u[1] * v[0] - YOUNG * grad(u)[0, 0] * grad(v)[1, 0] - 1e7 * DENSITY * u[1] * v[1]

    values, _ = gf.Problem(motion, V, gf.dirichlet(V)).eigenpairs(
        lambda u, v, at: u[0] * v[0] + DENSITY * u[1] * v[1], 2
    )
    first = np.pi / length * np.sqrt(YOUNG / DENSITY)
    assert values == pytest.approx([-5e6 - 1j * first, -5e6 + 1j * first], rel=1e-6)


@pytest.mark.parametrize("cells", [20, 60])
def test_the_mass_may_take_one_field_into_the_equation_of_another(cells):
    """Two groups of neutrons in a slab: the slow ones cause fission, which gives fast ones."""
    spaces = [lagrange(mesh, 2) for mesh in [box(1, cells)] * 2]

    def losses(trial, test, at):
        (fast, slow), (v, q) = trial, test
        leaks = stiffness(fast, v, at) + stiffness(slow, q, at)
        return leaks + 3 * fast * v + (8 * slow - 2 * fast) * q

    problem = gf.Problem(losses, spaces, [gf.dirichlet(V) for V in spaces])
    values, _ = problem.eigenpairs(lambda u, v, at: u[1] * v[0], 2)
    buckling = np.pi**2 * np.array([1, 4])
    assert values == pytest.approx((buckling + 3) * (buckling + 8) / 2, rel=1e-4)


def test_a_target_far_above_all_gives_the_largest():
    cells = 30
    V = lagrange(box(1, cells))
    values, _ = gf.Problem(stiffness, V, gf.dirichlet(V)).eigenpairs(mass, 2, near=1e30)
    cosines = np.cos(np.pi * np.array([cells - 2, cells - 1]) / cells)
    assert values == pytest.approx(6 * cells**2 * (1 - cosines) / (2 + cosines), rel=1e-10)
