"""Whether a Hermitian matrix is positive definite, for when the linear solver cannot tell."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from geofem_core import MeshSpace
from geofem_core.extend import Unknowns, times

_MOST_FOR_INERTIA = 20_000  # Beyond 2D. Above this, factors would cost more than the eigenvalues.


def is_positive_definite(
    matrix: csr_array, fields: Sequence[Unknowns], steps: int | None = None
) -> bool:
    """By factors where they are cheap, and otherwise as far as `steps` of iteration can tell."""
    dim = max((f.space.mesh.dim for f in fields if isinstance(f.space, MeshSpace)), default=1)
    if dim <= 2 or matrix.shape[0] <= _MOST_FOR_INERTIA:
        return has_positive_pivots(matrix)
    return has_positive_curvature(matrix, steps) is not False


def has_positive_pivots(matrix: csr_array) -> bool:
    """Whether a Hermitian matrix is positive definite, by Sylvester's law of inertia."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    on_diagonal = np.array_equal(factors.perm_r, factors.perm_c)
    return bool(on_diagonal and (factors.U.diagonal().real > 0).all())


def has_positive_curvature(
    matrix: csr_array, steps: int | None = None, margin: float = 0.0
) -> bool | None:
    """The same without factors: conjugate gradients cannot reduce the part of a random residual
    that belongs to a negative eigenvalue, unless they meet a direction of negative curvature.

    The matrix is taken with its diagonal raised by the share `margin`. The result is None if
    `steps` do not suffice to tell.
    """
    diagonal = matrix.diagonal().real
    if not (diagonal > 0).all():
        return False
    residual = np.random.default_rng(0).standard_normal(len(diagonal)) * np.sqrt(diagonal)
    direction = residual / diagonal
    energy = np.vdot(residual, direction).real
    for _ in itertools.islice(itertools.count(), steps):
        if energy <= 1e-8:  # Each eigenvector starts with a share of about 1.
            return True
        image = times(matrix, direction) + margin * diagonal * direction
        if (curvature := np.vdot(direction, image).real) <= 0:
            return False
        residual = residual - energy / curvature * image
        energy, before = np.vdot(residual, residual / diagonal).real, energy
        direction = residual / diagonal + energy / before * direction
    return None
