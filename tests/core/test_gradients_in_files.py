import numpy as np
import pytest
from samples import lagrange, random_function

import geofem_core as gf

BAR = """
[mesh]
use = "box"
upper = [0.2]
cells = 3

[parameters]
E = 210e9
area = 1e-4
EA = "E*area"
q = 4e4
gap = 1e-5
wind = [1.0, 2.0]
count = 3

[fields.u]
degree = 2

[[terms]]
form = "EA*dot(grad(u), grad(v)) - q*v"

[[dirichlet]]
on = "xmin"
value = "gap^2/1e-5"

[report]
tip = { value = "u", at = [0.2] }
force = { reaction = "u", on = "xmin" }
both = { value = "[tip*wind[1], force/q]" }
peak = { maximum = "u" }
"""

PLATE = """
[mesh]
use = "box"
upper = [0.1, 0.004]
cells = [4, 1]
split = false

[parameters]
k = 45.0
hot = 300.0
rho = 3.6e6

[fields.T]
degree = 2

[[terms]]
use = "laplace"
coefficient = "k*(1 + x)"

[[dirichlet]]
on = "xmin"
value = "hot*(1 + y)"

[report]
mean = { mean = "T" }
"""

IN_TIME = """
spread = { integral = "(T - mean)^2" }
flow = { reaction = "T", on = "xmin" }
heat = { time_integral = "flow*(1 + t/100)" }
ratio = { value = "heat/rho/mean" }

[[terms]]
form = "rho*dt(T)*v + 1e-3*T^4*v"

[initial]
T = "hot/2 + k*x"

[time]
end = 30
step = 10
"""

MODES = """
hertz = { value = "sqrt(eigenvalue)/(2*pi)" }

[eigen]
mass = "rho*T*v"
count = 2
"""


@pytest.fixture
def run(tmp_path):
    def call(text, of, by, *settings):
        (path := tmp_path / "p.toml").write_text(text)
        return gf.run(path, [f"gradient.of={of}", f"gradient.by={by}", *settings])

    return call


def assert_are_differences(run, text, of, values):
    found = run(text, of, list(values)).summary["gradient"]
    for name, value in values.items():
        ahead, behind = (
            run(text, of, [name], f"parameters.{name}={value * factor}").summary
            for factor in (1 + 1e-4, 1 - 1e-4)
        )
        for key in of:
            a, b = (np.array(s["report"].get(key, s.get("eigenvalues"))) for s in (ahead, behind))
            assert np.array(found[key][name]) * value == pytest.approx(
                (a - b) / 2e-4, rel=1e-6, abs=1e-9 * np.abs(a).max()
            )


def test_a_parameter_may_stand_in_a_term_a_boundary_value_another_one_or_the_report(run):
    by = ["E", "EA", "q", "gap", "wind"]
    summary = run(BAR, ["tip", "force", "both"], by).summary
    found, sag = summary["gradient"], 4e4 * 0.04 / (2 * 2.1e7)
    slopes = [-sag / 210e9, -sag / 2.1e7, sag / 4e4, 2]
    assert [found["tip"][name] for name in by[:4]] == pytest.approx(slopes, rel=1e-9, abs=0)
    assert found["force"]["q"] == pytest.approx(-0.2)
    assert np.array(found["both"]["wind"]) == pytest.approx(np.array([[0, sag + 1e-5], [0, 0]]))
    assert found["both"]["q"] == pytest.approx([2 * sag / 4e4, 0], abs=1e-15)


def test_the_summary_prints_them(geofem, tmp_path):
    (path := tmp_path / "p.toml").write_text(BAR + '[gradient]\nof = "force"\nby = "q"')
    assert "d force / d q = -0.2" in geofem("run", path).out


def test_through_an_operators_option_a_start_and_a_sum_over_time(run):
    of = ["mean", "spread", "flow", "heat", "ratio"]
    assert_are_differences(run, PLATE + IN_TIME, of, {"k": 45.0, "hot": 300.0, "rho": 3.6e6})


def test_eigenvalues_and_formulas_of_them(run):
    text = PLATE.replace('"hot*(1 + y)"', "0") + MODES
    assert_are_differences(run, text, ["eigenvalue", "hertz"], {"k": 45.0, "rho": 3.6e6})


@pytest.mark.parametrize("metric", ["L2", "none"])
def test_the_gradient_by_data_is_written_on_the_mesh_of_that_data(run, tmp_path, metric):
    space = lagrange(gf.make_mesh("box", upper=[0.2], cells=5))
    text = BAR.replace("q*v", "q*load^2*v") + '[data.load]\npath = "load.npz"'
    load, change = random_function(space), random_function(space, 1)

    def solved(factor, *settings):
        values = load.coefficients + factor * change.coefficients
        gf.write(tmp_path / "load.npz", load=gf.Function(space, values))
        return run(text, ["tip"], ["load", "q"], f"gradient.metric='{metric}'", *settings)

    slope = (solved(1).summary["report"]["tip"] - solved(-1).summary["report"]["tip"]) / 2
    files = solved(0, "output.files=['out.npz']").summary["files"]
    (gradient,) = (u for f in files for name, u in gf.load(f).items() if name == "d_tip_d_load")
    weights = gf.assemble_matrix("mass", space, space) if metric == "L2" else np.eye(space.size)
    assert gradient.coefficients @ weights @ change.coefficients == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize(
    ("of", "by", "settings", "message"),
    [
        ("tip", "gap", ["mesh.upper=['gap']"], "cannot follow here"),
        ("tip", "gap", ["report.tip.at=['gap']"], "cannot follow here"),
        (
            "tip",
            "gap",
            ["report.tip={mean='u', on='end'}", "groups.end={near=['gap']}"],
            "cannot follow here",
        ),
        (
            "tip",
            "gap",
            ["report.tip={value='u*(x > gap)', at=[0.1]}", "dirichlet=[{on='xmin', value=0}]"],
            "through a condition",
        ),
        ("tip", "count", [], 'depends on the input "count"'),
        ("tip", "mesh.cells", [], "mesh.cells"),
        ("tip", "qq", [], "no parameter or data called"),
        ("top", "q", [], '"top"'),
        ("peak", "q", [], "is an extreme"),
        ("tip", "gap", ["parameters.gap='x'"], "is no constant"),
        ("tip", "q", ["bounds=[{upper=1.0}]"], "bounds. do not go together"),
        ("tip", "q", ["sweep={parameter='E', values=[1e9]}"], "sweep"),
        ("tip", "q", ["history.p={start=0, update='u'}"], "history"),
        ("tip", "q", ["derived.s='2*u'", "report.tip={mean='s'}"], "derived field s"),
        ("tip", "q", ["groups.end={cells='x > q/1e6'}"], '"q"'),
    ],
)
def test_what_cannot_be_followed_is_refused(run, of, by, settings, message):
    with pytest.raises(gf.InputError, match=message):
        run(BAR, [of], [by], *settings)
