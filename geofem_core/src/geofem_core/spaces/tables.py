"""The reference functions at points of some cells, with what carries their values to the cells.

Under a Piola map a function is M(xi) u(xi). On an affine cell M is one matrix. Elsewhere it varies,
and the derivatives along the reference axes gain the term (dM / dxi) u.
"""

from typing import Protocol

import numpy as np

from ..arrays.dense import Floats, Indices
from ..meshes.mesh import Mesh
from ..meshes.second_derivatives import differencing
from ..meshes.shapes import CellShape
from .reference_element import ReferenceElement

_STEP = 2.0**-9  # Differences of fourth order then err by about 1e-13.


class SpaceOnMesh(Protocol):
    """What this module needs of a MeshSpace."""

    mesh: Mesh
    degree: int
    copies: int
    shape: tuple[int, ...]

    def on_shape(self, shape: CellShape) -> ReferenceElement: ...
    def value_map(self, jacobians: Floats) -> Floats | None: ...
    def value_map_on(self, cells: Indices) -> Floats | None: ...


def cell_table(
    space: SpaceOnMesh, cells: Indices, reference: Floats, order: int = 1
) -> tuple[Floats, Floats | None]:
    """The table (r, 1 + dim, b, q, m or 1) of a MeshSpace at points (dim, q, m or 1) of m cells.

    With it comes `value_map_on(cells)`, or None where the table needs no map or has it applied.
    b is the most that these cells have, and a cell with fewer functions has zeros. At `order`
    0, the derivatives in the table are not to be used. At 2, the second derivatives follow the
    first, for the pairs of axes in `np.triu_indices`.
    """
    table = _reference_table(space, cells, reference, order)
    if space.mesh.maps.are_affine(cells) or not has_value_map(space):
        return table, space.value_map_on(cells)
    matrices = _maps_at(space, cells, reference)
    table = np.broadcast_to(table, (*table.shape[:-1], len(cells)))
    mapped = np.einsum("crqm,rabqm->cabqm", matrices, table)
    for axis, step in enumerate(_STEP * np.eye(len(reference))[:, :, None, None] if order else ()):
        near, far = (
            _maps_at(space, cells, reference + s * step)
            - _maps_at(space, cells, reference - s * step)
            for s in (1, 2)
        )
        slopes = (8 * near - far) / (12 * _STEP)
        mapped[:, 1 + axis] += np.einsum("crqm,rbqm->cbqm", slopes, table[:, 0])
    return mapped, None


def has_value_map(space: SpaceOnMesh) -> bool:
    """Whether its values are mapped by the cells' Jacobians."""
    return space.value_map(np.eye(space.mesh.ambient_dim, space.mesh.dim)[:, :, None]) is not None


def value_maps_at(space: SpaceOnMesh, cells: Indices, reference: Floats) -> Floats | None:
    """The matrices (components, r, m) at one point (dim, m) in each cell."""
    if space.mesh.maps.are_affine(cells) or not has_value_map(space):
        return space.value_map_on(cells)
    return _maps_at(space, cells, reference[:, None])[:, :, 0]


def _maps_at(space: SpaceOnMesh, cells: Indices, reference: Floats) -> Floats:
    jacobians = space.mesh.maps.jacobians(cells, reference)
    matrices = np.asarray(space.value_map(jacobians.reshape(*jacobians.shape[:2], -1)))
    return matrices.reshape(*matrices.shape[:2], *jacobians.shape[2:])


def _reference_table(space: SpaceOnMesh, cells: Indices, reference: Floats, order: int) -> Floats:
    parts = []
    for shape, own in space.mesh.maps.by_shape(cells):
        points = reference if reference.shape[2] == 1 else reference[:, :, own]
        element, flat = space.on_shape(shape), points.reshape(len(points), -1)
        table = element.tabulate(flat)
        if order == 2:
            (nodes, weights), (d, e) = (
                differencing(shape, space.degree, flat),
                np.triu_indices(shape.dim),
            )
            second = np.einsum("rabj,ajp->rabp", element.tabulate(nodes)[:, 1 + d], weights[e])
            table = np.concatenate([table, second], axis=1)
        parts.append((own, table.reshape(*table.shape[:3], *points.shape[1:])))
    if len(parts) == 1:
        return parts[0][1]
    widest = max((table for _, table in parts), key=lambda table: table.shape[2])
    joined = np.zeros((*widest.shape[:-1], len(cells)))
    for own, table in parts:
        joined[:, :, : table.shape[2], :, own] = table
    return joined
