"""The regions of groups and of interior facets. Faces are batched by how they lie in their cells.

A *place* of a facet is cell * (the most facets of a cell) + its number within the cell. The two
cells of a facet must agree on its quadrature points. Simplices do, since their vertices are sorted;
in other cells, side 1 takes the facet's vertices in the order of side 0.
"""

import numpy as np
from scipy.sparse import coo_array

from ..arrays.dense import Indices
from ..arrays.ordering import stable_order
from ..errors import InputError, format_point
from . import geometry, topology
from .face_maps import face_corners
from .mesh import Group, Mesh
from .pieces import Pieces, Placement, Region, batches_of, cell_region, shape_of
from .shapes import CellShape, Face


def group_region(mesh: Mesh, group: Group) -> Region:
    """A group, each member once."""
    if group.dim == mesh.dim:
        return cell_region(mesh, group.members)
    cells, local, member = mesh.cells_around(group)
    _, first, parents = np.unique(member, return_index=True, return_counts=True)
    is_facets, shared = group.dim == mesh.dim - 1, parents > 1
    if is_facets and mesh.team.size > 1:  # The other cell may be another process's.
        shared = topology.find_rows(group.members, mesh.boundary_facets) < 0
    elif is_facets and (parents == 2).all():
        places = (cells * _most_facets(mesh) + local)[np.argsort(member, kind="stable")]
        return _two_sided(mesh, _oriented(mesh, places.reshape(-1, 2)))
    region, inner, cells, local = [], mesh.team.any(shared), cells[first], local[first]
    # An empty region still tells its kind.
    for chosen in batches_of(mesh, [cells], local) or [first]:
        shape = shape_of(mesh, cells[chosen])
        face = shape.faces(group.dim)[local[chosen[0]] if len(chosen) else 0]
        placed = Placement(mesh, cells[chosen].astype(np.int32), face_corners(shape, face))
        opposite = _plane_of(shape, face) if is_facets else None
        region.append(Pieces((placed,), opposite=opposite, inner=inner, shape=face.shape))
    return tuple(region)


def interior_facet_region(mesh: Mesh) -> Region:
    """All facets between two cells."""
    mesh.team.refuse("integrals over interior facets")
    places, most = _neighbours(mesh), _most_facets(mesh)
    turn = places[:, 0] % most > places[:, 1] % most  # For fewer batches.
    return _two_sided(mesh, np.where(turn[:, None], places[:, ::-1], places))


def cell_boundary_region(mesh: Mesh) -> Region:
    """Each facet of each cell, seen from that cell alone."""
    return tuple(
        Pieces(
            (Placement(mesh, cells.leader.cells, face_corners(shape, face)),),
            opposite=_plane_of(shape, face),
            shape=face.shape,
        )
        for cells in cell_region(mesh)
        for shape in [cells.cell_shape]
        for face in shape.faces(mesh.dim - 1)
    )


def _most_facets(mesh: Mesh) -> int:
    return max(len(shape.planes) for shape in mesh.maps.blocks)


def _plane_of(shape: CellShape, facet: Face) -> int:
    return int(shape.levels(shape.vertices[list(facet.vertices)].T).sum(axis=1).argmin())


def _neighbours(mesh: Mesh) -> Indices:
    """The two places of every interior facet."""
    rows, numbers = mesh.faces(mesh.dim - 1)
    order = stable_order(numbers.ravel())
    if len(mesh.maps.blocks) > 1:  # A cell with fewer facets repeats its last.
        order = order[np.diff(numbers, prepend=-1).ravel()[order] != 0]
    again = np.diff(numbers.ravel()[order]) == 0
    for third in np.flatnonzero(again[1:] & again[:-1])[:1]:
        centre = mesh.points[rows[numbers.ravel()[order[third]]]].mean(axis=0)
        raise InputError(
            f"more than two cells meet in the facet around {format_point(centre)}, so it has no "
            "two sides"
        )
    return np.column_stack([order[:-1][again], order[1:][again]])


def _two_sided(mesh: Mesh, places: Indices) -> Region:
    return between_cells(mesh, *np.divmod(places, _most_facets(mesh)))


def places_of(mesh: Mesh, facets: Group) -> tuple[Indices, Indices]:
    """For each facet, a cell that has it and its number there."""
    cells, local, member = mesh.cells_around(facets)
    first = np.unique(member, return_index=True)[1]
    return cells[first], local[first]


def between_cells(
    mesh: Mesh, cells: Indices, local: Indices, images: Indices | None = None
) -> Region:
    """Facets by their two cells (m, 2) and their numbers in those.

    Across a periodic side, `images` takes the vertices of side 0 to those of side 1.
    """
    region = []
    for alike in batches_of(mesh, list(cells.T), *local.T):
        near, far = cells[alike].T.astype(np.int32, order="C")
        shape, other = shape_of(mesh, near), shape_of(mesh, far)
        face = shape.faces(mesh.dim - 1)[local[alike[0], 0]]
        some = slice(1 if mesh.maps.simplicial and images is None else None)
        frames = mesh.cells[near[some]][:, np.take(face.vertices, face.shape.frame)]
        frames = frames if images is None else images[frames]
        found = (frames[:, :, None] == mesh.cells[far[some], None]).argmax(axis=2)
        ways, way = topology.unique_rows(found)
        for number, vertices in enumerate(ways):
            chosen = slice(None) if len(ways) == 1 else way == number
            sides = (
                Placement(mesh, near[chosen], face_corners(shape, face)),
                Placement(mesh, far[chosen], other.vertices[vertices, :, None], side=1),
            )
            opposite = _plane_of(shape, face)
            region.append(Pieces(sides, opposite=opposite, inner=True, shape=face.shape))
    return tuple(region)


def _oriented(mesh: Mesh, places: Indices) -> Indices:
    """An interface's places, so ordered that side 0 is one and the same side all along it.

    Where the interface cuts the mesh apart, that is the part with the lowest cell number.
    Elsewhere it is the side from which the normal points up the axis that it is nearest to.
    """
    from scipy.sparse.csgraph import connected_components

    pairs = _neighbours(mesh)
    joined = pairs[~np.isin(pairs[:, 0], places)] // _most_facets(mesh)
    graph = coo_array((np.ones(len(joined)), tuple(joined.T)), 2 * (len(mesh.cells),))
    labels = connected_components(graph, directed=False)[1]
    cells, local = np.divmod(places, _most_facets(mesh))
    parts = np.unique(labels, return_index=True)[1][labels[cells]]
    normals = np.empty((len(cells), mesh.ambient_dim))
    for alike in batches_of(mesh, [cells[:, 0]], local[:, 0]):
        shape = shape_of(mesh, cells[alike, 0])
        face = shape.faces(mesh.dim - 1)[local[alike[0], 0]]
        centre = shape.vertices[list(face.vertices)].mean(axis=0)[:, None, None]
        slopes = geometry.inverses(mesh.maps.jacobians(cells[alike, 0], centre)[:, :, 0])
        normals[alike] = -np.einsum("d,dnm->mn", shape.planes[_plane_of(shape, face), 1:], slopes)
    axes = (np.abs(normals) * (1 - 1e-6 * np.arange(mesh.ambient_dim))).argmax(axis=1)
    down = normals[np.arange(len(cells)), axes] < 0
    turn = np.where(parts[:, 0] == parts[:, 1], down, parts[:, 0] > parts[:, 1])
    return np.where(turn[:, None], places[:, ::-1], places)
