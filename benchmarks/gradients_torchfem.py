"""A step of topology optimisation by torch-fem's adjoint, on the CPU."""

from collections.abc import Callable

import numpy as np
import torch
from measuring import THREADS
from mechanics import POISSON, SIDE, YOUNG, Case
from torchfem import Solid
from torchfem.materials import IsotropicElasticity3D


def topology(case: Case, preconditioner: str) -> Callable[[np.ndarray], np.ndarray]:
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(THREADS)
    points, cells = map(torch.tensor, case.arrays())
    model = Solid(points, cells, IsotropicElasticity3D(YOUNG, POISSON))
    model.constraints[points[:, 0] == 0] = True
    grip, solid = (points[:, 0] - SIDE).abs() < 1e-9, model.material.C.clone()
    model.forces = model.integrate_surface_load(grip, torch.tensor([0, 0, -1e6]))

    def step(values: np.ndarray) -> np.ndarray:
        density = torch.tensor(values, requires_grad=True)
        model.material.C = density[:, None, None, None, None] ** 3 * solid
        u = model.solve(
            rtol=1e-6,
            stol=1e-8,
            method="cg",
            preconditioner=preconditioner,
            differentiable_parameters=density,
        )[0]
        return torch.autograd.grad((model.forces * u).sum(), density)[0].numpy()

    return step
