"""All the eigenpairs of a large pencil that are nearest to a target, with every copy.

The operator T = (A - s M)^-1 M has the eigenvalues theta = 1 / (lambda - s). A Krylov space holds
one vector of each eigenspace only, so what was found is projected out, and the rest is searched
from a new start, until the nearest that is left is too far away to be wanted.
"""

from abc import ABC, abstractmethod

import numpy as np

from geofem_core.extend import Floats, Numbers, times

from .balancing import even_sizes
from .dense_spectrum import independent_pairs
from .krylov import dominant_pairs
from .pencil import Pairs, Pencil, UnreliableError
from .shifts import Inverse

_ROUGH = 1e-4  # Enough to tell whether the next eigenvalue is among those wanted.
_MOST_IDLE_COPIES = 3  # An eigenvalue that is just too far away may have thousands of copies.


class Search(ABC):
    """The invariant subspace that has been found so far, as the columns of `basis`."""

    tolerance: float

    def __init__(self, pencil: Pencil, inverse: Inverse, seed: int = 0) -> None:
        self.pencil, self.inverse, self.seed = pencil, inverse, seed
        self.unit = max(pencil.scale, abs(inverse.shift))
        self.dtype = np.result_type(
            pencil.stiffness.matrix.dtype, pencil.mass.matrix.dtype, inverse.shift
        )
        self.basis: Numbers = np.zeros((pencil.size, 0))
        self.values: Numbers = np.zeros(0)

    @abstractmethod
    def next_pairs(self, count: int, tolerance: float) -> tuple[Numbers, Numbers]:
        """The eigenvalues nearest to the shift outside the subspace, and vectors to extend it."""

    @abstractmethod
    def extend(self, count: int) -> Numbers:
        """Add so many to the subspace, and return their values."""

    @abstractmethod
    def pairs(self) -> Pairs:
        """Those of the subspace."""

    def nearest(self, target: complex, count: int) -> Pairs:
        """The pairs nearest to the target, which may lie a little beside the shift."""
        shift, idle = self.inverse.shift, 0
        self.extend(count)
        for _ in range(2 * count + 50):
            radius = np.sort(np.abs(self.values - target))[count - 1]
            needed, known = radius + abs(target - shift), self.values
            if abs(self.next_pairs(1, _ROUGH)[0][0] - shift) > needed * (1 + 10 * _ROUGH):
                break
            value = self.extend(1)[0]
            is_copy = np.abs(known - value).min() < 1e-8 * needed
            idle += is_copy and abs(value - target) > radius - 1e-8 * needed
            if abs(value - shift) >= needed * (1 - 1e-8) or idle > _MOST_IDLE_COPIES:
                break
        else:
            raise UnreliableError(
                f"too many eigenvalues are about equally far from {target:.6g}; try another near"
            )
        return self.pairs().nearest(target, count)

    def _start(self) -> Numbers:
        generator = np.random.default_rng(self.basis.shape[1] + (self.seed << 20))
        return generator.standard_normal(self.pencil.size).astype(self.dtype)

    def _mass(self, x: Numbers) -> Numbers:
        return times(self.pencil.mass.matrix, x)


class SelfAdjointSearch(Search):
    """Its basis is of eigenvectors, which are orthonormal in the mass."""

    tolerance = 1e-10

    def next_pairs(self, count: int, tolerance: float) -> tuple[Numbers, Numbers]:
        duals = (self.pencil.mass.matrix @ self.basis).conj().T

        def deflated(rhs: Numbers) -> Numbers:
            return _without(self.unit * self.inverse(rhs), self.basis, duals)

        thetas, vectors = dominant_pairs(
            deflated, self._mass, self._start(), count, tolerance, self_adjoint=True
        )
        return self.inverse.shift + self.unit / thetas, vectors

    def extend(self, count: int) -> Numbers:
        values, vectors = self.next_pairs(count, self.tolerance)
        self.values = np.append(self.values, values)
        self.basis = np.hstack([self.basis, self.pencil.orthonormal(vectors)])
        return values

    def pairs(self) -> Pairs:
        return Pairs(self.values, self.basis, np.full(len(self.values), self.inverse.shift))


class GeneralSearch(Search):
    """Its basis is orthonormal, as in a partial Schur form, with each unknown in its `sizes`."""

    tolerance = 1e-12

    def __init__(self, pencil: Pencil, inverse: Inverse, sizes: Floats, seed: int = 0) -> None:
        super().__init__(pencil, inverse, seed)
        self.sizes = sizes
        if len(pencil.fields) > 1:
            self.sizes = sizes * pencil.by_row(even_sizes(self._gains()))
        self._images: Numbers = self.basis

    def next_pairs(self, count: int, tolerance: float) -> tuple[Numbers, Numbers]:
        duals = self.basis.conj().T

        def deflated(rhs: Numbers) -> Numbers:
            return _without(self._inverse(rhs), self.basis, duals)

        # Two products rid the start of what belongs to infinite eigenvalues.
        start = deflated(self._mass(deflated(self._mass(self._start()))))
        thetas, vectors = dominant_pairs(
            deflated, self._mass, start, count, tolerance, self_adjoint=False
        )
        return self._values_of(thetas), vectors

    def extend(self, count: int) -> Numbers:
        values, vectors = self.next_pairs(count, self.tolerance)
        if self.dtype.kind != "c":  # A real basis holds the conjugate vectors too.
            is_pair = (values.imag != 0) & ~((values.imag < 0) & np.isin(values.conj(), values))
            taken = is_pair | (values.imag == 0)
            vectors = np.hstack([vectors[:, taken].real, vectors[:, is_pair].imag])
        added = np.linalg.qr(np.hstack([self.basis, vectors]))[0][:, self.basis.shape[1] :]
        images = [self._inverse(self._mass(x)) for x in added.T]
        self.basis = np.hstack([self.basis, added])
        self._images = np.column_stack([self._images, *images])
        self.values = self._values_of(np.linalg.eigvals(self.basis.conj().T @ self._images))
        return values

    def pairs(self) -> Pairs:
        thetas, weights = independent_pairs(self.basis.conj().T @ self._images)
        vectors = self.sizes[:, None] * (self.basis @ weights)
        return Pairs(self._values_of(thetas), vectors, np.full(len(thetas), self.inverse.shift))

    def _values_of(self, thetas: Numbers) -> Numbers:
        if not thetas.all():
            raise UnreliableError("some of the modes that were found have no mass")
        return np.asarray(self.inverse.shift + self.unit / thetas)

    def _mass(self, x: Numbers) -> Numbers:
        return super()._mass(self.sizes * x)

    def _inverse(self, rhs: Numbers) -> Numbers:
        return np.asarray(self.unit * self.inverse(rhs) / self.sizes)

    def _gains(self) -> Floats:
        """[f, g]: how large T makes field f, from a random field g."""
        fields, start = self.pencil.fields, self._start()
        parts = (start * self.pencil.by_row(unit) for unit in np.eye(len(fields)))
        images = [self._inverse(self._mass(part)) for part in parts]
        return np.array([[np.linalg.norm(image[rows]) for image in images] for rows in fields])


def _without(x: Numbers, basis: Numbers, duals: Numbers) -> Numbers:
    if not basis.size:
        return x
    return np.asarray(x - np.einsum("ik,k", basis, np.einsum("ki,i", duals, x)))
