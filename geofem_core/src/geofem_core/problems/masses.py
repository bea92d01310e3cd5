"""Which unknowns have no mass: whole fields without dt, or a field where its factor is zero."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices, Numbers
from ..data.matrices import magnitudes_times
from ..forms.integrand import NotFiniteError
from ..systems.motions import constants_in
from ..systems.split import Split
from .summation import Sum


class Masses:
    """Of the matrix dF/dx' at the present time."""

    def __init__(self, total: Sum, split: Split) -> None:
        self._total, self._split = total, split
        self._kept: tuple[csr_array, Indices] | None = None

    def missing(self, x: Numbers) -> Indices:
        """A mask of the unknowns whose rates are in no equation, at this state."""
        matrix = self._matrix(x)
        if matrix is None:
            fields = np.arange(len(self._split.spaces))
            return np.repeat(~np.isin(fields, self._total.evolving), np.diff(self._split.starts))
        if self._kept is None or self._split.team.any(self._kept[0] is not matrix):
            self._kept = matrix, self._row_sizes(csr_array(matrix.T)) == 0
        return self._kept[1]

    def are_singular(self, x: Numbers) -> bool:
        """Whether the equations constrain the state, as with no rates or only dt(u - w)."""
        split, matrix = self._split, self._matrix(x)
        if split.team.any(self.missing(x)[split.free]):
            return True
        if matrix is None:
            return False
        sizes = self._row_sizes(matrix)[split.free]
        return split.team.any(sizes == 0) or self._ignores_levels(matrix)

    def _ignores_levels(self, matrix: csr_array) -> bool:
        """Whether some sum of constants in the fields has no mass."""
        split, images, sizes = self._split, [], np.zeros(len(self._split.free))
        for start, space in zip(split.starts, split.spaces, strict=False):
            for coefficients in constants_in(space):
                z = np.zeros(len(split.fixed))
                z[start : start + space.size] = coefficients
                terms = split.restricted(magnitudes_times(matrix, np.abs(z)))
                unit = split.team.largest(terms.max(initial=0)) or 1.0
                images.append(split.restricted(matrix @ z) / unit)
                sizes = np.maximum(sizes, terms / unit)
        if len(images) < 2:
            return False
        columns = (np.array(images) / np.maximum(sizes, 1e-300)).T
        triangles = np.concatenate(split.team.gather(np.linalg.qr(columns, mode="r")))
        lengths = np.linalg.norm(triangles, axis=0)
        if not lengths.all():
            return True
        return bool(np.linalg.matrix_rank(triangles / lengths, tol=1e-12) < len(images))

    def _matrix(self, x: Numbers) -> csr_array | None:
        """None where it is infinite, as for dt(sqrt(u)) at zero."""
        with suppress(NotFiniteError):
            return self._split.team.agreed(lambda: self._total.mass(x))
        return None

    def _row_sizes(self, matrix: csr_array) -> Floats:
        sizes = magnitudes_times(matrix, np.ones(matrix.shape[1]))
        return self._split.sharing.summed(np.abs(self._split.folded(sizes)) + sizes)
