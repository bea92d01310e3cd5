"""Geometric multigrid whose coarse meshes need have nothing in common with the fine one."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geofem_core import (
    InputError,
    LinearSystem,
    Mesh,
    Solution,
    SolveError,
    Solver,
    hookimpl,
    make_detector,
    make_mesh,
)
from geofem_core.extend import Components, Floats, Forecast, LinearSolve, located, unknown

from .costs import forecast_of
from .roles import Roles

if TYPE_CHECKING:
    from .arrangement import Arrangement

GEOFEM_INTERFACE = 2
_TRANSFERS = ("interpolation", "projection")


class Multigrid(Solver):
    """Geometric multigrid. As a preconditioner it is one V-cycle.

    Alone it runs inside CG, or inside GMRES if the matrix is not symmetric and definite. Edge and
    face elements get auxiliary spaces, and a saddle point problem a block preconditioner.

    Args:
        meshes: Coarse meshes, nested or not: each a Mesh, a file, or a table of `use` and options.
            Below the coarsest, or if there is none, grids of boxes are laid over the domain.
        transfer: Between the given meshes: "interpolation", or exact L2 "projection".
        detector: What finds their overlaps.
        stop: Is given the count and the relative residual after each iteration, and may end them.
    """

    takes_guess = takes_complex = takes_rtol = True

    def __init__(
        self,
        rtol: float = 1e-8,
        max_iterations: int = 500,
        meshes: Sequence[Mesh | Path | dict[str, Any]] = (),
        transfer: str = "interpolation",
        detector: Any = None,
        stop: Callable[[int, float], bool] | None = None,
    ) -> None:
        if max_iterations < 1:
            raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
        if transfer not in _TRANSFERS:
            raise unknown("transfer", transfer, _TRANSFERS)
        if transfer == "projection" and not meshes:
            raise InputError("projection works between given meshes, and there are none")
        self.rtol, self.max_iterations, self.transfer = rtol, max_iterations, transfer
        self.stop = stop
        self.detector = None if detector is None else make_detector(detector)
        self.meshes = sorted(
            map(_as_mesh, meshes, range(len(meshes))), key=lambda mesh: -len(mesh.cells)
        )

    def forecast(self, system: LinearSystem) -> Forecast | None:
        try:
            return forecast_of(system, Roles.of(system))
        except SolveError:
            return None

    def preconditioner(self, system: LinearSystem) -> Callable[[Floats], Floats]:
        arranged = self._arranged(system)
        return lambda residual: arranged.outward(
            arranged.precondition(arranged.inward(residual), system.symmetric)
        )

    def prepare(self, system: LinearSystem) -> LinearSolve:
        from .krylov import until_true_residual

        arranged = self._arranged(system)

        def stop(steps: int, residual: float) -> bool:
            return steps >= self.max_iterations or bool(self.stop and self.stop(steps, residual))

        def solve(rhs: Floats, guess: Floats | None = None, rtol: float = self.rtol) -> Solution:
            start = None if guess is None else arranged.sign * arranged.inward(guess)
            solution = until_true_residual(arranged, arranged.inward(rhs), start, rtol, stop)
            solution.x = arranged.outward(solution.x)
            solution.definite = solution.definite and arranged.sign > 0
            return solution

        return solve

    def _arranged(self, system: LinearSystem) -> "Arrangement":
        from .arrangement import Arrangement
        from .hierarchy import Choices

        choices = Choices(tuple(self.meshes), self.transfer == "projection", self.detector)
        return Arrangement(system, choices)


def _as_mesh(given: Mesh | Path | dict[str, Any], index: int) -> Mesh:
    if isinstance(given, Mesh):
        return given
    options = dict(given) if isinstance(given, dict) else {"path": given}
    with located(f"meshes[{index}]"):
        return make_mesh({"use": "file", **options})


@hookimpl
def geofem_components() -> Components:
    return {"solver": {"multigrid": Multigrid}}
