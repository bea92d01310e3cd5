from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_same, box, jumbled, lagrange, stiffness
from scipy.sparse import block_array, csr_array

import geofem_core as gf
from geofem_core import div, dot, grad, inner
from geofem_core.arrays import sparse as matrices
from geofem_core.runtime import limits

ELASTICITY = gf.make_operator("elasticity", young=2.0, poisson=0.25)


def quadratic(x):
    return x[0] ** 2 + 2 * x[0] * x[1] - 3 * x[1]


def stokes(trial, test, at):
    (u, p), (v, q) = trial, test
    return at.nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)


def taylor_hood(mesh):
    return [lagrange(mesh, 2, shape=[mesh.dim]), lagrange(mesh)]


def test_dirichlet_neumann_and_robin_conditions_together_are_exact_for_a_quadratic():
    V = lagrange(box(2, 3), 2)

    def flux(at):
        return dot([2 * at.x[0] + 2 * at.x[1], 2 * at.x[0] - 3], at.normal)

    terms = [
        lambda u, v, at: stiffness(u, v, at) + 2 * v,
        gf.Term(lambda u, v, at: -flux(at) * v, on=["xmax", "ymin"]),
        gf.Term(lambda u, v, at: (5 * (u - quadratic(at.x)) - flux(at)) * v, on="ymax"),
    ]
    u = gf.Problem(terms, V, gf.dirichlet(V, quadratic, on="xmin")).solve()
    assert max(gf.error_norms(u, quadratic).values()) < 1e-12


def test_two_materials_in_series():
    line = box(2, 4)
    left = line.points[line.cells].mean(axis=1)[:, 0] < 0.5
    mesh = gf.Mesh(
        line.points,
        line.cells,
        groups={**line.groups, "a": np.flatnonzero(left), "b": np.flatnonzero(~left)},
    )
    V = lagrange(mesh)
    A = gf.assemble_matrix(stiffness, V, V, on="a") + 3 * gf.assemble_matrix(
        stiffness, V, V, on="b"
    )
    u = gf.solve(
        A, np.zeros(V.size), V, [gf.dirichlet(V, 0, on="xmin"), gf.dirichlet(V, 1, on="xmax")]
    )
    assert u([0.5, 0.3]) == pytest.approx(0.75)


def test_rollers_give_uniaxial_tension():
    V = lagrange(box(3), shape=[3])
    rollers = [gf.dirichlet(V, 0, on=f"{axis}min", component=c) for c, axis in enumerate("xyz")]
    pull = gf.assemble_vector(gf.make_operator("load", source=[1, 0, 0]), V, on="xmax")
    u = gf.solve(gf.assemble_matrix(ELASTICITY, V, V), pull, V, rollers)
    assert_same(u([1, 1, 1])[0], [0.5, -0.125, -0.125])


def test_a_prepared_system_serves_many_loads_and_leaves_the_matrix_alone():
    V = lagrange(jumbled(2, 4))
    A = gf.assemble_matrix(stiffness, V, V) + gf.assemble_matrix("mass", V, V)
    before, inverse = A.toarray(), gf.prepare(A, V)
    for x in np.random.default_rng(0).normal(size=(2, V.size)):
        assert_same(inverse(A @ x).coefficients, x)
    assert np.array_equal(A.toarray(), before)


def test_a_problem_with_nothing_free_is_its_boundary_values():
    V = lagrange(box(2, 1))
    assert_same(gf.Problem(stiffness, V, gf.dirichlet(V, 3.0)).solve().coefficients, [3] * 4)


@pytest.mark.parametrize("solver", ["direct", "cg", "minres", "gmres", "amg"])
def test_a_pure_neumann_problem_gets_zero_mean(solver):
    V = lagrange(jumbled(2, 12), 2)
    u = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) - np.pi**2 * np.cos(np.pi * at.x[0]) * v, V
    ).solve(solver)
    assert gf.error_norms(u, lambda x: np.cos(np.pi * x[0]))["L2"] < 2e-4
    assert abs(gf.integrate(lambda at: at.u, V.mesh, u=u)) < 1e-13
    assert "zero mean" in u.info.notes[-1]


def test_the_imbalance_of_interpolated_data_is_spread_evenly():
    V = lagrange(jumbled(2, 8))
    f = gf.interpolate(lambda x: x[0] ** 2 - 1 / 3, V)
    A, b = gf.assemble_matrix(stiffness, V, V), gf.assemble_vector(lambda v, at: at.f * v, V, f=f)
    u = gf.solve(A, b, V)
    assert abs(b.sum()) > 1e-3 and "imbalance" in u.info.notes[-1]
    assert_same(b - A @ u.coefficients, b.sum() * gf.assemble_vector("load", V), 1e-10)


def test_neumann_convection_balances_against_the_adjoints_null_vector():
    V = lagrange(box(1, 40), 2)
    exact = lambda x: np.cos(np.pi * x[0])  # noqa: E731

    def form(u, v, at):
        f = np.pi**2 * exact(at.x) - 3 * np.pi * np.sin(np.pi * at.x[0]) + at.extra
        return stiffness(u, v, at) + 3 * grad(u)[0] * v - f * v

    assert gf.error_norms(gf.Problem(form, V, extra=0).solve(), exact)["max"] < 1e-5
    with pytest.raises(gf.SolveError, match="no solution"):
        gf.Problem(form, V, extra=3).solve()


@pytest.mark.parametrize("solver", ["auto", "cg", "amg"])
@pytest.mark.parametrize("conductivity", [lambda u: 1, lambda u: 1 + inner(grad(u), grad(u))])
def test_a_net_source_with_no_way_out_is_an_error(solver, conductivity):
    with pytest.raises(gf.SolveError, match=r"must add up to zero.*Dirichlet"):
        gf.Problem(
            lambda u, v, at: conductivity(u) * stiffness(u, v, at) - v, lagrange(box(2, 4))
        ).solve(solver)


def test_a_weak_reaction_is_not_taken_for_a_null_space():
    u = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + 1e-7 * u * v - v, lagrange(box(2, 4))
    ).solve()
    assert u.coefficients == pytest.approx(1e7, rel=1e-5)


@pytest.mark.parametrize("nu", [1, 1e-9, 1e18])
def test_an_outflow_fixes_the_pressure_in_any_units(nu):
    V, Q = spaces = taylor_hood(box(2, 3))
    walls = gf.dirichlet(V, lambda x: [x[1] * (1 - x[1]), 0], on=["xmin", "ymin", "ymax"])
    u, p = gf.Problem(stokes, spaces, walls, nu=nu).solve()
    assert_same(p.coefficients, 2 * nu * (1 - Q.mesh.points[:, 0]), 1e-9)
    assert not any("zero mean" in note for note in u.info.notes)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_driven_cavity_has_zero_mean_pressure_and_net_inflow_is_an_error(dim):
    mesh = gf.Mesh(box(dim, 4).points ** 1.5, box(dim, 4).cells, groups=box(dim, 4).groups)
    V, _ = spaces = taylor_hood(mesh)
    lid = [gf.dirichlet(V, 0), gf.dirichlet(V, np.eye(dim)[0], on="ymax")]
    _, p = gf.Problem(stokes, spaces, lid, nu=1).solve()
    assert abs(gf.integrate(lambda at: at.p, mesh, p=p)) < 1e-12 < np.ptp(p.coefficients)
    inflow = [
        gf.dirichlet(V, np.eye(dim)[0], on="xmin"),
        gf.dirichlet(V, 0, on=list(mesh.groups)[1:]),
    ]
    with pytest.raises(gf.SolveError, match="level of field 1"):
        gf.Problem(stokes, spaces, inflow, nu=1).solve()


def test_other_singular_systems_name_their_cause():
    square = box(2, 2)
    points = np.vstack([square.points, square.points + 5])
    cells = np.vstack([square.cells, square.cells + 9])
    V = lagrange(gf.Mesh(points, cells, groups={"held": square.groups["xmin"], "first": range(8)}))
    A, b = gf.assemble_matrix(stiffness, V, V), np.ones(V.size)
    with pytest.raises(gf.SolveError, match=r"separate parts.*around \(5\."):
        gf.solve(A, b, V, gf.dirichlet(V, on="held"), "cg")
    with pytest.raises(gf.SolveError, match="no term gives an equation for 9 unknowns"):
        gf.solve(gf.assemble_matrix(stiffness, V, V, on="first"), b, V, gf.dirichlet(V, on="held"))

    W = lagrange(gf.Mesh(square.points, square.cells, groups={"pin": [[2]]}), shape=[2])
    for constraints in ([], [gf.dirichlet(W, on="pin")]):
        with pytest.raises(gf.SolveError, match="rigid body"):
            gf.solve(gf.assemble_matrix(ELASTICITY, W, W), np.ones(W.size), W, constraints, "cg")

    unstable = [lagrange(box(2, 6), shape=[2])]
    unstable.append(lagrange(unstable[0].mesh, 0))
    with pytest.raises(gf.SolveError, match="singular"):
        gf.Problem(stokes, unstable, gf.dirichlet(unstable[0], [1, 0]), nu=1).solve()


@pytest.mark.parametrize(
    "point", [[0.5, 0.5], [0.25, 0.25], [0.3, 0.1], [0, 0], [1, 0.3], [1 + 1e-16, 1]]
)
@pytest.mark.parametrize("continuous", [True, False])
def test_a_point_source_counts_once_wherever_it_is(point, continuous):
    V = lagrange(box(2), 2, continuous=continuous)
    load = gf.assemble_vector(lambda v, at: v, V, at=point)
    assert load.sum() == pytest.approx(1)
    assert load @ gf.interpolate(quadratic, V).coefficients == pytest.approx(quadratic(point))


def test_a_point_source_outside_is_an_error():
    with pytest.raises(gf.InputError, match=r"outside the mesh, such as \(1.001, 0.5\)"):
        gf.assemble_vector(lambda v, at: v, lagrange(box(2)), at=[1.001, 0.5])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda V: gf.dirichlet(V, [1, 2]), "expected a scalar"),
        (lambda V: gf.dirichlet(V, 0, component=1), "component"),
        (lambda V: gf.dirichlet(V, lambda x: 1 / x[0]), "NaN or infinite"),
        (lambda V: gf.dirichlet(lagrange(V.mesh, 0), 0), "no unknowns there"),
        (lambda V: gf.solve(np.eye(9), np.ones(8), V), r"shape \(9,\)"),
        (lambda V: gf.solve(np.eye(9) * np.nan, np.ones(9), V), "finite"),
        (
            lambda V: gf.solve(np.eye(9), np.ones(9), V, [gf.dirichlet(lagrange(V.mesh))]),
            "not among",
        ),
        (lambda V: gf.solve(np.eye(18), np.ones(18), [V, V], [gf.dirichlet(V)]), "several fields"),
    ],
)
def test_bad_arguments_are_refused(attempt, message):
    with pytest.raises(gf.InputError, match=message):
        attempt(lagrange(box(2)))


def test_error_norms_of_a_known_difference():
    zero = gf.Function(lagrange(box(2, 8), 2))
    expected = {"L2": 0.5, "H1": np.sqrt(0.25 + np.pi**2 / 2), "max": 1}
    wave = lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])  # noqa: E731
    assert gf.error_norms(zero, wave) == pytest.approx(expected)
    assert gf.error_norms(zero, lambda x: wave(np.array(x))) == pytest.approx(expected)


def test_a_problem_follows_changes_to_its_data():
    V = lagrange(box(1))
    old, rate = gf.interpolate(1, V), [0.0]
    problem = gf.Problem(lambda u, v, at: (u - at.old + rate[0] * u) * v, V, old=old)
    for rate[0] in (0.0, 1.0, 3.0):
        old.coefficients[:] = problem.solve().coefficients
    assert old.coefficients == pytest.approx(1 / 8)


@pytest.mark.parametrize("solver", ["cg", "multigrid", "amg"])
def test_a_penalty_does_not_hide_the_other_rows_from_an_iterative_solver(solver):
    V = lagrange(jumbled(2, 20), 2)
    terms = [
        lambda u, v, at: stiffness(u, v, at) + 2 * v,
        gf.Term(lambda u, v, at: 1e12 * (u - quadratic(at.x)) * v, over="boundary"),
    ]
    assert gf.error_norms(gf.Problem(terms, V).solve(solver), quadratic)["max"] < 1e-4


def test_on_a_surface_the_error_of_the_gradient_is_tangential():
    flat = box(2)
    V = lagrange(gf.Mesh(flat.points[:, [0, 1, 0]], flat.cells))
    assert gf.error_norms(gf.interpolate(lambda x: x[0], V), lambda x: x[0])["H1"] < 1e-14


def test_terms_on_two_meshes_lose_nothing_unseen():
    left = box(2)
    near, far = (
        lagrange(gf.Mesh(left.points + shift, left.cells)) for shift in ([1, 0.25], [1.01, 0])
    )
    seam = gf.Term(lambda u, v, at: (u[0] - u[1]) * (v[0] - v[1]), on="xmax")
    with pytest.warns(gf.GeofemWarning, match="75.0000% of its region"):
        gf.Problem(seam, [lagrange(left), near])
    with pytest.raises(gf.InputError, match="do not meet"):
        gf.Problem(seam, [lagrange(left), far])
    with pytest.raises(gf.InputError, match="a term of its own"):
        gf.Problem(lambda u, v, at: u[0] * v[0] + u[1] * v[1], [lagrange(left), near])
    source = gf.Term(lambda u, v, at: v[1], at=[1.5, 0.5])
    assert gf.Problem(source, [lagrange(left), near]).residual()[9:].sum() == pytest.approx(1)


def test_an_argument_in_the_wrong_place_is_not_taken_for_a_coefficient(tmp_path):
    V = lagrange(box(2))
    for attempt, message in [
        (lambda: gf.assemble_matrix("laplace", V, V, coefficient=5), "make_operator"),
        (lambda: gf.assemble_vector("load", V, source=5), "make_operator"),
        (lambda: gf.Problem("mass", V, solver="cg"), "goes with solve"),
        (lambda: gf.write(tmp_path / "a.png", V.mesh, dpi=50), "make_writer"),
        (lambda: gf.write(tmp_path / "a.png", mesh=V.mesh), "no keyword"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            attempt()
    assert gf.Problem(["mass", gf.Term("load")], V).solve().coefficients == pytest.approx(1)


@pytest.mark.parametrize("solver", ["auto", "cg", "gmres", "amg", "multigrid"])
@pytest.mark.parametrize(("load", "rows"), [(1e-12, 1), (1, 1e-12), (1e12, 1e9)])
def test_a_field_is_as_accurate_beside_one_of_any_other_size(solver, load, rows):
    mesh = jumbled(2, 30)
    spaces = [lagrange(mesh, 2), lagrange(mesh)]

    def form(u, v, at):
        second = stiffness(u[1], v[1], at) - load * np.sin(9 * at.x[0]) * v[1]
        return stiffness(u[0], v[0], at) - v[0] + rows * second

    problem = gf.Problem(form, spaces, [gf.dirichlet(space) for space in spaces])
    for found, expected in zip(problem.solve(solver), problem.solve("direct"), strict=True):
        assert_same(found.coefficients, expected.coefficients, 1e-6)


def test_the_memory_limit_is_the_least_of_the_machines_and_the_containers(monkeypatch, tmp_path):
    monkeypatch.delenv("GEOFEM_MEMORY_GIB", raising=False)
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(limits, "_container_limits", limits._container_limits.__wrapped__)
    (tmp_path / "own").write_text("0::/job/step\n")
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    assert limits.memory_limit() > 2**28
    (tmp_path / "job/memory.max").write_text(f"{2**28}\n")
    assert limits.memory_limit() == 2**28


@given(st.integers(0, 99))
def test_work_by_bands_of_rows_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    grid = [
        [
            csr_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0, 0.5])))
            for n in (9, 14)
        ]
        for m in (9, 14)
    ]
    grid[0][0] = csr_array(1j * rng.normal(size=(9, 9)))
    whole, (x, y) = block_array(grid).toarray(), rng.normal(size=(2, 23))
    with mock.patch.object(matrices, "_ENTRIES_AT_ONCE", 20):
        A = matrices.of_blocks(grid)
        assert_same(A, whole)
        assert_same(matrices.times(A, x), whole @ x)
        assert_same(matrices.magnitudes_times(A, x), np.abs(whole) @ x)
        assert_same(matrices.scaled_copy(A, x, y), x[:, None] * whole * y)
