"""Lagrange elements of any degree k on simplices of any dimension.

The node with barycentric coordinates a / k, for a multi-index a, has Silvester's shape function

    prod_i S_{a_i}(lambda_i),    S_m(t) = prod_{j<m} (k t - j) / (j + 1),

which is 1 there and 0 at every other node. It belongs to the face where a_i > 0.
"""

import math
from collections.abc import Sequence

import numpy as np

from geofem_core import InputError, Mesh, MeshSpace, hookimpl
from geofem_core.extend import Components, Floats, as_shape, lattice, require_memory

from .vertex_rule import VertexRule

# Equally spaced nodes lose about a factor of 2 per degree, and a stiffness matrix twice that.
_HIGHEST_DEGREE = 20


class Lagrange(MeshSpace):
    """Piecewise polynomials, given by their values at equally spaced nodes.

    Args:
        degree: From 0, which is always discontinuous.
        shape: () for scalars, (n,) for vectors, (n, n) for matrices.
        continuous: Whether cells share the nodes on their common faces.
    """

    sample_options = (
        *({"degree": degree} for degree in range(5)),
        {"degree": 2, "shape": [2]},
        {"degree": 2, "continuous": False},
    )

    def __init__(
        self, mesh: Mesh, degree: int = 1, shape: int | Sequence[int] = (), continuous: bool = True
    ) -> None:
        require_memory(
            100 * math.comb(mesh.dim + max(degree, 0), mesh.dim) ** 2,
            f"an element of degree {degree} in {mesh.dim}D",
        )
        if not 0 <= degree <= _HIGHEST_DEGREE:
            raise InputError(
                f"degree must be 0 to {_HIGHEST_DEGREE}, not {degree}; "
                "above that, equally spaced nodes leave no correct digits"
            )
        shape = as_shape(shape)
        self.continuous = bool(continuous) and degree > 0
        indices = lattice(mesh.dim, degree)
        faces = [tuple(np.flatnonzero(index).tolist()) for index in indices]
        order = sorted(range(len(faces)), key=lambda node: (len(faces[node]), faces[node]))
        self._indices = indices[order]
        whole = tuple(range(mesh.dim + 1))
        attachments = [faces[node] if self.continuous else whole for node in order]
        super().__init__(mesh, int(degree), attachments, shape, copies=math.prod(shape))

    def tabulate(self, points: Floats) -> Floats:
        dim, count = points.shape
        table = np.zeros((1, 1 + dim, len(self._indices), count))
        table[0, 0] = 1
        if self.degree:
            factors, slopes = self._silvester(
                np.concatenate([1 - points.sum(axis=0, keepdims=True), points])
            )
            values, gradients = table[0, 0], table[0, 1:]
            # The product rule, a factor at a time.
            for vertex, powers in enumerate(self._indices.T):
                factor, slope = factors[powers, vertex], slopes[powers, vertex] * values
                if vertex:
                    gradients *= factor
                    gradients[vertex - 1] += slope
                else:
                    gradients -= slope
                values *= factor
        return table

    def functionals(self) -> tuple[Floats, None]:
        if not self.degree:
            return np.full((self.mesh.dim, 1), 1 / (self.mesh.dim + 1)), None
        return self._indices.T[1:] / self.degree, None

    def _silvester(self, barycentric: Floats) -> tuple[Floats, Floats]:
        """S_m and its derivative for m = 0 to k. Shapes (k + 1, dim + 1, p)."""
        k = self.degree
        factors = np.ones((k + 1, *barycentric.shape))
        slopes = np.zeros((k + 1, *barycentric.shape))
        for m in range(k):
            step = (k * barycentric - m) / (m + 1)
            factors[m + 1] = factors[m] * step
            slopes[m + 1] = slopes[m] * step + factors[m] * (k / (m + 1))
        return factors, slopes


@hookimpl
def geofem_components() -> Components:
    return {"space": {"lagrange": Lagrange}, "quadrature": {"vertex": VertexRule}}
