"""Plasticity by torch-fem on the CPU, with conjugate gradients as rough as Newton allows."""

import torch
from measuring import THREADS
from mechanics import HARDENING, POISSON, PULL, SIDE, STEPS, YIELD, YOUNG, Case
from torchfem import Solid
from torchfem.materials import IsotropicPlasticity3D


def plasticity(case: Case, preconditioner: str) -> float:
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(THREADS)
    points, cells = map(torch.tensor, case.arrays())
    # Its tolerances are absolute, and suit MPa.
    material = IsotropicPlasticity3D(
        YOUNG / 1e6, POISSON, lambda q: (YIELD + HARDENING * q) / 1e6, lambda q: HARDENING / 1e6
    )
    model, grip = Solid(points, cells, material), (points[:, 0] - SIDE).abs() < 1e-9
    model.constraints[(points[:, 0] == 0) | grip] = True
    model.displacements[grip] = torch.tensor(PULL)
    with torch.no_grad():
        forces = model.solve(
            torch.linspace(0, 1, STEPS + 1),
            20,
            1e-7,
            0,
            1e-3,
            method="cg",
            preconditioner=preconditioner,
        )[1]
    return 1e6 * float(forces[grip, 0].sum())
