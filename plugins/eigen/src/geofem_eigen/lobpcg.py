"""The smallest eigenvalues of a Hermitian pencil, from a preconditioner in place of an inverse.

A shift s below all eigenvalues makes B = A - s M positive definite. The smallest lambda then belong
to the largest mu = 1 / (lambda - s) of M x = mu B x, which a block of vectors is improved towards.
"""

from collections.abc import Callable

import numpy as np

from geofem_core import Eigensolver, InputError, LinearSystem, SolveError, Solver, make_solver
from geofem_core.extend import (
    Eigenpairs,
    Floats,
    Numbers,
    by_parts,
    installed,
    progress,
    quiet_blas,
    require_memory,
)

from .dense_spectrum import dense_pairs
from .pencil import Pencil
from .ritz_block import RitzBlock
from .shifts import inverse_below_all

_MULTIGRID = "geofem-multigrid:multigrid"
_ROUND_OFF = 1e-14  # Of |A| |x|.
_STEPS_PER_SHIFT = 8


class Lobpcg(Eigensolver):
    """Knyazev's locally optimal block preconditioned conjugate gradients.

    It finds the smallest eigenvalues of a Hermitian problem with a positive definite mass. The
    linear solver supplies the preconditioner and `rtol`; for "auto" it is one multigrid cycle.

    Args:
        max_iterations: Each applies the preconditioner once to every mode that has not converged.
    """

    def __init__(self, max_iterations: int = 500) -> None:
        if max_iterations < 1:
            raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
        self.max_iterations = max_iterations

    def eigenpairs(
        self,
        stiffness: LinearSystem,
        mass: LinearSystem,
        count: int,
        near: complex | None,
        solver: Solver,
    ) -> Eigenpairs:
        pencil = Pencil(stiffness, mass, near)
        _refuse_unsuitable(pencil, near)
        # The spare vectors keep a close neighbour of the last wanted value from slowing it down.
        width = count + max(2, count // 3)
        if 5 * width > pencil.size:
            pairs = dense_pairs(pencil, None, count, np.ones(pencil.size))
            pairs = pairs[np.argsort(pairs.values)[:count]]
            return Eigenpairs(pairs.values, pencil.modes(pairs.vectors), method="dense")
        require_memory(120 * pencil.size * width, "the vectors of lobpcg")
        method = ""
        if _is_auto(solver) and (cycle := _multigrid_for(pencil, solver.rtol)):
            solver, method = cycle, "multigrid"
        with quiet_blas():
            values, vectors, steps = self._iterated(pencil, solver, count, width)
        return Eigenpairs(values, pencil.modes(vectors), steps, method)

    def _iterated(
        self, pencil: Pencil, solver: Solver, count: int, width: int
    ) -> tuple[Floats, Numbers, int]:
        # Without this proof of a lower bound, a mode far below the others could go unseen.
        bound = shift = inverse_below_all(pencil, solver).shift.real
        definite = pencil.shifted(bound)
        precondition = _on_columns(solver, definite)
        start = np.random.default_rng(0).standard_normal((pencil.size, width))
        start *= np.sqrt(definite.diagonal.real)[:, None]
        block, earlier = RitzBlock(definite.matrix, pencil.mass.matrix, precondition(start)), np.inf
        with progress("lobpcg") as task:
            for step in range(self.max_iterations + 1):
                values, residuals = bound + block.values, block.residuals()
                excess = _excess(pencil, values, block.vectors, residuals, solver.rtol)
                if (worst := excess[:count].max()) <= 1:
                    return values[:count], block.vectors[:, :count], step
                task.status = f"iteration {step}, residual {worst * solver.rtol:.1e}"
                if step % _STEPS_PER_SHIFT == 0:
                    # From a shift far below, the values look alike. The lowest may still fall.
                    margin = max(np.ptp(values), earlier - values[0], 1e-13 * pencil.scale)
                    if values[0] - shift > 10 * margin:
                        shift = values[0] - margin
                        precondition = _on_columns(solver, pencil.shifted(shift))
                    earlier = values[0]
                block.improve(precondition(residuals[:, excess > 1]), excess > 1)
        raise SolveError(
            f"lobpcg did not converge: after {self.max_iterations} iterations a residual is "
            f"{worst:.1e} times too large. The preconditioner may not suit this problem, or many "
            'eigenvalues may lie close to the last one. Use the eigensolver "arpack", another '
            "solver, or more max_iterations."
        )


def _refuse_unsuitable(pencil: Pencil, near: complex | None) -> None:
    if near is not None:
        cause = "finds the smallest eigenvalues only, and takes no near"
    elif not pencil.hermitian:
        cause = "needs a Hermitian problem, and this one is not"
    elif not pencil.massive.all():
        cause = "needs a positive definite mass, and this one is singular: some unknowns have none"
    elif not pencil.self_adjoint:
        cause = "needs a positive definite mass, and this one is indefinite or negative"
    else:
        return
    raise InputError(f'lobpcg {cause}; use the eigensolver "arpack"')


def _is_auto(solver: Solver) -> bool:
    name = "geofem-solvers:auto"
    return installed("solver", name) and type(solver) is type(make_solver(name))


def _multigrid_for(pencil: Pencil, rtol: float) -> Solver | None:
    """None if it is not installed, or does not take these spaces."""
    if not installed("solver", _MULTIGRID):
        return None
    multigrid: Solver = make_solver(_MULTIGRID, rtol=rtol)
    return multigrid if multigrid.forecast(pencil.mass) else None


def _on_columns(solver: Solver, system: LinearSystem) -> Callable[[Numbers], Numbers]:
    """The solver's preconditioner, for each column of a block."""
    apply = solver.preconditioner(system)

    def on_columns(block: Numbers) -> Numbers:
        if np.iscomplexobj(block) and not np.iscomplexobj(system.matrix.data):
            return by_parts(on_columns, block)
        images = np.empty(block.shape, system.matrix.dtype)
        for index, column in enumerate(block.T):
            images[:, index] = apply(column.astype(images.dtype))
        return images

    return on_columns


def _excess(
    pencil: Pencil, values: Floats, vectors: Numbers, residuals: Numbers, rtol: float
) -> Floats:
    """Each |A x - lambda M x| over rtol |lambda| |M| |x| plus round-off, with rows of size 1."""
    shares = []
    for value, x, residual in zip(values, vectors.T, residuals.T, strict=True):
        inertia = max(abs(value), 1e-9 * pencil.scale) * pencil.mass.row_sizes
        rows, sizes = pencil.stiffness.row_sizes + inertia, np.abs(x)
        allowed = np.linalg.norm((rtol * inertia / rows + _ROUND_OFF) * sizes)
        shares.append(np.linalg.norm(residual / rows) / allowed)
    return np.array(shares)
