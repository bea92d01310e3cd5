"""The page of 3D results with a million unknowns: the time to write it, its size, its first frame.

It needs Chromium on PATH. The fields are interpolated, as the page cannot tell them from solutions.
"""

import sys
import tempfile
import time
from pathlib import Path

import meshes
import numpy as np
from measuring import apart, heading, row, verdicts

ROOT = Path(__file__).parents[1]
CASES = (
    "cube, degree 1",
    "cube, hexahedra, vector",
    "unstructured cube, degree 2",
    "heat sink, degree 2, vector and tensor",
    "thin plate, degree 1",
    "thin plate, hexahedra, vector",
)


def result(case: str) -> dict:
    import geofem_core as gf

    degree, shape = 2 if "degree 2" in case else 1, (3,) if "vector" in case else ()
    if case.startswith("heat sink"):
        mesh = gf.refine(gf.make_mesh("file", path=ROOT / "examples/heat_sink/heat_sink.msh"), 2)
    elif case.startswith("unstructured"):
        mesh = gf.Mesh(*meshes.unstructured(3, 140_000))
    elif case.startswith("thin plate"):
        cells = [408, 408, 1] if shape else [707, 707, 1]
        mesh = gf.make_mesh("box", cells=cells, upper=[1, 1, 0.002], split=not shape)
    else:
        mesh = gf.make_mesh("box", cells=[69 if shape else 99] * 3, split=not shape)
    size = np.ptp(mesh.points, axis=0).max()

    def wave(x, phase=0):
        return np.sin(9 * x[0] / size + phase) * np.cos(7 * x[1] / size) + np.exp(x[2] / size)

    space = gf.make_space("lagrange", mesh, degree=degree, shape=shape)
    u = gf.interpolate((lambda x: [1e-6 * wave(x, i) for i in range(3)]) if shape else wave, space)
    if "tensor" in case:
        return {"u": u, "strain": gf.derive(lambda at: gf.sym(gf.grad(at.u)), mesh, u=u)}
    return {"u": u}


def _write(case: str, path: Path) -> tuple[int, int, float]:
    """Once, in a new process, so the time includes the imports and the search for the boundary."""
    import geofem_core as gf

    fields = result(case)
    start = time.perf_counter()
    gf.write(path, **fields)
    return len(fields["u"].space.mesh.cells), fields["u"].space.size, time.perf_counter() - start


def _first_frame(path: Path) -> float:
    """From asking a new browser for the file until it has given a screenshot of the result."""
    sys.path.insert(0, str(ROOT / "tests"))
    from browsing import Tab, chromium

    with chromium() as browser:
        tab = Tab(browser, 1280, 800)
        start = time.perf_counter()
        tab.open(path).picture()
        seconds = time.perf_counter() - start
        if tab.probe(0.5, 0.5) is None:
            raise SystemExit("the page shows nothing")
    return seconds


def page() -> None:
    heading("The page", ["result", "cells", "unknowns", "writing, s", "MB", "first frame, s"])
    rows = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "result.html")
            cells, unknowns, seconds = apart(_write, case, path)
            rows.append((seconds, path.stat().st_size / 1e6, _first_frame(path)))
        row(case, cells, unknowns, *rows[-1])
    names = ("Longest writing, s", "Largest page, MB", "Latest first frame, s")
    verdicts(
        (name, float(worst), "<=", target)
        for name, worst, target in zip(names, np.max(rows, axis=0), (10, 30, 10), strict=True)
    )
