"""What works as released but is most likely a mistake warns once, at the user's line."""

import copy
import inspect
import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from samples import box, jumbled, lagrange, random_function, stiffness

import geofem_core as gf
from geofem_core import dt, grad, inner

A = np.array([[1.0, 2.0], [3.0, 4.0]])


@contextmanager
def warns_once(match):
    with pytest.warns(gf.GeofemWarning, match=match) as caught:
        yield caught
    assert [warning.filename for warning in caught] == [__file__]


def mean_of(formula):
    """Of a formula of F, which is A everywhere."""
    u = gf.interpolate(lambda x: A @ x, lagrange(box(2), shape=[2]))
    return gf.integrate(lambda at: formula(grad(at.u)), u.space.mesh, u=u)


def in_place(F):
    F *= F.T
    return F


@pytest.mark.parametrize(
    ("formula", "expected", "remedy"),
    [
        (lambda F: F.T * F, A.T * A, "np.multiply"),
        (lambda F: A * F, A * A, "np.multiply"),
        (lambda F: F * A.T, A * A.T, "np.multiply"),
        (lambda F: A.tolist() * F, A * A, "np.multiply"),
        (in_place, A * A.T, "np.multiply"),
        (lambda F: F**2, A * A, "np.power"),
    ],
)
def test_a_star_between_square_matrices_is_entrywise_and_warns(formula, expected, remedy):
    with warns_once(remedy) as caught:
        assert mean_of(formula) == pytest.approx(expected)
    assert caught[0].lineno == inspect.getsourcelines(formula)[1] + (formula is in_place)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (lambda F: np.multiply(F.T, F), A.T * A),
        (lambda F: 2 * np.multiply(A, F), 2 * A * A),
        (lambda F: np.power(F, 2) + np.square(F), 2 * A * A),
        (lambda F: F.T @ F * gf.det(F), -2 * A.T @ A),
        (lambda F: inner(F, F) + gf.norm(F) ** 2 + np.linalg.norm(F) ** 2, 90),
        (lambda F: F[0] * F[1] ** 2, [9, 32]),
        (lambda F: F[:1] * F + F[:1, :1] * F[:1, :1], A[:1] * A + 1),
        (lambda F: 2**F, 2**A),
    ],
)
def test_products_with_one_meaning_are_quiet(formula, expected):
    assert mean_of(formula) == pytest.approx(expected)


def test_the_star_warns_once_in_a_newton_solve_and_always_as_an_error():
    V = lagrange(box(2), shape=[2])

    def form(u, v, at):
        return inner(grad(u) + 0.1 * grad(u) * grad(u), grad(v)) - v[0]

    with warns_once("entry by entry"):
        gf.Problem(form, V, gf.dirichlet(V)).solve()
    for _ in range(2):
        with pytest.raises(gf.GeofemWarning):
            gf.Problem(form, V)


def overwrite(function, value):
    function.coefficients[:] = value


def rebind(function, value):
    function.coefficients = np.full(function.space.size, value)


@pytest.mark.parametrize("change", [overwrite, rebind])
@pytest.mark.parametrize("route", ["problem", "matrix", "evolve"])
def test_a_condition_keeps_the_values_that_it_took_and_says_so(change, route):
    V = lagrange(box(2, 3))
    g = gf.interpolate(1.0, lagrange(box(2, 2)))
    wall = gf.dirichlet(V, g)
    problem, matrix = gf.Problem(stiffness, V, wall), gf.assemble_matrix(stiffness, V, V)
    solve = {
        "problem": problem.solve,
        "matrix": lambda: gf.solve(matrix, np.zeros(V.size), V, [wall]),
        "evolve": lambda: list(problem.evolve(end=1, step=0.5))[-1][1],
    }[route]
    solve()
    with warns_once("call dirichlet again"):
        for value in (2.0, 3.0):
            change(g, value)
            assert solve().coefficients == pytest.approx(1)


def test_a_change_away_from_the_fixed_unknowns_is_quiet():
    V = lagrange(jumbled(2, 3), 3)
    u = gf.Function(V)
    problem = gf.Problem(
        lambda w, v, at: (1 + at.u**2) * stiffness(w, v, at) - v, V, gf.dirichlet(V, u), u=u
    )
    for _ in range(3):  # Picard's iteration
        u.coefficients[:] = problem.solve().coefficients
    assert u.coefficients.max() == pytest.approx(0.0737, rel=0.05)


def test_a_small_component_is_watched_beside_a_large_one():
    V = lagrange(box(2), shape=[2])
    g = gf.interpolate([1e12, 1e-12], V)
    problem = gf.Problem(stiffness, V, gf.dirichlet(V, g))
    g.coefficients[1::2] *= 2
    with warns_once("dirichlet"):
        problem.solve()


def test_conditions_stay_plain_data():
    V = lagrange(box(2))
    g = random_function(V)
    wall = gf.dirichlet(V, g)
    by_hand = gf.Constraint(V, wall.dofs, wall.values)
    for twin in (pickle.loads(pickle.dumps(wall)), copy.deepcopy(wall), by_hand):
        u = gf.Problem(stiffness, twin.space, twin).solve()
        assert u.coefficients[wall.dofs] == pytest.approx(g.coefficients[wall.dofs])


def final_value(terms, f, changes, scheme="backward_euler", /, **keywords):
    """After 4 steps to t = 1, with f set to changes[n] after step n."""
    problem = gf.Problem(terms, f.space, **keywords)
    for count, (_, u) in enumerate(problem.evolve(end=1, step=0.25, scheme=scheme)):
        value = u.coefficients[0]
        u.coefficients[:] = np.nan  # The loop must not depend on what it has yielded.
        if count in changes:
            rebind(f, changes[count])
    return value


def one():
    return gf.interpolate(1.0, lagrange(box(1)))


@pytest.mark.parametrize("scheme", ["backward_euler", "crank_nicolson", "bdf2", "adaptive"])
@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize(
    "form", [lambda u, v, at: (dt(u) - at.f) * v, lambda u, v, at: (at.f * dt(u) - 1) * v]
)
def test_linear_terms_miss_a_change_during_evolve_and_say_so(form, first, scheme):
    f = one()
    with warns_once('"f" was changed during evolve'):
        assert final_value(form, f, {first: 5.0, 3: 7.0}, scheme, f=f) == pytest.approx(1)


def test_functions_in_operators_and_tuples_are_watched():
    f, rate = one(), lambda u, v, at: dt(u) * v
    with warns_once('"source"'):
        final_value([rate, gf.make_operator("load", source=f)], f, {1: 2.0})
    with warns_once('"coefficient"'):
        final_value([rate, gf.make_operator("mass", coefficient=f)], f, {1: 3.0})
    with warns_once('"pair"'):
        final_value([rate, lambda u, v, at: at.pair[1] * v], f, {1: 4.0}, pair=(one(), f))


@pytest.mark.parametrize(
    ("form", "changes", "expected"),
    [
        (lambda u, v, at: (dt(u) - at.f * at.t) * v, {2: 3.0}, (1 + 2 + 9 + 12) / 16),
        (lambda u, v, at: (dt(u) - at.f + 1e-30 * u**2) * v, {2: 3.0, 3: 5.0}, 2.5),
        (lambda u, v, at: (dt(u) - at.f) * v, {1: 1.0, 4: 3.0}, 1),
    ],
)
def test_a_change_that_the_loop_follows_or_that_comes_after_it_is_quiet(form, changes, expected):
    f = one()
    with warnings.catch_warnings(action="error"):
        assert final_value(form, f, changes, f=f) == pytest.approx(expected)


def test_calling_evolve_anew_takes_the_new_values():
    f = one()
    problem, u = gf.Problem(lambda u, v, at: (dt(u) - at.f) * v, f.space, f=f), 0.0
    for start in range(3):
        *_, (_, u) = problem.evolve(u, start=start, end=start + 1, step=0.5)
        f.coefficients *= 2
    assert u.coefficients == pytest.approx(1 + 2 + 4)


@pytest.mark.parametrize("name", ["rt", "bdm", "nedelec"])
def test_a_projection_that_loses_its_digits_on_thin_cells_is_warned_of(name):
    def projected(aspect):
        mesh = gf.make_mesh("box", cells=[4, 4], upper=[1, 1 / aspect])
        return gf.project([1.0, 2.0], gf.make_space(name, mesh))([0.3, 0.3 / aspect])

    assert np.abs(projected(1e4) - [1, 2]).max() < 1e-6
    with pytest.warns(gf.GeofemWarning, match="1e.06 times as long.*interpolate"):
        projected(1e6)
