import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import box, jumbled, lagrange, mass, random_function, stiffness
from scipy.optimize import minimize
from shaped_samples import ball, cubes, mixed, wavy, without_fit

import geofem_core as gf
from geofem_core import avg, det, div, dot, dt, grad, identity, inner, jump, sym


def assert_order_2(objective, direction=None, step=1e-2):
    """And that the gradient is the central difference, which an order alone hardly shows."""
    x = objective.start
    if direction is None:
        direction = np.random.default_rng(1).uniform(-1, 1, len(x)) * np.where(x == 0, 1, x)
    assert gf.taylor_test(objective, x, direction, step=step, count=2).order == pytest.approx(
        2, abs=0.1
    )
    ahead, behind = (objective.value(x + sign * 1e-2 * step * direction) for sign in (1, -1))
    slope = objective(x)[1] @ direction
    assert slope == pytest.approx((ahead - behind) / (2e-2 * step), rel=2e-6)


def field(space, level=1.0, seed=0):
    return gf.Function(space, level * (1 + 0.1 * random_function(space, seed).coefficients))


def square(readings):
    return readings.integral(lambda u, at: inner(u, u))


def test_the_taylor_test_tells_a_wrong_gradient():
    for factor, order in ((1, 2), (1.05, 1)):
        found = gf.taylor_test(
            lambda x, f=factor: (np.exp(x).sum(), f * np.exp(x)), [1, 0], step=1e-3
        )
        assert found.order == pytest.approx(order, abs=0.02)
    assert gf.taylor_test(lambda x: (3 * x[0], np.array([3.0])), 1.0).order == np.inf


def test_a_bar_has_the_derivatives_of_its_closed_form():
    space = lagrange(gf.make_mesh("box", upper=[2.0], cells=3), 2)
    problem = gf.Problem(
        lambda u, v, at: at.EA * stiffness(u, v, at) - at.q * v,
        space,
        wall := gf.dirichlet(space, on="xmin"),
        EA=2e7,
        q=1e3,
    )
    objective = gf.Objective(
        problem, lambda r: r.integral(lambda u, at: u, at=[2]) * r["EA"] ** 0.5, ["EA", "q"]
    )
    value, gradient = objective([4e6, 500.0])
    assert value == pytest.approx(2 * 500 / 2e3)
    assert gradient == pytest.approx([-0.5 * value / 4e6, value / 500])
    assert objective.solution([2.0]) == pytest.approx(1e3 / 4e6)
    assert gf.Objective(problem, lambda r: r.reaction(wall), ["EA", "q"])([1, 1])[
        1
    ] == pytest.approx([0, -2], abs=1e-12)


@pytest.mark.parametrize("mesh", [jumbled(2), wavy(mixed(2, 2)), mixed(3, 2)], ids=repr)
def test_numbers_and_fields_in_a_linear_problem_that_is_not_symmetric(mesh):
    space, cells = lagrange(mesh, 2), lagrange(mesh, 0)
    k, source, edge = field(cells), field(lagrange(mesh)), field(space)

    def form(u, v, at):
        diffusion = np.exp(at.k * at.x[0]) * stiffness(u, v, at)
        return diffusion + dot(at.wind, grad(u)) * v - np.sin(at.a * at.source * at.x[1]) * v

    wall = gf.dirichlet(space, edge)
    terms = [form, gf.make_operator("mass", coefficient=k)]
    problem = gf.Problem(
        terms, space, wall, k=k, source=source, a=2.0, wind=np.arange(1.0, mesh.dim + 1)
    )

    def result(r):
        mean = r.mean(lambda u, at: u * at.a)
        spread = r.integral(lambda u, at: (u - at.mean) ** 2 * at.k, mean=mean)
        flux = r.integral(lambda u, at: dot(grad(u), at.normal) ** 2, over="boundary")
        return spread / r.reaction(wall) + flux * r.integral(lambda u, at: u, at=[0.4] * mesh.dim)

    assert_order_2(gf.Objective(problem, result, ["a", "wind", "k", source, edge]))


def test_rubber_from_its_energy_on_oblique_supports():
    mesh = without_fit(wavy(cubes(2, 2)), 0.02)
    space, stiffness_field = lagrange(mesh, 2, shape=2), field(lagrange(mesh), 4e5)

    def rubber(u, at):
        F = identity() + grad(u)
        return at.mu / 2 * inner(F, F) - at.mu * np.log(det(F)) + at.bulk * (det(F) - 1) ** 2

    push = field(gf.make_space("real", mesh), 0.003)
    supports = [
        gf.dirichlet(space, 0, ["xmin", "ymin"], "normal"),
        gf.dirichlet(space, push, "xmax", [2, 1]),
    ]
    problem = gf.Problem(gf.Term(energy=rubber), space, supports, mu=stiffness_field, bulk=1e6)

    def result(r):
        return r.reaction(supports[1])[0] * r.reaction(supports[0])[1]

    assert_order_2(gf.Objective(problem, result, ["mu", "bulk", push]))


def test_flow_with_a_zero_mean_pressure_between_periodic_sides():
    mesh = box(2, 3)
    spaces, drag = [lagrange(mesh, 2, shape=2), lagrange(mesh)], field(lagrange(mesh, 0), 3.0)

    def flow(fields, tests, at):
        (u, p), (v, q) = fields, tests
        force = [np.sin(3 * at.x[1]), np.cos(2 * np.pi * at.x[0])]
        inertia = dot(grad(u) @ u + at.drag * u - force, v)
        return at.nu * inner(grad(u), grad(v)) + inertia - p * div(v) - q * div(u)

    sides = [gf.periodic(space, "xmin", "xmax") for space in spaces]
    problem = gf.Problem(
        flow, spaces, [*sides, gf.dirichlet(spaces[0], on=["ymin", "ymax"])], nu=0.05, drag=drag
    )

    def result(r):
        return r.integral(lambda w, at: inner(w[0], w[0]) + (w[1] + at.x[1]) ** 3)

    objective = gf.Objective(problem, result, ["nu", "drag"])
    assert_order_2(objective)
    assert any("zero mean" in note for note in objective.solution[1].info.notes)


def test_a_control_on_an_unrelated_mesh_and_fields_on_two():
    spaces, control = (
        [lagrange(jumbled(2, 3), 2), lagrange(box(2, 2))],
        field(lagrange(jumbled(2, 2, seed=3))),
    )
    terms = [
        lambda u, v, at: np.sqrt(at.m) * stiffness(u[0], v[0], at) - at.m**2 * v[0],
        lambda u, v, at: (u[1] - u[0] ** 2 * at.m) * v[1],
    ]
    problem = gf.Problem(terms, spaces, gf.dirichlet(spaces[0], control), m=control)
    assert_order_2(
        gf.Objective(
            problem, lambda r: r.integral(lambda u, at: u[1] ** 2 * at.m, mesh=spaces[1].mesh), "m"
        )
    )


def test_mixed_elements_interior_facets_parts_and_a_global_unknown():
    mesh = gf.with_group(box(2, 3), "left", cells=lambda x: x[0] < 0.6)
    spaces = [gf.make_space("rt", mesh), lagrange(mesh, 0), gf.make_space("real", mesh)]
    k = field(lagrange(mesh, on="left"))
    terms = [
        lambda u, v, at: (
            dot(u[0], v[0])
            - u[1] * div(v[0])
            - div(u[0]) * v[1]
            + u[2] * v[1]
            + (u[1] - at.a) * v[2]
        ),
        gf.Term(lambda u, v, at: at.k * dot(u[0], v[0]), on="left"),
        gf.Term(
            lambda u, v, at: -at.a * jump(u[1]) * jump(v[1]) + at.a**2 * avg(v[1]),
            over="interior_facets",
        ),
    ]
    problem = gf.Problem(terms, spaces, k=k, a=0.7)
    assert_order_2(
        gf.Objective(
            problem, lambda r: r.integral(lambda u, at: inner(u[0], u[0]) + u[2]), ["a", "k"]
        )
    )


@pytest.mark.parametrize("phase", [0.0, 0.8])
def test_a_complex_state_with_a_real_result(phase):
    space = lagrange(box(2, 3), 2)
    index, inflow = field(lagrange(space.mesh)), field(space)
    terms = [
        lambda u, v, at: stiffness(u, v, at) - at.k**2 * at.n * u * np.conj(v),
        gf.Term(lambda u, v, at: -1j * at.k * u * v, on="xmax"),
    ]
    supports = [
        wall := gf.dirichlet(space, inflow, "xmin"),
        gf.periodic(space, "ymin", "ymax", phase=phase),
    ]
    problem = gf.Problem(terms, space, supports, k=3.0, n=index)

    def result(r):
        probe = r.integral(lambda u, at: u, at=[0.7, 0.2])
        return (
            r.integral(lambda u, at: abs(u) ** 2 + (u * u).imag)
            + abs(probe)
            + (r.reaction(wall) * probe).real
        )

    assert_order_2(gf.Objective(problem, result, ["k", "n", inflow]))


@pytest.mark.parametrize(
    "mesh", [jumbled(2), box(2, 2), without_fit(ball(2)), cubes(3, 1, 0), mixed(3, 2)], ids=repr
)
def test_the_derivative_by_the_points_of_a_loaded_body(mesh):
    mesh = gf.with_group(mesh, "foot", boundary=lambda x: x[1] < 0.01)
    space, density = lagrange(mesh, 2, shape=mesh.dim), field(lagrange(mesh))
    terms = [
        gf.make_operator("elasticity", young=density, poisson=0.3),
        lambda u, v, at: np.sin(at.x[0]) * at.rho * v[1] + u[0] ** 3 * v[0],
        gf.Term(lambda u, v, at: at.p * dot(at.normal, v) * at.x[1], over="boundary", mesh=mesh),
        gf.Term(lambda u, v, at: 0.1 * jump(div(u)) * jump(div(v)), over="interior_facets"),
    ][: 3 + (len(mesh.cells) > 1)]
    wall = gf.dirichlet(space, lambda x: 0.1 * x[0] * x, "foot")
    problem = gf.Problem(terms, space, wall, rho=density, p=0.3)

    def result(r):
        stress = r.mean(lambda u, at: inner(sym(grad(u)), sym(grad(u))), over="boundary")
        return (
            stress
            + r.reaction(wall)[1]
            + r.integral(lambda u, at: u[0], at=[0.31, 0.62, 0.23][: mesh.dim])
        )

    objective = gf.Objective(problem, result, [mesh, "p"])
    assert_order_2(objective, 0.1 * np.random.default_rng(0).uniform(-1, 1, len(objective.start)))
    assert space.mesh is mesh


def test_the_mean_that_is_held_at_zero_moves_with_the_mesh():
    space = lagrange(jumbled(2), 2)
    terms = [lambda u, v, at: stiffness(u, v, at) + grad(v)[0] * at.x[1] ** 2]
    objective = gf.Objective(
        gf.Problem(terms, space),
        lambda r: r.integral(lambda u, at: np.exp(3 * u + at.x[0])),
        space.mesh,
    )
    assert_order_2(objective, 0.1 * np.random.default_rng(0).uniform(-1, 1, len(objective.start)))


def test_the_torsion_of_a_disc_grows_as_the_fourth_power_of_its_radius():
    mesh = ball(2, 2, 1)
    space = lagrange(mesh, 2)
    objective = gf.Objective(
        gf.Problem(["laplace", "load"], space, gf.dirichlet(space)),
        lambda r: r.integral(lambda u, at: u),
        mesh,
    )
    value, gradient = objective(2 * objective.start)
    assert gradient @ (2 * objective.start) == pytest.approx(4 * value)
    assert objective.solution.space.mesh.measure() == pytest.approx(4 * mesh.measure())
    flipped = mesh.points.copy()
    flipped[np.linalg.norm(flipped, axis=1).argmin()] = 0.5
    with pytest.raises(gf.InputError, match="inside out"):
        objective(flipped.ravel())


@pytest.mark.parametrize("wind", [0.0, 2.0])
def test_simple_eigenvalues(wind):
    mesh = jumbled(2, 3)
    space, density = lagrange(mesh, 2), field(lagrange(mesh, 0), 7850.0)
    form = gf.Problem(
        lambda u, v, at: at.T * (stiffness(u, v, at) + wind * grad(u)[0] * v),
        space,
        gf.dirichlet(space),
        T=1e9,
        rho=density,
    )
    settings = {"mass": lambda u, v, at: at.rho * u * v, "count": 2}
    objective = gf.Objective(
        form,
        lambda r: np.sqrt(r.eigenvalue(1).real) / r.eigenvalue(0).real,
        ["T", "rho", mesh],
        eigenpairs=settings,
    )
    direction = np.random.default_rng(0).uniform(-0.1, 0.1, len(objective.start)) * (
        objective.start + 0.1
    )
    assert_order_2(objective, direction)


def test_a_multiple_eigenvalue_is_refused():
    space = lagrange(gf.make_mesh("box", cells=[3, 3], split=False), 2)
    problem = gf.Problem(
        lambda u, v, at: at.T * stiffness(u, v, at), space, gf.dirichlet(space), T=2.0
    )
    objective = gf.Objective(
        problem, lambda r: r.eigenvalue(1), "T", eigenpairs={"mass": mass, "count": 2}
    )
    with pytest.raises(gf.InputError, match=r"eigenvalue 1, which is .* is a multiple one"):
        objective([2.0])


def in_time(form, scheme, **options):
    space = lagrange(box(1, 3))
    start, end, k = field(space, seed=1), field(space, seed=2), field(lagrange(space.mesh, 0))
    walls = [gf.dirichlet(space, end, "xmin"), gf.dirichlet(space, lambda x, t: 1 + t * t, "xmax")]
    problem = gf.Problem(form, space, walls, k=k, a=0.5)
    settings = {"initial": start, "end": 0.04, "step": 0.01, "scheme": scheme} | options.pop(
        "evolve", {}
    )
    inputs = [
        "k",
        "a",
        start,
        end,
        *([settings["initial_rate"]] if "initial_rate" in settings else []),
    ]

    def running(r):
        return [square(r) * r.t, 0.01 * r.reaction(walls[0]) * r["a"]]

    def result(r):
        return r.total()[0] * 100 + r.total()[1] ** 2 + square(r) + 0.01 * r.reaction(walls[1])

    return gf.Objective(problem, result, inputs, evolve=settings, running=running, **options)


def linear(u, v, at):
    return (at.a * dt(u) + grad(u)[0] - at.a * at.t) * v + at.k * 0.1 * stiffness(u, v, at)


def melting(u, v, at):
    return dt(u + at.a * at.k * u**3) * v + dt(u) * u * v + at.k * stiffness(u, v, at)


@pytest.mark.parametrize("form", [linear, melting])
@pytest.mark.parametrize("scheme", ["backward_euler", "crank_nicolson", "bdf2", "sdirk4"])
def test_the_gradient_is_that_of_the_discrete_steps(form, scheme):
    assert_order_2(in_time(form, scheme, evolve={"end": 0.02 if scheme == "sdirk4" else 0.03}))


def test_explicit_steps_and_vibrations():
    assert_order_2(
        in_time(lambda u, v, at: linear(u, v, at) + at.a * u**2 * v, "ssprk3", evolve={"end": 0.02})
    )

    def string(u, v, at):
        return (at.a * dt(dt(u)) + dt(u) * at.k) * v + 100 * at.k * stiffness(u, v, at)

    rate = field(lagrange(box(1, 2)))
    assert_order_2(in_time(string, "generalized_alpha", evolve={"initial_rate": rate}))


@settings(max_examples=5)
@given(st.integers(2, 7), st.integers(1, 20))
def test_a_long_run_holds_few_steps_and_has_the_same_gradient(room, steps):
    class Counting(type(gf.make_scheme("bdf2"))):
        def step(self, equations, past, time, length):
            found = super().step(equations, past, time, length)
            states.append(weakref.ref(found.states[0].base))
            most.append(sum(state() is not None for state in states))
            return found

    space, states, most = lagrange(box(1)), [], []
    problem = gf.Problem(lambda u, v, at: (dt(u) + at.a * u) * v, space, a=2.0)
    found = [
        gf.Objective(
            problem,
            square,
            "a",
            evolve={"initial": 1.0, "end": 1, "step": 1 / steps, "scheme": scheme},
            stored_steps=held,
        )([2.0])
        for scheme, held in ((Counting(), room), ("bdf2", None))
    ]
    assert found[0][1] == pytest.approx(found[1][1], rel=1e-12)
    assert max(most) <= room + 3 * np.log2(2 * steps) + 3


@pytest.mark.parametrize("metric", ["L2", "H1"])
def test_in_a_metric_the_gradient_and_the_optimiser_do_not_depend_on_the_mesh(metric):
    found = []
    for cells in (20, 80):
        grid = box(1, cells)
        space = lagrange(gf.Mesh(grid.points**2, grid.cells))
        problem = gf.Problem(
            lambda u, v, at: stiffness(u, v, at) - at.m * v,
            space,
            gf.dirichlet(space),
            m=gf.Function(space),
        )

        def misfit(r):
            return r.integral(lambda u, at: (u - np.sin(np.pi * at.x[0])) ** 2 + 1e-3 * at.m**2)

        objective = gf.Objective(problem, misfit, "m", metric=metric)
        objective(objective.start)
        (gradient,) = objective.gradients(metric)
        result = minimize(
            objective, objective.start, jac=True, method="L-BFGS-B", options={"maxiter": 3}
        )
        found.append([gradient([0.5])[0], result.fun])
        assert objective.vector(objective.inputs(result.x)) == pytest.approx(result.x)
    assert found[0] == pytest.approx(found[1], rel=0.02)
    if metric == "L2":
        assert found[1][0] == pytest.approx(-2 / np.pi**2, rel=1e-3)
    assert_order_2(objective, np.random.default_rng(0).normal(size=space.size))


def test_what_has_no_gradient_is_refused_by_name():
    space, edges = lagrange(box(2), shape=2), gf.make_space("nedelec", box(2))
    mesh, wall = space.mesh, gf.dirichlet(space)

    def form(u, v, at):
        return inner(grad(u), grad(v)) + dot(u - at.a, v)

    class Opaque(gf.Operator):
        def vector(self, test, integration):
            return integration.coefficients["a"] * np.ones(test.size)

    def attempt(
        terms=form, constraints=wall, inputs="a", result=square, own=space, keywords=(), **options
    ):
        objective = gf.Objective(
            gf.Problem(terms, own, constraints, a=1.0, **dict(keywords)), result, inputs, **options
        )
        objective(objective.start)

    memory = gf.HistoryVariable(space, 0.0, lambda u, at: 1.0)
    for arguments, message in [
        ({"constraints": gf.bounds(space, 0.0)}, "a gradient cannot take bounds"),
        ({"keywords": {"q": memory}}, "cannot take history variables"),
        ({"inputs": "b"}, 'no keyword "b"'),
        ({"inputs": ["a", "b"], "keywords": {"b": 2.0}}, 'depends on the input "b"'),
        ({"inputs": gf.Function(space)}, "depends on an input that is a Function"),
        ({"terms": lambda u, v, at: dot(u, v) - (at.x[0] < at.a) * v[0]}, "through a condition"),
        ({"terms": [form, Opaque()]}, "which has no as_form"),
        ({"result": lambda r: r.integral(lambda u, at: u)}, "one real number, not a vector"),
        ({"result": lambda r: 1j * square(r)}, "not a complex one"),
        (
            {"inputs": mesh, "constraints": gf.dirichlet(space, 0, None, "normal")},
            "whose direction",
        ),
        ({"inputs": mesh, "result": lambda r: r.integral(lambda u, at: at.h)}, "the cell size h"),
        (
            {"inputs": edges.mesh, "own": edges, "constraints": None},
            "do not depend on the cell's shape",
        ),
        ({"evolve": {"end": 1, "step": 1, "scheme": "adaptive"}}, "needs equal time steps"),
        ({"evolve": {"end": 1}}, "evolve: missing a required argument: 'step'"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            attempt(**arguments)
