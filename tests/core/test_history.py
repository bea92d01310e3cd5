import meshio
import numpy as np
import pytest
from samples import box, jumbled, lagrange, random_function
from shaped_samples import cubes, mixed, wavy

import geofem_core as gf
from geofem_core import dot, dt, grad, identity, inner, norm, previous, sym, trace

YOUNG, POISSON, YIELD, HARDENING = 210e9, 0.3, 250e6, 10e9
MU, KAPPA = YOUNG / (2 + 2 * POISSON), YOUNG / (3 - 6 * POISSON)


def return_map(u, at):
    strain = sym(grad(u))
    trial = 2 * MU * (strain - trace(strain) / 3 * identity() - previous(at.plastic))
    mises = np.sqrt(1.5) * norm(trial)
    flow = np.maximum(mises - YIELD - HARDENING * previous(at.alpha), 0) / (3 * MU + HARDENING)
    return flow, 1.5 * flow * trial / np.maximum(mises, YIELD)


def steel(u, v, at):
    strain = sym(grad(u))
    return inner(
        (KAPPA - 2 * MU / 3) * trace(strain) * identity() + 2 * MU * (strain - at.plastic), grad(v)
    )


def bar(mesh, degree=1):
    space = lagrange(mesh, degree, shape=3)
    history = {
        "plastic": gf.HistoryVariable(
            space, np.zeros((3, 3)), lambda u, at: previous(at.plastic) + return_map(u, at)[1]
        ),
        "alpha": gf.HistoryVariable(
            space, 0.0, lambda u, at: previous(at.alpha) + return_map(u, at)[0]
        ),
    }
    pull = gf.dirichlet(space, lambda x, t: t, "xmax", 0)
    supports = [gf.dirichlet(space, 0.0, ["xmin", "ymin", "zmin"], "normal"), pull]
    return gf.Problem(steel, space, supports, **history), pull, history["alpha"], space


@pytest.mark.parametrize(
    ("mesh", "degree"),
    [(box(3, 1), 1), (mixed(3, 2), 1), (wavy(cubes(3, 1), height=0.01), 2)],
    ids=repr,
)
def test_a_bar_hardens_unloads_and_yields_in_reverse(mesh, degree):
    problem, pull, alpha, _ = bar(mesh, degree)
    strains, stresses = [0, 1e-3, 3e-3, 2e-3, -3e-3], []
    for _ in problem.sweep("t", strains):
        stresses.append(problem.reaction(pull)[0])
    first = (YOUNG * 3e-3 - YIELD) / (YOUNG + HARDENING)
    peak = YIELD + HARDENING * first
    second = (YOUNG * 6e-3 - 2 * peak) / (YOUNG + HARDENING)
    expected = [0, 210e6, peak, peak - 210e6, -peak - HARDENING * second]
    assert stresses == pytest.approx(expected, rel=1e-7)
    assert alpha.values.coefficients == pytest.approx(first + second, rel=1e-6)


def test_the_jacobian_is_the_consistent_tangent():
    problem, _, alpha, space = bar(box(3, 1), 2)
    list(problem.sweep("t", [0, 2e-3, 3e-3]))
    x, way = (1e-3 * random_function(space, seed).coefficients for seed in (1, 2))
    before = alpha.values.coefficients.copy()
    change = (problem.residual(x + 1e-6 * way) - problem.residual(x - 1e-6 * way)) / 2e-6
    assert problem.jacobian(x) @ way == pytest.approx(change, abs=1e-7 * np.abs(change).max())
    assert np.array_equal(alpha.values.coefficients, before)


def counted(space, **options):
    return gf.HistoryVariable(space, 0.0, lambda u, at: previous(at.count) + 1, **options)


def test_it_is_stored_only_when_a_step_is_accepted():
    space = lagrange(box(1))
    count, level = counted(space, quadrature_degree=2), gf.interpolate(4.0, space)
    problem = gf.Problem(
        lambda u, v, at: (u * u - at.level - at.count) * v, space, count=count, level=level
    )
    assert problem.solve(guess=1.0).coefficients == pytest.approx(5**0.5)
    level.coefficients[:] = -10
    with pytest.raises(gf.SolveError):
        problem.solve(guess=1.0)
    both = gf.integrate(lambda at: [previous(at.q), at.q], space.mesh, q=count)
    assert both == pytest.approx([0, 1])


def test_rejected_time_steps_leave_no_trace():
    space = lagrange(box(1))
    count = counted(space)
    problem = gf.Problem(lambda u, v, at: (dt(u) + 30 * u) * v, space, count=count)
    steps = list(problem.evolve(1.0, end=1, step=1, scheme="sdirk4", tolerance=1e-5))
    assert len(steps) > 5
    assert count.values.coefficients == pytest.approx(len(steps) - 1)


def maxwell(space):
    """A spring and a dashpot under a fixed strain. The stress falls as exp(-t)."""

    def creep(u, at):
        step = at.t - previous(at.clock)
        return (previous(at.creep) + step * grad(u)[0]) / (1 + step)

    history = {
        "clock": gf.HistoryVariable(space, 0.0, lambda u, at: at.t),
        "creep": gf.HistoryVariable(space, 0.0, creep),
    }
    ends = [gf.dirichlet(space, 0.0, "xmin"), gf.dirichlet(space, 1.0, "xmax")]
    return gf.Problem(
        lambda u, v, at: (grad(u)[0] - at.creep) * grad(v)[0], space, ends, **history
    ), ends[1]


def test_a_linear_material_with_memory_relaxes_and_resumes_from_a_checkpoint(tmp_path):
    space, settings = lagrange(box(1, 3)), {"end": 1, "step": 0.1, "scheme": "backward_euler"}
    settings |= {"checkpoint": tmp_path / "state", "checkpoint_seconds": 0}
    for t, _ in maxwell(space)[0].evolve(**settings):
        if t > 0.55:
            break
    problem, end = maxwell(space)
    times = [t for t, _ in problem.evolve(**settings)]
    assert times[0] == pytest.approx(0.6)
    assert problem.reaction(end) == pytest.approx(1.1**-10)


@pytest.mark.parametrize("mesh", [jumbled(2, 3), mixed(2)], ids=repr)
def test_what_is_stored_and_written_is_never_negative(mesh, tmp_path):
    space = lagrange(mesh, 2)
    peak = gf.HistoryVariable(space, 0.0, lambda u, at: np.maximum(previous(at.peak), u - 0.45))
    gf.Problem(lambda u, v, at: (u - at.x[0]) * v, space, peak=peak).solve()
    assert peak.values.coefficients.min() == 0 == peak.cell_means().coefficients.min()
    total = gf.integrate(lambda at: at.q, mesh, q=peak)
    assert total == pytest.approx(0.55**2 / 2, rel=0.02)
    assert gf.integrate(lambda at: at.q, mesh, q=peak.cell_means()) == pytest.approx(total)
    found = gf.extremes(lambda at: at.q, mesh, q=peak)
    assert found.largest == pytest.approx(found.largest_at[0] - 0.45)
    gf.write(tmp_path / "peak.vtu", nearest=peak.values, mean=peak.cell_means())
    written = meshio.read(tmp_path / "peak.vtu")
    assert written.point_data["nearest"].min() == 0 == min(map(np.min, written.cell_data["mean"]))


def test_it_keeps_to_its_group_and_other_problems_only_read_it():
    mesh = gf.with_group(box(2, 4), "left", cells=lambda x: x[0] < 0.5)
    space, other = lagrange(mesh), lagrange(mesh, 0)
    count = counted(space, on="left")
    problem = gf.Problem(lambda u, v, at: (u - 1) * v, space, count=count)
    problem.solve(), problem.solve()
    read = gf.Problem(lambda u, v, at: (u - at.count) * v, other, count=count).solve()
    assert read([[0.2, 0.3], [0.8, 0.3]]) == pytest.approx([2, 0])
    assert count.values.coefficients.max() == pytest.approx(2)


def test_it_lives_on_a_part_beside_a_field_on_another():
    mesh = gf.with_group(box(2, 4), "left", cells=lambda x: x[0] < 0.5)
    mesh = gf.with_group(mesh, "right", cells=lambda x: x[0] > 0.5)
    spaces = [lagrange(mesh, 2, on=name) for name in ("left", "right")]
    total = gf.HistoryVariable(
        spaces[0], 1.0, lambda u, at: previous(at.total) + u[0], quadrature_degree=4
    )
    terms = [lambda u, v, at: (3 * u[0] - at.total) * v[0], lambda u, v, at: (u[1] - 1) * v[1]]
    problem = gf.Problem(terms, spaces, total=total)
    assert [problem.solve()[0].coefficients.mean() for _ in range(2)] == pytest.approx([0.5, 0.75])


def test_an_energy_is_varied_with_the_history_held():
    space = lagrange(box(1), 2)
    half = gf.HistoryVariable(space, 0.0, lambda u, at: grad(u)[0] / 2)
    term = gf.Term(energy=lambda u, at: (grad(u)[0] - at.half) ** 2 / 2)
    expected = gf.Problem(lambda u, v, at: dot(grad(u), grad(v)) / 2, space).jacobian()
    assert gf.Problem(term, space, half=half).jacobian().toarray() == pytest.approx(
        expected.toarray()
    )


@pytest.mark.parametrize(
    ("update", "form", "message"),
    [
        (lambda u, at: at.q + 1, None, "needs its own result"),
        (lambda u, at: grad(u), None, "starts as a scalar, but its update gives a vector"),
        (lambda u, at: previous(u), None, "previous takes a history variable"),
        (None, lambda u, v, at: dot(grad(at.q), grad(v)), "gradient is not known"),
        (None, lambda u, v, at: (u - at.q) * v, "too low for its mass"),
        (None, lambda u, v, at: at.q * at.data * dot(grad(u), grad(v)), "unrelated mesh"),
    ],
)
def test_mistakes_are_named(update, form, message):
    space, data = lagrange(box(2)), gf.interpolate(1.0, lagrange(jumbled(2, 3)))
    q = gf.HistoryVariable(space, 1.0, update or (lambda u, at: previous(at.q)))
    with pytest.raises(gf.InputError, match=message):
        gf.Problem(form or "laplace", space, gf.dirichlet(space), q=q, data=data).solve()
