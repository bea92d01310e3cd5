"""Whether a Hermitian matrix is positive definite, for when the linear solver cannot tell."""

import numpy as np
from scipy.sparse import csr_array


def has_positive_pivots(matrix: csr_array) -> bool:
    """Whether a Hermitian matrix is positive definite, by Sylvester's law of inertia."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    on_diagonal = np.array_equal(factors.perm_r, factors.perm_c)
    return bool(on_diagonal and (factors.U.diagonal().real > 0).all())


def has_positive_curvature(matrix: csr_array) -> bool:
    """The same without factors: conjugate gradients cannot reduce the part of a random residual
    that belongs to a negative eigenvalue, unless they meet a direction of negative curvature.
    """
    diagonal = matrix.diagonal().real
    if not (diagonal > 0).all():
        return False
    residual = np.random.default_rng(0).standard_normal(len(diagonal)) * np.sqrt(diagonal)
    direction = residual / diagonal
    energy = np.vdot(residual, direction).real
    while energy > 1e-8:  # Each eigenvector starts with a share of about 1.
        image = matrix @ direction
        if (curvature := np.vdot(direction, image).real) <= 0:
            return False
        residual = residual - energy / curvature * image
        energy, before = np.vdot(residual, residual / diagonal).real, energy
        direction = residual / diagonal + energy / before * direction
    return True
