"""Plasticity by FElupe, with threaded assembly and either PARDISO or rough conjugate gradients."""

from typing import Any

import felupe
import numpy as np
from mechanics import HARDENING, POISSON, PULL, SIDE, STEPS, YIELD, YOUNG, Case
from scipy.sparse import diags_array
from scipy.sparse.linalg import cg


def plasticity(case: Case, solver: str) -> float:
    def solve(matrix: Any, rhs: np.ndarray) -> np.ndarray:
        if solver == "cg":
            return cg(matrix, rhs, rtol=1e-3, M=diags_array(1 / matrix.diagonal()))[0]
        import pypardiso

        return pypardiso.spsolve(matrix, rhs)

    region = felupe.RegionHexahedron(felupe.Mesh(*case.arrays(), "hexahedron"))
    field = felupe.FieldContainer([felupe.Field(region, dim=3)])
    material = felupe.LinearElasticPlasticIsotropicHardening(YOUNG, POISSON, YIELD, HARDENING)
    body = felupe.SolidBody(material, field)
    pulls = [felupe.Boundary(field[0], fx=SIDE, skip=np.arange(3) != axis) for axis in range(3)]
    boundaries = {"wall": felupe.Boundary(field[0], fx=0)} | dict(zip("xyz", pulls, strict=True))
    shares = np.linspace(0, 1, STEPS + 1)[1:]
    step = felupe.Step([body], {pull: PULL[i] * shares for i, pull in enumerate(pulls)}, boundaries)
    *_, last = step.generate(
        x0=field, solver=solve, kwargs={"parallel": True}, verbose=False, tol=1e-7
    )
    return float(last.fun.reshape(-1, 3)[pulls[0].points, 0].sum())
