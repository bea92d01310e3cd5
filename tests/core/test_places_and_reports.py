import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import box, jumbled, lagrange
from shaped_samples import ball, mixed

import geofem_core as gf


@pytest.mark.parametrize("mesh", [box(2, 4), mixed(2, 4, 0), mixed(3, 4, 0)], ids=repr)
def test_conditions_select_what_they_describe_and_refinement_keeps_it(mesh):
    for name, condition, measure in [
        ("cells", lambda x: x[0] > 0.5, 0.5),
        ("boundary", lambda x: x[0] == 1, 1),
        ("boundary", lambda x: (x[0] > 0.5) & (x[1] == 0), 0.5),
        ("boundary", lambda x: x[0] > 0, 2 * mesh.dim - 1),
        ("facets", lambda x: np.isclose(x[1], 0.25), 1),
    ]:
        marked = gf.with_group(mesh, "new", **{name: condition})
        assert marked.measure("new") == pytest.approx(measure)
    assert gf.refine(marked).measure("new") == pytest.approx(1)
    assert "new" not in mesh.groups
    pinned = gf.with_group(mesh, "pin", near=[0.7, 2, -1][: mesh.dim])
    assert pinned.points[pinned.group("pin").members.ravel()].tolist() == [[0.75, 1, 0][: mesh.dim]]


def test_an_edge_and_a_curved_wall_are_found_by_their_vertices():
    edge = gf.with_group(mixed(3), "edge", edges=lambda x: x[0] + x[1] == 0)
    assert edge.measure("edge") == pytest.approx(1)
    rim = gf.with_group(ball(2, 3), "rim", facets=lambda x: np.isclose(np.hypot(*x), 1))
    assert rim.measure("rim") == pytest.approx(2 * np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("new", {"boundary": lambda x: x[0] > 2}, r"selects nothing.*from \(0, 0\) to \(1, 1\)"),
        ("new", {"cells": lambda x: x[0] - 0.2}, "true or false"),
        ("new", {}, "exactly one"),
        ("xmin", {"near": [0, 0]}, "already"),
    ],
)
def test_bad_groups_are_refused(name, arguments, message):
    with pytest.raises(gf.InputError, match=message):
        gf.with_group(box(2), name, **arguments)


SPACES = [
    lagrange(mesh, 2)
    for mesh in (jumbled(1, 3), jumbled(2, 3), mixed(2), jumbled(3, 2), mixed(3, 2, 0))
]


@settings(max_examples=15)
@given(st.sampled_from(SPACES), st.integers(0, 1000))
def test_an_extreme_between_the_nodes_is_found(space, seed):
    top = np.random.default_rng(seed).uniform(0.05, 0.45, space.mesh.dim)
    u = gf.interpolate(lambda x: -((x - top[:, None]) ** 2).sum(axis=0), space)
    found = gf.extremes(lambda at: at.u, space.mesh, u=u)
    assert found.largest == pytest.approx(0, abs=2e-5)
    assert found.largest_at == pytest.approx(top, abs=5e-3)
    assert found.smallest == pytest.approx(-((1 - top) ** 2).sum())
    assert found.smallest_at.tolist() == [1] * len(top)


def test_extremes_on_a_curved_wall_and_across_meshes():
    disc, data = (
        ball(2, 2),
        gf.interpolate(
            lambda x: 3 * x[0] + 4 * x[1],
            lagrange(gf.make_mesh("box", lower=[-2, -2], upper=2, cells=3)),
        ),
    )
    found = gf.extremes(lambda at: at.data, disc, over="boundary", data=data)
    assert found.largest == pytest.approx(5, rel=1e-3)
    assert found.smallest_at == pytest.approx([-0.6, -0.8], abs=3e-3)
    for form, message in [(lambda at: at.x, "take its norm"), (lambda at: np.log(at.x[0]), "NaN")]:
        with pytest.raises(gf.InputError, match=message):
            gf.extremes(form, disc)


FILE = """
[mesh]
use = "box"
upper = [0.3, 0.003]
cells = [3, 3]
[groups]
end = { boundary = "x == 0.1 + 0.2" }
half = { facets = "y == 0.001 and x <= 0.1" }
pin = { near = [0, 0] }
[parameters]
k = 4
[fields.u]
degree = 2
[[terms]]
form = "k*dot(grad(u), grad(v))"
[[terms]]
form = "-8*v"
on = "end"
[[dirichlet]]
on = "xmin"
value = 0
[derived]
flux = "-k*grad(u)"
k = "u"
[report]
ratio = { value = "peak/length" }
peak = { maximum = "u" }
length = { integral = "1", on = "half" }
outflow = { minimum = "flux[0]*x", over = "boundary" }
spread = { mean = "(u - peak/2)^2" }
k = { value = "k + u", at = [0.3, 0] }
u = { integral = "u + 1", on = "pin" }
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "reports.toml").write_text(FILE)
    return path


def test_reports_use_derived_fields_and_each_other_but_capture_no_name(file, geofem):
    summary = geofem("run", file, "--json").json
    expected = {
        "ratio": 6,
        "peak": 0.6,
        "length": 0.1,
        "outflow": -2.4,
        "spread": 0.03,
        "k": 4.6,
        "u": 1,
    }
    assert summary["report"] == pytest.approx(expected)
    assert list(summary["report"]) == list(expected)
    assert [place[0] for place in summary["locations"].values()] == [0.3, 0.3]
    assert "peak = 0.6 at [0.3, " in geofem("run", file).out


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("report.peak={maximum='u*ratio'}", "circle: ratio -> peak -> ratio"),
        ("report.ratio={value='u'}", 'needs the point "at"'),
        ("report.peak={maximum='flux'}", "report.peak: a vector of length 2 has no largest"),
        (
            "groups.end={boundary='x == 0.31'}",
            "groups.end: boundary: the condition selects nothing",
        ),
        ("groups.end={side='x > 0'}", 'no key "side"'),
        ("terms[0].energy='u^2'", "a form or an energy, not both"),
        ("history.k={start=0, update='u'}", "belongs to a parameter"),
        ("dirichlet[0].component='normall'", 'did you mean "normal"'),
    ],
)
def test_mistakes_in_a_file_are_named(file, setting, message):
    with pytest.raises(gf.InputError, match=message):
        gf.run(file, [setting])
