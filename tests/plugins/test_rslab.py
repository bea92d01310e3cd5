"""rslab is young, so it is held against LAPACK and SuperLU on whatever might trip it."""

import multiprocessing
import os
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_same, box, jumbled, lagrange, steel_channel, stiffness
from scipy.sparse import csr_array

import geofem_core as gf
from geofem_core import div, grad
from geofem_rslab import factoring

KINDS = ["definite", "indefinite", "hollow", "saddle", "general", "complex symmetric", "hermitian"]


def random_matrix(kind, size, rng):
    def sparse(rows, columns):
        return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 4 / columns)

    B, C = sparse(size, size) + np.eye(size), sparse(size, size)
    constraints = sparse(size // 3, size) + np.eye(size // 3, size)
    ring = np.roll(np.diag(rng.uniform(1, 2, size)), 1, axis=0)
    definite = B @ B.T + np.eye(size)
    return {
        "definite": definite,
        "indefinite": C + C.T + np.diag(rng.choice([-1.0, 1.0], size)),
        "hollow": (C + C.T + ring + ring.T) * (1 - np.eye(size)),
        "saddle": np.block(
            [[definite, constraints.T], [constraints, np.zeros((size // 3, size // 3))]]
        ),
        "general": C + 3 * ring,
        "complex symmetric": definite - 3 * np.eye(size) + 1j * (C + C.T),
        "hermitian": definite + 1j * (C - C.T),
    }[kind]


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(6, 150), st.integers(0, 9999), st.sampled_from([0, 8]))
def test_it_agrees_with_lapack_in_any_units(kind, size, seed, orders):
    rng = np.random.default_rng(seed)
    A = random_matrix(kind, size, rng)
    x, units = rng.normal(size=len(A)), 10.0 ** rng.uniform(-orders, orders, len(A))
    found = gf.make_solver("rslab").solve(units[:, None] * A * units, units * (A @ x))
    assert_same(found.x * units, x, 1e-12 * np.linalg.cond(A))
    if np.isrealobj(A) and kind != "general":
        assert found.definite == (np.linalg.eigvalsh(A).min() > 0)


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(9, 120), st.integers(0, 9999))
def test_a_singular_matrix_is_refused_even_if_the_load_is_consistent(kind, size, seed):
    A = random_matrix(kind, size, np.random.default_rng(seed))
    twice = np.vstack([np.eye(len(A)), np.eye(len(A))[-1] + np.eye(len(A))[-2]])
    A = twice @ A @ twice.T
    with pytest.raises(gf.SolveError, match="singular"):
        gf.make_solver("rslab").solve(A, A @ np.ones(len(A)))


@pytest.mark.parametrize(("dim", "cells"), [(2, 30), (3, 8)])
@pytest.mark.parametrize("sign", [1, -1])
def test_flow_is_solved_with_a_stable_pair_and_refused_with_another(dim, cells, sign):
    def form(u, v, at):
        viscous = 1e-3 * stiffness(u[0], v[0], at) - at.x[1] * v[0][0]
        return viscous - u[1] * div(v[0]) - sign * v[1] * div(u[0])

    def flow(degree, solver):
        V = lagrange(mesh, degree, shape=[dim])
        return gf.Problem(form, [V, lagrange(mesh)], gf.dirichlet(V)).solve(solver)

    mesh = box(dim, cells)
    for ours, theirs in zip(flow(2, "rslab"), flow(2, "direct"), strict=True):
        assert_same(ours.coefficients, theirs.coefficients, 1e-9)
    with pytest.raises(gf.SolveError, match="singular"):
        flow(1, "rslab")


def test_darcy_flow_whose_pressures_have_no_pivots():
    mesh = jumbled(2, 25)
    spaces = [gf.make_space("rt", mesh, degree=2), lagrange(mesh, continuous=False)]
    problem = gf.Problem(
        lambda u, v, at: 1e9 * gf.dot(u[0], v[0]) - u[1] * div(v[0]) - v[1] * (div(u[0]) - 1e-6),
        spaces,
    )
    for ours, theirs in zip(problem.solve("rslab"), problem.solve("direct"), strict=True):
        assert_same(ours.coefficients, theirs.coefficients, 1e-9)


def test_the_callers_matrix_may_be_unsorted_and_repeat_entries():
    A = csr_array(([1.0, 2, 2, 3, 1], [1, 0, 0, 1, 0], [0, 3, 5]), (2, 2))
    assert_same(gf.make_solver("rslab").solve(A, [5, 4]).x, [1, 1])
    assert A.indices.tolist() == [1, 0, 0, 1, 0]


def test_factors_that_would_not_fit_are_never_started(monkeypatch):
    system = steel_channel()
    monkeypatch.setenv("GEOFEM_MEMORY_GIB", "0.04")
    monkeypatch.setattr(factoring, "factored", None)
    with pytest.raises(gf.SolveError, match=r"would need about 0\.\d+ GiB .* limit is 0\.04"):
        gf.solve(*system, "rslab")


def test_a_loop_keeps_the_ordering_and_old_factors_while_they_serve(monkeypatch):
    calls = {}
    for name in ("analysed", "factored"):
        calls[name] = mock.Mock(wraps=getattr(factoring, name))
        monkeypatch.setattr(factoring, name, calls[name])
    V = lagrange(jumbled(2, 50))
    problem = gf.Problem(
        lambda u, v, at: gf.dt(u) * v + (1 + u**2) * stiffness(u, v, at) + grad(u)[0] * v - 50 * v,
        V,
        gf.dirichlet(V),
    )
    ours, theirs = (
        [*problem.evolve(0.0, end=0.05, step=0.005, solver=name)] for name in ("rslab", "direct")
    )
    assert_same(ours[-1][1].coefficients, theirs[-1][1].coefficients, 1e-8)
    newton_steps = sum(len(u.info.history) - 1 for _, u in ours[1:])
    assert calls["analysed"].call_count == 1 < calls["factored"].call_count <= newton_steps / 2


def test_old_factors_give_way_to_a_matrix_that_is_quite_another():
    V = lagrange(jumbled(2, 40))
    K, M = (gf.assemble_matrix(name, V, V) for name in ("laplace", "mass"))
    b = np.random.default_rng(0).normal(size=V.size)
    iterations, first = [], gf.LinearSystem(K)
    for A in (K + M, 1.01 * K + M, K - 3000 * M, 1j * K + M):
        found = gf.make_solver("rslab").checked(first.with_matrix(csr_array(A)))(b)
        assert np.linalg.norm(b - A @ found.x) <= 1e-8 * np.linalg.norm(b)
        iterations.append(found.iterations)
    assert iterations[0] == iterations[2] == iterations[3] == 0 < iterations[1] < 6


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_it_gives_the_same_bits_for_any_number_of_threads():
    system = steel_channel()
    first = gf.solve(*system, "rslab").coefficients
    numba.set_num_threads(1)
    try:
        assert np.array_equal(gf.solve(*system, "rslab").coefficients, first)
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_can_use_old_factors_and_make_new_ones():
    A, b, V, wall = steel_channel()
    others = [A, A * (1 + 1j), csr_array(A.multiply(np.linspace(1, 2, V.size)))]
    inverse = gf.prepare(A, V, wall, "rslab")
    expected = inverse(b).coefficients

    def child():
        assert np.array_equal(inverse(b).coefficients, expected)
        for matrix in others:
            gf.solve(matrix, b, V, wall, "rslab")

    child()
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0
