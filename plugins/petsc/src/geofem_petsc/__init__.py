"""PETSc's solvers, on one process or on many. PETSc and MPI are imported on first use."""

from collections.abc import Mapping
from typing import Any

from geofem_core import InputError, LinearSystem, Solver, hookimpl
from geofem_core.extend import Components, LinearSolve, Team


class Petsc(Solver):
    """PETSc's Krylov methods: with GAMG for elliptic problems, and a field split for Stokes.

    Args:
        options: PETSc's own, which outrank those defaults: a table such as {pc_type = "jacobi"}, or
            text such as "-pc_type jacobi -ksp_monitor".
    """

    takes_guess = True

    def __init__(
        self, rtol: float = 1e-8, max_iterations: int = 2000, options: str | Mapping[str, Any] = ""
    ) -> None:
        if max_iterations < 1:
            raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
        self.rtol, self.max_iterations, self.options = rtol, max_iterations, options

    def team(self) -> Team:
        from .team import world

        return world()

    def prepare(self, system: LinearSystem) -> LinearSolve:
        from .krylov import Krylov

        return Krylov(system, self.rtol, self.max_iterations, self.options).solve


@hookimpl
def geofem_components() -> Components:
    return {"solver": {"petsc": Petsc}}
