"""A step of topology optimisation by JAX-FEM's adjoint, on the CPU, with PETSc's solvers."""

import logging
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax_fem.generate_mesh import Mesh
from jax_fem.problem import Problem
from jax_fem.solver import ad_wrapper
from mechanics import POISSON, SIDE, YOUNG, Case
from petsc4py import PETSc


class _Cantilever(Problem):
    """In MPa, as its checks are absolute."""

    def get_tensor_map(self) -> Callable[..., jax.Array]:
        def stress(slope: jax.Array, density: jax.Array) -> jax.Array:
            swelling = POISSON / (1 - 2 * POISSON) * jnp.trace(slope) * jnp.eye(3)
            return density**3 * YOUNG / 1e6 / (1 + POISSON) * ((slope + slope.T) / 2 + swelling)

        return stress

    def get_surface_maps(self) -> list[Callable[..., jax.Array]]:
        return [lambda u, x: jnp.array([0.0, 0.0, 1.0])]

    def set_params(self, density: jax.Array) -> None:
        self.internal_vars = [jnp.repeat(density[:, None], self.fes[0].num_quads, axis=1)]


def topology(case: Case, preconditioner: str) -> Callable[[np.ndarray], np.ndarray]:
    logging.getLogger("jax_fem").setLevel(logging.ERROR)
    PETSc.Options()["ksp_rtol"] = 1e-8
    points, cells = case.arrays()
    problem = _Cantilever(
        Mesh(points, cells),
        vec=3,
        dim=3,
        ele_type="HEX8",
        dirichlet_bc_info=[[lambda x: x[0] < 1e-9] * 3, [0, 1, 2], [lambda x: 0.0] * 3],
        location_fns=[lambda x: x[0] > SIDE - 1e-9],
    )
    options = {"petsc_solver": {"ksp_type": "bcgs", "pc_type": preconditioner}}
    solve = ad_wrapper(problem, {**options, "tol": 0, "rel_tol": 1e-5}, options)
    on_edges = (points[:, 1:] < 1e-9) | (points[:, 1:] > SIDE - 1e-9)
    areas = (points[:, 0] > SIDE - 1e-9) * (SIDE / case.count) ** 2 / 2 ** on_edges.sum(axis=1)
    gradient = jax.grad(lambda density: -1e6 * areas @ solve(density)[0][:, 2])
    return lambda values: np.asarray(gradient(jnp.asarray(values)))
