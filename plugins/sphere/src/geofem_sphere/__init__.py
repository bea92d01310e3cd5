"""Circles and spheres: the boundary of a cross-polytope, refined and pushed outward."""

import itertools
import math

import numpy as np

from geofem_core import InputError, Mesh, MeshProvider, curve, hookimpl, refine
from geofem_core.extend import Components, Floats, require_memory


class Sphere(MeshProvider):
    """The surface of a ball around the origin.

    Args:
        dim: That of the surface: 1 for a circle.
        radius: The distance of every vertex from the origin.
        refinements: How often the edges of the first 2^(dim + 1) cells are halved.
        degree: That of the cells' geometry. At 1 they are flat.
    """

    def __init__(
        self, dim: int = 2, radius: float = 1.0, refinements: int = 3, degree: int = 1
    ) -> None:
        if dim < 1 or refinements < 0 or not 0 < radius < math.inf:
            raise InputError("dim and radius must be positive, and refinements at least 0")
        self.dim, self.radius, self.refinements, self.degree = dim, radius, refinements, degree

    def mesh(self) -> Mesh:
        axes = self.dim + 1
        require_memory(
            60 * axes * 2.0 ** min(axes + self.dim * self.refinements, 900), "the sphere"
        )
        points = self.radius * np.concatenate([np.eye(axes), -np.eye(axes)])
        cells = list(itertools.product(*((i, i + axes) for i in range(axes))))
        mesh = refine(Mesh(points, cells, fit=self._outward), self.refinements)
        return mesh if self.degree == 1 else curve(mesh, self.degree)

    def _outward(self, mesh: Mesh) -> Floats:
        return self.radius / np.linalg.norm(mesh.points, axis=1, keepdims=True) * mesh.points


@hookimpl
def geofem_components() -> Components:
    return {"mesh": {"sphere": Sphere}}
