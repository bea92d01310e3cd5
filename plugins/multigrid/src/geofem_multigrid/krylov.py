"""The Krylov methods around the cycle, on the threaded kernels.

Each is a generator that improves x in place and yields an estimate of |b - A x| after every step.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from geofem_core.extend import Floats, progress

from .arrangement import Arrangement

Method = Callable[[Arrangement, Floats, Floats], Iterator[float]]
_RESTART = 30


def until_true_residual(
    method: Method, system: Arrangement, rhs: Floats, guess: Floats | None, rtol: float, limit: int
) -> tuple[Floats, int]:
    """Run the method, and again from where it is for as long as only its estimate has converged."""
    matrix, x, residual, steps = system.matrix, np.zeros(len(rhs)), rhs.copy(), 0
    size = math.sqrt(matrix.dot(rhs, rhs))
    target = rtol * size
    if guess is not None:
        left = matrix.times(guess, np.empty(len(rhs)), plus=rhs, sign=-1.0)
        if (smaller := math.sqrt(matrix.dot(left, left))) < size:
            x, residual, size = guess, left, smaller
    with progress("multigrid") as task, np.errstate(all="ignore"):
        while size > target and steps < limit:
            for estimate in method(system, x, residual):
                steps += 1
                task.status = f"iteration {steps}"
                if not estimate > 0.95 * target or steps == limit:
                    break
            matrix.times(x, residual, plus=rhs, sign=-1.0)
            size, before = math.sqrt(matrix.dot(residual, residual)), size
            if not size < 0.9 * before:
                break
    return x, steps


def cg(system: Arrangement, x: Floats, residual: Floats) -> Iterator[float]:
    matrix, direction, image, before = system.matrix, np.zeros(len(x)), np.empty(len(x)), math.inf
    while True:
        smoothed = system.precondition(residual)
        energy = matrix.dot(residual, smoothed)
        matrix.combine(energy / before, direction, 1.0, smoothed)
        curvature = matrix.dot(direction, matrix.times(direction, image))
        if not (energy > 0 and curvature > 0):  # The matrix is not positive definite.
            yield math.nan
        matrix.combine(1.0, x, energy / curvature, direction)
        matrix.combine(1.0, residual, -energy / curvature, image)
        before = energy
        yield math.sqrt(matrix.dot(residual, residual))


def minres(system: Arrangement, x: Floats, residual: Floats) -> Iterator[float]:
    """Lanczos vectors v and z = M^-1 v, with Givens rotations (Paige and Saunders, 1975).

    The residual follows from r_k = s_k^2 r_{k-1} + c_k eta_k v_{k+1}, with no further product.
    """
    matrix = system.matrix
    v, z = residual.copy(), system.precondition(residual).copy()
    older, w, w_older = np.zeros((3, len(x)))
    eta = norm = np.sqrt(np.float64(matrix.dot(v, z)))
    v, z = v / norm, z / norm
    c = c_older = 1.0
    s = s_older = 0.0
    while True:
        newer = matrix.times(z, older, plus=-norm * older)
        alpha = matrix.dot(newer, z)
        matrix.combine(1.0, newer, -alpha, v)
        z_newer = system.precondition(newer)
        norm_newer = np.sqrt(np.float64(matrix.dot(newer, z_newer)))
        diagonal, above = c * alpha - c_older * s * norm, s * alpha + c_older * c * norm
        pivot = np.hypot(diagonal, norm_newer)
        matrix.combine(-s_older * norm / pivot, w_older, -above / pivot, w)
        matrix.combine(1.0, w_older, 1 / pivot, z)
        w, w_older, c_older, s_older, c, s = w_older, w, c, s, diagonal / pivot, norm_newer / pivot
        matrix.combine(1.0, x, c * eta, w)
        matrix.combine(s * s, residual, -c * eta / pivot, newer)
        yield math.sqrt(matrix.dot(residual, residual))
        newer /= norm_newer
        older, v, z, norm, eta = v, newer, z_newer / norm_newer, norm_newer, -s * eta


def gmres(system: Arrangement, x: Floats, residual: Floats) -> Iterator[float]:
    """One period of GMRES in the form of conjugate residuals, which keeps x up to date."""
    matrix = system.matrix
    directions: list[Floats] = []
    images: list[Floats] = []
    for _ in range(_RESTART):
        direction = system.precondition(residual).copy()
        image = matrix @ direction
        for earlier_direction, earlier_image in zip(directions, images, strict=True):
            share = matrix.dot(image, earlier_image)
            matrix.combine(1.0, image, -share, earlier_image)
            matrix.combine(1.0, direction, -share, earlier_direction)
        scale = 1 / np.sqrt(np.float64(matrix.dot(image, image)))
        directions.append(scale * direction)
        images.append(scale * image)
        step = matrix.dot(residual, images[-1])
        matrix.combine(1.0, x, step, directions[-1])
        matrix.combine(1.0, residual, -step, images[-1])
        yield math.sqrt(matrix.dot(residual, residual))
