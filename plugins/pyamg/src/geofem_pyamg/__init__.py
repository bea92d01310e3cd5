"""Smoothed-aggregation multigrid, by PyAMG."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from geofem_core import (
    InputError,
    LinearSystem,
    SolveError,
    Solver,
    hookimpl,
    make_solver,
)
from geofem_core.extend import Components, Floats, LinearSolve, copies_of, near_null_modes, nodes_of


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
        name, options = ("cg", {}) if system.symmetric else ("gmres", {"restart": 50})
        krylov = make_solver(
            f"geofem-solvers:{name}",
            rtol=self.rtol,
            max_iterations=self.max_iterations,
            preconditioner=self,
            **options,
        )
        solve = krylov.prepare(system)
        return lambda rhs: replace(solve(rhs), method="amg")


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
        copies, part = copies_of(field.space), near_null_modes(field)
        columns.append(np.zeros((size, part.shape[1])))
        columns[-1][field.rows] = part
        whole_nodes = len(np.unique(nodes_of(field.space, field.free)[0])) * copies == size
        block = copies if whole_nodes and len(system.fields) == 1 else 1
    return (np.concatenate(columns, axis=1) if columns else np.ones((size, 1))), block


@hookimpl
def geofem_components() -> Components:
    return {"solver": {"amg": Amg}}
