"""What a writer with `takes_frames` is given, from a problem file and from Python."""

import numpy as np
import pytest

import geofem_core as gf
from geofem_core.input_output import results as results_module
from geofem_core.toml_runner.reports import Reports

LINE = """
[mesh]
use = "box"
cells = [16]
[fields.u]
use = "lagrange"
degree = 3
test = "v"
[report]
mean = { mean = "u" }
[output]
files = ["out.film"]
"""
RISING = f"""{LINE}
[[terms]]
form = "dt(u)*v + dot(grad(u), grad(v)) - 2*v"
[derived]
twice = "2*u"
[time]
end = 2.5
step = 0.1
"""
STRING = f"""{LINE}
[[terms]]
form = "dot(grad(u), grad(v))"
[[dirichlet]]
value = 0
[eigen]
mass = "u*v"
count = 3
"""


@pytest.fixture
def film(own_registry):
    class Film(gf.Writer):
        """Keeps what it is given."""

        takes_frames = 8

        def write(self, path, mesh, fields):
            raise AssertionError("a run goes to write_results")

        def write_results(self, path, mesh, results):
            Film.seen = results
            path.touch()

    gf.register("writer", "film", Film)
    return Film


def run(tmp_path, text, *settings):
    (tmp_path / "problem.toml").write_text(text)
    return gf.run(tmp_path / "problem.toml", settings)


@pytest.mark.parametrize(
    ("limit", "every", "steps"),
    [(1, 1, [25]), (8, 1, [0, 4, 8, 12, 16, 20, 24, 25]), (8, 10, [0, 10, 20, 25])],
)
def test_a_time_run_gives_spaced_frames_and_every_report(tmp_path, film, limit, every, steps):
    film.takes_frames = limit
    summary = run(tmp_path, RISING, f"output.every={every}").summary
    seen = film.seen
    assert [frame.value for frame in seen.frames] == pytest.approx(np.array(steps) / 10)
    for frame in seen.frames:  # u = 2 t
        assert frame.fields["u"]([0.3]) == pytest.approx(2 * frame.value)
        assert frame.fields["twice"]([0.3]) == pytest.approx(4 * frame.value)
    assert seen.frames[-1].title == "t = 2.5"
    assert list(seen.curves) == ["t", "mean"]
    assert seen.curves["mean"] == pytest.approx(np.arange(26) / 5)
    assert seen.summary["report"] == summary["report"]
    assert any("one frame in 4" in note for note in seen.notes) == (len(steps) == 8)


def test_a_resumed_run_says_where_its_frames_start(tmp_path, film, monkeypatch):
    text, evaluate = f'{RISING}checkpoint = "kept"\ncheckpoint_seconds = 0', Reports.evaluate

    def until_killed(self, fields, time, problem):
        if time > 2.05:
            raise KeyboardInterrupt
        return evaluate(self, fields, time, problem)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Reports, "evaluate", until_killed)
        run(tmp_path, text)
    run(tmp_path, text)
    start = film.seen.curves["t"][0]
    assert 1.85 < start < 2.15 and film.seen.frames[0].value == start
    assert film.seen.notes == (f"The run was resumed, so this starts at t = {start:g}.",)


def test_all_modes_arrive_with_their_eigenvalues(tmp_path, film):
    film.takes_frames = 1
    run(tmp_path, STRING)
    assert [frame.mode for frame in film.seen.frames] == [0, 1, 2]
    values = [frame.value for frame in film.seen.frames]
    assert values == pytest.approx((np.pi * np.arange(1, 4)) ** 2, rel=1e-6)
    assert film.seen.frames[0].title == "mode 0, eigenvalue = 9.8696"
    assert list(film.seen.curves) == ["mode", "eigenvalue", "mean"]


@pytest.fixture
def u():
    return gf.Function(gf.make_space("lagrange", gf.make_mesh("box", cells=[9])))


def test_a_long_run_is_kept_within_its_bytes_though_one_array_is_reused(u, monkeypatch):
    monkeypatch.setattr(results_module, "MOST_BYTES", 10 * u.coefficients.nbytes)

    def frames():
        for step in range(1000):
            u.coefficients[:] = step
            yield gf.Frame({"u": u}, "load", step)

    kept = gf.Results(frames())
    assert [frame.value for frame in kept.frames] == [*range(0, 1000, 128), 999]
    assert all(frame.fields["u"].coefficients[0] == frame.value for frame in kept.frames)
    assert "one frame in 128" in kept.notes[0]


def test_complex_fields_are_parted_in_each_frame(tmp_path, film, u):
    z = gf.Function(u.space, u.coefficients + 1 + 2j)
    gf.write(tmp_path / "z.film", gf.Results([gf.Frame({"z": z})]))
    parts = film.seen.frames[0].fields
    assert {name: part.coefficients[0] for name, part in parts.items()} == {
        "z_real": 1,
        "z_imag": 2,
    }


def test_bad_results_are_refused(tmp_path, u):
    mesh, frame = u.space.mesh, gf.Frame({"u": u})
    for message, call in {
        "Functions by name": lambda: gf.Frame(u),
        "a label and a value": lambda: gf.Frame({"u": u}, "t"),
        "must be a number": lambda: gf.Frame({"u": u}, "t", np.nan),
        "must be a Frame": lambda: gf.Results([u]),
        "same fields": lambda: gf.Results([frame, gf.Frame({"p": u})]),
        "has 1 rows": lambda: gf.Results(curves={"t": [0, 1], "q": [1]}),
        "vtu shows no groups": lambda: gf.write(tmp_path / "a.vtu", mesh, gf.Results(groups=True)),
        "vtu shows no whole run": lambda: gf.write(tmp_path / "a.vtu", gf.Results([frame])),
        "their own times": lambda: gf.write(tmp_path / "a.pvd", gf.Results([frame]), time=1),
    }.items():
        with pytest.raises(gf.InputError, match=message):
            call()
    assert not list(tmp_path.iterdir())


def test_a_sweep_gives_a_frame_for_each_value(film, tmp_path):
    text = f"{LINE}\n[[terms]]\nform = '(u - load^2)*v'\n[parameters]\nload = 0"
    (path := tmp_path / "p.toml").write_text(text)
    gf.run(path, ["sweep={parameter='load', values=[1, 3, 2]}"])
    assert [(f.label, f.value) for f in film.seen.frames] == [("load", 1), ("load", 3), ("load", 2)]
    assert film.seen.curves["mean"] == pytest.approx([1, 9, 4])


def test_a_gradient_by_data_is_in_each_frame(film, tmp_path):
    space = gf.make_space("lagrange", gf.make_mesh("box", cells=[3]))
    gf.write(tmp_path / "heat.npz", heat=gf.interpolate(2.0, space))
    (path := tmp_path / "p.toml").write_text(RISING.replace("2*v", "heat*v"))
    settings = ["data.heat.path='heat.npz'", "gradient={of='mean', by='heat'}", "time.end=0.3"]
    gf.run(path, settings)
    for frame in film.seen.frames:  # The last file is that of the data's mesh.
        assert frame.fields["d_mean_d_heat"].coefficients == pytest.approx(0.3)
