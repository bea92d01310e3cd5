"""Sparse LDL^T and LU factors by the library rslab: supernodal, threaded, real or complex."""

from collections.abc import Callable

from geofem_core import LinearSystem, Solver, hookimpl
from geofem_core.extend import Components, Floats, Forecast, LinearSolve

from .factoring import Factoriser
from .reuse import Succession

GEOFEM_INTERFACE = 2


class Rslab(Solver):
    """Threaded sparse factors, in symmetric storage where the matrix allows.

    In a nonlinear or time loop it keeps the ordering, and earlier factors precondition the later
    matrices for as long as that is cheaper than factoring them.
    """

    takes_complex = takes_rtol = True

    def __init__(self, rtol: float = 1e-8) -> None:
        self.rtol = rtol

    def forecast(self, system: LinearSystem) -> Forecast:
        return _factoriser(system).forecast(system)

    def prepare(self, system: LinearSystem) -> LinearSolve:
        succession = system.memo.setdefault(Succession, Succession(_factoriser(system)))
        solve: LinearSolve = succession.prepare(system, self.rtol)
        return solve

    def preconditioner(self, system: LinearSystem) -> Callable[[Floats], Floats]:
        return _factoriser(system).factors(system)[0].unrefined


def _factoriser(system: LinearSystem) -> Factoriser:
    kept: Factoriser = system.memo.setdefault(Factoriser, Factoriser())
    return kept


@hookimpl
def geofem_components() -> Components:
    return {"solver": {"rslab": Rslab}}
