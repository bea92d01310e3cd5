import numpy as np
import pytest
from samples import box, jumbled, lagrange, mass, moved, stiffness

import geofem_core as gf
from geofem_core import div, grad, inner, sym
from geofem_core.extend import Eigenpairs
from geofem_eigen import Arpack


def membrane(mesh, degree=2):
    V = lagrange(mesh, degree)
    return gf.Problem(stiffness, V, gf.dirichlet(V))


def test_it_finds_every_copy_of_a_cubes_eigenvalues_on_the_multigrid_cycle():
    problem = membrane(box(3, 9))
    values, modes = problem.eigenpairs(mass, 7, eigensolver="lobpcg")
    assert np.allclose(values / np.pi**2, [3, 6, 6, 6, 9, 9, 9], rtol=6e-3)
    assert np.allclose(values, problem.eigenpairs(mass, 7)[0], rtol=1e-9)
    assert modes[0].info.method == "multigrid" and modes[0].info.iterations < 50


def test_its_iterations_do_not_grow_with_the_mesh():
    coarse, fine = (
        membrane(box(2, n)).eigenpairs(mass, 3, eigensolver="lobpcg")[1][0].info.iterations
        for n in (30, 90)
    )
    assert fine <= coarse + 6


@pytest.mark.parametrize("held", [True, False], ids=["clamped", "free"])
def test_a_thin_steel_plate_in_si_units(held):
    mesh = gf.make_mesh("box", upper=[0.2, 0.05, 0.002], cells=[20, 5, 1])
    V = lagrange(mesh, 2, shape=[3])

    def steel(u, v, at):
        return 1.6e11 * inner(sym(grad(u)), grad(v)) + 1.2e11 * div(u) * div(v)

    problem = gf.Problem(steel, V, gf.dirichlet(V, on="xmin") if held else None)
    ours, theirs = (
        problem.eigenpairs(lambda u, v, at: 7850 * inner(u, v), 8, eigensolver=name)[0]
        for name in ("lobpcg", "arpack")
    )
    assert np.allclose(ours, theirs, rtol=1e-6, atol=1e-6 * theirs[-1] * (not held))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_coupled_fields_in_unlike_units_with_negative_values(unit):
    mesh = moved(jumbled(2, 12), 1e-3, 0)
    V, W = lagrange(mesh), lagrange(mesh)

    def wells(trial, test, at):
        (u, p), (v, q) = trial, test
        p = unit * p
        return stiffness(u, v, at) + 2 * stiffness(p, q, at) + 1e7 * (u * q + p * v - 9 * u * v)

    def density(trial, test, at):
        return trial[0] * test[0] + unit * trial[1] * test[1]

    problem = gf.Problem(wells, [V, W], gf.dirichlet(V))
    values = problem.eigenpairs(density, 4, eigensolver="lobpcg")[0]
    assert values[0] < 0 and np.allclose(values, problem.eigenpairs(density, 4)[0], rtol=1e-8)


def test_it_takes_another_preconditioner_and_periodic_sides():
    V = lagrange(box(2, 16), 2)
    problem = gf.Problem(stiffness, V, [gf.periodic(V, f"{a}min", f"{a}max") for a in "xy"])
    values, modes = problem.eigenpairs(mass, 5, solver="amg", eigensolver={"use": "lobpcg"})
    assert np.allclose(values / (4 * np.pi**2), [0, 1, 1, 1, 1], atol=1e-4)
    assert modes[0].info.method == "amg"


@pytest.mark.parametrize(
    ("form", "density", "near", "message"),
    [
        (stiffness, mass, 50, "takes no near"),
        (lambda u, v, at: stiffness(u, v, at) + grad(u)[0] * v, mass, None, "Hermitian"),
        (stiffness, gf.Term(mass, on="xmax"), None, "singular"),
        (stiffness, lambda u, v, at: (at.x[0] - 0.4) * u * v, None, "indefinite"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(form, density, near, message):
    V = lagrange(box(2, 12))
    problem = gf.Problem(form, V, gf.dirichlet(V, on="xmin"))
    with pytest.raises(gf.InputError, match=f"lobpcg.*{message}.*arpack"):
        problem.eigenpairs(density, 2, near=near, eigensolver="lobpcg")


def test_too_few_iterations_are_an_error():
    with pytest.raises(gf.SolveError, match="lobpcg did not converge"):
        membrane(box(2, 30)).eigenpairs(mass, 3, eigensolver={"use": "lobpcg", "max_iterations": 2})


@pytest.mark.parametrize(
    ("message", "spoil"),
    [
        ("residual|Rayleigh", lambda w, x: (1.001 * w, x)),
        ("residual|Rayleigh", lambda w, x: (w, x + 0.01 * np.roll(x, 1, axis=1))),
        ("returned twice", lambda w, x: (w[[0, 0, 1]], x[:, [0, 0, 1]])),
        ("shapes", lambda w, x: (w[1:], x[:, 1:])),
        ("not finite", lambda w, x: (w * np.nan, x)),
    ],
)
def test_geofem_does_not_trust_an_eigensolver(message, spoil):
    class Careless(Arpack):
        def eigenpairs(self, *arguments):
            pairs = super().eigenpairs(*arguments)
            return Eigenpairs(*spoil(pairs.values, pairs.vectors))

    with pytest.raises(gf.SolveError, match=f"wrong result.*({message})"):
        membrane(box(2, 20)).eigenpairs(mass, 3, eigensolver=Careless())
