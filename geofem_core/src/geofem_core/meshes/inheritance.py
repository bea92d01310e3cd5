"""Meshes whose cells lie within those of another, and follow their shape: children and faces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.dense import Floats, Indices
from . import geometry
from .cell_maps import Bends
from .face_maps import by_face, in_parents
from .mesh import Group, Mesh
from .pieces import Placement
from .shape_functions import corner_weights, vertex_nodes
from .shapes import CellShape


@dataclass(frozen=True, eq=False)
class Children:
    """Cells of one shape: their vertex `rows`, their `parents`, and where they lie in those.

    `corners` (k + 1, dim, m) holds their frames in the parents' reference coordinates. Within
    simplices it may be None, as the straight points tell it.
    """

    shape: CellShape
    rows: Indices
    parents: Indices
    corners: Floats | None = None


def in_order(batches: Sequence[Children]) -> list[Children]:
    """Those of one shape together, as a mesh has them."""
    shapes = list(dict.fromkeys(batch.shape for batch in batches))
    return sorted(batches, key=lambda batch: shapes.index(batch.shape))


def rows_of(batches: Sequence[Children]) -> dict[str, Indices]:
    return {
        shape.name: np.concatenate([batch.rows for batch in batches if batch.shape == shape])
        for shape in dict.fromkeys(batch.shape for batch in batches)
    }


def following(
    mesh: Mesh, points: Floats, batches: Sequence[Children], groups: Mapping[str, Indices]
) -> Mesh:
    """The mesh of these cells. `points` are where they would be if `mesh` were straight."""
    if (bends := mesh.maps.bends) is None:
        return Mesh(points, rows_of(batches), groups=groups)
    degree, moved, cells, offsets, first = bends.degree, points.copy(), [], [], 0
    width = max(batch.shape.node_count(degree) for batch in batches)
    for batch in batches:
        curved = np.flatnonzero(np.isin(batch.parents, bends.cells))
        nodes = batch.shape.lattice(degree) / degree
        for some in np.array_split(curved, 1 + len(curved) * width**2 // 2**20):
            places = in_parents(_corners(mesh, points, batch, some), nodes)
            moves = mesh.maps.offsets(batch.parents[some], places).T
            of_vertices = moves[:, vertex_nodes(batch.shape, degree)]
            moved[batch.rows[some]] = points[batch.rows[some]] + of_vertices
            moves = moves - corner_weights(batch.shape, degree) @ of_vertices
            offsets.append(np.pad(moves, [(0, 0), (0, width - len(nodes)), (0, 0)]))
        cells.append(first + curved)
        first += len(batch.rows)
    inherited = Bends(degree, np.concatenate(cells), np.concatenate(offsets))
    return Mesh(moved, rows_of(batches), groups=groups, bends=inherited)


def face_mesh(mesh: Mesh, group: Group) -> tuple[Mesh, Placement, Indices]:
    """A group of facets or edges as a mesh, where its cells lie in `mesh`, and their members."""
    cells, local, members = mesh.cells_around(group)
    first, batches, own_members = np.unique(members, return_index=True)[1], [], {}
    for shape, face, own in by_face(mesh.maps, group.dim, cells[first], local[first]):
        parents = cells[first[own]]
        vertices = np.tile(face.vertices, (len(own), 1))
        if face.shape.is_simplex:  # The new mesh will sort them.
            order = np.argsort(mesh.cells[parents[:, None], vertices], axis=1)
            vertices = np.take_along_axis(vertices, order, axis=1)
        corners = shape.vertices[vertices[:, face.shape.frame]].transpose(1, 2, 0)
        batches.append(
            Children(face.shape, mesh.cells[parents[:, None], vertices], parents, corners)
        )
        own_members[batches[-1]] = own
    batches = in_order(batches)
    placed = Placement(
        mesh,
        np.concatenate([batch.parents for batch in batches]),
        np.concatenate([np.asarray(batch.corners) for batch in batches], axis=2),
    )
    order = np.concatenate([own_members[batch] for batch in batches])
    return following(mesh, mesh.points, batches, {}), placed, order


def _corners(mesh: Mesh, points: Floats, batch: Children, which: Indices) -> Floats:
    if batch.corners is not None:
        return batch.corners[:, :, which]
    parents = geometry.vertices_of(mesh.points, mesh.cells[batch.parents[which]])
    own = geometry.vertices_of(points, batch.rows[which])
    return np.einsum("dnm,knm->kdm", geometry.barycentric_gradients(parents), own - parents[0])
