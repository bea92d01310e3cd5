"""Eigenvalues of A x = lambda M x near a shift s, by ARPACK on (A - s M)^-1 M.

Both matrices have their constrained rows taken out, so these add no false modes. Any linear solver
serves for the inverse. The smallest eigenvalues are those nearest to a shift below them all.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Numbers
from ..data.matrices import times
from ..errors import InputError, SolveError
from ..interfaces.linear_system import LinearSystem
from ..interfaces.solution import LinearSolve, Solution
from ..interfaces.solver import Solver
from ..limits import require_memory
from ..progress import progress
from ..registry import name_of
from ..systems.nullspace import Constant, open_constants, pins_of
from ..systems.split import Split
from ..threads import quiet_blas
from .definiteness import has_positive_curvature, has_positive_pivots

_MOST_DENSE = 200
_SOLVES = 100  # About so many right-hand sides are to come.
_SAFE_SHIFT = 1e-6  # Of the typical eigenvalue.
_ROUGH = 1e-4  # Enough to tell whether the next eigenvalue is among those wanted.
_MOST_FOR_INERTIA = 20_000  # Beyond 2D. Above this, factors would cost more than the eigenvalues.


def modes(
    matrices: list[csr_array],
    split: Split,
    names: Sequence[str],
    solver: Solver,
    count: int,
    near: complex | None,
) -> tuple[Numbers, list[Solution]]:
    """For A and M over all unknowns. A constant that both ignore, as in a pressure, is left out.

    The list of `matrices` is emptied, so that their memory is free for the factors.
    """
    split.team.refuse("eigenvalues")
    if not split.free.size or not matrices[1].data.any():
        raise InputError("there is no unknown that is free and has a mass")
    constants = _ignored_constants(matrices, split, names)
    split = split.pinned(pins_of(constants))
    spectrum = _Spectrum(
        split.system(matrices.pop(0), _SOLVES), split.system(matrices.pop()), solver
    )
    (values, vectors), found = spectrum.pairs(count, near), []
    for y in vectors.T:
        x = split.extended(y, split.values)
        for constant in constants:
            x = constant.removed_from(x)
        found.append(Solution(x, spectrum.iterations, spectrum.method, spectrum.residual))
    return values, found


def _ignored_constants(
    matrices: Sequence[csr_array], split: Split, names: Sequence[str]
) -> list[Constant]:
    with suppress(SolveError):
        if not open_constants(split, split.system(matrices[1]), names):
            return []
    a, m = (np.abs(matrix.data).sum() or 1.0 for matrix in matrices)
    return open_constants(split, split.system(matrices[0] / a + matrices[1] / m), names)


class _Spectrum:
    """
    Attributes:
        method: The linear solver that ran.
        residual: The largest |A x - lambda M x| of the result, relative to the sizes of its terms.
    """

    def __init__(self, stiffness: LinearSystem, mass: LinearSystem, solver: Solver) -> None:
        self._system, self._solver = stiffness, solver
        self._a, self._m = stiffness.matrix, mass.matrix
        weights, diagonal = mass.diagonal, stiffness.diagonal
        self._rank = int(np.count_nonzero(mass.row_sizes))
        if not self._rank:
            raise InputError("the mass is zero on all unknowns that are free")
        self._hermitian = stiffness.symmetric and mass.symmetric and (weights.real >= 0).all()
        self._constrained = bool(((weights == 0) & (diagonal.real <= 0)).any())
        has_mass = mass.row_sizes > 0
        self._scale = (
            float(np.median(stiffness.row_sizes[has_mass] / mass.row_sizes[has_mass])) or 1.0
        )
        self.method, self.iterations, self.residual = "dense", 0, 0.0

    def pairs(self, count: int, near: complex | None) -> tuple[Numbers, Numbers]:
        """The eigenvalues in ascending order, and vectors of unit mass as columns."""
        if not 1 <= count <= self._rank:
            raise InputError(f"count must be 1 to {self._rank}, the number of free unknowns")
        if self._hermitian and near is not None:
            near = near.real
        size = self._a.shape[0]
        if size <= _MOST_DENSE or 3 * count + 20 > self._rank:
            values, vectors = self._dense()
            if len(values) < count:
                raise InputError(f"there are {len(values)} finite eigenvalues only")
        else:
            with quiet_blas():
                values, vectors = self._iterated(count, *self._shift_and_solve(near))
        if near is None:
            chosen = np.argsort(
                values if self._hermitian and not self._constrained else np.abs(values)
            )[:count]
        else:
            chosen = np.argsort(np.abs(values - near))[:count]
        chosen = chosen[np.argsort(values[chosen])]
        vectors = vectors[:, chosen]
        return self._checked(
            values[chosen], self._orthonormal(vectors) if self._hermitian else vectors
        )

    def _dense(self) -> tuple[Numbers, Numbers]:
        from scipy.linalg import eig, eigh

        require_memory(100 * self._a.shape[0] ** 2, "so many eigenvalues")
        a, m = self._a.toarray(), self._m.toarray()
        if self._hermitian and self._rank == len(m):
            with suppress(np.linalg.LinAlgError):
                return eigh(a, m)
        values, vectors = eig(a, m)
        finite = np.abs(values) < 1e7 * self._scale
        if self._hermitian and np.isrealobj(a) and np.isrealobj(m):
            # Round-off can turn a double eigenvalue into a conjugate pair.
            vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
        return (values.real if self._hermitian else values)[finite], vectors[:, finite]

    def _shift_and_solve(self, near: complex | None) -> tuple[complex, LinearSolve]:
        if near is None and self._hermitian and not self._constrained:
            return self._below_all()
        # A little aside, as a shift that is an eigenvalue itself makes the matrix singular.
        shift = -_SAFE_SHIFT * self._scale if near is None else near
        shift -= 1e-7 * (abs(shift) + 1e-2 * self._scale)
        return shift, self._solver.checked(self._shifted(shift))

    def _below_all(self) -> tuple[float, LinearSolve]:
        """A shift below all eigenvalues, and the solve with it.

        Zero is best for a part that is held: a slender one has its lowest eigenvalues many orders
        below `scale`, and from any farther off they would look alike.
        """
        held = any(field.fixed.any() for field in self._system.fields)
        for share in (0.0, 1e-10) if held else ():
            if solve := self._if_definite(-share * self._scale):
                return -share * self._scale, solve
        shift = -_SAFE_SHIFT * self._scale
        while (solve := self._if_definite(shift)) is None:
            shift *= 4
            if shift < -1e8 * self._scale:
                raise InputError("the eigenvalues have no lower bound; give near")
        return shift, solve

    def _if_definite(self, shift: float) -> LinearSolve | None:
        """The solver's own pivots or iterations mostly tell. A random load meets every mode."""
        system, solve, probe = self._shifted(shift), None, None
        diagonal = system.diagonal.real
        if not (diagonal > 0).all():
            return None
        with suppress(SolveError):
            solve = self._solver.checked(system)
            probe = solve(
                np.sqrt(diagonal) * np.random.default_rng(0).standard_normal(len(diagonal))
            )
        if -shift < _SAFE_SHIFT * self._scale:
            # A mode too near the shift would leave the solves few digits, and iterations none.
            if probe is None:
                return None
            energy, mass = (
                np.vdot(probe.x, times(b, probe.x)).real for b in (system.matrix, self._m)
            )
            if not energy > (1e-6 if probe.iterations else 1e-11) * self._scale * mass:
                return None
        if probe is not None and probe.definite is not None:
            return solve if probe.definite else None
        dim = max(getattr(getattr(f.space, "mesh", 0), "dim", 1) for f in system.fields)
        factors = dim <= 2 or len(diagonal) <= _MOST_FOR_INERTIA
        if not (has_positive_pivots if factors else has_positive_curvature)(system.matrix):
            return None
        return solve or self._solver.checked(system)

    def _shifted(self, shift: complex) -> LinearSystem:
        if not shift:
            return self._system
        return LinearSystem(csr_array(self._a - shift * self._m), self._system.fields, _SOLVES)

    def _iterated(self, count: int, shift: complex, solve: LinearSolve) -> tuple[Numbers, Numbers]:
        """A Krylov space may miss copies of a multiple eigenvalue, so the rest is searched too."""

        def inverse(rhs: Numbers) -> Numbers:
            solution = solve(rhs)
            self.method = solution.method or name_of(self._solver)
            self.iterations = solution.iterations
            return solution.x

        values, vectors = self._arpack(inverse, count, shift, np.zeros((self._a.shape[0], 0)))
        for _ in range(count if self._hermitian else 0):
            farthest = np.sort(np.abs(values - shift))[count - 1]
            rough, _ = self._arpack(inverse, 1, shift, vectors, _ROUGH)
            if abs(rough[0] - shift) > farthest * (1 + 10 * _ROUGH):
                break
            value, vector = self._arpack(inverse, 1, shift, vectors)
            if abs(value[0] - shift) >= farthest * (1 - 1e-8):
                break
            values, vectors = np.append(values, value), np.hstack([vectors, vector])
        return values, vectors

    def _arpack(
        self,
        inverse: Callable[[Numbers], Numbers],
        count: int,
        shift: Any,
        known: Numbers,
        tolerance: float = 1e-10,
    ) -> tuple[Numbers, Numbers]:
        """The pairs nearest to the shift, among the vectors that are M-orthogonal to `known`."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

        a, m, size = self._a, self._m, self._a.shape[0]
        dtype, duals = np.result_type(a.dtype, m.dtype, shift), (m @ known).conj().T
        start = np.random.default_rng(known.shape[1]).standard_normal(size).astype(dtype)
        options = {
            "k": count,
            "v0": start,
            "tol": tolerance,
            "maxiter": 300,
            "ncv": min(max(2 * count + 1, 12 if tolerance == _ROUGH else 20), size),
        }

        # ARPACK's test is absolute for tiny eigenvalues, so it gets those of scale / (lambda - s).
        def deflated(rhs: Numbers) -> Numbers:
            x = self._scale * inverse(rhs)
            return (
                np.asarray(x - np.einsum("ik,k", known, np.einsum("ki,i", duals, x)))
                if known.size
                else x
            )

        try:
            with progress("eigenvalues"):
                if not self._hermitian:
                    turned = LinearOperator(a.shape, lambda x: deflated(m @ x), dtype=dtype)
                    reciprocals, vectors = eigs(turned, **options)
                    return shift + self._scale / reciprocals, vectors
                operator = LinearOperator(a.shape, deflated, dtype=dtype)
                weigh = LinearOperator(a.shape, lambda x: times(m, x), dtype=dtype)
                values, vectors = eigsh(
                    a.astype(dtype, copy=False), M=weigh, sigma=0.0, OPinv=operator, **options
                )
        except ArpackError as error:
            raise SolveError(
                f"the eigenvalues did not converge ({error}); try another near"
            ) from None
        return shift + self._scale * values, self._orthonormal(vectors)

    def _orthonormal(self, vectors: Numbers) -> Numbers:
        """The methods for general matrices leave the vectors of a multiple eigenvalue oblique."""
        try:
            overlap = np.linalg.cholesky(vectors.conj().T @ (self._m @ vectors))
        except np.linalg.LinAlgError:
            raise SolveError("the mass is not positive on the modes that were found") from None
        return np.asarray(vectors @ np.linalg.inv(overlap).conj().T)

    def _checked(self, values: Numbers, vectors: Numbers) -> tuple[Numbers, Numbers]:
        peaks = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
        vectors = vectors / peaks
        if not (values.imag.any() or vectors.imag.any()):
            values, vectors = values.real, vectors.real
        images = self._m @ vectors
        gaps = np.linalg.norm(self._a @ vectors - values * images, axis=0)
        sizes = np.linalg.norm(self._system.row_sizes[:, None] * vectors, axis=0)
        self.residual = float(
            (gaps / (sizes + np.abs(values) * np.linalg.norm(images, axis=0) + 1e-300)).max()
        )
        if not self.residual <= max(1e-6, 100 * self._solver.rtol):
            raise SolveError(
                f"the eigenvalues did not converge: the residual is {self.residual:.1e}. Is the "
                "mass positive, and the count below the number of eigenvalues?"
            )
        return values, vectors / np.sqrt(np.abs((vectors.conj() * images).sum(axis=0)))
