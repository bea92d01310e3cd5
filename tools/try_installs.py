"""Install geofem in each way that the README offers, outside the checkout, and use it.

Run `make wheels` first. The install from git takes the last commit, not the working tree.
"""

import json
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WHEELS = ["--find-links", ROOT / "dist"]

# The standard tests do without MKL, so this is where PARDISO is tested.
PARDISO = """
rng, solver = np.random.default_rng(0), gf.make_solver("pardiso")
B, x = rng.normal(size=(40, 40)), rng.normal(size=40)
indefinite = B + B.T - np.diag(np.diag(B + B.T) - 0.1)
for A in (B @ B.T, indefinite, B, B + 1j * B.T, 1e-20 * B * (1 - np.eye(40))):
    assert np.allclose(solver.solve(A, A @ x).x, x)
try:
    solver.solve(B[:, 1:] @ B[:, 1:].T, x)
except gf.SolveError:
    pass
else:
    raise AssertionError("a singular system was solved")
for seed in range(10):  # A constraint that is given twice leaves its multipliers open.
    C = np.random.default_rng(seed).normal(size=(10, 40))
    C = np.vstack([C, C[:3] + C[3:6]])
    A = np.block([[B @ B.T, C.T], [C, np.zeros((13, 13))]])
    try:
        solver.solve(A, A @ np.ones(53))
    except gf.SolveError:
        continue
    raise AssertionError("a singular saddle point problem was solved")
from geofem_core.conformance import check
check("solver", "pardiso")
"""

# A use of each distribution that needs nothing but the core. `mesh` is the unit square.
ALONE = {
    "core": "assert mesh.measure() == 1 and 'numba' not in sys.modules",
    "assembly": "assert np.isclose(gf.integrate(lambda at: 2, mesh, quadrature=Midpoint()), 2)",
    "basix": "assert gf.make_space('rt', mesh).size == 5",
    "box": "assert len(gf.make_mesh('box', cells=[2, 2]).cells) == 8",
    "eigen": "assert gf.make_eigensolver('lobpcg').max_iterations == 500",
    "functions": "assert np.isclose(gf.make_function('gamma')(5), 24)",
    "gmsh": "open('a.geo', 'w').write('Point(1) = {0, 0, 0}; Extrude {2, 0, 0} {Point{1};}')\n"
    "assert np.isclose(gf.make_mesh('gmsh', path='a.geo').measure(), 2)",
    "schemes": "assert gf.make_scheme('sdirk4').takes_tolerance",
    "gm": "assert len(gf.make_quadrature('gm').rule(2, 3).weights) == 4",
    "html": "gf.write('mesh.html', mesh)",
    "lagrange": "assert gf.make_space('lagrange', mesh, degree=2).size == 9",
    "meshio": "assert gf.make_mesh('file', path='heat_sink/heat_sink.msh').dim == 3",
    "multigrid": "import geofem_multigrid.krylov",
    "npz": "gf.write('a.npz', mesh); assert gf.make_mesh('npz', path='a.npz').measure() == 1",
    "pardiso": PARDISO,
    "plates": "assert gf.make_space('morley', mesh).size == 9",
    "plot": "gf.write('mesh.png', mesh)",
    "rslab": "assert np.allclose(gf.make_solver('rslab').solve(2 * np.eye(3), np.ones(3)).x, 0.5)",
    "sat": "assert len(gf.make_detector('sat').pairs(*2 * [mesh.points[mesh.cells]])[0]) == 4",
    "shapely": "assert gf.make_mesh('polygon', wkt='POLYGON ((0 0, 1 0, 0 1, 0 0))').dim == 2",
    "solvers": "assert np.allclose(gf.make_solver('auto').solve(2 * np.eye(3), np.ones(3)).x, 0.5)",
    "pyamg": "assert np.allclose(gf.make_solver('amg').solve(2 * np.eye(3), np.ones(3)).x, 0.5)",
    "sphere": "assert len(gf.make_mesh('sphere', refinements=0).cells) == 8",
    "tensor": "assert len(gf.make_quadrature('tensor').rule(2, 3).weights) == 4",
}
NEEDS = {
    "geofem-html": {"geofem-lagrange"},
    "geofem-gmsh": {"geofem-meshio"},
    "geofem-pyamg": {"geofem-solvers"},
}
PREAMBLE = """
import sys, numpy as np, geofem_core as gf
mesh = gf.Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 2, 3]])
class Midpoint(gf.QuadratureRule):
    def rule(self, dim, degree): return gf.Rule(np.full((1, 2), 1 / 3), np.array([0.5]))
"""


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}\nfailed in {folder}: {' '.join(map(str, command))}")
    return done.stdout


def environment(folder, *requirements):
    """A new environment. This script's pip fills it, which is quicker than giving it its own."""
    venv.create(folder / "env", clear=True, symlinks=True)
    python = folder / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    run(*pip, *requirements, folder=folder)
    return python


def main_job(folder, *requirements):
    geofem = environment(folder, *requirements).with_name("geofem")
    shutil.rmtree(folder / "heat_sink/results", ignore_errors=True)
    summary = json.loads(run(geofem, "run", "heat_sink/heat_sink.toml", "--json", folder=folder))
    report = summary["report"]
    assert abs(report["watts_out"] / report["watts_in"] - 1) < 1e-6, report
    assert len(summary["files"]) == 3 and all((folder / file).exists() for file in summary["files"])


def as_the_manual_says(folder):
    """In a clone: the README's lines for pip, and then those that make a plugin."""
    run("git", "clone", "--quiet", ROOT, "clone", folder=folder)
    pages = "".join((ROOT / page).read_text("utf-8") for page in ("README.md", "docs/plugins.md"))
    blocks = re.findall(r"^```sh\n((?!make).*?)^```", pages, re.S | re.M)
    assert len(blocks) == 2, blocks
    run("bash", "-ec", "".join(blocks), folder=folder / "clone")


def alone(folder, project):
    name = tomllib.loads((project / "pyproject.toml").read_text())["project"]["name"]
    python = environment(folder, *WHEELS, name)
    listing = json.loads(run(python.with_name("geofem"), "plugins", "--json", folder=folder))
    providers = {component["distribution"] for component in listing["components"]}
    assert (
        providers - NEEDS.get(name, set()) == {name} - {"geofem-core"} and not listing["failures"]
    ), listing
    run(python, "-c", PREAMBLE + ALONE[name.removeprefix("geofem-")], folder=folder)
    return name


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copytree(ROOT / "examples/heat_sink", folder / "heat_sink")
        main_job(folder, *WHEELS, "geofem-suite")
        print("works from wheels", flush=True)
        main_job(folder, f"git+{ROOT.as_uri()}")
        print("works from git", flush=True)
        as_the_manual_says(folder)
        print("works as the manual says", flush=True)
        for project in [ROOT / "geofem_core", *sorted(ROOT.glob("plugins/*"))]:
            if project.name == "petsc":  # It needs PETSc built first, as make test-mpi does.
                continue
            if project.name in ("gmsh", "pardiso") and platform.machine() != "x86_64":
                continue
            print("works alone:", alone(folder, project), flush=True)
