"""Eigenvalues of A x = lambda M x, from those of the shifted inverse (A - s M)^-1 M.

Both matrices have their constrained rows taken out, so these add no false modes. The pencil is
balanced, its pairs are found by dense matrices or in Krylov spaces, and they are checked. Pairs
that fail the checks are sought again from another shift.
"""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import magnitudes_times, times
from ..components.registry import Choice, name_of
from ..constraints.partition import DofPartition
from ..errors import InputError, SingularError, SolveError
from ..linear_algebra.solution import Solution
from ..linear_algebra.solver import Solver
from ..null_spaces.open_constants import OpenConstant, open_constants, pins_of
from ..runtime.threads import quiet_blas
from .balancing import block_sizes, scaled_blocks
from .deflation import GeneralSearch, SelfAdjointSearch
from .dense_spectrum import dense_pairs
from .eigenpair_checks import disagreement, largest_residual, require_rayleigh_quotients
from .eigensolver import Eigensolver
from .pencil import Pairs, Pencil, UnreliableError
from .shifts import Inverse, NoLowerBoundError, inverse_at, inverse_below_all, shifts_around

_MOST_DENSE = 200
_MOST_DENSE_AS_LAST_RESORT = 1500
_SOLVES = 100  # About so many right-hand sides are to come.
_MOST_RESIZINGS = 6


def modes(
    matrices: list[csr_array],
    partition: DofPartition,
    solver: Solver,
    eigensolver: Choice[Eigensolver] | None,
    count: int,
    near: complex | None,
) -> tuple[Numbers, list[Solution]]:
    """For A and M over all unknowns. A constant that both ignore, as in a pressure, is left out.

    The list of `matrices` is emptied, so that their memory is free for the factors.
    """
    partition.team.refuse("eigenvalues")
    if not partition.free.size or not matrices[1].data.any():
        raise InputError("there is no unknown that is free and has a mass")
    constants = _ignored_constants(matrices, partition)
    partition = partition.pinned(pins_of(constants))
    pencil = Pencil(
        partition.system(matrices.pop(0), _SOLVES), partition.system(matrices.pop()), near
    )
    spectrum = _Spectrum(pencil, solver, count, near)
    pairs, found = spectrum.pairs(), []
    for index in (order := np.argsort(pairs.values)):
        x = partition.extended(_of_unit_mass(pencil, pairs.vectors[:, index]), partition.values)
        for constant in constants:
            x = constant.removed_from(x)
        found.append(Solution(x, spectrum.iterations, spectrum.method, spectrum.residual))
    return pairs.values[order], found


def _ignored_constants(
    matrices: Sequence[csr_array], partition: DofPartition
) -> list[OpenConstant]:
    with suppress(SolveError):
        if not open_constants(partition, partition.system(matrices[1])):
            return []
    # Each block is brought to size 1, so that neither matrix is lost in the other's round-off.
    fields = [np.arange(*ends) for ends in itertools.pairwise(partition.starts)]
    sizes = [block_sizes(matrix, fields) for matrix in matrices]
    a, m = (
        scaled_blocks(matrix, fields, 1 / np.where(size > 0, size, 1))
        for matrix, size in zip(matrices, sizes, strict=True)
    )
    return open_constants(partition, partition.system(a + np.pi * m))


def _of_unit_mass(pencil: Pencil, y: Numbers) -> Numbers:
    """The mode in the problem's own units. If x^H M x vanishes, its largest entry is 1."""
    rows, columns, m = pencil.by_row(pencil.rows), pencil.by_row(pencil.columns), pencil.mass
    y = y / (columns * y)[np.abs(columns * y).argmax()]
    x = columns * y
    mass = abs(np.vdot(x, times(m.matrix, y) / rows))
    if pencil.self_adjoint or mass > 1e-12 * abs(x / rows) @ magnitudes_times(m.matrix, abs(y)):
        x = x / np.sqrt(mass)
    return np.asarray(x)


class _Spectrum:
    """
    Attributes:
        method: The linear solver that ran.
        residual: The largest |A x - lambda M x| of the result, relative to the sizes of its terms.
    """

    def __init__(self, pencil: Pencil, solver: Solver, count: int, near: complex | None) -> None:
        self._pencil, self._solver, self._count = pencil, solver, count
        self._tolerance = max(1e-6, 100 * solver.rtol)
        self._target: complex | None = near or 0.0  # None stands for the smallest.
        if near is None and pencil.has_smallest:
            self._target = None
        elif near is not None and (pencil.self_adjoint or not near.imag):
            self._target = float(near.real)
        self.method, self.iterations, self.residual = "dense", 0, 0.0

    def pairs(self) -> Pairs:
        """Those that are wanted, in any order."""
        size, rank = self._pencil.size, np.count_nonzero(self._pencil.massive)
        if not 1 <= self._count <= rank:
            with_mass = " with mass" if rank < size else ""
            raise InputError(f"count must be 1 to {rank}, the number of free unknowns{with_mass}")
        try:
            if size > _MOST_DENSE and 3 * self._count + 20 <= rank:
                try:
                    with quiet_blas():
                        return self._iterated()
                except (UnreliableError, NoLowerBoundError):
                    if size > _MOST_DENSE_AS_LAST_RESORT:
                        raise
            return self._dense()
        except SingularError:
            raise SingularError(
                "the eigenvalues are not determined: some function gives zero in both the terms "
                "and the mass. Look for a missing boundary condition or term, or a pair of spaces "
                "that is not stable."
            ) from None

    def _dense(self) -> Pairs:
        pencil, target, count = self._pencil, self._target, self._count
        self.method, self.iterations = "dense", 0

        def wanted(pairs: Pairs) -> Pairs:
            if target is None:
                return pairs[np.argsort(pairs.values)[:count]]
            return pairs.nearest(target, count)

        def twice(sizes: Floats) -> tuple[Pairs, Numbers]:
            first, second = (dense_pairs(pencil, target, count, sizes, seed) for seed in range(2))
            return wanted(first), second.values

        if pencil.self_adjoint:
            return self._checked(wanted(dense_pairs(pencil, target, count, np.ones(pencil.size))))
        return self._checked(self._reproduced(twice))

    def _iterated(self) -> Pairs:
        pencil, solver = self._pencil, self._solver
        if self._target is None:
            inverse = inverse_below_all(pencil, solver)
            return self._nearest(inverse, inverse.shift)
        failures = []
        for shift in shifts_around(pencil, self._target):
            try:
                return self._nearest(inverse_at(pencil, solver, shift), self._target)
            except SolveError as error:
                failures.append(type(error)(*error.args))  # Its traceback would keep the factors.
        raise next((f for f in failures if not isinstance(f, SingularError)), failures[0])

    def _nearest(self, inverse: Inverse, target: complex) -> Pairs:
        pencil, count = self._pencil, self._count

        def twice(sizes: Floats) -> tuple[Pairs, Numbers]:
            first, second = (GeneralSearch(pencil, inverse, sizes, seed) for seed in range(2))
            pairs = first.nearest(target, count)
            second.extend(len(first.values))
            return pairs, second.values

        if pencil.self_adjoint:
            pairs = SelfAdjointSearch(pencil, inverse).nearest(target, count)
            if len(pencil.fields) > 1 or not pencil.massive.all():
                pairs = self._purified(pairs, inverse)
        else:
            pairs = self._reproduced(twice)
        self.method, self.iterations = inverse.method or name_of(self._solver), inverse.iterations
        try:
            return self._checked(pairs)
        except UnreliableError:
            if not pencil.self_adjoint:
                raise
        return self._checked(self._purified(pairs, inverse))

    def _purified(self, pairs: Pairs, inverse: Inverse) -> Pairs:
        """Lanczos's method cannot see errors without mass. Inverse iteration removes them."""
        pencil = self._pencil
        for _ in range(2):
            if largest_residual(pencil, pairs) < 1e-3 * self._tolerance:
                break
            pairs = pairs.nearest(inverse.shift, self._count)
            images = [inverse(times(pencil.mass.matrix, x)) for x in pairs.vectors.T]
            pairs = replace(pairs, vectors=pencil.orthonormal(np.column_stack(images)))
        return pairs

    def _reproduced(self, twice: Callable[[Floats], tuple[Pairs, Numbers]]) -> Pairs:
        """The pairs on which two runs agree.

        Modes that grow by many orders across the domain, as under strong convection, have
        ill-conditioned values unless each unknown is measured by how large the modes are there.
        """
        pencil, sizes, tries = self._pencil, self._pencil.natural_sizes(), []
        for _ in range(_MOST_RESIZINGS):
            pairs, again = twice(sizes)
            tries.append((disagreement(pencil, pairs, again), pairs))
            if tries[-1][0] <= 0.1 * self._tolerance:
                break
            sizes = sizes * _envelope(pencil, pairs.vectors / sizes[:, None])
        share, pairs = min(tries, key=lambda tried: tried[0])
        if not share <= 10 * self._tolerance:
            raise UnreliableError(
                f"the eigenvalues are too sensitive to round-off: two runs differ by {share:.1e} "
                "of their size. The operator is far from normal, as under strong convection, or "
                "the count exceeds the number of finite eigenvalues."
            )
        return pairs

    def _checked(self, pairs: Pairs) -> Pairs:
        pencil, values, vectors = self._pencil, pairs.values, pairs.vectors
        if pencil.hermitian and (abs(values.imag) <= 1e-8 * abs(values - pairs.shifts)).all():
            values = values.real
        if not values.imag.any():
            values = values.real
            if np.iscomplexobj(vectors) and not vectors.imag.any():
                vectors = vectors.real
        pairs = Pairs(values, vectors, pairs.shifts)
        if pencil.infinite(pairs).any():
            raise UnreliableError("the count exceeds the number of finite eigenvalues")
        self.residual = largest_residual(pencil, pairs)
        if not self.residual <= self._tolerance:
            raise UnreliableError(
                f"the eigenvalues did not converge: the residual is {self.residual:.1e}. "
                "They may lie too far apart for one shift, or too far from it; ask for fewer, with "
                "a near close to them."
            )
        if pencil.self_adjoint:
            require_rayleigh_quotients(pencil, pairs, self._tolerance)
        return pairs


def _envelope(pencil: Pencil, vectors: Numbers) -> Floats:
    """How large the vectors are around each unknown, down to what round-off lets one tell."""
    peaks = (np.abs(vectors) / np.abs(vectors).max(axis=0)).max(axis=1)
    system = pencil.stiffness
    around = magnitudes_times(system.matrix, peaks) / np.maximum(system.row_sizes, 1e-300)
    return np.asarray(peaks + around + 1e-14)
