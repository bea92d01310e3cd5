"""Run all benchmarks, or those named, and print Markdown tables. Keep the machine quiet."""

import importlib
import os
import sys
from importlib.metadata import version

from measuring import THREADS

BENCHMARKS = {
    "laplacian": "assembly",
    "harder_forms": "assembly",
    "growth": "assembly",
    "elements": "elements",
    "startup": "startup",
    "jacobians": "jacobians",
    "quadrature": "quadrature",
    "overlaps": "geometry",
    "location": "geometry",
    "time_to_solution": "solving",
    "parts": "parts",
    "large_parts": "parts",
    "true_cells": "true_cells",
    "true_cells_solved": "true_cells",
    "global_unknowns": "any_space",
    "coupled_parts": "any_space",
    "splines": "any_space",
    "nonlocal_cost": "nonlocal_cost",
    "load_steps": "mechanics",
    "energy_jacobians": "mechanics",
    "supports": "mechanics",
    "gradient_cost": "gradients",
    "topology_step": "gradients",
    "ten_million": "solving",
    "choice": "choosing",
    "factors": "choosing",
    "iterations": "iterating",
    "hard_cases": "iterating",
    "heat": "evolving",
    "reading": "reading",
    "page": "viewing",
    "pictures": "pictures",
}

if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if word != "--all"]
    if unknown := set(names) - BENCHMARKS.keys():
        raise SystemExit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(BENCHMARKS)}")
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = str(THREADS)
    os.environ["GEOFEM_QUIET"] = "1"
    packages = ("numpy", "numba", "ngsolve", "scikit-fem", "medcoupling", "shapely")
    print(f"{THREADS} threads;", ", ".join(f"{name} {version(name)}" for name in packages))
    for name in names or BENCHMARKS:
        getattr(importlib.import_module(BENCHMARKS[name]), name)()
