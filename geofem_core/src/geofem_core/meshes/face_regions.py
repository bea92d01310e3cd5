"""The regions of groups and of interior facets. Faces are batched by how they lie in their cells.

A *place* of a facet is cell * (dim + 1) + its number within the cell. Since vertices are sorted,
both cells list a shared facet's vertices in the same order, and so agree on its quadrature points.
"""

import numpy as np
from scipy.sparse import coo_array

from ..arrays.dense import Indices
from ..arrays.ordering import stable_order
from ..errors import InputError, format_point
from . import geometry, topology
from .mesh import Group, Mesh
from .pieces import Pieces, Region, cell_region, face_placement
from .simplex import faces


def group_region(mesh: Mesh, group: Group) -> Region:
    """A group, each member once."""
    if group.dim == mesh.dim:
        return cell_region(mesh, group.members)
    cells, local, member = topology.faces_among(mesh.cells, group.members)
    _, first, parents = np.unique(member, return_index=True, return_counts=True)
    is_facets, shared = group.dim == mesh.dim - 1, parents > 1
    if is_facets and mesh.team.size > 1:  # The other cell may be another process's.
        shared = topology.find_rows(group.members, mesh.boundary_facets) < 0
    elif is_facets and (parents == 2).all():
        places = (cells * (mesh.dim + 1) + local)[np.argsort(member, kind="stable")]
        return _two_sided(mesh, _oriented(mesh, places.reshape(-1, 2)))
    region, inner = [], mesh.team.any(shared)
    for number, face in enumerate(faces(mesh.dim, group.dim)):
        chosen = first[local[first] == number]
        if len(chosen) or not (number or len(first)):  # An empty region still tells its kind.
            opposite = mesh.dim - number if is_facets else None
            placed = face_placement(mesh, cells[chosen], face)
            region.append(Pieces((placed,), opposite=opposite, inner=inner))
    return tuple(region)


def interior_facet_region(mesh: Mesh) -> Region:
    """All facets between two cells."""
    mesh.team.refuse("integrals over interior facets")
    places = _neighbours(mesh)
    turn = places[:, 0] % (mesh.dim + 1) > places[:, 1] % (mesh.dim + 1)  # For fewer batches.
    return _two_sided(mesh, np.where(turn[:, None], places[:, ::-1], places))


def _neighbours(mesh: Mesh) -> Indices:
    """The two places of every interior facet."""
    rows, numbers = mesh.faces(mesh.dim - 1)
    order = stable_order(numbers.ravel())
    again = np.diff(numbers.ravel()[order]) == 0
    for third in np.flatnonzero(again[1:] & again[:-1])[:1]:
        centre = mesh.points[rows[numbers.ravel()[order[third]]]].mean(axis=0)
        raise InputError(
            f"more than two cells meet in the facet around {format_point(centre)}, so it has no "
            "two sides"
        )
    return np.column_stack([order[:-1][again], order[1:][again]])


def _two_sided(mesh: Mesh, places: Indices) -> Region:
    cells, local = np.divmod(places, mesh.dim + 1)
    kinds, facets = local[:, 0] * (mesh.dim + 1) + local[:, 1], faces(mesh.dim, mesh.dim - 1)
    region = []
    for kind in np.flatnonzero(np.bincount(kinds)):
        chosen, numbers = np.flatnonzero(kinds == kind), divmod(int(kind), mesh.dim + 1)
        sides = [face_placement(mesh, cells[chosen, s], facets[numbers[s]], s) for s in (0, 1)]
        region.append(Pieces(tuple(sides), opposite=mesh.dim - numbers[0], inner=True))
    return tuple(region)


def _oriented(mesh: Mesh, places: Indices) -> Indices:
    """An interface's places, so ordered that side 0 is one and the same side all along it.

    Where the interface cuts the mesh apart, that is the part with the lowest cell number.
    Elsewhere it is the side from which the normal points up the axis that it is nearest to.
    """
    from scipy.sparse.csgraph import connected_components

    pairs = _neighbours(mesh)
    joined = pairs[~np.isin(pairs[:, 0], places)] // (mesh.dim + 1)
    graph = coo_array((np.ones(len(joined)), tuple(joined.T)), 2 * (len(mesh.cells),))
    labels = connected_components(graph, directed=False)[1]
    cells, local = np.divmod(places, mesh.dim + 1)
    parts = np.unique(labels, return_index=True)[1][labels[cells]]
    slopes = geometry.barycentric_gradients(
        geometry.vertices_of(mesh.points, mesh.cells[cells[:, 0]])
    )
    slopes = np.concatenate([-slopes.sum(axis=0, keepdims=True), slopes])
    normals = -slopes[mesh.dim - local[:, 0], :, np.arange(len(cells))]
    axes = (np.abs(normals) * (1 - 1e-6 * np.arange(mesh.ambient_dim))).argmax(axis=1)
    down = normals[np.arange(len(cells)), axes] < 0
    turn = np.where(parts[:, 0] == parts[:, 1], down, parts[:, 0] > parts[:, 1])
    return np.where(turn[:, None], places[:, ::-1], places)
