"""What the shape of a part and of its cells tells about the work for multigrid.

The flatness of a cell is the volume of a regular simplex with edges of the same mean square, over
the cell's own. It is 1 at best, about 1.3 for most of Gmsh's tetrahedra, and 1e4 for a sliver.
"""

import itertools
import math

import numpy as np

from geofem_core import Mesh, MeshSpace
from geofem_core.extend import Floats, Indices, vertices_of


def flatness(mesh: Mesh, cells: Indices | slice) -> Floats:
    corners = vertices_of(mesh.points, mesh.cells[cells])
    squares = sum(((a - b) ** 2).sum(axis=0) for a, b in itertools.combinations(corners, 2))
    return regular_volume(mesh.dim) * squares ** (mesh.dim / 2) / mesh.cell_measures[cells]


def typical_flatness(mesh: Mesh) -> float:
    return float(np.median(flatness(mesh, slice(None, None, 1 + len(mesh.cells) // 500))))


def regular_volume(dim: int) -> float:
    """That of the regular simplex whose edges' squares add up to 1."""
    return math.sqrt((dim + 1) / (2 * math.comb(dim + 1, 2)) ** dim) / math.factorial(dim)


def slenderness(space: MeshSpace, fixed: Indices) -> float:
    """The length of a part over the thickness of its walls, where their faces are free to move.

    A thin fin on a block hardly adds to the area, but it shows in cells that span it.
    """
    mesh = space.mesh
    if mesh.dim < mesh.ambient_dim or mesh.dim == 1:
        return 1.0
    held = np.zeros(len(mesh.points), bool)
    for nodes, face in zip(space.cell_nodes.T, space.attachments, strict=True):
        if len(face) == 1:
            held[mesh.cells[fixed[space.dofs_of(nodes)[:, 0]], face[0]]] = True
    free = mesh.boundary_facets[~held[mesh.boundary_facets].all(axis=1)]
    if not len(free):
        return 1.0
    edges = mesh.points[free[:, 1:]] - mesh.points[free[:, :1]]
    area = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))).sum()
    length = np.linalg.norm(np.ptp(mesh.points, axis=0))
    overall = length * area / math.factorial(mesh.dim - 1) / (2 * mesh.cell_measures.sum())
    outside = np.zeros(len(mesh.points), bool)
    outside[free] = True
    spanning = np.count_nonzero(outside[mesh.cells].all(axis=1)) / math.factorial(mesh.dim)
    return float(max(overall, spanning ** (1 / (mesh.dim - 1))))
