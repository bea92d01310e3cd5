"""The pencil A - lambda M in balanced units, and what kind of eigenproblem it poses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from geofem_core import LinearSystem, SolveError
from geofem_core.extend import Floats, Indices, Numbers, magnitudes_times, submatrix, times

from .balancing import (
    block_sizes,
    equilibrating_factors,
    fields_of,
    labels_of,
    scaled_blocks,
    symmetrizing_factors,
    typical_eigenvalues,
    uncoupled_sets,
)
from .definiteness import has_positive_curvature, is_positive_definite

_QUICK_STEPS = 200  # Conjugate gradients need fewer for the mass matrix of any usual element.
_AT_REST = 1e-7  # Of the largest entry of a mode, in balanced units.


class UnreliableError(SolveError):
    """The eigenpairs cannot be trusted, though another shift or method may do better."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """Eigenvalues, their vectors as columns, and the shift from which each was found."""

    values: Numbers
    vectors: Numbers
    shifts: Numbers

    def __getitem__(self, chosen: Indices) -> "Pairs":
        return Pairs(self.values[chosen], self.vectors[:, chosen], self.shifts[chosen])

    def nearest(self, target: complex, count: int) -> "Pairs":
        """Nearest first. Of two that are equally near, the one above or to the right is first."""
        values = self.values
        # |lambda - t| - |t|, in a form that keeps its digits for a target that is far away.
        squares = (values.conj() * (values - 2 * target)).real
        keys = squares / (np.abs(values - target) + abs(target) + 1e-300)
        keys -= 1e-8 * (values.real + values.imag / 2)
        return self[np.argsort(keys, kind="stable")[:count]]


class Pencil:
    """R A C - lambda R M C, where R and C have one factor for each field.

    Attributes:
        stiffness: R A C.
        mass: R M C.
        fields: The rows of each field, or of each of its components if their units differ.
        labels: The field of each row.
        rows: The diagonal of R, by field.
        columns: The diagonal of C, by field.
        scale: The typical eigenvalue of a single cell, in the field where that is least.
        top_scale: The same, in the field where that is greatest.
        hermitian: Whether both matrices are, once each equation has a suitable factor.
    """

    def __init__(self, stiffness: LinearSystem, mass: LinearSystem, near: complex | None) -> None:
        self.stiffness, self.mass, self.size = stiffness, mass, mass.matrix.shape[0]
        self.fields = fields_of(stiffness, mass)
        self.labels = labels_of(self.fields)
        self.rows: Numbers = np.ones(1)
        self.columns: Floats = np.ones(1)
        self._has_negative_mass = bool((mass.diagonal.real[self.massive] < 0).any())
        self._uncoupled = self.fields
        if len(self.fields) > 1:
            self._balance(abs(near or 0))
        else:
            self.scale = self.top_scale = float(np.median(self._row_ratios())) or 1.0
            self.hermitian = self._is_hermitian(self.rows, self.columns)

    def by_row(self, of_fields: Numbers) -> Numbers:
        """One number for each field, repeated for its rows."""
        return np.asarray(of_fields[self.labels])

    def shifted(self, shift: complex) -> LinearSystem:
        """A - shift M."""
        if not shift:
            return self.stiffness
        return replace(self.stiffness, matrix=self.stiffness.matrix - shift * self.mass.matrix)

    @cached_property
    def massive(self) -> Indices:
        """A mask of the rows with mass.

        A basis function that vanishes where the mass lies, as on a boundary, may leave round-off
        in its row, and the square of that on the diagonal. A light material leaves both alike.
        """
        sizes = self.mass.row_sizes
        largest = self.by_row(np.array([sizes[rows].max() for rows in self.fields]))
        round_off = (sizes < 1e-13 * largest) & (np.abs(self.mass.diagonal) < 1e-8 * sizes)
        return np.asarray((sizes > 0) & ~round_off)

    @cached_property
    def weighed(self) -> Indices:
        """A mask of the columns with mass. They need not be those rows, as in a fission source."""
        if self.hermitian:
            return self.massive
        round_off = ~self.massive & (self.mass.row_sizes > 0)
        return np.asarray((_magnitudes(self.mass.matrix).T @ self.massive > 0) & ~round_off)

    @cached_property
    def self_adjoint(self) -> bool:
        """Whether it is Hermitian with a semidefinite mass, so that all eigenvalues are real."""
        diagonal = self.mass.diagonal.real[self.massive]
        if not self.hermitian or self._has_negative_mass or not (diagonal > 0).all():
            return False
        matrix = self.mass.matrix
        if not self.massive.all():
            matrix = submatrix(matrix, np.flatnonzero(self.massive))
        if (verdict := has_positive_curvature(matrix, _QUICK_STEPS, 1e-11)) is not None:
            return verdict
        raised = csr_array(matrix + diags_array(1e-11 * diagonal))
        return is_positive_definite(raised, self.stiffness.fields, 10 * _QUICK_STEPS)

    @property
    def has_smallest(self) -> bool:
        """Whether it is self-adjoint with no multipliers, so that a shift can lie below all."""
        return self.self_adjoint and bool((self.stiffness.diagonal.real[~self.massive] > 0).all())

    @property
    def is_first_order_form(self) -> bool:
        """Whether a field has mass and no term of its own, as u has in lambda u = w."""
        diagonal = self.stiffness.diagonal
        bare = (self.massive[rows].all() and not diagonal[rows].any() for rows in self.fields)
        return len(self.fields) > 1 and any(bare)

    @cached_property
    def largest_scale(self) -> float:
        """The typical eigenvalue of the stiffest or lightest cell."""
        return max(self.top_scale, float(self._row_ratios().max()))

    def natural_sizes(self) -> Floats:
        """How large each unknown is beside the others of its field, for the same mass."""
        sizes = np.ones(self.size)
        for rows in self.fields:
            diagonal = self.mass.diagonal[rows].real
            if (diagonal > 0).all() and self.massive[rows].all():
                sizes[rows] = np.sqrt(np.median(diagonal) / diagonal)
        return sizes

    def infinite(self, pairs: Pairs) -> Indices:
        """A mask of those whose M x is round-off alone, so that their true value is infinite."""
        mask = np.abs(pairs.values) > 1e3 * self.scale
        if mask.any():
            m, vectors = self.mass.matrix, pairs.vectors[:, mask]
            terms = _magnitudes(m) @ np.abs(vectors)
            mask[mask] = np.abs(m @ vectors).max(axis=0) <= 1e-12 * terms.max(axis=0)
        return np.asarray(mask)

    def orthonormal(self, vectors: Numbers) -> Numbers:
        """Gram-Schmidt in the inner product of the mass, by Cholesky factors."""
        try:
            overlap = np.linalg.cholesky(vectors.conj().T @ (self.mass.matrix @ vectors))
        except np.linalg.LinAlgError:
            raise UnreliableError("some of the modes that were found have no mass") from None
        return np.asarray(vectors @ np.linalg.inv(overlap).conj().T)

    def modes(self, vectors: Numbers) -> Numbers:
        """The vectors in the problem's own units, as columns.

        Uncoupled fields have no common unit, so what is round-off here could be large there. In a
        mode that leaves such fields at rest, they are set to zero.
        """
        modes = self.by_row(self.columns)[:, None] * vectors
        if len(self._uncoupled) > 1:
            peaks = np.array([np.abs(vectors[rows]).max(axis=0) for rows in self._uncoupled])
            for rows, at_rest in zip(self._uncoupled, peaks < _AT_REST * peaks.max(0), strict=True):
                modes[np.ix_(rows, at_rest)] = 0
        return np.asarray(modes)

    def _row_ratios(self) -> Floats:
        return np.asarray(
            self.stiffness.row_sizes[self.massive] / self.mass.row_sizes[self.massive]
        )

    def _balance(self, near: float) -> None:
        matrices, fields = (self.stiffness.matrix, self.mass.matrix), self.fields
        counts = np.array([len(rows) for rows in fields], float)
        a, m = (block_sizes(matrix, fields) for matrix in matrices)
        self._uncoupled = uncoupled_sets(a + m, fields)
        self.scale, self.top_scale = typical_eigenvalues(a, m, counts)
        both = np.array([a, max(near, self.scale) * m])
        rows, columns = equilibrating_factors(both.sum(axis=0), counts)
        massive_first = np.argsort(m.diagonal() == 0, kind="stable").tolist()
        turns = symmetrizing_factors(
            matrices, fields, both * np.outer(rows, columns), massive_first
        )
        alike = _power_of_two(np.sqrt(rows * columns / np.abs(turns)))
        # In some units a coupling that acts one way is below round-off, yet it shapes the modes.
        mutual = ((both > 0) == (both > 0).transpose(0, 2, 1)).all()
        self.hermitian = bool(mutual) and self._is_hermitian(alike * turns, alike)
        if self.hermitian:
            self.rows, self.columns = alike * turns, alike
        else:
            self.rows, self.columns = _power_of_two(rows), _power_of_two(columns)
        factors = np.outer(self.rows, self.columns)
        self.stiffness, self.mass = (
            replace(system, matrix=scaled_blocks(system.matrix, fields, factors))
            for system in (self.stiffness, self.mass)
        )

    def _is_hermitian(self, rows: Numbers, columns: Floats) -> bool:
        return all(
            _is_hermitian(system, self.by_row(rows), self.by_row(columns), self.fields)
            for system in (self.stiffness, self.mass)
        )


def _is_hermitian(
    system: LinearSystem, rows: Numbers, columns: Floats, fields: Sequence[Indices]
) -> bool:
    """Whether R A C equals its adjoint to round-off, with each field on its own scale."""
    matrix, x = system.matrix, np.random.default_rng(0).uniform(1, 2, len(rows))
    gaps = np.abs(rows * times(matrix, columns * x) - columns * (matrix.T @ (rows * x)).conj())
    sums = magnitudes_times(matrix, columns) if len(fields) > 1 else system.row_sizes
    sizes = np.abs(rows) * sums
    for field in fields:  # A row may be round-off alone.
        if (filled := sizes[field][sizes[field] > 0]).size:
            sizes[field] = np.maximum(sizes[field], 1e-3 * np.median(filled))
    # A weak loss shows on the diagonal, where no round-off hides it.
    losses = np.abs((rows * system.diagonal * columns).imag)
    return bool((gaps <= 1e-11 * sizes).all() and (losses <= 4e-15 * sizes).all())


def _magnitudes(matrix: csr_array) -> csr_array:
    """SciPy's abs would sort the indices in place, which other matrices may share."""
    return csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def _power_of_two(factors: Floats) -> Floats:
    """Scaling by these rounds nothing."""
    return np.asarray(np.exp2(np.rint(np.log2(factors))))
