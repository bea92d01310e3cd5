"""Real processes under mpiexec, held against a serial run with SuperLU."""

import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pages import follow
from samples import ROOT, lagrange
from shaped_samples import mixed, wavy
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import geofem_core as gf
from geofem_core.conformance import check

BIN = Path(sys.executable).parent
TRANSIENT = """
mesh = { use = "box", cells = [6, 5] }
parameters = { w = "cos(2*t)*(1 + x^2) + t*y", f = "dt(w) - div(grad(w))" }
fields.u = { degree = 2 }
terms = [{ form = "dt(u)*v + (1 + (t > 0.5)*(x > 0.9))*dot(grad(u), grad(v)) - f*v" }]
dirichlet = [{ value = "w", on = ["xmin", "ymax"] }]
initial.u = "w"
exact.u = "w"
time = { end = 1, step = 0.25 }
derived.slope = "grad(u)"
report.heat = { mean = "u" }
report.wall = { reaction = "u" }
report.probe = { value = "u", at = [0.5, 0.4] }
output.files = ["out/u.pvd", "out/u.csv", "out/last.vtu"]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("mpi") / "examples"
    shutil.copytree(ROOT / "examples", path, ignore=shutil.ignore_patterns("results"))
    (path / "transient.toml").write_text(TRANSIENT)
    gf.write(path / "mixed.npz", wavy(mixed(3)))
    return path


def mpiexec(ranks, *command, timeout=300):
    environment = os.environ | {"GEOFEM_QUIET": "1", "MPIEXEC_TIMEOUT": str(timeout)}
    command = [BIN / "mpiexec", "-n", str(ranks), *command]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def geofem(ranks, file, *settings, solver="petsc"):
    settings = [word for s in (f"solver.use={solver}", *settings) for word in ("--set", s)]
    return mpiexec(ranks, BIN / "geofem", "run", file, "--json", *settings, timeout=90)


@functools.cache
def results(folder, ranks, solver):
    done = mpiexec(ranks, sys.executable, Path(__file__).with_name("cases.py"), folder, solver)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def numbers(value):
    if isinstance(value, dict):
        value = list(value.values())
    return [n for part in value for n in numbers(part)] if isinstance(value, list) else [value]


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_every_case_gives_what_a_serial_run_does(folder, ranks):
    serial, parallel = dict(results(folder, 1, "direct")), results(folder, ranks, "petsc")
    del serial["shares"]
    for name, expected in serial.items():
        for key in expected.keys() & {"cells", "dofs", "steps", "errors", "report", "ranges"}:
            found = numbers(parallel[name][key])
            assert found == pytest.approx(numbers(expected[key]), rel=1e-6, abs=1e-7), (name, key)
    share, threads = parallel["shares"]
    assert share <= 1.5 / ranks and threads == max(1, len(os.sched_getaffinity(0)) // ranks)


def read_pieces(path):
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    arrays = (grid.GetPoints().GetData(), *map(grid.GetPointData().GetArray, ("u", "slope")))
    return grid.GetNumberOfCells(), *map(vtk_to_numpy, arrays)


def test_each_rank_writes_its_piece_and_one_prints(folder):
    done = geofem(3, folder / "transient.toml")
    assert (done.returncode, done.stderr) == (0, "")
    summary, out = json.loads(done.stdout), folder / "out"
    assert summary["ranks"] == 3 and str(out / "last.pvtu") in summary["files"]
    cells, points, values, slopes = read_pieces(out / "last.pvtu")
    serial = gf.run(folder / "transient.toml", ["output={}"]).fields["u"]
    assert cells == 60 and slopes.shape == points.shape
    assert values == pytest.approx(serial(points[:, :2]), abs=1e-6)
    frames = ElementTree.parse(out / "u.pvd").findall("Collection/DataSet")
    assert len(frames) == 5 and len((out / "u.csv").read_text().splitlines()) == 6
    assert np.array_equal(read_pieces(out / frames[-1].get("file"))[2], values)


def test_options_pass_through(folder):
    done = geofem(
        2,
        folder / "plate.toml",
        "output={}",
        "mesh.cells=[6, 6]",
        "solver.options=-pc_type jacobi -ksp_monitor -ksp_tpye cg",
    )
    assert "petsc ran cg with jacobi" in json.loads(done.stdout)["notes"]
    assert (
        "KSP Residual norm" in done.stderr
        and done.stderr.count('no use for the option "ksp_tpye"') == 1
    )


@pytest.mark.parametrize(
    ("file", "settings", "status", "message"),
    [
        ("plate.toml", ["solver.use=auto"], 2, "one process only"),
        ("plate.toml", [], 2, "under MPI: .png files"),
        ("plate.toml", ["output={}", "solver.options.pc_type=gmag"], 2, "gmag"),
        ("plate.toml", ["output={}", "solver.max_iterations=1"], 1, "did not converge"),
        ("plate.toml", ["mesh={path='absent.msh'}"], 2, "absent.msh"),
        ("plate.toml", ["output={}", "report.probe.at=[2, 2]"], 2, "outside the mesh"),
        # These two go wrong in the last rank's cells alone, and in those of the last two.
        ("plate.toml", ["output={}", "terms[1]={form='sqrt(0.98 - y + (x < 0.5))*v'}"], 2, "NaN"),
        ("plate.toml", ["output={}", "terms[1]={form='sqrt(0.9 - y)*v'}"], 2, "NaN"),
        ("elements/upwind.toml", ["output={}"], 2, "under MPI: integrals over interior facets"),
        ("analysis/cavity.toml", [], 2, "under MPI: [eigen]"),
        ("analysis/heat.toml", ["output={}"], 2, "under MPI: checkpoints"),
        ("analysis/helmholtz.toml", ["output={}"], 1, "real matrices only"),
    ],
)
def test_an_error_ends_all_ranks_with_one_message(folder, file, settings, status, message):
    done = geofem(3, folder / file, *settings)
    assert done.returncode == status, done.stderr
    assert done.stderr.count("geofem: error:") == done.stderr.count(message) == 1, done.stderr
    assert "Traceback" not in done.stderr and not list(folder.rglob("results"))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1 / (mesh.team.rank - 1); mesh.measure()", "ZeroDivisionError"),
        ("gf.solve(gf.assemble_matrix('mass', V, V), [1] * V.size, V)", "one process only"),
        ("gf.dirichlet(V, lambda x: gf.Function(V)(x.T), on='xmin')", "or a boundary value"),
        ("gf.refine(mesh)", "under MPI: refinement"),
        (
            "gf.project(gf.Function(V), gf.make_space('lagrange', gf.make_mesh('box', "
            "cells=[2, 2])))",
            "another mesh",
        ),
    ],
)
def test_an_error_in_a_script_ends_all_ranks(code, message):
    start = "import geofem_core as gf; mesh = gf.distribute('box', cells=[4, 4]); "
    done = mpiexec(
        2, sys.executable, "-c", f"{start}V = gf.make_space('lagrange', mesh); {code}", timeout=60
    )
    assert done.returncode and done.stderr.count("Traceback") == 1 and message in done.stderr


def test_on_one_rank_it_is_an_ordinary_solver():
    check("solver", "petsc")
    lu = gf.make_solver("petsc", options={"ksp_type": "preonly", "pc_type": "lu"})
    assert lu.solve([[2, 1], [0, 4]], [3, 4]).x == pytest.approx([1, 1], abs=1e-15)


def test_the_defaults_keep_iterations_level():
    def iterations(cells):
        mesh = gf.make_mesh("box", upper=[4, 1], cells=[4 * cells, cells])
        V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)
        weight = gf.make_operator("load", source=[0, 1])
        beam = gf.Problem(
            [gf.make_operator("elasticity", young=1, poisson=0.3), weight],
            V,
            gf.dirichlet(V, on="xmin"),
        )

        def stokes(u, v, at):
            return (
                gf.inner(gf.grad(u[0]), gf.grad(v[0]))
                - u[1] * gf.div(v[0])
                - v[1] * gf.div(u[0])
                - at.x[1] * v[0][0]
            )

        flow = gf.Problem(stokes, [V, Q], gf.dirichlet(V))
        return np.array(
            [beam.solve("petsc").info.iterations, flow.solve("petsc")[0].info.iterations]
        )

    coarse, fine = iterations(8), iterations(32)
    assert (fine < 1.6 * coarse).all() and (fine < [40, 200]).all(), (coarse, fine)


def test_the_manuals_blocks_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / "docs/mpi.md")
    assert len(list(tmp_path.glob("result-part*.vtu"))) == 4


def test_long_steps_reach_the_steady_state_and_the_norm_can_be_chosen():
    V = lagrange(gf.make_mesh("box", cells=[8, 8]))
    heat = gf.Problem(
        lambda u, v, at: (gf.dt(u) + gf.grad(u)[0]) * v + gf.dot(gf.grad(u), gf.grad(v)),
        V,
        gf.dirichlet(V, lambda x: x[1]),
    )
    for options in ("", "-ksp_norm_type preconditioned"):
        *_, (_, u) = heat.evolve(end=1e4, step=1e3, solver=gf.make_solver("petsc", options=options))
        assert u([0.5, 0.25])[0] == pytest.approx(0.25)
