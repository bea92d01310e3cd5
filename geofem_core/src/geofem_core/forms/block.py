"""The quadrature points of a few thousand pieces, and the geometry there."""

import math
from functools import cached_property

import numpy as np

from ..arrays.dense import Floats, Product
from ..errors import FormError
from ..meshes import geometry
from ..meshes.pieces import Pieces, Placement
from .quadrature_rule import Rule


class Block:
    """q points on each of m pieces. Arrays end in the axes (q, m), or in axes of length 1.

    The arguments are attributes too, and `shape` is (q, m). `product` stands in for np.matmul.
    """

    def __init__(self, pieces: Pieces, rule: Rule, product: Product = np.matmul) -> None:
        self.pieces, self.rule, self.product = pieces, rule, product
        self.shape = (len(rule.weights), len(pieces))

    def reference(self, placed: Placement) -> Floats:
        """The points in the parents' reference coordinates. Shape (dim, q, m or 1)."""
        return self.product(_barycentric(self.rule.points), placed.corners.swapaxes(0, 1))

    @cached_property
    def x(self) -> Floats:
        """Shape (n, q, m)."""
        placed, vertices = self.pieces.placements[0], self._parents
        if placed.corners.shape[-1] == 1:
            table = _barycentric(self.reference(placed)[:, :, 0].T)
            return self.product(table, vertices.swapaxes(0, 1))
        corners = placed.edges() + vertices[0]
        return self.product(_barycentric(self.rule.points), corners.swapaxes(0, 1))

    @cached_property
    def weights(self) -> Floats:
        """The physical weights. Shape (q, m)."""
        return np.outer(self.rule.weights * math.factorial(self.pieces.dim), self.pieces.measures())

    @cached_property
    def h(self) -> Floats:
        """The parent cells' longest edges; between two cells, the shorter one. Shape (1, m)."""
        if self.pieces.inner:
            self.pieces.placements[0].mesh.team.refuse("h on faces inside the mesh")
        sizes = geometry.diameters(self._parents)
        if far := self.pieces.placement(self.pieces.placements[0].mesh, side=1):
            sizes = np.minimum(sizes, geometry.diameters(far.parent_vertices()))
        return sizes[None]

    @cached_property
    def normal(self) -> Floats:
        """The unit normals, out of the cell on side 0. Shape (n, 1, m)."""
        opposite = self.pieces.opposite
        if opposite is None or (self.pieces.inner and not self.pieces.two_sided):
            raise FormError(
                "the normal is defined on facets only, which must all be on the boundary or all "
                "between two cells"
            )
        gradients = geometry.barycentric_gradients(self._parents)
        outward = -gradients[opposite - 1] if opposite else gradients.sum(axis=0)
        return np.asarray(outward / np.linalg.norm(outward, axis=0))[:, None]

    @cached_property
    def far_normal(self) -> Floats:
        """The unit normals into the cells on side 1. Across a surface's edges they turn."""
        far = self.pieces.placement(self.pieces.placements[0].mesh, side=1)
        assert far is not None
        corners, centres = far.edges(), far.parent_vertices().mean(axis=0) - far.origins()
        feet = np.einsum("km,knm->nm", geometry.barycentric(corners, centres)[0], corners)
        return np.asarray((centres - feet) / np.linalg.norm(centres - feet, axis=0))[:, None]

    @cached_property
    def _parents(self) -> Floats:
        return self.pieces.placements[0].parent_vertices()


def _barycentric(points: Floats) -> Floats:
    return np.column_stack([1 - points.sum(axis=1), points])
