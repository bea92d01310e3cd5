"""Two elements for Stokes flow whose unknowns are values at points."""

import math
from collections.abc import Sequence

import numpy as np

from geofem_core import InputError, Mesh, MeshSpace
from geofem_core.extend import Floats, as_shape

from .reference import Reference


class CrouzeixRaviart(MeshSpace):
    """Linear functions that agree at the centres of facets.

    Args:
        degree: 1, the only one.
        shape: () for scalars, (n,) for vectors.
    """

    continuous_part = "mean"

    def __init__(self, mesh: Mesh, degree: int = 1, shape: int | Sequence[int] = ()) -> None:
        if degree != 1:
            raise InputError(f"Crouzeix-Raviart elements have degree 1 only, not {degree}")
        self._reference, shape = Reference("CR", mesh.dim, 1), as_shape(shape)
        super().__init__(mesh, 1, self._reference.attachments, shape, math.prod(shape))

    def tabulate(self, points: Floats) -> Floats:
        return self._reference.tabulate(points)

    def functionals(self) -> tuple[Floats, None]:
        return self._reference.points, None


class Mini(MeshSpace):
    """Lagrange elements with bubbles, which are stable with a pressure of the same degree.

    The bubbles are the polynomials of degree + dim that vanish on the cell's boundary (Arnold,
    Brezzi and Fortin, Calcolo 21, 1984).

    Args:
        degree: That of the Lagrange part, from 1.
        shape: () for scalars, (n,) for vectors.
    """

    continuous = True
    sample_options = ({"degree": 1}, {"degree": 3, "shape": [2]})

    def __init__(self, mesh: Mesh, degree: int = 1, shape: int | Sequence[int] = ()) -> None:
        self._lagrange = Reference("P", mesh.dim, degree, "gll_warped")
        self._bubbles, shape = Reference("bubble", mesh.dim, degree + mesh.dim), as_shape(shape)
        # The Lagrange functions inside the cell are among the bubbles already.
        rim = [face for face in self._lagrange.attachments if len(face) <= mesh.dim]
        self._rim = len(rim)
        self._at_bubbles = self._lagrange.tabulate(self._bubbles.points)[0, 0, : self._rim]
        attachments = [*rim, *self._bubbles.attachments]
        super().__init__(mesh, int(degree) + mesh.dim, attachments, shape, math.prod(shape))

    def tabulate(self, points: Floats) -> Floats:
        bubbles = self._bubbles.tabulate(points)
        rim = self._lagrange.tabulate(points)[:, :, : self._rim]
        rim = rim - np.einsum("ib,rdbp->rdip", self._at_bubbles, bubbles)
        return np.concatenate([rim, bubbles], axis=2)

    def functionals(self) -> tuple[Floats, None]:
        return np.hstack([self._lagrange.points[:, : self._rim], self._bubbles.points]), None
