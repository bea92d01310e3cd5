"""One basis function of a space on a mesh, as a support and an evaluation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.dense import Floats, Indices
from ..errors import InputError
from ..meshes import geometry
from ..meshes.inverse_maps import pulled_back
from ..meshes.mesh import Mesh
from ..meshes.second_derivatives import chain_rule
from .tables import SpaceOnMesh, cell_table


@dataclass(frozen=True, eq=False)
class GluedFunction:
    """Reference function `local[i]` on `cells[i]`, in one copy of a space."""

    space: SpaceOnMesh
    cells: Indices
    local: Indices
    copy: int

    @cached_property
    def support(self) -> Floats:
        """Of curved cells, these are the simplices between their vertices."""
        return self.space.mesh.points[self.space.mesh.maps.simplices(self.cells)[0]]

    def evaluate(self, points: Floats, directions: Sequence[Floats] = ()) -> Floats:
        if len(directions) > 2:
            raise InputError("the basis of a mesh space gives up to second derivatives")
        space, points = self.space, np.asarray(points, float)
        each, (reference, depth) = np.arange(len(points)), self._places(points)
        cell = depth.argmax(axis=1)
        cells, places = self.cells[cell], reference[:, None, each, cell]
        table, matrices = cell_table(space, cells, places, len(directions))
        jets = table[:, :, self.local[cell], 0, each]
        values = jets[:, 0]
        if len(directions) == 2:
            both, (i, j) = np.outer(*directions), np.triu_indices(len(directions[0]))
            rule = chain_rule(space.mesh.maps, cells, places)[:, len(both) :, 0]
            shares = (both + both.T - np.diag(both.diagonal()))[i, j]
            values = np.einsum("rkp,ksp,s->rp", jets[:, 1:], rule, shares)
        elif len(directions):
            affine = space.mesh.maps.are_affine(self.cells)
            inverses = (
                self._inverses[:, :, cell] if affine else _inverses(space.mesh, cells, places)
            )
            values = np.einsum("rkp,knp,n->rp", jets[:, 1:], inverses, directions[0])
        if matrices is not None:
            values = np.einsum("crp,rp->cp", matrices, values)
        result = np.zeros((len(points), space.copies, math.prod(space.shape) // space.copies))
        result[:, self.copy] = (values * (depth[each, cell] > -self._slack[cell])).T
        return result.reshape(len(points), *space.shape)

    def _places(self, points: Floats) -> tuple[Floats, Floats]:
        """The reference coordinates (dim, p, cells), and how deep in each cell those lie."""
        mesh = self.space.mesh
        if mesh.maps.are_affine(self.cells):
            offsets = points[:, None] - self._frames[0].T
            reference = np.einsum("knm,pmn->kpm", self._inverses, offsets)
        else:
            targets = np.broadcast_to(points.T[:, :, None], (*points.T.shape, len(self.cells)))
            reference = pulled_back(mesh, self.cells, targets)
            misses = np.linalg.norm(mesh.maps.positions(self.cells, reference) - targets, axis=0)
            reference[:, misses > 1e-6 * mesh.maps.longest_edges(self.cells)] = -1
        depth = np.empty(reference.shape[1:])
        for shape, own in mesh.maps.by_shape(self.cells):
            levels = shape.levels(reference[..., own].reshape(mesh.dim, -1)).min(axis=0)
            depth[:, own] = levels.reshape(depth[:, own].shape)
        return reference, depth

    @cached_property
    def _frames(self) -> Floats:
        return geometry.vertices_of(self.space.mesh.points, self.space.mesh.maps.frames[self.cells])

    @cached_property
    def _inverses(self) -> Floats:
        return geometry.barycentric_gradients(self._frames)

    @cached_property
    def _slack(self) -> Floats:
        """How far outside each cell, in reference coordinates, a point still counts as in it."""
        return 1e-8 + geometry.round_off(self._frames)


def _inverses(mesh: Mesh, cells: Indices, places: Floats) -> Floats:
    with np.errstate(all="ignore"):  # Outside its cell a map may fold.
        return np.nan_to_num(geometry.inverses(mesh.maps.jacobians(cells, places)[:, :, 0]))
