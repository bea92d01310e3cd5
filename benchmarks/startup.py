"""The paper's small Poisson example as a whole process, against the same script in scikit-fem."""

import os
import subprocess
import sys
import tempfile

from measuring import check_agreement, fastest, heading, row, verdicts

GEOFEM = """
import geofem_core as gf
from geofem_core import dot, grad
mesh = gf.make_mesh("box", lower=[-1, -1], upper=[1, 1], cells=16)
V = gf.make_space("lagrange", mesh, degree=1)
def load(v, at):
    x, y = at.x
    return 6 * (x**2 + y**2 - 2) * x * y * v
A = gf.assemble_matrix(lambda u, v, at: dot(grad(u), grad(v)), V, V, detector={detector!r})
b = gf.assemble_vector(load, V)
print(b @ gf.solve(A, b, V, constraints=[gf.dirichlet(V, 0.0)]).coefficients)
"""
SKFEM = """
import numpy as np, skfem
from skfem.helpers import dot
axis = np.linspace(-1, 1, 17)
basis = skfem.Basis(skfem.MeshTri.init_tensor(axis, axis), skfem.ElementTriP1(), intorder=5)
def load(v, w):
    x, y = w.x
    return 6 * (x**2 + y**2 - 2) * x * y * v
A = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad)).assemble(basis)
b = skfem.LinearForm(load).assemble(basis)
print(b @ skfem.solve(*skfem.condense(A, b, D=basis.get_dofs())))
"""


def _run(script: str, cache: str | None = None) -> float:
    with tempfile.TemporaryDirectory() as empty:
        # Bytecode is kept, as it is for an installed package such as the peer.
        environment = {
            **os.environ,
            "NUMBA_CACHE_DIR": cache or empty,
            "PYTHONDONTWRITEBYTECODE": "",
        }
        return float(
            subprocess.run(
                [sys.executable, "-c", script], env=environment, check=True, stdout=subprocess.PIPE
            ).stdout
        )


def startup() -> None:
    heading(
        "A small problem as a whole process",
        ["detector", "scikit-fem s", "cached s", "ratio", "first run s", "ratio"],
    )
    theirs, expected = fastest(lambda: _run(SKFEM), repeats=9)
    ratios = []
    for detector in ("connectivity", "sat"):
        script = GEOFEM.format(detector=detector)
        first, _ = fastest(lambda script=script: _run(script))
        with tempfile.TemporaryDirectory() as cache:
            cached, answer = fastest(
                lambda script=script, cache=cache: _run(script, cache), least=9
            )
        check_agreement(answer, expected)
        ratios.append((cached / theirs, first / theirs))
        row(detector, theirs, cached, ratios[-1][0], first, ratios[-1][1])
    cached, first = ratios[0]  # The example as it stands has the default detector.
    verdicts([("Cached", cached, "<=", 3), ("First run", first, "<=", 30)])
