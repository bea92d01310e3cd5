"""The quadrature points of a few thousand pieces, and the geometry there."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..data import geometry
from ..data.pieces import Pieces, Placement
from ..errors import FormError
from ..interfaces.quadrature_rule import Rule


class Block:
    """q points on each of m pieces. Arrays end in the axes (q, m), or in axes of length 1."""

    def __init__(self, pieces: Pieces, rule: Rule) -> None:
        self.pieces, self.rule = pieces, rule
        self.shape = (len(rule.weights), len(pieces))

    def reference(self, placed: Placement) -> Floats:
        """The points in the parents' reference coordinates. Shape (dim, q, m or 1)."""
        edges = placed.corners[1:] - placed.corners[0]
        return np.asarray(
            placed.corners[0, :, None] + np.einsum("qk,kdm->dqm", self.rule.points, edges)
        )

    @cached_property
    def x(self) -> Floats:
        """Shape (n, q, m)."""
        vertices, reference = self._parents, self.reference(self.pieces.placements[0])
        x = np.einsum("dqm,dnm->nqm", reference, vertices[1:] - vertices[0])
        x += vertices[0, :, None]
        return np.asarray(x)

    @cached_property
    def weights(self) -> Floats:
        """The physical weights. Shape (q, m)."""
        return np.outer(self.rule.weights * math.factorial(self.pieces.dim), self.pieces.measures())

    @cached_property
    def h(self) -> Floats:
        """The parent cells' longest edges. Shape (1, m)."""
        return geometry.diameters(self._parents)[None]

    @cached_property
    def normal(self) -> Floats:
        """The outward unit normals. Shape (n, 1, m)."""
        opposite = self.pieces.opposite
        if opposite is None or self.pieces.inner:
            raise FormError("the normal is defined on boundary facets only")
        gradients = geometry.barycentric_gradients(self._parents)
        outward = -gradients[opposite - 1] if opposite else gradients.sum(axis=0)
        return np.asarray(outward / np.linalg.norm(outward, axis=0))[:, None]

    @cached_property
    def _parents(self) -> Floats:
        return self.pieces.placements[0].parent_vertices()
