"""The Runge-Kutta schemes and generalized-alpha, against solutions in closed form."""

import shutil
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import ROOT, box, lagrange

import geofem_core as gf
from geofem_core import div, dot, dt, grad, inner, jump, side, sym, where
from geofem_core.extend import Difference, History


def last(steps):
    return deque(steps, maxlen=1)[0][1]


def alpha(rho):
    return {"use": "generalized_alpha", "rho": rho}


def heat(u, v, at):
    return dt(u) * v + dot(grad(u), grad(v))


def test_sdirk4_keeps_order_3_with_boundary_values_that_move():
    def exact(x, t):
        return np.cos(2 * t) * (1 + x[0] ** 2)

    def form(u, v, at):
        source = -2 * np.sin(2 * at.t) * (1 + at.x[0] ** 2) - 2 * np.cos(2 * at.t)
        return heat(u, v, at) - source * v

    V = lagrange(box(1, 8), 2)
    problem = gf.Problem(form, V, gf.dirichlet(V, exact))
    coarse, fine = (
        gf.error_norms(
            last(problem.evolve(lambda x: exact(x, 0), end=1, step=1 / n, scheme="sdirk4")),
            lambda x: exact(x, 1),
        )["max"]
        for n in (24, 48)
    )
    assert np.log2(coarse / fine) > 2.8


def test_sdirk4_damps_the_stiffest_modes_in_one_step():
    V = lagrange(box(1, 40))
    rough = np.random.default_rng(0).uniform(size=V.size)
    u = last(gf.Problem(heat, V, gf.dirichlet(V)).evolve(rough, end=1e6, step=1e6, scheme="sdirk4"))
    assert abs(u.coefficients).max() < 1e-6


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_sdirk4_meets_its_tolerance_from_a_start_that_breaks_the_boundary_values(tolerance):
    V = lagrange(box(1, 10), 4)
    wall = gf.dirichlet(V, 393.0)
    problem = gf.Problem(lambda u, v, at: 4e6 * dt(u) * v + 50 * dot(grad(u), grad(v)), V, wall)
    steps = list(problem.evolve(293.0, end=8e3, step=8e3, scheme="sdirk4", tolerance=tolerance))
    k = np.arange(1, 20, 2) * np.pi
    exact = 393 - 400 * np.sum(np.sin(k / 2) / k * np.exp(-0.1 * k**2))
    assert steps[-1][1]([0.5])[0] == pytest.approx(exact, abs=max(100 * tolerance, 1e-3))
    assert len(steps) < 150
    # The solve for the error estimate must not be the one that reactions come from.
    stored = gf.integrate(lambda at: 4e6 * at.rate, V.mesh, rate=problem.rate())
    assert problem.reaction(wall) == pytest.approx(stored, rel=1e-9)


def test_sdirk4_stays_within_boundary_values_that_jump_inside_a_step():
    V, seen = lagrange(box(1, 4)), []

    class Watching(type(gf.make_scheme("sdirk4"))):
        def step(self, equations, *rest):
            solve = equations.solve
            equations.solve = lambda *given: seen.append(given[3][0]) or solve(*given)
            return super().step(equations, *rest)

    wall = gf.dirichlet(V, lambda x, t: 300.0 + 1000 * (t > 0.006))
    last(gf.Problem(heat, V, wall).evolve(300.0, end=0.01, step=0.01, scheme=Watching))
    assert seen == [300, 1300, 300, 300, 1300]


def transport(flux, speed, cells=30):
    V = lagrange(box(1, cells), 1, continuous=False)

    def upwind(u, v, at):
        return at.normal[0] * flux(where(at.normal[0] > 0, side(u, 0), side(u, 1))) * jump(v)

    def ends(u, v, at):
        return at.normal[0] * flux(where(at.normal[0] > 0, u, speed)) * v

    terms = [
        lambda u, v, at: dt(u) * v - flux(u) * grad(v)[0],
        gf.Term(upwind, over="interior_facets"),
        gf.Term(ends, over="boundary"),
    ]
    return gf.Problem(terms, V)


@pytest.mark.parametrize(("courant", "stable"), [(0.39, True), (0.43, False), (3, False)])
def test_ssprk3_is_stable_up_to_the_known_courant_number_and_says_when_it_is_not(courant, stable):
    """Cockburn and Shu give 0.409 for linear elements."""
    steps = transport(lambda u: 340 * u, 0.0, 200).evolve(
        lambda x: 1e5 * np.exp(-200 * (x[0] - 0.2) ** 2),
        end=0.6 / 340,
        step=courant / 200 / 340,
        scheme="ssprk3",
    )
    if stable:
        assert last(steps)([0.8])[0] == pytest.approx(1e5, rel=3e-3)
    else:
        with pytest.raises(gf.SolveError, match=r"unstable.*shorter step"):
            last(steps)


def test_ssprk3_moves_a_shock_at_its_speed_on_one_factorization():
    prepared = []

    class Counting(gf.Solver):
        def prepare(self, system):
            prepared.append(1)
            return gf.make_solver("direct").prepare(system)

    burgers = transport(lambda u: u * u / 2, 2.0)
    u = last(burgers.evolve(1.0, end=0.2, step=0.004, scheme="ssprk3", solver=Counting))
    assert gf.integrate(lambda at: at.u, u.space.mesh, u=u) == pytest.approx(1 + 1.5 * 0.2)
    assert u([0.12, 0.45]) == pytest.approx([2, 1], abs=0.02) and len(prepared) == 1


def strip():
    """Of steel, 400 mm by 3 mm, and clamped at one end."""
    V = lagrange(gf.make_mesh("box", cells=[10, 1], upper=[0.4, 0.003]), 2, shape=[2])

    def stiffness(u, v, at):
        return 1.6e11 * inner(sym(grad(u)), grad(v)) + 7e10 * div(u) * div(v)

    def motion(u, v, at):
        return 7850 * dot(dt(dt(u)), v) + stiffness(u, v, at)

    wall = gf.dirichlet(V, on="xmin")
    (square,), (mode,) = gf.Problem(stiffness, V, wall).eigenpairs(
        lambda u, v, at: 7850 * dot(u, v), 1
    )
    return gf.Problem(motion, V, wall), np.sqrt(square), mode, stiffness


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_a_thin_strip_vibrates_in_its_mode_to_second_order(rho):
    problem, omega, mode, _ = strip()
    x, period = mode.coefficients, 2 * np.pi / omega

    def error(count):
        steps = problem.evolve(
            x, initial_rate=omega * x, end=period, step=period / count, scheme=alpha(rho)
        )
        return max(
            abs(u.coefficients - x * (np.cos(omega * t) + np.sin(omega * t))).max()
            for t, u in steps
        )

    assert np.log2(error(40) / error(80)) == pytest.approx(2, abs=0.1)


def test_rho_1_keeps_the_energy():
    problem, omega, mode, stiffness = strip()

    def energy(at):
        return stiffness(at.u, at.u, at) + 7850 * dot(at.w, at.w)

    steps = problem.evolve(mode, end=30 / omega, step=0.5 / omega, scheme=alpha(1))
    energies = [gf.integrate(energy, mode.space.mesh, u=u, w=problem.rate()) for t, u in steps if t]
    assert np.ptp(energies) < 1e-6 * omega**2
    assert energies[-1] == pytest.approx(omega**2, rel=1e-3)


def test_rho_is_what_is_left_of_a_mode_that_the_step_cannot_follow():
    problem = gf.Problem(lambda u, v, at: (dt(dt(u)) + 1e10 * u) * v, lagrange(box(1, 1)))
    steps = problem.evolve(1.0, end=200, step=1, scheme=alpha(0.8))
    sizes = [abs(u.coefficients[0]) for _, u in steps]
    assert (max(sizes[180:]) / max(sizes[130:150])) ** (1 / 50) == pytest.approx(0.8, abs=0.015)


@settings(max_examples=4)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(-6, 6))
def test_fields_of_orders_2_1_and_0_converge_together_in_any_units(a, b, c):
    """The algebraic field starts at a wrong value, and the boundary values move."""
    mesh, (first, second, tau) = box(1, 3), 10.0 ** np.array([a, b, c])
    U, T, P = (lagrange(mesh) for _ in range(3))

    def form(trial, test, at):
        u, w, p, t = trial[0] / first, trial[1] / second, trial[2], at.t / tau
        rows = [
            tau**2 * dt(dt(trial[0])) / first + 2 * u + w - np.sin(t) - np.cos(t),
            tau * dt(trial[1]) / second + p - np.cos(t),
            p - u - w,
        ]
        return sum(row * v for row, v in zip(rows, test, strict=True))

    wall = gf.dirichlet(U, lambda x, t: first * np.sin(t / tau), on="xmin")
    problem = gf.Problem(form, [U, T, P], wall)

    def error(count):
        fields = last(
            problem.evolve(
                [0.0, second, 7.0],
                initial_rate=[first / tau, 0.0, 0.0],
                end=tau,
                step=tau / count,
                scheme="generalized_alpha",
            )
        )
        found = np.array([u([0.7])[0] for u in fields]) / [first, second, 1]
        return abs(found - [np.sin(1), np.cos(1), np.sin(1) + np.cos(1)]).max()

    assert np.log2(error(10) / error(20)) == pytest.approx(2, abs=0.2)


def test_a_pendulum_has_its_period():
    from scipy.special import ellipk

    problem = gf.Problem(lambda u, v, at: (dt(dt(u)) + np.sin(u)) * v, lagrange(box(1, 1)))
    quarter = ellipk(np.sin(1.0) ** 2)
    u = last(problem.evolve(2.0, end=quarter, step=quarter / 30, scheme="generalized_alpha"))
    assert abs(u.coefficients).max() < 2e-3


def test_a_checkpoint_knows_the_scheme_its_options_and_the_initial_rate(tmp_path):
    problem = gf.Problem(lambda u, v, at: (dt(dt(u)) + u) * v, lagrange(box(1, 1)))
    plan = {"end": 1, "step": 0.2, "scheme": alpha(0.5), "initial_rate": 1.0}
    saved = {"checkpoint": tmp_path / "state", "checkpoint_seconds": 0}
    list(zip(range(3), problem.evolve(**plan, **saved), strict=False))
    for change in ({"scheme": alpha(0.6)}, {"initial_rate": 2.0}):
        with pytest.raises(gf.InputError, match="another problem"):
            last(problem.evolve(**plan | change, **saved))
    resumed = list(problem.evolve(**plan, **saved))
    assert len(resumed) == 4
    assert np.array_equal(resumed[-1][1].coefficients, last(problem.evolve(**plan)).coefficients)


def test_the_examples(tmp_path):
    def run(name):
        return gf.run(shutil.copy(ROOT / "examples/analysis" / name, tmp_path), ["output={}"])

    bar, impact = run("struck_bar.toml"), np.sqrt(7850 * 2.1e11)
    assert bar.summary["report"]["wall"][0] == pytest.approx(0.02 * impact, rel=1e-3)
    behind, ahead = bar.fields["stress"]([[0.05, 0.013], [0.15, 0.013]]) / impact
    assert (behind, ahead) == pytest.approx((-1, 0), abs=2e-3)
    assert run("rotating_hump.toml").summary["errors"]["u"]["max"] < 0.02


def test_a_scheme_of_ones_own_may_be_explicit_in_the_second_derivative():
    class Leapfrog(gf.Scheme):
        takes_second_derivative = True

        def step(self, equations, past, time, length):
            x, older = past.states[0], past.states[-1]
            second = Difference(1 / length**2, [2 * x - older])
            rate = Difference(1 / (2 * length), [older], second=second, explicit=x)
            return History(time, [equations.solve(past.time, rate, x), x])

    problem = gf.Problem(lambda u, v, at: (dt(dt(u)) + 2 * dt(u) + u) * v, lagrange(box(1, 1)))
    found = [u.coefficients[0] for _, u in problem.evolve(1.0, end=1, step=0.5, scheme=Leapfrog)]
    assert found == pytest.approx([1, 5 / 6, 23 / 36])  # 6 x = 7 x[-1] - 2 x[-2]


def test_a_mass_that_appears_later_is_noticed():
    def more(u, v, at):
        return dt(u) * v if at.t > 1 else 0 * v

    problem = gf.Problem([lambda u, v, at: (dt(u) - 1) * v, more], lagrange(box(1, 1)))
    u = last(problem.evolve(end=2, step=0.1, scheme="ssprk3"))
    assert u.coefficients == pytest.approx(1.5, abs=0.02)


class Overshooting(gf.Scheme):
    def step(self, equations, past, time, length):
        return History(time + length, past.states)


class Undefined(gf.Scheme):
    def step(self, equations, past, time, length):
        return History(time, [past.states[0] * np.nan])


@pytest.mark.parametrize(
    ("form", "keywords", "message"),
    [
        (lambda u, v, at: dt(dt(u)) * v, {}, r'"bdf2" cannot take dt\(dt\(u\)\); use "generalized'),
        (lambda u, v, at: dt(dt(u) if at.t > 0.6 else u) * v, {}, "t = 1: .*cannot take dt"),
        (heat, {"initial_rate": 1.0}, "needs a term with"),
        (heat, {"scheme": alpha(1.5)}, "between 0 and 1"),
        (lambda u, v, at: dt(u + u**3) * v, {"scheme": alpha(1)}, "cannot take dt of a formula"),
        (
            lambda u, v, at: (where(at.x[0] > 0.5, 1, 0) * dt(u) + u) * v,
            {"scheme": "ssprk3"},
            "a mass for every unknown",
        ),
        (heat, {"scheme": Overshooting}, "ended at t = 1"),
        (heat, {"scheme": Undefined}, "no finite value"),
    ],
)
def test_what_a_scheme_cannot_do_is_named(form, keywords, message):
    with pytest.raises(gf.GeofemError, match=message):
        last(gf.Problem(form, lagrange(box(1, 4))).evolve(end=1, step=0.5, **keywords))
