"""Factors for each field and each equation that take the units out of A - lambda M.

All is found from small tables with one size for each block. A change of units multiplies the rows
and columns of these tables, and leaves the balanced matrices as they were. A field is given by the
indices of its unknowns, which are those of its equations too.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from geofem_core import LinearSystem
from geofem_core.extend import (
    Floats,
    Indices,
    Numbers,
    copies_of,
    magnitudes_times,
    nodes_of,
    times,
)

_ABSENT = -1e5  # The logarithm that stands for a block of zeros.
_ALIKE = 1e3  # Components whose rows differ by less are taken to have the same units.


def fields_of(stiffness: LinearSystem, mass: LinearSystem) -> list[Indices]:
    """Those that have free unknowns. Components in different units count as separate fields."""
    if not stiffness.fields:
        return [np.arange(len(stiffness.row_sizes))]
    fields: list[Indices] = []
    for field in (field for field in stiffness.fields if len(field.free)):
        rows = np.arange(field.rows.start, field.rows.stop, dtype=np.int32)
        copy = nodes_of(field.space, field.free)[1]
        parts = [part for c in range(copies_of(field.space)) if (part := rows[copy == c]).size]
        sizes = np.array([[np.median(s.row_sizes[p]) for p in parts] for s in (stiffness, mass)])
        fields += [rows] if (sizes.max(axis=1) <= _ALIKE * sizes.min(axis=1)).all() else parts
    return fields


def labels_of(fields: Sequence[Indices]) -> Indices:
    """The field of each unknown."""
    labels = np.empty(sum(map(len, fields)), np.int16)
    for f, rows in enumerate(fields):
        labels[rows] = f
    return labels


def block_sizes(matrix: csr_array, fields: Sequence[Indices]) -> Floats:
    """[f, g]: the sum of |A[i, j]| in a block, if all its rows were like its median one."""
    sizes = np.zeros((len(fields), len(fields)))
    for g, columns in enumerate(fields):
        sums = magnitudes_times(matrix, _within(columns, np.ones(matrix.shape[0])))
        for f, rows in enumerate(fields):
            if (filled := sums[rows][sums[rows] > 0]).size:
                sizes[f, g] = np.median(filled) * filled.size
    return sizes


def uncoupled_sets(sizes: Floats, fields: Sequence[Indices]) -> list[Indices]:
    """The rows of each set of fields that no block joins to the others."""
    from scipy.sparse.csgraph import connected_components

    count, sets = connected_components(sizes > 0, directed=False)
    labels = sets[labels_of(fields)]
    return [np.flatnonzero(labels == label) for label in range(count)]


def scaled_blocks(matrix: csr_array, fields: Sequence[Indices], factors: Numbers) -> csr_array:
    """The matrix with block [f, g] multiplied by factors[f, g]. It shares the indices."""
    labels = labels_of(fields)
    data = matrix.data * factors[np.repeat(labels, np.diff(matrix.indptr)), labels[matrix.indices]]
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def typical_eigenvalues(a: Floats, m: Floats, counts: Floats) -> tuple[float, float]:
    """The least and the greatest |lambda| at which the largest term of det(A - lambda M) changes.

    These are its tropical roots. For one field both are a / m, and for a wave equation in
    first-order form they are the square root of that. The largest term is the best assignment of
    rows to columns, of which each field has a number in proportion to its size.
    """
    from scipy.optimize import linear_sum_assignment

    copies = np.repeat(np.arange(len(counts)), np.ceil(12 * counts / counts.max()).astype(int))
    log_a, log_m = (_logarithms(sizes)[np.ix_(copies, copies)] for sizes in (a, m))

    def largest_term(log_lambda: float) -> tuple[float, int]:
        """The logarithm of its coefficient, and its degree."""
        chosen = linear_sum_assignment(np.maximum(log_a, log_m + log_lambda), maximize=True)
        from_mass = (log_m + log_lambda > log_a)[chosen]
        return np.where(from_mass, log_m[chosen], log_a[chosen]).sum(), from_mass.sum()

    def root_beside(end: tuple[float, int], other: tuple[float, int]) -> float:
        root = 0.0
        while other[1] != end[1]:
            root = (end[0] - other[0]) / (other[1] - end[1])
            if abs((nearer := largest_term(root))[1] - end[1]) >= abs(other[1] - end[1]):
                break
            other = nearer
        return float(np.exp(root))

    low, high = largest_term(-600), largest_term(600)
    if low[1] == high[1]:
        ratios = a[a * m > 0] / m[a * m > 0]
        return (ratios.min(), ratios.max()) if ratios.size else (1.0, 1.0)
    return root_beside(low, high), root_beside(high, low)


def equilibrating_factors(sizes: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Those of the equations and of the fields, with which rows and columns sum to about 1.

    Sinkhorn's iteration may be slow or have no limit. So it starts from Ward's least-squares fit
    of the logarithms, whose result does not depend on units.
    """
    sizes = sizes + np.diag(~(sizes.any(axis=0) & sizes.any(axis=1)))
    f, g = np.nonzero(sizes)
    unit = np.eye(len(sizes))
    fit = np.linalg.lstsq(np.hstack([unit[f], unit[g]]), -np.log(sizes[f, g]))[0]
    rows, columns = np.exp(fit).reshape(2, -1)
    for _ in range(100):
        rows = counts / (sizes @ columns)
        columns = counts / (rows @ sizes)
        if np.abs(rows * (sizes @ columns) / counts - 1).max() < 0.02:
            break
    return rows, columns


def symmetrizing_factors(
    matrices: Sequence[csr_array],
    fields: Sequence[Indices],
    strengths: Floats,
    first: Sequence[int],
) -> Numbers:
    """The factors of the equations that make the matrices Hermitian, if any factors do.

    They are passed on along the strongest couplings, of which `strengths[k, f, g]` has those of
    matrix k. In each set of coupled fields, the one that is earliest in `first` has the factor 1.
    """
    factors = {first[0]: 1.0 + 0j}
    mutual = strengths * strengths.transpose(0, 2, 1)
    while rest := [f for f in first if f not in factors]:
        k, f, g = max(itertools.product(range(len(matrices)), factors, rest), key=mutual.item)
        if mutual[k, f, g] < 1e-29:  # The blocks are round-off at most.
            factors[rest[0]] = 1.0
            continue
        z = _within(fields[g], np.random.default_rng(0).standard_normal(matrices[k].shape[0]))
        block, mirrored = times(matrices[k], z)[fields[f]], (matrices[k].T @ z).conj()[fields[f]]
        ratio = np.linalg.norm(block) / np.linalg.norm(mirrored)
        ratio *= np.sign(np.vdot(block, mirrored)) or 1.0
        factors[g] = factors[f] * (1.0 if abs(ratio - 1) < 1e-13 else ratio)
    ordered = np.array([factors[f] for f in range(len(fields))])
    return ordered.real if (abs(ordered.imag) <= 1e-13 * abs(ordered)).all() else ordered


def even_sizes(gains: Floats) -> Floats:
    """Sizes d of the fields with G d <= 2 rho d, where G has the norms of an operator's blocks.

    With each field measured in its size, no block is far larger than the spectral radius rho.
    """
    radius = np.abs(np.linalg.eigvals(gains)).max()
    sizes = np.ones(len(gains))
    for _ in range(4 * len(gains) if radius else 0):
        sizes = 1 + gains @ sizes / (2 * radius)
    return sizes


def _logarithms(sizes: Floats) -> Floats:
    return np.log(sizes, out=np.full(sizes.shape, _ABSENT), where=sizes > 0)


def _within(rows: Indices, vector: Floats) -> Floats:
    part = np.zeros(len(vector))
    part[rows] = vector[rows]
    return part
