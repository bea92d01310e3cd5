"""What was stored with any release must open, whole. The files in these folders never change."""

import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from samples import ROOT
from surface import HERE

import geofem_core as gf
from geofem_core.toml_runner.model import ProblemFile
from geofem_core.toml_runner.stopwatch import Stopwatch
from geofem_core.toml_runner.study import Study

EXAMPLES = HERE / "0.1/examples"
PICKLE = HERE / "pickles/0.1.pickle"


@pytest.fixture
def problems(tmp_path):
    return shutil.copytree(HERE / "0.1/problems", tmp_path / "problems")


def solved_exactly(path):
    result = gf.run(path)
    assert max(norms["H1"] for norms in result.summary["errors"].values()) < 1e-9
    return result


def test_a_saved_result_is_whole():
    fields = gf.load(HERE / "0.1/problems/saved.npz")
    points = np.random.default_rng(0).uniform(size=(20, 2))
    x, y = points.T
    turning = np.column_stack([x - 2 * y, 3 * x + 1])
    expected = {"three": 3 + 0 * x, "cubic": x**3 - 1j * x * y, "cr": x - y, "mini": x * y}
    expected |= dict.fromkeys(["broken", "rt", "bdm", "nedelec", "nedelec2"], turning)
    assert fields.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(fields[name](points), values, atol=1e-12, err_msg=name)
    mesh = fields["three"].space.mesh
    sizes = {name: (group.dim, mesh.measure(name)) for name, group in mesh.groups.items()}
    sides = dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], (1, pytest.approx(1)))
    assert sizes == {**sides, "all": (2, pytest.approx(1)), "corner": (0, 1)}


def test_a_steady_problem(problems):
    result = solved_exactly(problems / "steady.toml")
    report = result.summary["report"]
    assert report.pop("probe") == pytest.approx({"real": 0.5, "imag": 1})
    assert report == pytest.approx({"total": 7 / 12, "rim": 2 / 3, "held": -1.5})
    assert result.fields["flux"]([0.5, 0.25])[0] == pytest.approx([-3.75, -1.5])


@pytest.mark.parametrize("name", ["nonlinear", "two_meshes"])
def test_fields_and_jacobians(problems, name):
    solved_exactly(problems / f"{name}.toml")


def test_a_checkpoint_is_resumed(problems):
    summary = solved_exactly(problems / "time.toml").summary
    assert any("resumed" in note for note in summary["notes"])
    assert summary["report"]["total"] == pytest.approx(2)


def test_eigenvalues_and_adaptivity(problems):
    assert gf.run(problems / "ring.toml").summary["eigenvalues"] == pytest.approx([4, 4])
    last = solved_exactly(problems / "indicator.toml").summary["levels"][-1]
    assert (last["cells"], last["estimate"]) == (16, pytest.approx(1 / 16))


@pytest.mark.parametrize("file", sorted(EXAMPLES.rglob("*.toml")), ids=lambda file: file.stem)
def test_the_examples_pass_every_check_before_the_solve(file, tmp_path):
    """Their meshes are large, so those are taken from the present examples."""
    name = file.relative_to(EXAMPLES)
    for mesh in (ROOT / "examples" / name.parent).glob(f"{name.stem}.*"):
        shutil.copy(mesh, tmp_path)
    (tmp_path / "results").mkdir()
    saved = gf.load(HERE / "0.1/problems/saved.npz")["mini"]
    gf.write(tmp_path / "results/heat.npz", u=saved)
    problem = ProblemFile(tmp_path / shutil.copy(file, tmp_path))
    study = Study(problem, problem.meshes(), Stopwatch(), with_output=True)
    assert [field.name for field in study.fields] == list(problem.root.values["fields"])


def test_pickles_open_in_a_process_that_has_not_imported_geofem():
    script = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    assert subprocess.check_output([sys.executable, "-c", script, PICKLE], text=True) == "8\n"


def test_pickles_are_whole_and_go_on_working():
    stored = pickle.loads(PICKLE.read_bytes())
    u, point = stored["u"], [0.3, 0.4]
    assert [u(point)[0], stored["listed"](point)[0]] == pytest.approx([-0.045, -0.045])
    assert (u.info.method, u.info.definite, u.space.mesh.measure("xmin")) == ("direct", None, 1)
    again = gf.Problem(["laplace", "load"], u.space, [stored["wall"], stored["tie"]]).solve()
    assert again.coefficients == pytest.approx(u.coefficients)
    for field in stored["vectors"]:
        assert field(point)[0] == pytest.approx([-0.5, 1.9])
    assert np.linalg.norm(gf.refine(stored["sphere"]).points, axis=1) == pytest.approx(1)
    assert len(gf.refine(stored["curved"]).cells) > len(stored["curved"].cells)
    assert stored["rule"].weights.sum() == pytest.approx(0.5)
