"""The step of LOBPCG for B x = lambda M x, where B is positive definite.

The next vectors X are the Ritz vectors in the span of X, the last step P and the preconditioned
residuals W. These three become nearly dependent as X converges, so the basis is kept orthonormal,
after Hetmaniuk and Lehoucq. The inner product is that of B: then the wanted values are the largest
of the small problem, and a penalty or a very stiff field costs them no digits.
"""

import numpy as np
from scipy.sparse import csr_array

from geofem_core import SolveError
from geofem_core.extend import Floats, Indices, Numbers

_DEPENDENT = 1e-12  # An eigenvalue of the Gram matrix of unit vectors.


class RitzBlock:
    """
    Attributes:
        values: The Ritz values, ascending.
    """

    values: Floats

    def __init__(self, definite: csr_array, mass: csr_array, start: Numbers) -> None:
        self._definite, self._mass, self._width = definite, mass, start.shape[1]
        # The columns of X and P, and their products with B and M.
        self._basis = self._images = self._loads = start[:, :0]
        self.improve(start, np.zeros(self._width, bool))

    @property
    def vectors(self) -> Numbers:
        """X, with a column for each value."""
        return self._basis[:, : self._width]

    def residuals(self) -> Numbers:
        """B X - M X Lambda."""
        return self._images[:, : self._width] - self._loads[:, : self._width] * self.values

    def improve(self, directions: Numbers, moving: Indices) -> None:
        """Search along the `directions` too, and keep the step of the vectors that are `moving`."""
        from scipy.linalg import eigh

        added, images = self._orthonormal(directions)
        energies = _gram(self._basis, self._images, added, images)
        masses = _gram(self._basis, self._loads, added, self._mass @ added)
        try:
            reciprocals, weights = eigh(masses, energies)
        except (np.linalg.LinAlgError, ValueError):
            reciprocals = np.zeros(0)
        if np.count_nonzero(reciprocals > 0) < self._width:
            raise SolveError(
                "lobpcg broke down, as its vectors became dependent. The preconditioner or the "
                'mass may be singular; use another solver, or the eigensolver "arpack".'
            )
        self.values = 1 / reciprocals[::-1][: self._width]
        best, rest = np.hsplit(weights[:, ::-1], [self._width])
        # P spans what the former X has beside the new one.
        steps = np.linalg.qr(rest.conj().T @ energies[:, : self._width][:, moving])[0]
        old, new = np.vsplit(np.hstack([best, rest @ steps]), [self._basis.shape[1]])
        self._basis = self._basis @ old + added @ new
        # Products that were only updated would drift, and could not reach round-off.
        self._images, self._loads = self._definite @ self._basis, self._mass @ self._basis

    def _orthonormal(self, block: Numbers) -> tuple[Numbers, Numbers]:
        """A basis of what the block has beside X and P, and its products with B."""
        if not np.isfinite(block).all():
            raise SolveError("the preconditioner of lobpcg gave numbers that are not finite")
        for _ in range(2):  # The second pass removes the round-off that the first has magnified.
            block = block - self._basis @ (self._images.conj().T @ block)
            images = self._definite @ block
            weights = _orthonormalizing(block.conj().T @ images)
            block = block @ weights
        return block, images @ weights


def _orthonormalizing(gram: Numbers) -> Numbers:
    """C with C^H G C = I, which leaves dependent directions out."""
    squares = gram.diagonal().real
    scales = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    sizes, directions = np.linalg.eigh(gram * np.outer(scales, scales))
    kept = sizes > _DEPENDENT
    return np.asarray(scales[:, None] * directions[:, kept] / np.sqrt(sizes[kept]))


def _gram(first: Numbers, of_first: Numbers, second: Numbers, of_second: Numbers) -> Numbers:
    """S^H K S for S = [first, second], given K times each."""
    mixed = first.conj().T @ of_second
    return np.block(
        [[first.conj().T @ of_first, mixed], [mixed.conj().T, second.conj().T @ of_second]]
    )
