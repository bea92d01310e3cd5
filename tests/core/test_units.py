"""Models in SI units on which one norm, the chain rule or a hasty diagnosis goes wrong."""

from itertools import islice

import numpy as np
import pytest

import geofem_core as gf
from geofem_core import dot, dt, grad

SCHEMES = ["backward_euler", "crank_nicolson", "bdf2", "adaptive"]


def line(cells, length=1.0, **options):
    mesh = gf.make_mesh("box", lower=[0], upper=[length], cells=cells)
    return gf.make_space("lagrange", mesh, **options)


def square(cells, **options):
    return gf.make_space("lagrange", gf.make_mesh("box", cells=[cells] * 2), **options)


def at_point(u, *x):
    return u(np.array([x])).item()


def last(steps):
    *_, (_, u) = steps
    return u


def laplace(u, v):
    return dot(grad(u), grad(v))


@pytest.mark.parametrize("pressure", [1e-9, 1.0, 1e6, 1e14])
def test_a_trace_species_converges_beside_any_pressure(pressure):
    P = line(20, degree=3)
    C = gf.make_space("lagrange", P.mesh, degree=3)
    walls = [gf.dirichlet(P, lambda x: pressure * x[0]), gf.dirichlet(C, lambda x: 1e-3 * x[0])]

    def form(u, v, at):
        return laplace(u[0], v[0]) + 1e-9 * np.exp(3000 * u[1]) * laplace(u[1], v[1])

    _, c = gf.Problem(form, [P, C], walls).solve()
    assert at_point(c, 0.5) == pytest.approx(np.log((1 + np.e**3) / 2) / 3000, rel=1e-4)
    assert c.info.residual < 1e-8


def test_a_large_field_does_not_hide_an_overshoot_from_the_line_search():
    V = line(2)
    W = gf.make_space("lagrange", V.mesh)

    def form(u, v, at):
        return (u[0] - 1e9) * v[0] + 1e-9 * np.arctan(1e6 * u[1] - 8) * v[1]

    assert gf.Problem(form, [V, W]).solve()[1].coefficients == pytest.approx(8e-6, rel=1e-9)


def test_the_heat_of_a_current_does_not_shorten_the_step_that_finds_the_current():
    V = line(10, degree=2)
    W = gf.make_space("lagrange", V.mesh, degree=2)

    def form(u, v, at):
        current = 6e7 * laplace(u[0], v[0]) - 1e6 * v[0]
        return current + 400 * laplace(u[1], v[1]) - 6e7 * laplace(u[0], u[0]) * v[1]

    walls = [gf.dirichlet(V), gf.dirichlet(W, 293.0)]
    _, T = gf.Problem(form, [V, W], walls).solve(guess=[0.0, 293.0])
    assert at_point(T, 0.5) - 293 == pytest.approx(1e12 / 6e7 / 400 / 192, rel=1e-6)
    assert len(T.info.history) <= 4


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("moving", [False, True], ids=["at rest", "sheared"])
def test_newton_ends_though_a_field_is_zero(solver, moving):
    V = square(6, degree=2, shape=(2,))
    Q = gf.make_space("lagrange", V.mesh)

    def form(fields, tests, at):
        (u, p), (v, q) = fields, tests
        viscous = 10 * gf.inner(grad(u), grad(v)) - p * gf.div(v) - q * gf.div(u)
        return 1e3 * dot(grad(u) @ u, v) + viscous + (0 if moving else 9810) * v[1]

    wall = gf.dirichlet(V, lambda x: [0.01 * moving * x[1], 0 * x[0]])
    u, p = gf.Problem(form, [V, Q], wall).solve(solver)
    assert at_point(p, 0.5, 0.0) == pytest.approx(0 if moving else 4905, abs=1e-6)
    assert u(np.array([[0.3, 0.5]])).ravel() == pytest.approx([0.005 * moving, 0], abs=1e-9)


class Stopping(gf.NonlinearSolver):
    """Takes so many Newton steps, and claims success."""

    def __init__(self, steps):
        self.steps, self.linear = steps, gf.make_solver("direct")

    def find_root(self, function, jacobian, guess, rhs=None, *, prepare=None):
        for _ in range(self.steps):
            guess = guess - prepare(jacobian(guess))(function(guess)).x
        return gf.Solution(guess)


def test_the_result_of_a_nonlinear_solver_is_checked_in_each_field():
    V = line(8)
    W = gf.make_space("lagrange", V.mesh)

    def form(u, v, at):
        return (u[0] - 1e9) * v[0] + (u[1] ** 3 + u[1] - 2) * v[1]

    problem = gf.Problem(form, [V, W])
    for steps, field in [(0, 0), (1, 1), (3, 1)]:
        with pytest.raises(gf.SolveError, match=f"true residual.*field {field} is off"):
            problem.solve(Stopping(steps))
    _, w = problem.solve(Stopping(6))
    assert w.coefficients == pytest.approx(1) and 0 < w.info.residual < 1e-6
    assert problem.solve(Stopping(0), guess=[1e9, 1.0])[1].coefficients == pytest.approx(1)


def enthalpy(T):
    return 2e3 * T + 3.3e5 * np.minimum(np.maximum(T / 0.5, 0), 1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_ice_takes_its_latent_heat(scheme):
    problem = gf.Problem(lambda u, v, at: (dt(enthalpy(u)) - 1e3) * v, line(2))
    u = last(problem.evolve(-10.3, end=400, step=40, scheme=scheme))
    assert u.coefficients == pytest.approx(24.7, rel=1e-8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_melting_front_conserves_energy(scheme):
    V, rule = line(12, 0.1), {"quadrature_degree": 4}
    terms = [
        lambda u, v, at: 1e3 * dt(enthalpy(u)) * v + 2 * laplace(u, v),
        gf.Term(lambda u, v, at: -5e3 * v, on="xmin"),
    ]
    loose = {"tolerance": 0.05} if scheme == "adaptive" else {}
    u = last(gf.Problem(terms, V, **rule).evolve(-10, end=2e3, step=400, scheme=scheme, **loose))
    stored = gf.integrate(lambda at: 1e3 * enthalpy(at.u), V.mesh, u=u, **rule)
    assert stored == pytest.approx(5e3 * 2e3 - 2e6, rel=1e-8)
    assert u.coefficients.min() < 0 < 0.5 < u.coefficients.max()


@pytest.mark.parametrize("scheme", SCHEMES[:3])
@pytest.mark.parametrize(
    ("stored", "expected"),
    [("where(t < 0.45, 1, 4)*u", 0.5), ("exp(3*t)*u", 2 / np.e**3), ("u*w*w", 2 / 9)],
)
def test_products_under_dt_are_conserved(geofem, tmp_path, scheme, stored, expected):
    file = tmp_path / "problem.toml"
    file.write_text(f"""
        mesh = {{ use = "box", lower = [0], upper = [1], cells = 2 }}
        fields = {{ u = {{ test = "v" }}, w = {{ test = "z" }} }}
        terms = [{{ form = "(dt({stored}) - 1)*v + (dt(w) - 2)*z" }}]
        initial = {{ u = 1, w = 1 }}
        time = {{ end = 1, step = 0.25, scheme = "{scheme}" }}
        report.level = {{ mean = "u" }}
    """)
    level = geofem("run", file, "--json").json["report"]["level"]
    assert level == pytest.approx(expected, rel=1e-8)


BOUNDED = {
    "tanh": (np.tanh, lambda s: 1 / np.cosh(min(abs(s), 300)) ** 2),
    "logistic": (
        lambda s: 1 / (1 + np.exp(-s)),
        lambda s: 0.25 / np.cosh(min(abs(s), 300) / 2) ** 2,
    ),
    "power": (
        lambda s: (1 + np.exp(-s)) ** -1,
        lambda s: 0.25 / np.cosh(min(abs(s), 300) / 2) ** 2,
    ),
    "sech": (lambda s: 1 / np.cosh(s), lambda s: -np.tanh(s) / np.cosh(min(abs(s), 300))),
    "arctan": (lambda s: np.arctan(np.exp(s)), lambda s: 0.5 / np.cosh(min(abs(s), 300))),
}


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize("level", [-900.0, -400.0, 0.7, 400.0, 900.0])
def test_derivatives_of_bounded_functions_do_not_overflow(name, level):
    (function, slope), V = BOUNDED[name], line(1)
    value = gf.Problem(lambda u, v, at: function(u) * v, V)
    assert value.jacobian(level).sum() == pytest.approx(slope(level), abs=1e-14)
    gradient = gf.Problem(lambda u, v, at: grad(function(u))[0] * v, V)
    ramp = np.array([level - 1e-4, level + 1e-4])
    assert gradient.residual(ramp).sum() == pytest.approx(2e-4 * slope(level), abs=1e-11)
    assert np.isfinite(gradient.jacobian(ramp).data).all()


@pytest.mark.parametrize(
    "share", [lambda e: e / (1 + e), lambda e: e * (1 + e) ** -1], ids=["quotient", "power"]
)
def test_a_quotient_of_huge_numbers_is_flat(share):
    problem = gf.Problem(lambda u, v, at: share(np.exp(u)) * v, line(1))
    assert problem.jacobian(500.0).sum() == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_steep_storage_far_from_its_step(scheme):
    problem = gf.Problem(lambda u, v, at: (dt(u) + dt(np.tanh(u / 0.1)) - 1) * v, line(2))
    u = last(problem.evolve(40.0, end=0.1, step=0.1, scheme=scheme))
    assert u.coefficients == pytest.approx(40.1, rel=1e-12)


@pytest.mark.parametrize("scheme", ["crank_nicolson", "adaptive"])
@pytest.mark.parametrize("stored", [lambda u: u, lambda u: u + u**3], ids=["linear", "cubic"])
def test_unknowns_without_mass_do_not_ring(scheme, stored):
    V = line(8, 2.0, degree=2)

    def form(u, v, at):
        return gf.where(at.x[0] < 1, 1, 0) * dt(stored(u)) * v + laplace(u, v) - v

    loose = {"tolerance": 1e-2} if scheme == "adaptive" else {}
    steps = gf.Problem(form, V, gf.dirichlet(V)).evolve(end=4, step=0.1, scheme=scheme, **loose)
    values = [at_point(u, 1.5) for _, u in steps]
    assert values[-2:] == pytest.approx([0.375] * 2, abs=1e-3)
    assert len(values) < 100


def test_a_sum_of_fields_without_mass_does_not_ring():
    V = line(2)
    W = gf.make_space("lagrange", V.mesh)

    def form(u, v, at):  # A capacitor between two resistors.
        return dt(u[0] - u[1]) * (v[0] - v[1]) + (u[0] - 1) * v[0] + u[1] * v[1]

    _, w = last(gf.Problem(form, [V, W]).evolve(end=1, step=0.02, scheme="crank_nicolson"))
    assert w.coefficients == pytest.approx(np.exp(-0.5) / 2, rel=1e-3)


def test_adaptive_steps_are_as_accurate_in_kelvin_and_beside_a_pressure():
    V = line(1)
    W = gf.make_space("lagrange", V.mesh)

    def form(u, v, at):
        return dt(u[0]) * v[0] + (dt(u[1]) + u[1] - 293) * v[1]

    steps = gf.Problem(form, [V, W]).evolve([1e15, 293.1], end=1, step=1, scheme="adaptive")
    assert last(steps)[1].coefficients - 293 == pytest.approx(0.1 / np.e, rel=2e-3)


def insulated(reaction, space=None, wind=0.0):
    def form(u, v, at):
        return laplace(u, v) + (wind * grad(u)[0] + reaction(u) - np.cos(np.pi * at.x[0])) * v

    return gf.Problem(form, space or square(20))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("rate", [1e-6, 1e-8, 1e-9, 1e-10, 1e-12])
def test_a_weak_reaction_sets_the_level(rate, degree):
    u = insulated(lambda u: rate * (u - 5), square(20, degree=degree)).solve()
    assert gf.integrate(lambda at: at.u, u.space.mesh, u=u) == pytest.approx(5, rel=2e-4)
    assert not any("up to a constant" in note for note in u.info.notes)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: insulated(lambda u: 1e-20 * (u - 5)),
        lambda: insulated(lambda u: 1e-13 * (u - 5), wind=1.0),
        lambda: insulated(lambda u: 1e-30 * (np.tanh(u) - 0.5)),
    ],
    ids=["its source too", "with convection", "nonlinear"],
)
def test_a_reaction_that_is_lost_is_named_as_the_cause(problem):
    with pytest.raises(gf.SolveError, match="lost in round-off"):
        problem().solve()


def test_a_bare_matrix_does_not_hide_a_weak_reaction():
    V = square(20)
    A = gf.assemble_matrix(lambda u, v, at: laplace(u, v) + 1e-10 * u * v, V, V)
    b = gf.assemble_vector(lambda v, at: 5e-10 * v, V)
    with pytest.raises(gf.SolveError, match="lost in round-off"):
        gf.solve(A, b, V)


def test_a_very_long_time_step_keeps_the_heat():
    problem = gf.Problem(lambda u, v, at: dt(u) * v + laplace(u, v), square(10))
    u = last(problem.evolve(lambda x: 293 + x[0], end=2e12, step=1e12))
    assert u.coefficients == pytest.approx(293.5)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_level_that_only_a_cube_holds_is_found_in_any_unit(unit):
    problem = gf.Problem(lambda u, v, at: laplace(u / unit, v) + ((u / unit) ** 3 - 8) * v, line(9))
    assert problem.solve().coefficients / unit == pytest.approx(2)


@pytest.mark.parametrize(
    ("cells", "penalty", "guess"), [(200, 1e7, 0), (200, 1e12, 0), (2000, 1e7, 0), (400, 1e9, 2)]
)
def test_newton_presses_a_string_on_a_floor(cells, penalty, guess):
    V = line(cells)

    def form(u, v, at):
        return laplace(u, v) - 32 * v + penalty * np.maximum(u - 1, 0) * v

    u = gf.Problem(form, V, gf.dirichlet(V)).solve(guess=guess)
    assert at_point(u, 0.125) == pytest.approx(0.75, abs=1e-4)
    assert len(u.info.history) < 35


def test_a_failure_of_newton_says_what_to_try():
    with pytest.raises(gf.SolveError, match=r"Try a guess nearer.*softer penalty"):
        gf.Problem(lambda u, v, at: (u * u + 1) * v, line(2)).solve(guess=0.7)


def test_a_part_of_a_term_that_another_mesh_cuts_off_is_warned_of(recwarn):
    V, W = line(8), line(3, 0.5)
    gf.Problem(lambda u, v, at: (u[0] - u[1]) * (v[0] - v[1]), [V, W])
    gf.Problem(lambda u, v, at: u[1] * v[1] + (u[0] - u[1]) * v[0], [V, W])
    assert not recwarn
    with pytest.warns(gf.GeofemWarning, match=r"field 0 .* 50\.0+% .* a term of its own"):
        gf.Problem(lambda u, v, at: u[0] * v[0] + (u[1] - u[0]) * v[1], [V, W])


@pytest.mark.parametrize("guess", [0.0, 1e5])
def test_a_trace_species_converges_as_a_component_too(guess):
    def form(u, v, at):
        return (u[0] - 1e5) * v[0] + (1e12 * u[1] ** 3 + u[1] - 1e-5) * v[1]

    u = gf.Problem(form, line(4, shape=(2,))).solve(guess=[guess, 0.0])
    assert u(np.array([[0.5]])).ravel() == pytest.approx([1e5, 2e-6], rel=1e-8, abs=0)


def test_a_nonlinear_solver_is_not_believed_for_a_high_level_or_a_huge_first_residual():
    heating = gf.Problem(lambda u, v, at: (dt(u) - 0.01) * v + u * laplace(u, v), line(4))
    with pytest.raises(gf.SolveError, match="no solution"):
        last(heating.evolve(300.0, end=1, step=0.02, solver=Stopping(0)))
    with pytest.raises(gf.SolveError, match="no solution"):
        gf.Problem(lambda u, v, at: np.expm1(u) * v, line(4)).solve(Stopping(12), guess=20.0)


def test_contact_that_round_off_hides_is_refused():
    V, level = line(100), 1e5

    def form(u, v, at):
        return laplace(u, v) + v + 1e13 * np.minimum(u - level + 0.01, 0) * v

    with pytest.raises(gf.SolveError, match="softer penalty"):
        gf.Problem(form, V, gf.dirichlet(V, level)).solve(guess=level)


def test_a_mass_of_gradients_alone_does_not_ring():
    problem = gf.Problem(lambda u, v, at: dot(dt(grad(u)), grad(v)) + (u - 1) * v, line(4))
    u = last(problem.evolve(end=1, step=0.1, scheme="crank_nicolson"))
    assert u.coefficients == pytest.approx(1)


def test_a_soil_that_has_saturated_does_not_ring():
    V = line(6)

    def form(p, v, at):
        return dt(0.4 * (1 + (np.minimum(p, 0) / 3e3) ** 2) ** -0.5) * v + 1e-9 * laplace(p, v)

    problem = gf.Problem(form, V, gf.dirichlet(V, 1e3, on="xmin"))
    p = last(problem.evolve(-1e4, end=3e5, step=2e4, scheme="crank_nicolson"))
    assert p.coefficients == pytest.approx(1e3)


@pytest.mark.parametrize("level", [0.0, 300.0])
def test_adaptive_steps_pass_a_jump_in_a_boundary_value(level):
    V = line(20)
    wall = gf.dirichlet(V, lambda x, t: level + (t > 0.33) + 0 * x[0], on="xmin")
    problem = gf.Problem(lambda u, v, at: dt(u) * v + laplace(u, v), V, wall)
    u = last(problem.evolve(level, end=1, step=0.05, scheme="adaptive"))
    expected = 1 - 4 / np.pi * np.exp(-0.67 * np.pi**2 / 4)
    assert at_point(u, 1.0) - level == pytest.approx(expected, rel=2e-3)


def test_copper_at_rest_takes_few_steps_and_does_not_drift():
    problem = gf.Problem(lambda u, v, at: 3.4e6 * dt(u) * v + 400 * laplace(u, v), line(100, 1e-3))
    steps = list(islice(problem.evolve(293.15, end=86400, step=3600, scheme="adaptive"), 40))
    assert steps[-1][0] == 86400
    assert steps[-1][1].coefficients == pytest.approx(293.15, abs=1e-8)


@pytest.mark.parametrize("h", [1e-9, 1e-8, 1e-6, 1e-4, 1e-2])
def test_a_weak_film_sets_the_level_on_either_side_of_every_threshold(h):
    terms = [
        lambda u, v, at: 400 * laplace(u, v) - h * v,
        gf.Term(lambda u, v, at: h * (u - 300) * v, on="xmax"),
    ]
    assert at_point(gf.Problem(terms, square(8)).solve(), 1, 0.5) == pytest.approx(301, abs=1e-4)


def test_a_barely_held_level_is_exact_on_a_fine_mesh():
    def form(u, v, at):
        return laplace(u, v) + 0.1 * (u - 5) * v - np.cos(np.pi * at.x[0]) * v

    u = gf.Problem(form, line(10_000)).solve()
    assert "held only by" in " ".join(u.info.notes)
    assert at_point(u, 0.0) == pytest.approx(5 + 1 / (np.pi**2 + 0.1), abs=1e-7)
