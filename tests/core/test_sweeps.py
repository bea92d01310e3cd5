import re

import numpy as np
import pytest
from samples import box, lagrange, stiffness

import geofem_core as gf
from geofem_core import previous

SPACE = lagrange(box(1, 1))
IMPATIENT = gf.make_solver("newton", max_iterations=6, line_search=False)


def test_a_linear_sweep_factors_its_matrix_once_and_moves_its_boundary_values():
    class Counting(gf.Solver):
        count = 0

        def prepare(self, system):
            self.count += 1
            return gf.make_solver("direct").prepare(system)

    space, solver = lagrange(box(1, 4), 2), Counting()
    ends = gf.dirichlet(space, lambda x, heat: heat * x[0])
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) - 8 * at.heat * v, space, ends, heat=0
    )
    found = [(heat, u([0.5])[0]) for heat, u in problem.sweep("heat", [2, -1, 2], solver=solver)]
    assert found == [(2, pytest.approx(3)), (-1, pytest.approx(-1.5)), (2, pytest.approx(3))]
    assert solver.count == 1
    assert problem.reaction(ends) == pytest.approx(-16)


def test_a_frequency_sweep_changes_the_matrix():
    problem = gf.Problem(lambda u, v, at: ((1 - at.w**2 + 0.1j * at.w) * u - 1) * v, SPACE, w=1.0)
    for w, u in problem.sweep("w", np.linspace(0, 2, 5)):
        assert u.coefficients == pytest.approx(1 / (1 - w**2 + 0.1j * w))


def test_a_step_that_fails_is_cut_and_only_the_asked_values_are_shown():
    problem = gf.Problem(lambda u, v, at: (np.exp(u) - 1 - at.p) * v, SPACE, p=0.0)
    solver = IMPATIENT
    with pytest.raises(gf.SolveError):
        list(problem.sweep("p", [0, 30], method={"use": "load_steps", "cuts": 0}, solver=solver))
    for values in ([0, 30], [30]):
        found = {p: u.coefficients[0] for p, u in problem.sweep("p", values, solver=solver)}
        assert found == pytest.approx({p: np.log(1 + p) for p in values})


def test_what_was_reached_is_kept_with_its_history():
    peak = gf.HistoryVariable(SPACE, 0.0, lambda u, at: np.maximum(previous(at.peak), at.p))
    problem = gf.Problem(lambda u, v, at: (u - u * u - at.p) * v, SPACE, p=0.0, peak=peak)
    found = []
    with pytest.raises(gf.SolveError, match=r"the sweep reached p = 0\.23"):
        found.extend(
            problem.sweep(
                "p", [0, 0.1, 0.31], method={"use": "load_steps", "cuts": 3}, solver=IMPATIENT
            )
        )
    assert [p for p, _ in found] == [0, 0.1, pytest.approx(0.1 + 0.21 * 5 / 8)]
    assert peak.values.coefficients == pytest.approx(found[-1][0])
    u = found[-1][1].coefficients
    assert u - u * u == pytest.approx(found[-1][0])


@pytest.mark.parametrize(("force", "length"), [(1.0, 1.0), (1e9, 1e-6)])
def test_arc_length_follows_a_snap_through_in_any_units(force, length):
    def arch(u, v, at):
        w = u / length
        return (force * w * (w - 1) * (w - 2) - at.load) * v

    problem = gf.Problem(arch, SPACE, load=0.0)
    path = list(problem.sweep("load", force * np.array([0, 0.3, 1]), method="arc_length"))
    loads, w = np.array([(load / force, u.coefficients[0] / length) for load, u in path]).T
    assert (np.diff(w) > 0).all()
    assert loads == pytest.approx(w * (w - 1) * (w - 2), abs=1e-8)
    assert (loads[w < 1].max(), loads.min(), loads[-1]) == pytest.approx(
        (2 / 27**0.5, -2 / 27**0.5, 1)
    )


def test_arc_length_follows_boundary_values_and_a_softening_material():
    """A bar that takes damage, behind a soft spring, snaps back."""
    space = lagrange(box(1, 2))
    worst = gf.HistoryVariable(
        space, 0.0, lambda u, at: np.maximum(previous(at.worst), gf.grad(u)[0])
    )

    def bar(u, v, at):
        return gf.where(at.x[0] < 0.5, np.exp(-at.worst), 0.1) * stiffness(u, v, at)

    problem = gf.Problem(bar, space, gf.dirichlet(space, lambda x, t: t * x[0]), worst=worst)
    path = problem.sweep("t", [0, 2, 2.55], method="arc_length")
    pulls, strains = np.array([(t, 2 * u([0.5])[0]) for t, u in path]).T
    assert pulls == pytest.approx(strains / 2 + 5 * strains * np.exp(-strains), abs=1e-7)
    assert (np.diff(strains) > 0).all()
    assert (np.diff(pulls) < 0).any()
    assert pulls[-1] == 2.55


FILE = """
[mesh]
use = "box"
cells = [2]
[parameters]
t = 2
load = 100
[fields.u]
[[terms]]
form = "t*dot(grad(u), grad(v))"
[[terms]]
use = "load"
source = "16*load"
[[dirichlet]]
value = "load*x"
[sweep]
parameter = "load"
values = [0, 1, "t", 1]
[report]
middle = { value = "u + load", at = [0.5] }
[output]
files = ["out.csv", "out.pvd"]
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "sweep.toml").write_text(FILE)
    return path


def test_a_file_writes_a_row_and_a_frame_for_each_value(file):
    summary = gf.run(file).summary
    rows = np.genfromtxt(file.with_name("out.csv"), delimiter=",", names=True)
    assert list(rows["load"]) == summary["values"] == [0, 1, 2, 1]
    assert rows["middle"] == pytest.approx(2.5 * rows["load"])

    def times():
        return [
            float(t)
            for t in re.findall(r'timestep="([^"]*)"', file.with_name("out.pvd").read_text())
        ]

    assert times() == [0, 1, 2, 3]
    gf.run(file, ["sweep.values={start=1, end=2, steps=2}"])
    assert times() == [1, 1.5, 2]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("sweep.parameter=laod", 'did you mean "load"'),
        ("sweep.parameter=x", "belongs to the coordinates"),
        ("sweep.values=[]", "at least one"),
        ("sweep.values=['load']", "must be constant"),
        ("mesh.cells=['load']", "must be constant, but it depends on load"),
        ("eigen={mass='u*v'}", "do not go together"),
        ("report.load={integral='u'}", "belongs to .sweep."),
        ("sweep.method=arc_length", "three values in order"),
    ],
)
def test_mistakes_in_a_file_are_named(file, setting, message):
    with pytest.raises(gf.InputError, match=message):
        gf.run(file, [setting, *["sweep.values=[0, 1]"] * ("arc" in setting)])
