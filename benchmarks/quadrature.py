"""Grundmann-Moller against tensor products at degree 5: the load of exp(x_0 + ... + x_n-1), P1."""

import math

import numpy as np
from measuring import fastest, heading, row, verdicts

import geofem_core as gf

CELLS = {
    2: [200] * 2,
    3: [24] * 3,
    4: [8] * 4,
    5: [4] * 5,
    6: [2] * 6,
    7: [2, 2, 2, 1, 1, 1, 1],
    8: [1] * 8,
}


def quadrature() -> None:
    heading(
        "gm and tensor at degree 5",
        ["dimension", "cells", "gm points", "error", "s", "tensor points", "error", "s", "ratio"],
    )
    ratios = {}
    for dim, cells in CELLS.items():
        V = gf.make_space("lagrange", gf.make_mesh("box", cells=cells))
        columns = []
        for name in ("gm", "tensor"):
            seconds, load = fastest(
                lambda V=V, name=name: gf.assemble_vector(
                    lambda v, at: np.exp(at.x.sum(axis=0)) * v,
                    V,
                    quadrature=name,
                    quadrature_degree=5,
                )
            )
            error = abs(load.sum() / (math.e - 1) ** dim - 1)
            columns += [len(gf.make_quadrature(name).rule(dim, 5).weights), f"{error:.0e}", seconds]
        ratios[dim] = columns[5] / columns[2]
        row(dim, len(V.mesh.cells), *columns, ratios[dim])
    verdicts([("tensor / gm in 6D", ratios[6], ">=", 10)])
