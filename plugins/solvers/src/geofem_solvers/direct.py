"""Sparse LU factors, by SciPy's SuperLU."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geofem_core import LinearSystem, MeshSpace, SolveError, Solver
from geofem_core.extend import Forecast, LinearSolve, solve_by_factors


class Direct(Solver):
    """Sparse LU factors, which are kept for further right-hand sides."""

    takes_complex = True

    def __init__(self, rtol: float = 1e-8) -> None:
        self.rtol = rtol

    def forecast(self, system: LinearSystem) -> Forecast:
        """By the growth of the separators in a compact domain, as no ordering is at hand."""
        spaces = [field.space for field in system.fields]
        dim = max((s.mesh.dim for s in spaces if isinstance(s, MeshSpace)), default=2)
        size, stored = system.matrix.shape[0], system.matrix.nnz
        separator = size ** (1 - 1 / dim) * (stored / size / 2**dim) ** (1 / dim)
        entries = 2 * stored + (60 if dim == 2 else 12) * separator**2
        bytes_each = system.matrix.dtype.itemsize + 4
        return Forecast(
            5e-8 * entries + 1e-9 * separator**3, 1.5e-9 * entries, 1, bytes_each * entries
        )

    def prepare(self, system: LinearSystem) -> LinearSolve:
        spaces = [field.space for field in system.fields]
        flat = bool(spaces) and all(isinstance(s, MeshSpace) and s.mesh.dim <= 2 for s in spaces)
        return solve_by_factors(system, partial(_factors, flat=flat), "direct")


def _factors(matrix: csr_array, flat: bool) -> Any:
    from scipy.sparse.linalg import splu

    options: dict[str, Any] = {}
    if (np.abs(matrix.diagonal()) > 0.02).all():
        # With pivots on the diagonal, an ordering for A + A^T leaves far less fill.
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.001,
            "relax": 1,  # In this mode, padding small supernodes only adds fill.
            "panel_size": 4 if flat else None,  # In 2D most supernodes are narrow.
            "options": {"SymmetricMode": True},
        }
    try:
        return splu(matrix.tocsc(), **options).solve
    except MemoryError:
        raise SolveError(
            'the factors do not fit in memory; use an iterative solver such as "multigrid"'
        ) from None
    except RuntimeError as error:
        if "singular" in str(error):
            raise np.linalg.LinAlgError from None
        raise SolveError(f"SuperLU failed: {error}") from None
