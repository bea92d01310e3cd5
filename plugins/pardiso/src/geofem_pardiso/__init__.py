"""The threaded direct solver of Intel's MKL, through pypardiso. It needs an x86 processor."""

import os
import weakref
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, csr_matrix, kron, triu

from geofem_core import LinearSystem, SolveError, Solver, hookimpl
from geofem_core.extend import Components, Floats, LinearSolve, solve_by_factors

_POSITIVE_DEFINITE, _GENERAL = 2, 11  # PARDISO's matrix types.


class Pardiso(Solver):
    """MKL's PARDISO: Cholesky or LU factors on all cores, kept for further right-hand sides."""

    takes_complex = True

    def __init__(self, rtol: float = 1e-8) -> None:
        self.rtol = rtol

    def prepare(self, system: LinearSystem) -> LinearSolve:
        return solve_by_factors(system, _factors, "pardiso")


def _factors(matrix: csr_array) -> Callable[[Floats], Floats]:
    from pypardiso.pardiso_wrapper import PyPardisoError

    if np.iscomplexobj(matrix.data):  # pypardiso is real, so each entry becomes a 2 by 2 block.
        turn = np.array([[0.0, -1.0], [1.0, 0.0]])
        solve = _factors(
            csr_array(kron(matrix.real, np.eye(2), "csr") + kron(matrix.imag, turn, "csr"))
        )
        return lambda rhs: solve(np.ascontiguousarray(rhs, complex).view(float)).view(complex)
    try:
        if (matrix.diagonal() > 0).all() and LinearSystem(matrix).symmetric:
            try:
                return _factored(triu(matrix), _POSITIVE_DEFINITE)
            except PyPardisoError:  # It is indefinite after all.
                pass
        return _factored(matrix, _GENERAL)
    except PyPardisoError as error:
        raise SolveError(f"PARDISO failed: {error}") from None


def _factored(matrix: csr_array, kind: int) -> Callable[[Floats], Floats]:
    from pypardiso import PyPardisoSolver

    stored, solver = csr_matrix(matrix), PyPardisoSolver(mtype=kind)
    # Otherwise each solver searches the disk for MKL again, which takes longer than small factors.
    os.environ.setdefault("PYPARDISO_MKL_RT", solver.libmkl._name)

    def solve(rhs: Floats) -> Floats:
        return np.asarray(solver.solve(stored, rhs))

    weakref.finalize(solve, solver.free_memory, True)  # MKL's memory is not Python's to collect.
    solver.factorize(stored)
    return solve


@hookimpl
def geofem_components() -> Components:
    return {"solver": {"pardiso": Pardiso}}
