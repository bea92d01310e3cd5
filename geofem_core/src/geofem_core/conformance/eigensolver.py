"""An eigensolver finds the wanted pairs, each copy once, as LAPACK does from dense matrices.

It is called directly. Through `eigenpairs` of a Problem, a wrong answer would become a SolveError,
and look like an honest refusal.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array, kronsum

from .. import Eigensolver, LinearSystem, SolveError
from ..arrays.dense import Floats, Numbers
from ..eigenvalues.pair_check import require_form
from ..linear_algebra.solver import linear_solver
from .case import Cases, Subject, require, require_close

_SIDE, _COUNT = 18, 6


def cases(subject: Subject) -> Cases:
    def case(a: csr_array, m: csr_array, near: complex | None = None) -> Callable[[], None]:
        return partial(_finds, subject.build(), a, m, near)

    size, (a, m) = _SIDE**2, _membrane(0.0)
    yield "a square membrane, with double eigenvalues", case(a, m)
    yield "large and small numbers", case(1e11 * a, 1e-6 * m)
    yield "negative eigenvalues", case(a - 0.3 * m, m)
    yield "those near a number", case(a, m, 1.03)
    yield "a singular mass", case(a, csr_array(diags_array(1.0 * (np.arange(size) % 3 > 0))))
    yield "a nonsymmetric matrix", case(*_membrane(0.1))
    yield "a complex Hermitian matrix", case(*_membrane(0.1j))
    yield "a lossy matrix", case(a + 0.02j * diags_array(np.linspace(0, 1, size)), m, 0.2 + 0.01j)


def _membrane(drift: complex) -> tuple[csr_array, csr_array]:
    line = diags_array([-1 - drift, 2, -1 + drift], offsets=[-1, 0, 1], shape=(_SIDE, _SIDE))
    plain = kronsum(line.real / 2 + line.real.T / 2, line.real / 2 + line.real.T / 2)
    return csr_array(kronsum(line, line)), csr_array(2 * diags_array(np.ones(_SIDE**2)) - plain / 6)


def _finds(eigensolver: Eigensolver, a: csr_array, m: csr_array, near: complex | None) -> None:
    from scipy.linalg import eigvals

    systems = LinearSystem(a.copy()), LinearSystem(m.copy())
    pairs = eigensolver.eigenpairs(*systems, _COUNT, near, linear_solver(None))
    require(
        not ((systems[0].matrix != a).nnz or (systems[1].matrix != m).nnz),
        "it changes the caller's matrices; work on copies",
    )
    try:
        require_form(pairs, a.shape[0], _COUNT)
    except SolveError as error:
        raise AssertionError(f"its result is malformed: {error}") from None
    exact = eigvals(a.toarray(), m.toarray())
    exact = exact[np.isfinite(exact)]

    def rank(values: Numbers) -> Floats:
        return np.sort(values.real if near is None else np.abs(values - near))[:_COUNT]

    wanted = "smallest" if near is None else f"nearest to {near}"
    require_close(rank(pairs.values), rank(exact), f"these are not all the {wanted}", 1e-6)
    vectors = pairs.vectors / np.linalg.norm(pairs.vectors, axis=0)
    require_close(a @ vectors, m @ vectors * pairs.values, "A x differs from lambda M x", 1e-4)
    require(np.linalg.svd(vectors, compute_uv=False).min() > 1e-3, "it returns one mode twice")
