"""Parts of a mesh that touch without being joined."""

from collections.abc import Callable

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import (
    Floats,
    Indices,
    barycentric_gradients,
    cell_faces,
    find_rows,
    format_point,
    vertices_of,
)

from .contents import Contents, Elements

_NEAR = 1e-6  # Of the shortest edge at a point. Files often keep few digits.
_CHUNK = 1 << 14  # Cells whose arrays stay in the cache.


def join_coinciding(
    contents: Contents, cell_blocks: list[Elements], merge: bool, warn: Callable[[str], None]
) -> Indices:
    """Merge nodes that coincide and return those that took others in; or only warn of them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points = contents.points
    reach = _reach(points, cell_blocks)
    corners = np.flatnonzero(reach < 1e99)
    if not len(corners):
        return corners
    tree = KDTree(points[corners], balanced_tree=False, compact_nodes=False)
    pairs = corners[tree.query_pairs(np.median(reach[corners]), output_type="ndarray")]
    apart = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    if len(pairs):  # One edge of each cell is quick to measure, but a thin cell has shorter ones.
        reach = _reach(points, cell_blocks, all_edges=True)
    pairs = pairs[apart <= reach[pairs].min(axis=1)]
    if len(pairs) and merge:
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(points),) * 2)
        labels = connected_components(graph, directed=False)[1]
        same = np.unique(labels, return_index=True)[1][labels]
        for block in contents.blocks:
            block.nodes = same[block.nodes]
        contents.point_sets = {name: same[nodes] for name, nodes in contents.point_sets.items()}
        return np.unique(same[pairs])
    if len(pairs):
        first, second = contents.numbers[pairs[0]]
        warn(
            f"{len(pairs)} pairs of nodes coincide but are separate, such as {first} and "
            f"{second} at {format_point(points[pairs[0, 0]])}, so the mesh has a crack there; set "
            "merge = true to join them"
        )
    return corners[:0]


def _reach(points: Floats, cell_blocks: list[Elements], all_edges: bool = False) -> Floats:
    """How near another node must be to coincide with each; 1e99 or more if it is no corner."""
    reach = np.full(len(points), np.inf)
    for block in cell_blocks:
        for corners in np.array_split(block.corners, 1 + len(block.corners) // _CHUNK):
            near = np.full(len(corners), 1e99)
            for _, edge in block.cell_shape.faces(1)[: None if all_edges else 1]:
                ends = points.take(corners[:, edge], axis=0)
                lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
                near = np.minimum(near, np.where(lengths > 0, _NEAR * lengths, 1e99))
            np.minimum.at(reach, corners.ravel(), np.repeat(near, corners.shape[1]))
    return reach


def unmatched_contact(mesh: Mesh, joined: Indices) -> Floats | None:
    """A joined vertex where two boundary facets still face each other, if there is one."""
    if not mesh.maps.simplicial:
        mesh = Mesh(mesh.points, mesh.maps.simplices()[0])
    facets = mesh.boundary_facets[np.isin(mesh.boundary_facets, joined).any(axis=1)]
    cells = mesh.cells[np.isin(mesh.cells, joined).any(axis=1)]
    cell, face = np.divmod(find_rows(facets, cell_faces(cells, mesh.dim - 1)), mesh.dim + 1)
    gradients = barycentric_gradients(vertices_of(mesh.points, cells[cell]))
    inward = np.concatenate([-gradients.sum(axis=0, keepdims=True), gradients])
    normals = inward[mesh.dim - face, :, np.arange(len(face))]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    order = np.argsort(facets.ravel(), kind="stable")
    vertices, starts = np.unique(facets.ravel()[order], return_index=True)
    for vertex, around in zip(vertices, np.split(order // mesh.dim, starts[1:]), strict=False):
        if (normals[around] @ normals[around].T).min() < -0.98 and vertex in joined:
            return mesh.points[vertex]
    return None
