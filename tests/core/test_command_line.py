import contextlib
import errno
import json
import re
import time

import hypothesis
import meshio
import numpy as np
import pytest
from hypothesis import strategies as st
from samples import ROOT, assert_same, box, jumbled, lagrange, moved, random_function, scattered

import geofem_core as gf
from geofem_core.runtime import progress

HEAT = """
[mesh]
use = "box"
lower = [0, 0]
upper = [1, 1]
cells = 3

[parameters]
h = 2    # Größe
solution = "x^2 + x*y"

[fields.u]
use = "lagrange"
degree = 2
test = "v"

[[terms]]
form = "h*dot(grad(u), grad(v)) + 2*h*v"

[[dirichlet]]
field = "u"
on = ["xmin", "xmax", "ymin", "ymax"]
value = "solution"

[exact]
u = "solution"

[report]
total = { integral = "u" }
flux = { integral = "dot(grad(u), normal)", over = "boundary" }
top = { mean = "u", on = "ymax" }
slope = { value = "grad(u)", at = [0.5, "1/4"] }
"""


@pytest.fixture
def heat(tmp_path):
    path = tmp_path / "heat.toml"
    path.write_text(HEAT, encoding="utf-8")
    return path


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def assert_right(summary):
    report = dict(summary["report"])
    assert report.pop("slope") == pytest.approx([1.25, 0.5])
    assert report == pytest.approx({"total": 7 / 12, "flux": 2, "top": 5 / 6})
    assert summary["errors"]["u"].keys() == {"L2", "H1", "max"}
    assert summary["errors"]["u"]["H1"] < 1e-6


def test_a_run_reports_sizes_stages_and_values(geofem, heat):
    summary = geofem("run", heat, "--json").json
    assert_right(summary)
    assert (summary["cells"], summary["dofs"], summary["iterations"]) == (18, 49, 0)
    assert summary["components"] == {
        "mesh": "box", "space": "lagrange", "operator": "generic", "detector": "connectivity",
        "quadrature": "gm", "solver": "direct",
    }  # fmt: skip
    assert {"mesh", "assembly", "solve"} <= summary["seconds"].keys()
    assert "auto picked direct" in geofem("run", heat).out


@pytest.mark.parametrize(
    ("stage", "key", "name"),
    [
        ("quadrature", "quadrature.use", "tensor"),
        ("detector", "detector.use", "sat"),
        ("detector", "detector.use", "strtree"),
        ("operator", "terms[0].use", "pairwise"),
        ("operator", "terms.0.use", "pairwise"),
        *(("solver", "solver.use", name) for name in ("direct", "cg", "minres", "gmres", "amg")),
    ],
)
def test_each_stage_can_be_swapped_by_name(geofem, heat, stage, key, name):
    summary = geofem("run", heat, "--json", "--set", f"{key}={name}").json
    assert_right(summary)
    assert summary["components"][stage] == name


def test_named_operators_take_expressions_and_a_load_is_the_right_hand_side(geofem, heat):
    terms = """terms=[{use="laplace", coefficient=[["1 + x", 0], [0, 1]]},
        {use="mass", coefficient="h"},
        {use="convection", velocity=["y", 0]},
        {use="load", source="-2 - 4*x - y + h*solution + y*(2*x + y)"}]"""
    assert_right(geofem("run", heat, "--json", "--set", terms.replace("\n", "")).json)


def test_the_quadratures_degree_can_be_forced(geofem, heat):
    arguments = settings(
        "quadrature.use=tensor",
        "quadrature.degree=1",
        "fields.u.degree=1",
        'report={a={integral="x^4"}}',
    )
    assert 1e-3 < 0.2 - geofem("run", heat, "--json", *arguments).json["report"]["a"] < 0.03


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("solvr.use=cg", 'no key "solvr"; did you mean "solver"'),
        ("solver.use=gc", 'solver.use: no solver "gc".* Installed: .*cg'),
        ("solver.rtoll=1e-3", 'solver: no key "rtoll"; did you mean "rtol"'),
        ("mesh.cels=3", 'mesh: no key "cels"; did you mean "cells"'),
        ("mesh.cells=0", "mesh: cells must be at least 1"),
        ("mesh.cells=2.5", "mesh: cells must be a whole number"),
        ("fields.u.degree=500", "fields.u: an element of degree 500 in 2D would need about"),
        ("fields.u.degree=25", "fields.u: degree must be 0 to 20"),
        ("quadrature.degree=9000", "would need about"),
        ("fields.u.test=h", 'fields.u: the name "h" already'),
        ("parameters.H=1", 'no parameter "H"; did you mean "h"'),
        ("parameters.h=trace(identity()*identity())", "write @ or inner"),
        ("parameters.x=1", "parameters.x: this name belongs to the coordinates"),
        ("parameters.unused=nonsense", 'parameters.unused: .*no name "nonsense"'),
        ("parameters.unused=unused + 1", "circle"),
        (
            "dirichlet[0].on=xmn",
            r'dirichlet\[0\].on: no group "xmn"; did you mean "xmin"\? The mesh has: xmax',
        ),
        ("dirichlet[0].field=w", r'dirichlet\[0\].field: no field "w"'),
        ("dirichlet[0].value=u", r'dirichlet\[0\].value: column 1: no name "u"'),
        ("dirichlet[0].value=log(x)", r"dirichlet\[0\]: the value is NaN or infinite at \(0, "),
        ("terms[0].on=boundary", r'terms\[0\].on: no group "boundary"'),
        ("terms[0].over=boundry", r'terms\[0\]: .*did you mean "boundary"'),
        ("terms[0].form=u*v*v", r"terms\[0\].form: column 1: the form is not linear in the test"),
        ("terms[0].form=u*v - 1", r"terms\[0\].form: the form is not linear in the test"),
        (
            "terms[0].form=sqrt(x - 0.5)*u*v",
            r"terms\[0\].form: the form is NaN or infinite at \(0\.",
        ),
        ("terms[0].at=[3, 3]", r"terms\[0\].*outside the mesh"),
        ("terms[3].form=u", "position in this list"),
        ("exact.w=1", 'exact: no field "w"'),
        ("exact.u=[1, 2]", "exact.u: expected a scalar"),
        ("report.slope.at=[2, 2]", "report.slope: at: .*outside the mesh"),
        ("report.total.integral=v", 'report.total.integral: column 1: no name "v"'),
        ("output.files=['a.vtuu']", 'output.files: no writer "vtuu"; did you mean "vtu"'),
        ("output.files=['heat.toml/a.vtu']", "cannot write in"),
        ("output={files=['heat.toml'], use='vtu'}", "would overwrite the input"),
        ("output={files=['a.png'], colormap='plasm'}", 'did you mean "plasma"'),
        ("mesh={use='file', path='absent.msh'}", "mesh: .*absent.msh: cannot be read"),
        (r'mesh={use="file", path="meshes\new.msh"}', r"mesh.path: the path holds \\n"),
        ("solver", "expected KEY=VALUE"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_choices(geofem, heat, setting, message):
    outcome = geofem("run", heat, "--set", setting)
    assert (outcome.status, outcome.out) == (2, "")
    assert re.search(rf"heat\.toml: .*{message}", outcome.err), outcome.err


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("k = 1,5", "decimal comma"),
        ("k = \N{MINUS SIGN}1", "typographic minus"),
        ("k = \u201cx\u201d", "typographic quotes"),
        (r'k = "C:\Users\me"', "backslash"),
        ("k = sin(x)", "between quotes"),
        ("k = .5", "digit on both sides"),
    ],
)
def test_toml_as_people_type_it_gets_a_hint(geofem, heat, line, hint):
    heat.write_text(HEAT.replace("h = 2", f"{line}\nh = 2"), encoding="utf-8")
    outcome = geofem("run", heat)
    assert outcome.status == 2 and "line 9" in outcome.err and hint in outcome.err


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_line_end_and_path_gives_the_same_result(geofem, tmp_path, encoding):
    path = tmp_path / "Wärme und Kälte" / "CHAUFFAGE É.TOML"
    path.parent.mkdir()
    path.write_bytes(
        (HEAT + "[output]\nfiles = ['aus\\Ü.VTU']").replace("\n", "\r\n").encode(encoding)
    )
    assert_right(geofem("run", path, "--json").json)
    assert len(meshio.read(path.parent / "aus/Ü.VTU", "vtu").points) == 49


def test_a_solver_that_does_not_converge_exits_1_and_leaves_results_whole(geofem, heat):
    (heat.parent / "u.vtu").write_text("earlier")
    outcome = geofem(
        "run", heat, *settings("solver={use='cg', max_iterations=2}", "output.files=['u.vtu']")
    )
    assert outcome.status == 1 and "cg did not converge" in outcome.err
    assert (heat.parent / "u.vtu").read_text() == "earlier"


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failure_while_writing_leaves_all_earlier_results_whole(
    geofem, heat, own_registry, failure, status
):
    class Failing(gf.Writer):
        def write(self, path, mesh, fields):
            path.write_text("half")
            raise failure

    gf.register("writer", "txt", Failing)
    for name in ("u.vtu", "u.txt"):
        (heat.parent / name).write_text("earlier")
    assert geofem("run", heat, "--set", "output.files=['u.vtu', 'u.txt']").status == status
    assert {file.name: file.read_text()[:7] for file in heat.parent.iterdir() if file != heat} == {
        "u.vtu": "earlier",
        "u.txt": "earlier",
    }


def test_json_is_alone_on_standard_output_even_if_a_plugin_prints(geofem, heat, own_registry):
    class Talking(gf.Solver):
        def prepare(self, system):
            print("hello")
            return lambda rhs: gf.Solution(np.linalg.solve(system.matrix.toarray(), rhs))

    gf.register("solver", "talking", Talking)
    outcome = geofem("run", heat, "--json", "--set", "solver.use=talking")
    assert_right(outcome.json)
    assert "hello" in outcome.err and outcome.json["components"]["solver"] == "talking"


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_REPORT", 0.01)
    monkeypatch.delenv("GEOFEM_QUIET", raising=False)
    seen = ""
    with progress.progress("outer"), progress.progress("inner") as task:
        task.status = "50%"
        for _ in range(2000):
            if "outer > inner 50%" in (seen := seen + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "outer > inner 50%" in seen


def test_a_new_problem_runs_and_never_replaces_a_file(geofem, tmp_path):
    path = tmp_path / "my problem.toml"
    assert geofem("new", "problem", path).status == 0
    assert geofem("run", path, "--json").json["report"]["total"] == pytest.approx(
        4 / np.pi**2, rel=1e-4
    )
    assert (tmp_path / "my problem.png").exists() and (tmp_path / "my problem.vtu").exists()
    path.write_text("mine")
    assert geofem("new", "problem", path).status == 2 and path.read_text() == "mine"


def test_plugins_lists_options_with_defaults(geofem):
    (cg,) = geofem("plugins", "cg", "--json").json["components"]
    assert (cg["distribution"], cg["options"]["rtol"]["default"]) == ("geofem-solvers", 1e-8)
    assert "min_angle" in geofem("plugins", "polygon").out and "geofem-sat" in geofem("plugins").out
    assert geofem("plugins", "nothing").status == 2


def test_without_an_exact_solution_levels_are_compared_with_each_other(geofem, heat):
    arguments = settings("exact={}", "fields.u.degree=1")
    rates = geofem("converge", heat, "--json", *arguments).json["rates"]["u"]
    assert (rates["L2"], rates["H1"]) == pytest.approx((2, 1), abs=0.05)
    assert "difference from the level before" in geofem("converge", heat, *arguments).out


def test_convergence_on_a_file_mesh_keeps_its_groups(geofem, heat):
    arguments = settings(
        f"mesh={{use='file', path='{ROOT}/tests/data/bracket-4.1-text.msh'}}",
        "parameters.solution=sin(x)*exp(y/2) + z^2",
        "fields.u.degree=1",
        "terms[0].form=dot(grad(u), grad(v)) + div(grad(solution))*v",
        "dirichlet=[{value='solution'}]",
        "report={wall={integral=1, on='inner wall'}}",
    )
    result = geofem("converge", heat, "--levels", 4, "--json", *arguments).json
    assert [run["cells"] / result["runs"][0]["cells"] for run in result["runs"]] == [1, 8, 64, 512]
    assert [run["report"]["wall"] for run in result["runs"]] == pytest.approx([1] * 4)
    assert result["rates"]["u"]["L2"] == pytest.approx(2, abs=0.35)
    assert result["rates"]["u"]["H1"] == pytest.approx(1, abs=0.2)
    assert (heat.parent / "heat-convergence.png").exists()


def test_transfer_moves_point_and_cell_data_and_keeps_integrals(geofem, tmp_path):
    old, new = scattered(2, 20), jumbled(2, 3)
    fields = {
        "heat": gf.interpolate(lambda x: x[0] * x[1], lagrange(old, 2)),
        "flow": gf.interpolate(lambda x: [x[1], 2], lagrange(old, shape=[2])),
        "density": random_function(lagrange(old, 0)),
    }
    source, target, out = (tmp_path / name for name in ("old.vtu", "new.xdmf", "out.vtu"))
    gf.write(source, **fields)
    gf.write(target, new)
    integrals = geofem("transfer", source, target, "-o", out, "--json").json["integrals"]
    assert integrals["heat"]["before"] == pytest.approx(0.25)
    for name in fields:
        assert integrals[name]["after"] == pytest.approx(integrals[name]["before"], abs=1e-13)
    result = meshio.read(out)
    assert_same(result.point_data["heat"], result.points[:, 0] * result.points[:, 1], 1e-11)
    assert result.cell_data["density"][0].shape == (18,)

    gf.write(target, moved(box(2), 2))
    assert "outside" in geofem("transfer", source, target, "-o", out).err
    assert "integral after" in geofem("transfer", source, target, "-o", out, "--fill", 0).out
    assert "overwrite the input" in geofem("transfer", source, target, "-o", source).err


def test_a_second_run_replaces_the_first_ones_output(geofem, heat):
    for cells in (2, 3):
        assert (
            geofem(
                "run", heat, *settings("output.files=['heat.xdmf']", f"mesh.cells={cells}")
            ).status
            == 0
        )
    assert len(meshio.read(heat.with_suffix(".xdmf")).points) == 49


KEYS = """mesh mesh.use mesh.lower mesh.cells meshes meshes.a parameters parameters.h fields
fields.u fields.u.shape fields.u.test fields.u.mesh terms terms.0 terms.0.form terms.0.on
terms.0.at terms.0.over terms.0.use dirichlet dirichlet.0.on dirichlet.0.value
dirichlet.0.component dirichlet.0.field exact exact.u initial initial.u jacobian report
report.total report.total.integral report.slope.at solver solver.rtol solver.use quadrature
quadrature.degree detector detector.use output output.files"""
VALUES = """0 -1 2 0.5 nan inf true '' 'x' 'u' 'xmin' [] [0] [[]] [1,2] [[1,2],3] ['a'] [true] {}
{a=1} [{}] 2020-01-01 1e308"""


@hypothesis.settings(max_examples=500)
@hypothesis.given(st.sampled_from(KEYS.split()), st.sampled_from(VALUES.split()))
def test_any_value_under_any_key_solves_or_gives_our_own_error(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_text(HEAT, encoding="utf-8")
    with contextlib.suppress(gf.GeofemError):
        assert json.dumps(gf.run(path, [f"{key}={value}"]).summary, allow_nan=False)
