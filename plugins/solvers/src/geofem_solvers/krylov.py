"""SciPy's Krylov methods, with any other solver as the preconditioner."""

from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geofem_core import (
    InputError,
    LinearSystem,
    MeshSpace,
    Solution,
    SolveError,
    Solver,
    make_solver,
)
from geofem_core.extend import Floats, Forecast, LinearSolve, progress

from .balancing import equation_weights

_OWN_PRECONDITIONERS = ("jacobi", "ilu", "none")
_FEW_FOR_JACOBI = 50_000
_SECONDS_BETWEEN_REPORTS = 1.0


class _Krylov(Solver):
    name: str
    needs_symmetry = True
    takes_complex = takes_guess = True
    sample_options = ({"preconditioner": "jacobi"}, {"preconditioner": "none", "rtol": 1e-11})

    def __init__(
        self,
        rtol: float = 1e-8,
        max_iterations: int = 10_000,
        preconditioner: str | Solver = "jacobi",
    ) -> None:
        if max_iterations < 1:
            raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
        self.rtol, self.max_iterations = rtol, max_iterations
        self.inner = preconditioner
        if preconditioner not in _OWN_PRECONDITIONERS:
            try:
                self.inner = make_solver(preconditioner)
            except InputError as error:
                raise InputError(
                    f"preconditioner must be {', '.join(_OWN_PRECONDITIONERS)} or a solver, "
                    f"but {error}"
                ) from None
            if not isinstance(self.inner, Solver):
                raise InputError("a preconditioner must be a linear solver")
        if preconditioner == "ilu" and self.needs_symmetry:
            raise InputError(
                'the preconditioner "ilu" is not symmetric, so it goes with gmres only'
            )

    def prepare(self, system: LinearSystem) -> LinearSolve:
        from scipy.sparse.linalg import LinearOperator

        if self.needs_symmetry and not system.symmetric:
            raise SolveError(
                f"{self.name} needs a symmetric matrix (Hermitian, if complex), and this one is "
                'not; use "gmres" or "direct"'
            )
        apply = self._preconditioner(system)
        # The symmetric methods go by a norm that the preconditioner has weighted already.
        weigh = None if self.needs_symmetry else equation_weights(system, apply)

        def operator(function: Callable[[Floats], Floats]) -> LinearOperator:
            return LinearOperator(system.matrix.shape, function, dtype=system.matrix.dtype)

        def solve(rhs: Floats, guess: Floats | None = None) -> Solution:
            if weigh is None or (weights := weigh(rhs)) is None:
                return iterate(system.matrix, operator(apply), rhs, guess, self.rtol)
            solution = weighted(rhs, guess, weights, 1e-4)
            for _ in range(3):  # A rough x tells the scales better.
                allowed = system.tolerances(rhs, solution.x, self.rtol)
                met = (system.norms(system.residual(rhs, solution.x)) <= allowed).all()
                if met or solution.iterations >= self.max_iterations or not allowed.all():
                    break
                weights = system.spread(1 / allowed)
                more = weighted(
                    rhs, solution.x, weights, 0.5 / float(np.linalg.norm(weights * rhs))
                )
                solution = replace(more, iterations=solution.iterations + more.iterations)
            return solution

        def weighted(rhs: Floats, guess: Floats | None, weights: Floats, goal: float) -> Solution:
            matrix = operator(lambda x: weights * (system.matrix @ x))
            inverse = operator(lambda residual: apply(residual / weights))
            return iterate(matrix, inverse, weights * rhs, guess, goal)

        def iterate(
            matrix: csr_array | LinearOperator,
            inverse: LinearOperator,
            rhs: Floats,
            guess: Floats | None,
            goal: float,
        ) -> Solution:
            solution = Solution(np.zeros_like(rhs), method=self.name)
            target, residual = goal * np.linalg.norm(rhs), rhs
            shown = monotonic()
            if guess is not None:
                left = rhs - matrix @ guess
                if np.linalg.norm(left) < np.linalg.norm(rhs):
                    solution.x, residual = guess.copy(), left
            with progress(self.name) as task, np.errstate(all="ignore"):

                def count(state: Floats | float) -> None:
                    """`state` is the residual of the present run, or else its iterate."""
                    nonlocal shown
                    solution.iterations += 1
                    if monotonic() > shown + _SECONDS_BETWEEN_REPORTS:
                        left = (
                            residual - size * (matrix @ state) if np.ndim(state) else size * state
                        )
                        relative, shown = np.linalg.norm(left) / np.linalg.norm(rhs), monotonic()
                        task.status = f"iteration {solution.iterations}, residual {relative:.1e}"

                # Each method stops by its own estimate, so go on until the true residual agrees.
                size = np.linalg.norm(residual)
                while size > target and solution.iterations < self.max_iterations:
                    steps = self.max_iterations - solution.iterations
                    rtol = max(0.9 * target / size, 1e-15)
                    solution.x += size * self._run(
                        matrix, residual / size, inverse, rtol, steps, count
                    )
                    residual = rhs - matrix @ solution.x
                    size, before = np.linalg.norm(residual), size
                    if not size < 0.9 * before:
                        break
            return solution

        return solve

    def _run(
        self,
        matrix: Any,
        rhs: Floats,
        inverse: Any,
        rtol: float,
        limit: int,
        count: Callable[..., None],
    ) -> Floats:
        raise NotImplementedError

    def _preconditioner(self, system: LinearSystem) -> Callable[[Floats], Floats]:
        if isinstance(self.inner, Solver):
            if np.iscomplexobj(system.matrix.data) and not self.inner.takes_complex:
                raise SolveError(
                    f"the preconditioner {type(self.inner).__name__} takes real matrices only"
                )
            return self.inner.preconditioner(system)
        if self.inner == "ilu":
            from scipy.sparse.linalg import spilu

            try:
                return spilu(system.matrix.tocsc(), drop_tol=1e-4, fill_factor=10).solve
            except RuntimeError as error:
                raise SolveError(f"the incomplete factors do not exist: {error}") from None
        weights = 1 / _diagonal(system) if self.inner == "jacobi" else 1.0
        return lambda residual: weights * residual


def _diagonal(system: LinearSystem) -> Floats:
    """|diag A|; where that is zero, as for a pressure, the diagonal of the Schur complement."""
    diagonal = np.abs(system.diagonal)
    sizes = system.row_sizes.copy()
    for field in system.fields if len(system.fields) > 1 else ():  # The others have other units.
        sizes[field.rows] = abs(system.matrix[field.rows][:, field.rows]).sum(axis=1)
    missing = diagonal <= 1e-14 * sizes
    if missing.any():
        inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=~missing)
        diagonal[missing] = abs(system.matrix[missing] * system.matrix.T[missing]) @ inverse
    return np.where(diagonal > 0, diagonal, 1.0)


class ConjugateGradients(_Krylov):
    """Conjugate gradients, for symmetric positive definite systems."""

    name = "cg"

    def forecast(self, system: LinearSystem) -> Forecast | None:
        """For Jacobi's method on a compact solid that is held all round, and so soon done."""
        space = system.fields[0].space if len(system.fields) == 1 else None
        if not (isinstance(space, MeshSpace) and self.inner == "jacobi" and system.symmetric):
            return None
        size = system.matrix.shape[0]
        if not space.continuous or space.degree > 2 or space.mesh.dim < 3 or size > _FEW_FOR_JACOBI:
            return None
        if system.fields[0].fixed.mean() < 0.05:
            return None
        diagonal = system.diagonal.real
        # The energy of a constant is small in a part that is loosely held, and negative in a wave.
        # Slivers and contrasts show in the diagonal.
        if not 0 < diagonal.max() < 100 * diagonal.min():
            return None
        if system.matrix.data.real.sum() < 0.03 * diagonal.sum():
            return None
        across = (size / space.copies) ** (1 / space.mesh.dim)
        steps = 3.7 * across * (1.4 if space.degree > 1 or space.shape else 1)
        return Forecast(0.0, 0.5e-9 * system.matrix.nnz + 3e-9 * size + 2e-5, steps)

    def _run(
        self,
        matrix: Any,
        rhs: Floats,
        inverse: Any,
        rtol: float,
        limit: int,
        count: Callable[..., None],
    ) -> Floats:
        from scipy.sparse.linalg import cg

        return cg(matrix, rhs, rtol=rtol, maxiter=limit, M=inverse, callback=count)[0]


class Minres(_Krylov):
    """MINRES, for symmetric systems that may be indefinite."""

    name, takes_complex = "minres", False

    def _run(
        self,
        matrix: Any,
        rhs: Floats,
        inverse: Any,
        rtol: float,
        limit: int,
        count: Callable[..., None],
    ) -> Floats:
        from scipy.sparse.linalg import LinearOperator, minres

        class Reached(Exception):
            pass

        # SciPy's own tests stop early: they go by |A| |x|, and take M to be of size 1.
        scale = np.linalg.norm(inverse @ rhs)
        scaled = LinearOperator(matrix.shape, lambda y: scale * (matrix @ y), dtype=matrix.dtype)

        def watch(y: Floats) -> None:
            count(left := np.linalg.norm(rhs - scaled @ y))
            if left <= rtol:
                raise Reached(y)

        try:
            y = minres(scaled, rhs, rtol=1e-300, maxiter=limit, M=inverse / scale, callback=watch)
            return scale * y[0]
        except Reached as reached:
            return scale * reached.args[0]
        except ValueError as error:
            raise SolveError(f"minres needs a positive definite preconditioner: {error}") from None


class Gmres(_Krylov):
    """Restarted GMRES, for any regular system."""

    name, needs_symmetry = "gmres", False

    def __init__(
        self,
        rtol: float = 1e-8,
        max_iterations: int = 10_000,
        preconditioner: str | Solver = "jacobi",
        restart: int = 100,
    ) -> None:
        if restart < 1:
            raise InputError(f"restart must be at least 1, not {restart}")
        super().__init__(rtol, max_iterations, preconditioner)
        self.restart = restart

    def _run(
        self,
        matrix: Any,
        rhs: Floats,
        inverse: Any,
        rtol: float,
        limit: int,
        count: Callable[..., None],
    ) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        # Preconditioned from the right, GMRES minimises the true residual. With the legacy kind of
        # callback, SciPy counts `maxiter` in single steps and not in restarts.
        product = LinearOperator(matrix.shape, lambda y: matrix @ (inverse @ y), dtype=matrix.dtype)
        y = gmres(
            product,
            rhs,
            rtol=rtol,
            restart=self.restart,
            maxiter=limit,
            callback=count,
            callback_type="legacy",
        )[0]
        return inverse @ y
