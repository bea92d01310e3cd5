"""What `auto` picks, when it changes its mind, and what a loop keeps."""

import re
from dataclasses import replace

import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, steel_channel, stiffness

import geofem_core as gf
from geofem_core import curl, div, dot, dt, grad
from geofem_core.runtime import progress
from geofem_core.solving import sequence as series
from geofem_rslab import factoring
from geofem_solvers.choosing import Prospects


def poisson(mesh, degree=1, coefficient=1.0):
    V = lagrange(mesh, degree)
    A = gf.assemble_matrix(gf.make_operator("laplace", coefficient=coefficient), V, V)
    return A, gf.assemble_vector("load", V), V, gf.dirichlet(V)


def picked(system):
    """It must be the first choice."""
    info = gf.solve(*system).info
    assert info.notes[0].startswith(f"auto picked {info.method}, as")
    assert not re.search("failed|longer", info.notes[0])
    return info.method


def without(registry, name):
    registry.components[:] = [c for c in registry.components if c.name != name]


def test_it_picks_by_size_and_shape():
    assert picked(poisson(box(3, 4))) == "direct"
    assert picked(poisson(box(2, 80))) == "direct"
    assert picked(poisson(box(2, 25), 4)) == "rslab"
    assert picked(poisson(box(3, 20))) == "cg"
    assert picked(poisson(jumbled(3, 20), 2)) == "multigrid"
    assert picked(steel_channel()) == "rslab"


def test_it_takes_auxiliary_spaces_for_magnetics_and_factors_for_waves():
    V = gf.make_space("nedelec", box(3, 20))
    K, M = (
        gf.assemble_matrix(lambda u, v, at, d=d: dot(d(u), d(v)), V, V) for d in (curl, lambda u: u)
    )
    b = gf.assemble_vector(lambda v, at: at.x[1] * v[0], V)
    assert picked((K + 1j * M, b, V, gf.dirichlet(V))) == "multigrid"
    assert picked((K - 30 * M, b, V, gf.dirichlet(V))) == "rslab"


def test_it_makes_do_with_what_is_installed(own_registry):
    system = poisson(box(3, 40))
    without(own_registry, "rslab")
    without(own_registry, "pardiso")
    for name in ("multigrid", "amg"):
        assert picked(system) == name
        without(own_registry, name)
    assert picked(system) == "cg"


def test_it_leaves_an_iteration_that_is_on_course_to_take_longer():
    mesh = jumbled(3, 10)
    V = lagrange(mesh, 2, shape=[3])
    A = gf.assemble_matrix(gf.make_operator("elasticity", young=1, poisson=0.49999), V, V)
    b = gf.assemble_vector(lambda v, at: at.x[1] * v[0], V)
    wall = gf.dirichlet(V, on=None)
    u = gf.solve(A, b, V, wall)
    assert u.info.method == "rslab" and "was on course to take longer" in u.info.notes[0]
    assert np.linalg.norm(np.delete(b - A @ u.coefficients, wall.dofs)) <= 1e-8 * np.linalg.norm(b)


def test_it_turns_to_factors_once_many_loads_have_paid_for_them():
    A, b, V, walls = poisson(jumbled(2, 150))
    inverse = gf.prepare(A, V, walls)
    results = [inverse(b) for _ in range(30)]
    assert [results[0].info.method, results[-1].info.method] == ["multigrid", "rslab"]
    assert_same(results[0].coefficients, results[-1].coefficients, 1e-7)


def test_it_iterates_where_factors_would_not_fit_and_else_names_the_cause(
    monkeypatch, own_registry
):
    thin, V = steel_channel(), lagrange(box(3, 12), 2)
    wave = gf.assemble_matrix(lambda u, v, at: stiffness(u, v, at) - 3000 * u * v, V, V)
    expected = gf.solve(*thin).coefficients
    monkeypatch.setenv("GEOFEM_MEMORY_GIB", "0.04")
    u = gf.solve(*thin)
    assert u.info.method == "multigrid"
    assert_same(u.coefficients, expected, 1e-6)
    monkeypatch.setenv("GEOFEM_MEMORY_GIB", "0.01")
    monkeypatch.setattr(factoring, "factored", None)
    without(own_registry, "multigrid")
    without(own_registry, "amg")
    for method in ("Gmres", "ConjugateGradients"):
        monkeypatch.setattr(f"geofem_solvers.krylov.{method}._run", lambda _, A, b, *__: 0 * b)
    with pytest.raises(gf.SolveError, match=r"no solver could .* would need about .* GiB"):
        gf.solve(wave, np.ones(V.size), V)


def test_superlu_stands_behind_rslab(monkeypatch):
    system = poisson(box(2, 25), 4)
    expected = gf.solve(*system).coefficients
    monkeypatch.setattr(factoring, "solved", lambda handle, rhs: rhs.copy())
    u = gf.solve(*system)
    assert u.info.method == "direct" and "rslab failed" in u.info.notes[0]
    assert_same(u.coefficients, expected)


def test_a_loop_chooses_once_and_does_not_search_the_null_space_at_every_step(monkeypatch):
    calls = []
    for owner, name in ((Prospects, "ranked"), (series, "open_constants")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, r=real, n=name: calls.append(n) or r(*a))
    mesh = box(2, 40)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)

    def form(fields, tests, at):
        (u, p), (v, q) = fields, tests
        flow = dot(dt(u) + dot(grad(u), u), v) + 0.01 * stiffness(u, v, at)
        return flow - p * div(v) - q * div(u) - at.x[1] * v[0]

    problem = gf.Problem(form, [V, Q], gf.dirichlet(V))
    ours = [*problem.evolve(end=0.3, step=0.1)][-1][1]
    assert calls.count("ranked") == 1 and calls.count("open_constants") <= 2
    for found, expected in zip(ours, [*problem.evolve(end=0.3, step=0.1, solver="direct")][-1][1]):  # noqa: B905
        assert_same(found.coefficients, expected.coefficients, 1e-7)


@pytest.mark.parametrize("nonlinear", [0, 1e-30])
def test_a_constant_that_is_open_at_first_is_held_once_a_term_sets_in(nonlinear):
    def form(u, v, at):
        return (1 + nonlinear * u**2) * stiffness(u, v, at) + (at.t > 0.55) * (u - 3) * v

    V = lagrange(box(2, 4))
    steps = gf.Problem(form, V).evolve(end=1, step=0.1, scheme="backward_euler")
    assert [u.coefficients.mean() for _, u in steps] == pytest.approx([0] * 6 + [3] * 5, abs=1e-9)


def test_a_constant_that_only_the_residual_feels_is_held_from_the_step_where_it_does():
    def form(u, v, at):
        return stiffness(u, v, at) + (at.t > 0.25) * (u**3 - 8) * v

    steps = gf.Problem(form, lagrange(box(2, 4))).evolve(end=0.4, step=0.1)
    assert [u.coefficients.mean() for _, u in steps] == pytest.approx([0, 0, 0, 2, 2], abs=1e-8)


@pytest.mark.parametrize("inner", ["multigrid", "rslab", "auto"])
def test_the_blocks_that_a_plugin_cuts_from_a_system_share_nothing(inner):
    class ByFields(gf.Solver):
        def prepare(self, system):
            blocks = [
                replace(system, matrix=system.matrix[f.rows, f.rows], fields=(replace(f, start=0),))
                for f in system.fields
            ]
            solves = [gf.make_solver(inner, rtol=1e-10).checked(block) for block in blocks]
            pairs = list(zip(solves, system.fields, strict=True))
            return lambda b: gf.Solution(np.concatenate([s(b[f.rows]).x for s, f in pairs]))

    spaces = [lagrange(mesh := box(2, 30)), lagrange(mesh, 2)]
    problem = gf.Problem(
        lambda u, v, at: sum(stiffness(a, b, at) + (a - 1) * b for a, b in zip(u, v, strict=True)),
        spaces,
    )
    assert all(u.coefficients == pytest.approx(1) for u in problem.solve(ByFields()))


def test_a_subclass_whose_function_takes_no_tolerance_serves_newton():
    class Wrapped(type(gf.make_solver("multigrid"))):
        def prepare(self, system):
            solve = super().prepare(system)
            return lambda rhs, guess=None: solve(rhs, guess)

    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + (u**3 - 8) * v, lagrange(box(2, 30))
    )
    assert problem.solve(Wrapped(), guess=1).coefficients == pytest.approx(2)


@pytest.mark.parametrize("name", ["multigrid", "cg", "gmres", "amg"])
def test_a_long_solve_shows_its_residual_falling(name, monkeypatch):
    shown = []

    class Watched(progress.Task):
        def __setattr__(self, key, value):
            shown.append(value)
            super().__setattr__(key, value)

    monkeypatch.setattr(progress, "Task", Watched)
    monkeypatch.setattr("geofem_solvers.krylov._SECONDS_BETWEEN_REPORTS", -1)
    gf.solve(*poisson(jumbled(2, 60), 2), name)
    residuals = [float(text.split()[-1]) for text in shown if "residual" in text]
    assert residuals[-1] < 1e-3 * residuals[0]
