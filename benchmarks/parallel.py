"""3D Poisson from a problem file under mpiexec, with one thread a rank: `make bench-mpi`.

The time is that of the whole command, start-up included. Memory is each rank's peak.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from measuring import check_agreement, heading, resident, row, verdicts

PROBLEM = """
mesh = { use = "box", cells = [%d, %d, %d] }
fields.u = { degree = 1 }
terms = [{ form = "dot(grad(u), grad(v)) - v" }]
dirichlet = [{ value = 0 }]
solver.use = "petsc"
report.work = { integral = "u" }
"""


def as_rank(path: str) -> None:
    from mpi4py import MPI

    import geofem_core as gf

    summary = gf.run(path).summary
    summary["peak"] = MPI.COMM_WORLD.reduce(resident("VmHWM"), MPI.MAX)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(summary))


def launched(ranks: int, cells: int) -> dict[str, Any]:
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "poisson.toml").write_text(PROBLEM % (cells, cells, cells))
        mpiexec, start = Path(sys.executable).with_name("mpiexec"), time.perf_counter()
        printed = subprocess.check_output(
            [mpiexec, "-n", str(ranks), sys.executable, __file__, path],
            env=os.environ | threads | {"GEOFEM_QUIET": "1"},
        )
    return json.loads(printed) | {"time": time.perf_counter() - start}


def scaling() -> None:
    launched(2, 8)
    stages = ("mesh", "assembly", "solve")
    heading(
        "3D Poisson, P1, on a box", ["ranks", "unknowns", "s", *stages, "GB a rank", "iterations"]
    )
    runs = {}
    for ranks, cells in ((1, 63), (1, 127), (2, 127), (4, 127)):
        run = runs[ranks] = min(
            (launched(ranks, cells) for _ in range(2)), key=lambda run: run["time"]
        )
        seconds = (run["seconds"][stage] for stage in stages)
        row(ranks, run["dofs"], run["time"], *seconds, run["peak"] / 1e9, run["iterations"])
        check_agreement(run["report"]["work"], runs[1]["report"]["work"], 1e-7)
    verdicts(
        [
            ("Speed, two ranks / one", runs[1]["time"] / runs[2]["time"], ">=", 1.5),
            ("Memory a rank, two / one", runs[2]["peak"] / runs[1]["peak"], "<=", 0.65),
            ("Memory a rank, four / two", runs[4]["peak"] / runs[2]["peak"], "<=", 1),
            (
                "Iterations, four ranks less one",
                runs[4]["iterations"] - runs[1]["iterations"],
                "<=",
                3,
            ),
        ]
    )


if __name__ == "__main__":
    as_rank(sys.argv[1]) if sys.argv[1:] else scaling()
