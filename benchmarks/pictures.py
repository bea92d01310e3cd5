"""The time to draw a 3D result with a million unknowns, in a new process each.

It includes importing matplotlib, finding the boundary, and writing the PNG file.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import apart, heading, resident, row, verdicts

import geofem_core as gf

PLATE = [1.0, 0.6, 0.002]
# The options of the mesh, of the space and of the picture.
CASES = {
    "cube, P1, cut open": ({"cells": [99] * 3}, {}, {}),
    "cube, P2 vectors, deformed": (
        {"cells": [35] * 3},
        {"degree": 2, "shape": [3]},
        {"deform": True},
    ),
    "cube, Q2, cut open, with contours and edges": (
        {"cells": [50] * 3, "split": False},
        {"degree": 2},
        {"contours": True, "edges": True},
    ),
    "thin plate, P2 vectors, deformed": (
        {"cells": [215, 130, 1], "upper": PLATE},
        {"degree": 2, "shape": [3]},
        {"deform": True},
    ),
    "thin plate, P1, every node on the surface": ({"cells": [912, 548, 1], "upper": PLATE}, {}, {}),
}


def drawn(name, folder=None):
    box, options, style = CASES[name]
    space = gf.make_space("lagrange", gf.make_mesh("box", **box), **options)

    def field(x):
        if space.shape:
            return [0 * x[0], 0 * x[0], 1e-4 * np.sin(6 * x[0]) * np.cos(4 * x[1])]
        return np.sin(np.pi * x).prod(axis=0)

    u = gf.interpolate(field, space)
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        gf.write(Path(folder or scratch, f"{name}.png"), writer=gf.make_writer("png", **style), u=u)
        return space.size, len(space.mesh.cells), time.perf_counter() - start, resident("VmHWM")


def pictures():
    heading("A picture of a 3D result", ["case", "unknowns", "cells", "seconds", "peak GiB"])
    slowest = 0.0
    for name in CASES:
        unknowns, cells, seconds, memory = apart(drawn, name)
        row(name, unknowns, cells, seconds, memory / 2**30)
        slowest = max(slowest, seconds)
    verdicts([("seconds for the slowest picture", slowest, "<=", 10)])
