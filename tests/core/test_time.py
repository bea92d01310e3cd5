import csv
import gc
import itertools
import math
import signal
import subprocess
import sys
import time
import tracemalloc
from collections import deque
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange
from scipy.interpolate import interp1d

import geofem_core as gf
from geofem_core import div, dot, dt, grad, inner

ORDERS = {"backward_euler": 1, "crank_nicolson": 2, "bdf2": 2}


def last(steps):
    return deque(steps, maxlen=1)[0][1]


def orders(problem, initial, errors, scheme, count=20):
    coarse, fine = (
        np.array(errors(last(problem.evolve(initial, end=1, step=1 / n, scheme=scheme))))
        for n in (count, 2 * count)
    )
    return np.log2(coarse / fine)


def solution(x, t):
    """It lies in P2 at all times, so all error is that of the time steps."""
    return np.cos(2 * t) * (1 + x[0] ** 2) + t * x[1]


def change(x, t):
    return -2 * np.sin(2 * t) * (1 + x[0] ** 2) + x[1]


def linear(u, v, at):
    source = change(at.x, at.t) - 2 * np.cos(2 * at.t)
    return (dt(u) - source) * v + dot(grad(u), grad(v))


def varying(u, v, at):
    source = (2 + at.t) * change(at.x, at.t) - at.t * 2 * np.cos(2 * at.t)
    return ((2 + at.t) * dt(u) - source) * v + at.t * dot(grad(u), grad(v))


def nonlinear(u, v, at):
    rate = dt(u + u**3 / 30)
    exact = solution(at.x, at.t)
    source = (1 + exact**2 / 10) * change(at.x, at.t) - 2 * math.cos(2 * at.t) + exact**2
    return (rate + u**2 - source) * v + dot(grad(u), grad(v))


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("form", [linear, varying, nonlinear])
def test_each_scheme_has_its_order(form, scheme):
    V = lagrange(jumbled(2), 2)
    problem = gf.Problem(form, V, gf.dirichlet(V, solution), quadrature_degree=8)

    def error(count):
        steps = problem.evolve(lambda x: solution(x, 0), end=1, step=1 / count, scheme=scheme)
        return sum(abs(u([0.3, 0.6])[0] - solution([0.3, 0.6], t)) for t, u in steps) / count

    assert np.log2(error(16) / error(32)) == pytest.approx(ORDERS[scheme], abs=0.15)


@pytest.mark.parametrize("scheme", ORDERS)
def test_velocity_and_pressure_have_the_order_from_a_start_with_divergence(scheme):
    mesh = jumbled(2, 3)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)

    def flow(x, t):
        return np.sin(1 + 2 * t) * np.array([x[1] ** 2, x[0] ** 2])

    def stokes(trial, test, at):
        (u, p), (v, q), (x, y), t = trial, test, at.x, at.t
        force = 2 * np.cos(1 + 2 * t) * np.array([y**2, x**2]) - 2 * np.sin(1 + 2 * t)
        force = gf.dot(force, v) + np.exp(t) * v[0]
        return dot(dt(u), v) + inner(grad(u), grad(v)) - p * div(v) - q * div(u) - force

    def errors(fields):
        exact = (lambda x: flow(x, 1), lambda x: np.e * (x[0] - 0.5))
        return [gf.error_norms(u, f)["L2"] for u, f in zip(fields, exact, strict=True)]

    problem = gf.Problem(stokes, [V, Q], gf.dirichlet(V, flow))
    found = orders(problem, [lambda x: flow(x, 0), 0], errors, scheme)
    assert (found > ORDERS[scheme] - 0.15).all()
    u, _ = last(
        problem.evolve([lambda x: flow(x, 0) + x * (1 - x), 0], end=1, step=0.1, scheme=scheme)
    )
    assert np.abs(gf.assemble_vector(lambda q, at: q * div(at.u), Q, u=u)).max() < 1e-13


def test_crank_nicolson_keeps_the_energy_of_a_wave_and_the_norm_of_a_quantum_state():
    mesh = jumbled(1, 20)
    V, W = lagrange(mesh, 2), lagrange(mesh, 2)

    def wave(trial, test, at):
        (u, w), (v, z) = trial, test
        return dot(dt(grad(u)) - grad(w), grad(v)) + dt(w) * z + dot(grad(u), grad(z))

    def bump(x):
        return x[0] ** 2 * (1 - x[0])

    steps = {"end": 1, "step": 0.1, "scheme": "crank_nicolson"}
    string = gf.Problem(wave, [V, W], [gf.dirichlet(V), gf.dirichlet(W)])
    energies = [
        gf.integrate(lambda at: at.w**2 + dot(grad(at.u), grad(at.u)), mesh, u=u, w=w)
        for _, (u, w) in string.evolve([bump, 0], **steps)
    ]
    assert np.ptp(energies) < 1e-12 * energies[0]
    well = gf.Problem(lambda u, v, at: 1j * dt(u) * v - dot(grad(u), grad(v)), V, gf.dirichlet(V))
    norms = [gf.error_norms(u, 0)["L2"] for _, u in well.evolve(bump, **steps)]
    assert np.ptp(norms) < 1e-12 * norms[0]


class Counting(gf.Solver):
    def __init__(self):
        self.count = 0

    def prepare(self, system):
        self.count += 1
        return gf.make_solver("direct").prepare(system)


def counting_operator(calls):
    class Operator(type(gf.make_operator("generic", form=linear))):
        def matrix(self, *arguments):
            calls.append(1)
            return super().matrix(*arguments)

    return Operator


@pytest.mark.parametrize(
    ("scheme", "factors"),
    [("backward_euler", 1), ("crank_nicolson", 1), ("bdf2", 2), ("sdirk4", 1)],
)
def test_a_matrix_that_does_not_change_is_assembled_and_factored_once(scheme, factors):
    V, solver, calls = lagrange(box(2)), Counting(), []

    def form(u, v, at):
        return dt(u) * v + np.exp(at.x[0]) * dot(grad(u), grad(v)) - np.sin(at.t * at.x[1]) * v

    problem = gf.Problem(
        gf.Term(form, operator=counting_operator(calls)), V, gf.dirichlet(V, solution)
    )
    last(problem.evolve(end=0.7, step=0.07, scheme=scheme, solver=solver))
    assert (len(calls), solver.count) == (2, factors)


@pytest.mark.parametrize(
    "decay",
    [
        lambda u, v, at: 3 * u * v if at.t > 0.5 else 0 * v,
        lambda u, v, at: gf.where(at.t > 0.5, 3, 0) * u * v,
        lambda u, v, at: np.interp(at.t + 0 * at.x[0], [0.51, 0.52], [0, 3]) * u * v,
        lambda u, v, at: np.sum([at.t > 0.5, 2 * (at.t > 0.5)]) * u * v,
        lambda u, v, at: 3 * np.any(at.t > 0.5) * u * v,
        lambda u, v, at: interp1d([0, 0.51, 0.52, 1], [0, 0, 3, 3])(at.t) * u * v,
        gf.make_operator("mass", coefficient=lambda x, t=0.0: 3 * (t > 0.5)),
    ],
)
def test_a_matrix_that_changes_is_noticed(decay):
    V, solver = lagrange(box(1)), Counting()
    problem = gf.Problem([lambda u, v, at: dt(u) * v, decay], V)
    u = last(problem.evolve(1, end=1, step=0.125, scheme="backward_euler", solver=solver))
    assert u.coefficients == pytest.approx((1 + 3 * 0.125) ** -4)
    assert solver.count == 2


@pytest.mark.parametrize("solver", ["cg", "multigrid", "amg", "gmres"])
def test_any_solver_serves(solver):
    V = lagrange(jumbled(2, 12), 2)
    problem = gf.Problem(linear, V, gf.dirichlet(V, solution))
    u, expected = (last(problem.evolve(end=1, step=0.25, solver=s)) for s in (solver, "direct"))
    assert_same(u.coefficients, expected.coefficients, 1e-6)


@pytest.mark.parametrize("solver", ["cg", "multigrid"])
def test_a_small_change_to_a_large_value_is_not_lost(solver):
    problem = gf.Problem(
        lambda u, v, at: (dt(u) - 1) * v + dot(grad(u), grad(v)), lagrange(box(2, 4))
    )
    u = last(problem.evolve(101325, end=1e-3, step=1e-4, solver=solver))
    assert u.coefficients - 101325 == pytest.approx(1e-3, rel=1e-5)


def test_a_checkpoint_notices_a_term_that_vanishes_at_the_start(tmp_path):
    V, steps = lagrange(box(1)), {"checkpoint": tmp_path / "a", "checkpoint_seconds": 0}

    def evolution(k):
        problem = gf.Problem(lambda u, v, at: (dt(u) + k * u**3 - 1) * v, V)
        return problem.evolve(end=1, step=0.1, **steps)

    list(itertools.islice(evolution(1), 4))
    with pytest.raises(gf.InputError, match="another problem"):
        last(evolution(100))


def test_adaptive_steps_follow_the_solution_and_the_tolerance():
    """The logistic curve rests, rises around t = 5, and rests again."""
    problem = gf.Problem(lambda u, v, at: (dt(u) - 2 * u * (1 - u)) * v, lagrange(box(1, 1)))
    worst = []
    for tolerance in (1e-3, 1e-5):
        steps = problem.evolve(
            1 / (1 + np.exp(3)), start=3.5, end=30, step=1, scheme="adaptive", tolerance=tolerance
        )
        times, values = np.array([(t, u.coefficients[0]) for t, u in steps]).T
        worst.append(np.abs(values - 1 / (1 + np.exp(-2 * (times - 5)))).max())
        assert times[-1] == 30 and np.diff(times).max() > 8 * np.diff(times)[times[1:] > 4][0]
    assert worst[0] < 2e-2 and worst[1] < worst[0] / 10


def test_adaptive_steps_start_from_rest_and_from_a_jump():
    V = lagrange(box(1, 40), 2)
    for wall in (1.0, lambda x, t: t**2):
        problem = gf.Problem(
            lambda u, v, at: dt(u) * v + dot(grad(u), grad(v)), V, gf.dirichlet(V, wall)
        )
        expected = last(problem.evolve(end=0.2, step=2e-4))
        u = last(problem.evolve(end=0.2, step=0.05, scheme="adaptive", tolerance=1e-5))
        assert_same(u.coefficients, expected.coefficients, 1e-3)
        assert problem._record.steps < 600


def test_a_blow_up_is_an_error_that_says_when():
    problem = gf.Problem(lambda u, v, at: (dt(u) - u**2) * v, lagrange(box(1, 1)))
    with pytest.raises(gf.SolveError, match=r"at t = 0\.[89]"):
        last(problem.evolve(1, end=2, step=0.05))


def test_reactions_balance_the_change_in_heat():
    V = lagrange(jumbled(2, 3))
    wall = gf.dirichlet(V, lambda x, t: t * x[0])
    problem = gf.Problem(lambda u, v, at: (dt(u) - 1) * v + dot(grad(u), grad(v)), V, wall)
    before = None
    for _, u in problem.evolve(end=1, step=0.25, scheme="crank_nicolson"):
        heat = gf.integrate(lambda at: at.u, V.mesh, u=u)
        if before is not None:
            assert problem.reaction(wall) + 1 == pytest.approx((heat - before) / 0.25, abs=1e-13)
        before = heat


def test_memory_does_not_grow_with_the_steps():
    V, sizes = lagrange(box(2, 70)), []
    tracemalloc.start()
    for index, _ in enumerate(
        gf.Problem(linear, V, gf.dirichlet(V, solution)).evolve(end=1, step=0.01)
    ):
        if index in (20, 100):
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 4 * 8 * V.size


@pytest.mark.parametrize("scheme", [*ORDERS, "adaptive"])
def test_a_loop_that_is_left_goes_on_to_the_same_bits(scheme, tmp_path):
    V, path = lagrange(jumbled(2)), tmp_path / "run.checkpoint"
    problem = gf.Problem(varying, V, gf.dirichlet(V, solution))
    steps = {"end": 1, "step": 0.1, "scheme": scheme, "checkpoint": path, "checkpoint_seconds": 0}
    whole = list(problem.evolve(1, **steps))
    assert not path.exists()
    for index, _ in enumerate(problem.evolve(1, **steps)):
        if index == 5:
            break
    for other, changes in (
        (problem, {"end": 2}),
        (gf.Problem(linear, V, gf.dirichlet(V, solution)), {}),
    ):
        with pytest.raises(gf.InputError, match="another problem"):
            last(other.evolve(1, **steps | changes))
    rest = list(problem.evolve(1, **steps))
    assert [t for t, _ in rest] == [t for t, _ in whole[5:]]
    assert np.array_equal(rest[-1][1].coefficients, whole[-1][1].coefficients)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(gf.InputError, match="no checkpoint"):
        last(gf.Problem(linear, lagrange(box(2))).evolve(end=1, step=1, checkpoint=path))
    assert path.read_text() == "precious"


FILE = """
mesh = { use = "box", cells = [4, 4] }
parameters = { w = "cos(2*t)*(1 + x^2) + t*y", f = "dt(w) - div(grad(w))" }
fields.u = { degree = 2 }
terms = [{ form = "dt(u)*v + dot(grad(u), grad(v)) - f*v" }]
dirichlet = [{ value = "w" }]
initial.u = "w"
exact.u = "w"
time = { end = 1, step = "1/150", checkpoint = "run.checkpoint", checkpoint_seconds = 0 }
report = { heat = { integral = "u" }, slope = { mean = "t*grad(u)" }, wall = { reaction = "u" } }
output = { files = ["u.pvd", "u.csv", "u.npz"], every = 7 }
"""


def test_a_run_that_is_killed_ends_as_an_unbroken_one(tmp_path):
    folders = [tmp_path / "whole", tmp_path / "broken"]
    for folder in folders:
        folder.mkdir()
        (folder / "heat.toml").write_text(FILE)
    summary = gf.run(folders[0] / "heat.toml").summary
    assert summary["steps"] == 150 and summary["errors"]["u"]["max"] < 2e-5
    process = subprocess.Popen(
        [sys.executable, "-m", "geofem_core", "run", folders[1] / "heat.toml"]
    )
    while not (folders[1] / "u-000003.vtu").exists() and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    with pytest.raises(gf.InputError, match="another problem"):
        gf.run(folders[1] / "heat.toml", ["parameters.f=dt(w) - div(grad(w)) + (t < 0.01)"])
    assert "resumed from" in gf.run(folders[1] / "heat.toml").summary["notes"][-1]
    names = [{file.name for file in folder.glob("[!.]*")} for folder in folders]
    assert names[0] == names[1] and "run.checkpoint" not in names[0]
    for name in names[0] - {"u.npz"}:
        assert (folders[0] / name).read_bytes() == (folders[1] / name).read_bytes(), name

    frames = ElementTree.parse(folders[0] / "u.pvd").findall("Collection/DataSet")
    assert [round(150 * float(f.get("timestep"))) for f in frames] == [*range(0, 150, 7), 150]
    frame = meshio.read(folders[0] / frames[10].get("file"))
    assert_same(frame.point_data["u"], solution(frame.points.T, 70 / 150), 1e-4)
    with pytest.raises(gf.InputError, match="overwrite the input"):
        gf.run(folders[0] / "heat.toml", ["data.old={path='u-000004.vtu', field='u'}"])
    with (folders[0] / "u.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["t", "heat", "slope[0]", "slope[1]", "wall"] and len(rows) == 151
    assert float(rows[75]["slope[1]"]) == pytest.approx(0.25, abs=1e-4)
    assert float(rows[-1]["heat"]) == summary["report"]["heat"]


def test_a_shorter_run_replaces_a_series(tmp_path):
    u = gf.Function(lagrange(box(1)))
    for times in ([0, 1, 2, 3], [0, 0.5]):
        for t in times:
            gf.write(tmp_path / "a&b.pvd", time=t, u=u)
    frames = ElementTree.parse(tmp_path / "a&b.pvd").findall("Collection/DataSet")
    assert [frame.get("timestep") for frame in frames] == ["0.0", "0.5"]
    assert {frame.get("file") for frame in frames} == {file.name for file in tmp_path.glob("*.vtu")}
    with pytest.raises(gf.InputError, match="no time series"):
        gf.write(tmp_path / "u.vtu", time=0, u=u)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda V: gf.Problem(lambda u, v, at: dt(u) * v, V).solve(), "has dt"),
        (lambda V: gf.Problem(lambda u, v, at: (u - at.t) * v, V).solve(), "evolve"),
        (
            lambda V: gf.Problem(lambda u, v, at: u * v, V, gf.dirichlet(V, solution)).solve(),
            "evolve",
        ),
        (lambda V: gf.Problem(lambda u, v, at: dt(dt(dt(u))) * v, V), "at most twice"),
        (
            lambda V: gf.Problem(lambda u, v, at: dt(at.t * u) * v, V).evolve(end=1, step=1),
            "product rule",
        ),
        (
            lambda V: gf.Problem(lambda u, v, at: dt(math.sin(at.t) * u) * v, V).evolve(
                end=1, step=1
            ),
            "product rule",
        ),
        (lambda V: gf.integrate(lambda at: dt(at.u), V.mesh, u=gf.Function(V)), "in its terms"),
        (lambda V: gf.Problem(lambda u, v, at: u * dt(v), V), "fields of a Problem"),
        (
            lambda V: gf.Problem(lambda u, v, at: dt(u + gf.where(u > 0, 5, 0)) * v, V),
            "miss the jump",
        ),
        (lambda V: gf.Problem(linear, V).evolve(end=1, step=0), "step be positive"),
        (lambda V: gf.Problem(linear, V).evolve(end=np.inf, step=1), "finite"),
        (lambda V: gf.Problem(linear, V).evolve(end=1, step=1, scheme="BDF"), "bdf2"),
        (lambda V: gf.Problem(linear, V).evolve(end=1, step=1, tolerance=1e-3), "adaptive"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(gf.InputError, match=message):
        attempt(lagrange(box(2)))
