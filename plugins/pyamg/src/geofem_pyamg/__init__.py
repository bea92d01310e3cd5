"""Smoothed-aggregation multigrid, by PyAMG."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from geofem_core import InputError, LinearSystem, Solution, SolveError, Solver, hookimpl
from geofem_core.extend import Components, Floats, LinearSolve, near_null_modes, progress


class Amg(Solver):
    """Algebraic multigrid: alone it runs inside CG or GMRES, and as a preconditioner one cycle."""

    takes_complex = True

    def __init__(self, rtol: float = 1e-8, max_iterations: int = 500) -> None:
        if max_iterations < 1:
            raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
        self.rtol, self.max_iterations = rtol, max_iterations

    def preconditioner(self, system: LinearSystem) -> Callable[[Floats], Floats]:
        return _cycle(system).matvec

    def prepare(self, system: LinearSystem) -> LinearSolve:
        from scipy.sparse.linalg import LinearOperator, cg, gmres

        matrix, cycle = system.matrix, _cycle(system)

        def solve(rhs: Floats) -> Solution:
            solution = Solution(rhs, method="amg")
            with progress("amg") as task, np.errstate(all="ignore"):

                def count(state: Floats | float) -> None:
                    """GMRES gives the relative residual, and CG its iterate."""
                    solution.iterations += 1
                    if solution.iterations % 10 == 1:
                        if np.ndim(state):
                            state = float(
                                np.linalg.norm(rhs - matrix @ state) / np.linalg.norm(rhs)
                            )
                        task.status = f"iteration {solution.iterations}, residual {state:.1e}"

                options = {
                    "rtol": 0.9 * self.rtol,
                    "maxiter": self.max_iterations,
                    "callback": count,
                }
                if system.symmetric:
                    solution.x = cg(matrix, rhs, M=cycle, **options)[0]
                else:
                    product = LinearOperator(
                        matrix.shape, lambda y: matrix @ (cycle @ y), dtype=matrix.dtype
                    )
                    solution.x = (
                        cycle
                        @ gmres(product, rhs, restart=50, callback_type="legacy", **options)[0]
                    )
            return solution

        return solve


def _cycle(system: LinearSystem) -> Any:
    """One cycle, as a SciPy operator."""
    import pyamg

    source = system.matrix
    diagonal = source.diagonal().real
    if not (diagonal > 0).all() and not (diagonal < 0).all():
        raise SolveError(
            'amg needs a diagonal of one sign, which a saddle point problem lacks; use "direct"'
        )
    # A copy, as PyAMG sorts rows in place. It takes 32-bit indices and a positive diagonal only.
    sign = np.sign(diagonal[0])
    matrix = csr_matrix(
        (sign * source.data, source.indices.astype(np.int32), source.indptr.astype(np.int32)),
        source.shape,
    )
    modes, block = _near_null_space(system)
    try:
        hierarchy = pyamg.smoothed_aggregation_solver(
            matrix.tobsr((block, block)) if block > 1 else matrix,
            B=modes.astype(source.dtype),
            symmetry="hermitian" if system.symmetric else "nonsymmetric",
            smooth=("jacobi", {"weighting": "local"}),  # The default draws random numbers.
            improve_candidates=None,
            max_coarse=50,
        )
    except (ValueError, np.linalg.LinAlgError) as error:
        raise SolveError(f"PyAMG could not coarsen this matrix: {error}") from None
    return hierarchy.aspreconditioner() * sign


def _near_null_space(system: LinearSystem) -> tuple[Floats, int]:
    """What the coarse levels must hold exactly, and the number of unknowns that belong together."""
    size = system.matrix.shape[0]
    columns, block = [], 1
    for field in system.fields:
        copies, part = getattr(field.space, "copies", 1), near_null_modes(field)
        columns.append(np.zeros((size, part.shape[1])))
        columns[-1][field.rows] = part
        whole_nodes = len(np.unique(field.free // copies)) * copies == size
        block = copies if whole_nodes and len(system.fields) == 1 else 1
    return (np.concatenate(columns, axis=1) if columns else np.ones((size, 1))), block


@hookimpl
def geofem_components() -> Components:
    return {"solver": {"amg": Amg}}
