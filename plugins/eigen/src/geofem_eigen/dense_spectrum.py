"""The eigenpairs of a small pencil, each to its own relative accuracy, by LAPACK.

The eigenvalues theta = 1 / (lambda - s) of T = (A - s M)^-1 M come with errors of round-off times
|T|. So one shift s gives those within some orders of magnitude of the nearest, and the others are
taken in rings around zero, each from a shift farther out. An infinite eigenvalue has
theta = 0 for every shift, and so lies in no ring.
"""

import warnings

import numpy as np

from geofem_core import InputError
from geofem_core.extend import Floats, Numbers, SingularError, require_memory

from .balancing import even_sizes
from .definiteness import has_positive_pivots
from .pencil import Pairs, Pencil

_REACH = 1e5  # |T| / |theta|, up to which an eigenvalue is taken.


def dense_pairs(
    pencil: Pencil, target: complex | None, count: int, sizes: Floats, seed: int = 0
) -> Pairs:
    """Enough to include those nearest to the target, or with no target the smallest.

    Each unknown is measured in its `sizes`. Another `seed` gives other round-off.
    """
    require_memory(100 * pencil.size**2, "so many eigenvalues")
    massive, rings, passed = pencil.weighed, [], 0
    loads = pencil.mass.matrix.toarray()[:, massive] * pencil.massive[:, None]
    loads = _square_root(loads, massive) if pencil.self_adjoint else loads * sizes[massive]
    # The odd factors keep the shifts away from eigenvalues that are round numbers.
    offset = 1e-9 * pencil.scale * (0.937 + 0.319 * seed)
    while passed < loads.shape[1] and offset < 1e9 * pencil.largest_scale:
        pairs, reach = _pairs_from(pencil, -offset, loads, sizes)
        if pairs is None or reach < 100 * offset:
            offset *= 13
            continue
        distances = np.abs(pairs.values)
        radius = _in_a_gap(distances, min(reach / 2, 1e13 * pencil.largest_scale))
        ring = np.argsort(distances)[passed : np.count_nonzero(distances < radius)]
        rings.append(pairs[ring][~pencil.infinite(pairs[ring])])
        passed, offset = passed + len(ring), 0.937 * radius
        values = np.hstack([ring.values for ring in rings])
        if len(values) >= count and _are_all_inside(pencil, values, radius, target, count):
            break
    if not rings:
        raise SingularError("the shifted matrix is singular")
    if (total := sum(len(ring.values) for ring in rings)) < count:
        raise InputError(f"there are {total} finite eigenvalues only")
    pairs = Pairs(
        np.hstack([ring.values for ring in rings]),
        np.hstack([ring.vectors for ring in rings]),
        np.hstack([ring.shifts for ring in rings]),
    )
    if pencil.self_adjoint:
        # The errors of a vector lie mostly along those that are nearer, so this order removes them.
        pairs = Pairs(pairs.values, pencil.orthonormal(pairs.vectors), pairs.shifts)
    return pairs


def independent_pairs(matrix: Numbers) -> tuple[Numbers, Numbers]:
    """The eigenpairs of a general matrix, with orthonormal vectors for a multiple eigenvalue.

    Round-off leaves those vectors oblique, and may split a real value into a conjugate pair.
    """
    from scipy.linalg import eig

    values, vectors = eig(matrix)
    if np.isrealobj(matrix):
        split = np.abs(values.imag) < 1e-9 * np.abs(values)
        vectors = np.where(split, np.where(values.imag < 0, vectors.imag, vectors.real), vectors)
        values = np.where(split, values.real, values)
        if not values.imag.any():
            values, vectors = values.real, vectors.real
    left = np.abs(values) > 0
    for index, value in enumerate(values):
        if left[index] and (copies := left & (abs(values - value) < 1e-9 * abs(value))).sum() > 1:
            left &= ~copies
            basis = np.linalg.qr(vectors[:, copies])[0]
            if np.abs(matrix @ basis - value * basis).max() < 1e-8 * abs(value):
                vectors[:, copies] = basis  # A defective eigenvalue has too few vectors for that.
    return values, vectors


def _are_all_inside(
    pencil: Pencil, values: Numbers, radius: float, target: complex | None, count: int
) -> bool:
    """Whether the `values`, which are all up to that radius, include those that are wanted."""
    if target is None:
        return has_positive_pivots(pencil.shifted(-radius).matrix)
    return bool(abs(target) + np.sort(np.abs(values - target))[count - 1] < radius)


def _pairs_from(
    pencil: Pencil, shift: float, loads: Numbers, sizes: Floats
) -> tuple[Pairs | None, float]:
    """All pairs, unless the shift is singular, and the distance up to which they are accurate.

    `loads` has the columns of M that have mass, or of its square root if M has one.
    """
    from scipy.linalg import eigh

    massive = pencil.weighed
    if (images := _solved(pencil.shifted(shift).matrix.toarray(), loads)) is None:
        return None, 0.0
    if pencil.self_adjoint:
        thetas, weights = eigh(loads.conj().T @ images, driver="evd")
        vectors, norm = images @ weights, np.abs(thetas).max()
    else:
        images = images / sizes[:, None]
        members = np.eye(len(pencil.fields))[pencil.labels]
        gains = np.sqrt(members.T @ np.abs(images) ** 2 @ members[massive])
        even = pencil.by_row(even_sizes(gains))
        images = images * even[massive] / even[:, None]
        thetas, weights = independent_pairs(images[massive])
        vectors, norm = images @ weights, np.linalg.norm(images[massive], np.inf)
        vectors[massive] = weights * thetas
        vectors *= (sizes * even)[:, None]
    finite = np.flatnonzero(np.abs(thetas) > 1e-15 * norm)
    pairs = Pairs(shift + 1 / thetas[finite], vectors[:, finite], np.full(len(finite), shift))
    return pairs, _REACH / norm if norm else np.inf


def _square_root(columns: Numbers, massive: Numbers) -> Numbers:
    """L of full rank with L L^H = M, from the columns of M that have mass."""
    from scipy.linalg import eigh

    roots = np.sqrt(columns[massive].diagonal().real)
    weights, directions = eigh(columns[massive] / np.outer(roots, roots), driver="evd")
    kept = weights > 1e-13 * weights.max()
    factor = np.zeros((len(columns), np.count_nonzero(kept)), columns.dtype)
    factor[massive] = roots[:, None] * directions[:, kept] * np.sqrt(weights[kept])
    return factor


def _solved(matrix: Numbers, loads: Numbers) -> Numbers | None:
    """By LU factors with Ruiz's scaling and a step of refinement. None if it is singular."""
    from scipy.linalg import LinAlgWarning, get_lapack_funcs, lu_factor, lu_solve

    sizes = np.abs(matrix)
    if not (sizes.any(axis=0).all() and sizes.any(axis=1).all()):
        return None
    rows, columns = np.ones((2, len(matrix)))
    for _ in range(20):
        rows, columns = np.sqrt(rows / (sizes @ columns)), np.sqrt(columns / (rows @ sizes))
    rows, columns = np.exp2(np.rint(np.log2([rows, columns])))
    matrix, loads = rows[:, None] * matrix * columns, rows[:, None] * loads
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        factors = lu_factor(matrix)
    if not get_lapack_funcs("gecon", (matrix,))(factors[0], np.linalg.norm(matrix, 1))[0] > 1e-15:
        return None
    x = lu_solve(factors, loads)
    return np.asarray(columns[:, None] * (x + lu_solve(factors, loads - matrix @ x)))


def _in_a_gap(distances: Floats, most: float) -> float:
    """A radius near `most` that is far from all distances, so that round-off moves none across."""
    least = most / 10
    edges = np.sort(np.append(distances[(least < distances) & (distances < most)], [least, most]))
    widest = np.argmax(edges[1:] / edges[:-1])
    return float(np.sqrt(edges[widest] * edges[widest + 1]))
