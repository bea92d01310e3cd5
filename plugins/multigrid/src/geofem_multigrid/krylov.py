"""The Krylov methods around the cycle, on the threaded kernels.

Each is a generator that improves x and yields an estimate of |W (b - A x)| after every step. The
weights W put each field on its own scale. GMRES brings x up to date only when it is closed.
"""

import math
from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from geofem_core import Solution
from geofem_core.extend import Numbers, progress

from .arrangement import Arrangement

Steps = Generator[float, None, None]
Stop = Callable[[int, float], bool]
_BYTES_FOR_GMRES = 1 << 29


class NotDefinite(Exception):
    """Conjugate gradients have met a direction of negative curvature."""


def until_true_residual(
    system: Arrangement, rhs: Numbers, guess: Numbers | None, rtol: float, stop: Stop
) -> Solution:
    """Run a method, and again from where it is for as long as only its estimate has converged."""
    matrix, solution = system.matrix, Solution(np.zeros_like(rhs), 0, "multigrid")
    residual, method = rhs.copy(), cg if system.definite else gmres
    solution.definite, weights = system.definite or None, system.weights(rhs, guess, rtol)
    target = rtol * _length(system, rhs, None) if weights is None else 1.0
    if guess is not None:
        left = matrix.times(guess, np.empty_like(rhs), plus=rhs, sign=-1.0)
        if _length(system, left, weights) < _length(system, rhs, weights):
            solution.x, residual = guess, left
    x, size, stopped = solution.x, _length(system, residual, weights), False
    with progress("multigrid") as task, np.errstate(all="ignore"):
        while size > target and not stopped:
            before, estimate = size, math.inf
            try:
                with closing(method(system, x, residual, weights)) as estimates:
                    for estimate in estimates:
                        solution.iterations += 1
                        relative = rtol * estimate / target
                        task.status = f"iteration {solution.iterations}, residual {relative:.1e}"
                        stopped = estimate > target and stop(solution.iterations, relative)
                        if stopped or not estimate > 0.95 * target:
                            break
            except NotDefinite:
                method, solution.definite, before = gmres, False, math.inf
                x.fill(0)
            matrix.times(x, residual, plus=rhs, sign=-1.0)
            size = _length(system, residual, weights)
            # Once the estimate has parted from the truth, little gain means round-off.
            if not size < (0.9 if estimate > 0.5 * size else 0.3) * before:
                break
            if weights is not None and x.any():
                weights = system.weights(rhs, x, rtol)
                size = _length(system, residual, weights)
    return solution


def _length(system: Arrangement, residual: Numbers, weights: Numbers | None) -> float:
    weighted = residual if weights is None else weights * residual
    return math.sqrt(system.matrix.dot(weighted, weighted))


def cg(system: Arrangement, x: Numbers, residual: Numbers, weights: Numbers | None) -> Steps:
    matrix, direction, image, before = system.matrix, np.zeros_like(x), np.empty_like(x), math.inf
    while True:
        smoothed = system.precondition(residual)
        energy = matrix.dot(residual, smoothed)
        matrix.combine(energy / before, direction, 1.0, smoothed)
        curvature = matrix.dot(direction, matrix.times(direction, image))
        if not (energy > 0 and curvature > 0):
            raise NotDefinite
        matrix.combine(1.0, x, energy / curvature, direction)
        matrix.combine(1.0, residual, -energy / curvature, image)
        before = energy
        yield _length(system, residual, weights)


def gmres(system: Arrangement, x: Numbers, residual: Numbers, weights: Numbers | None) -> Steps:
    """One period of GMRES, preconditioned from the right (Saad and Schultz, 1986).

    Arnoldi's process gives W A M^-1 W^-1 V_k = V_{k+1} H. The residual is the part of |r| e_1 that
    lies along the vector u with u^H H = 0, and that vector grows by one entry in each step.
    """
    matrix, period = system.matrix, min(max(_BYTES_FOR_GMRES // x.nbytes, 30), 200)
    basis = np.empty((period + 1, len(x)), x.dtype)
    hessenberg, normal = np.zeros((period + 1, period), x.dtype), np.ones(period + 1, x.dtype)
    size, done, scale = _length(system, residual, weights), 0, 1.0 if weights is None else weights
    basis[0] = scale * residual / size
    try:
        for k in range(period):
            known, new, column = basis[: k + 1], basis[k + 1], hessenberg[:, k]
            matrix.times(system.precondition(known[k] / scale), new)
            new *= scale
            for _ in range(2):  # Gram-Schmidt is repeated where it has cancelled much.
                shares = matrix.dots(known, new)
                matrix.add_rows(new, -shares, known)
                column[: k + 1] += shares
                column[k + 1] = length = math.sqrt(matrix.dot(new, new))
                if length > 0.1 * np.abs(shares).max():
                    break
            if not np.isfinite(length):
                return
            new /= length
            normal[k + 1], done = -(normal[: k + 1] * column[: k + 1]).sum() / length, k + 1
            yield size / math.hypot(*np.abs(normal[: k + 2])) if length else 0.0
    finally:
        if done:
            start = size * np.eye(done + 1, dtype=x.dtype)[0]
            shares = np.linalg.lstsq(hessenberg[: done + 1, :done], start)[0]
            combined = np.zeros_like(x)
            matrix.add_rows(combined, shares, basis[:done])
            x += system.precondition(combined / scale)
