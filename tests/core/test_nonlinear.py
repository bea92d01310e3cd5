import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, stiffness

import geofem_core as gf
from geofem_core import div, dot, grad, inner


def bratu(u, v, at):
    return stiffness(u, v, at) - at.load * np.exp(u) * v


def bratu_problem(load, **options):
    V = lagrange(box(1, 64), 2)
    return gf.Problem(bratu, V, gf.dirichlet(V), load=load, **options)


@pytest.mark.parametrize(
    "solver", [None, "cg", "amg", gf.make_solver("newton", linear={"use": "gmres", "restart": 200})]
)
def test_any_linear_solver_serves_and_the_guess_picks_the_branch(solver):
    # u(1/2) = 2 log cosh(t/4), where t = sqrt(2) cosh(t/4).
    assert bratu_problem(1).solve(solver)(0.5) == pytest.approx(
        2 * np.log(np.cosh(1.5171645990508 / 4))
    )
    upper = bratu_problem(1).solve(guess=lambda x: 16 * x[0] * (1 - x[0]))
    assert upper(0.5) == pytest.approx(2 * np.log(np.cosh(10.938702772122 / 4)), rel=1e-6)


def test_a_solution_as_the_guess_is_kept():
    problem = bratu_problem(1)
    u = problem.solve()
    again = problem.solve(guess=u)
    assert len(again.info.history) <= 2
    assert_same(again.coefficients, u.coefficients, 1e-9)


def test_a_failure_shows_the_residual_history():
    with pytest.raises(
        gf.SolveError, match=r"newton did not converge.*history: \d\.\d\de.*, \d\.\d\de"
    ):
        bratu_problem(4).solve()  # There is no solution above 3.51.


def test_the_pattern_is_found_once():
    class Counting(type(gf.make_detector("connectivity"))):
        calls = 0

        def pattern(self, trial, test):
            self.calls += 1
            return super().pattern(trial, test)

    detector = Counting()
    assert len(bratu_problem(3, detector=detector).solve().info.history) > 3
    assert detector.calls == 1


def test_an_approximate_jacobian_can_be_a_matrix_or_a_form_of_the_iterate():
    V = lagrange(box(1, 16), 2)
    problem = gf.Problem(
        lambda u, v, at: (1 + u) * stiffness(u, v, at), V, gf.dirichlet(V, lambda x: x[0])
    )
    picard = problem.solve(jacobian=lambda du, v, at: (1 + at.u) * stiffness(du, v, at))
    chord = problem.solve(jacobian=1.5 * gf.assemble_matrix(stiffness, V, V))
    exact = problem.solve()
    assert exact(0.5) == pytest.approx(np.sqrt(2.5) - 1)
    for u in (picard, chord):
        assert_same(u.coefficients, exact.coefficients, 1e-8)
    assert len(exact.info.history) < len(picard.info.history) < len(chord.info.history)


def test_a_bare_system_needs_the_line_search():
    function, jacobian = np.arctan, lambda x: np.diag(1 / (1 + x**2))
    root = gf.make_solver("newton").find_root(function, jacobian, [10.0, -30.0], rhs=[0.5, 0.1])
    assert_same(root.x, np.tan([0.5, 0.1]), 1e-9)
    with pytest.raises(gf.SolveError, match="history"):
        gf.make_solver("newton", line_search=False).find_root(function, jacobian, [10.0], rhs=[0.5])


def test_a_huge_first_residual_does_not_end_the_iteration_early():
    newton = gf.make_solver("newton", max_iterations=99)
    assert newton.find_root(
        np.exp, lambda x: np.diag(np.exp(x)), [40.0], rhs=[2.0]
    ).x == pytest.approx(np.log(2))


def test_a_constant_that_is_open_at_the_guess_alone_is_no_null_space():
    u = gf.Problem(lambda u, v, at: stiffness(u, v, at) + (u**3 - 8) * v, lagrange(box(2))).solve()
    assert u.coefficients == pytest.approx(2)


def test_a_guess_outside_the_forms_domain_is_named():
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + (np.log(u) - 1) * v, lagrange(box(2))
    )
    with pytest.raises(gf.SolveError, match="starting guess"):
        problem.solve()
    assert problem.solve(guess=50).coefficients == pytest.approx(np.e)


def test_enclosed_navier_stokes_gives_a_pressure_of_zero_mean():
    mesh = jumbled(2, 4)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh, 1)

    def form(trial, test, at):
        (u, p), (v, q) = trial, test
        force = [2 * at.x[0] ** 2 * at.x[1] - 1, 2 * at.x[0] * at.x[1] ** 2 - 2]
        return inner(grad(u), grad(v)) + dot(grad(u) @ u - force, v) - p * div(v) - q * div(u)

    flow = lambda x: [x[1] ** 2, x[0] ** 2]  # noqa: E731
    u, p = gf.Problem(form, [V, Q], gf.dirichlet(V, flow)).solve()
    assert gf.error_norms(u, flow)["max"] < 1e-9
    assert gf.error_norms(p, lambda x: x[0] - 0.5)["max"] < 1e-8
    assert "zero mean" in u.info.notes[-1]


def test_radiation_alone_fixes_the_temperature():
    radiation = gf.Term(lambda u, v, at: 5.67e-8 * (u**4 - 300.0**4) * v, over="boundary")
    terms = [lambda u, v, at: 400 * stiffness(u, v, at) - 2000 * v, radiation]
    u = gf.Problem(terms, lagrange(box(1, 200))).solve()
    assert u(0) == pytest.approx((1000 / 5.67e-8 + 300.0**4) ** 0.25)


def test_a_penalty_does_not_end_newton_after_one_step():
    held = gf.Term(lambda u, v, at: 1e13 * (u - 3 * at.x[0]) * v, over="boundary")
    problem = gf.Problem(
        [lambda u, v, at: (1 + u) * stiffness(u, v, at), held], lagrange(box(1, 32))
    )
    assert problem.solve(guess=1)(0.5) == pytest.approx(np.sqrt(8.5) - 1)


def test_a_tiny_load_converges_to_the_linear_answer():
    V = lagrange(box(1, 16))
    form = lambda u, v, at: ((F := 1 + grad(u)[0]) - 1 / F) * grad(v)[0] - 4e-9 * v  # noqa: E731
    u = gf.Problem(form, V, gf.dirichlet(V, on="xmin")).solve()
    assert u(1) == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_a_jacobian_that_vanishes_at_the_guess_asks_for_another():
    V = lagrange(box(1))
    with pytest.raises(gf.SolveError, match="give another"):
        gf.Problem(
            lambda u, v, at: gf.norm(grad(u)) * stiffness(u, v, at) - v, V, gf.dirichlet(V)
        ).solve()
