"""What the shape of a part and of its cells tells about the work for multigrid.

The flatness of a cell is the volume of a regular simplex with edges of the same mean square, over
the cell's own. It is 1 at best, about 1.3 for most of Gmsh's tetrahedra, and 1e4 for a sliver. A
cell of another shape is judged by its frame, the simplex at its first vertex.
"""

import itertools
import math

import numpy as np

from geofem_core import Mesh, MeshSpace
from geofem_core.extend import Floats, Indices, vertices_of


def frame_measures(mesh: Mesh, cells: Indices | slice = slice(None)) -> Floats:
    """The cells' measures, scaled to those of the simplices that have the same edges."""
    if mesh.maps.simplicial:
        return mesh.cell_measures[cells]
    blocks = mesh.maps.blocks.items()
    scaled = [mesh.cell_measures[block] / shape.measure for shape, block in blocks]
    return np.asarray(np.concatenate(scaled)[cells] / math.factorial(mesh.dim))


def flatness(mesh: Mesh, cells: Indices | slice) -> Floats:
    corners = vertices_of(mesh.points, mesh.maps.frames[cells])
    squares = sum(((a - b) ** 2).sum(axis=0) for a, b in itertools.combinations(corners, 2))
    return regular_volume(mesh.dim) * squares ** (mesh.dim / 2) / frame_measures(mesh, cells)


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
    for shape, block in mesh.maps.blocks.items():
        for local, face in enumerate(space.on_shape(shape).attachments):
            if len(face) == 1:
                unknowns = space.dofs_of(space.cell_nodes[block, local])[:, 0]
                held[mesh.cells[block, face[0]][fixed[unknowns]]] = True
    free = mesh.boundary_facets[~held[mesh.boundary_facets].all(axis=1)]
    if not len(free):
        return 1.0
    # Any three vertices of a parallelogram span half of it.
    edges = mesh.points[free[:, 1 : mesh.dim]] - mesh.points[free[:, :1]]
    areas = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
    area = (
        areas * np.where(free[:, -1] == free[:, mesh.dim - 1], 1, math.factorial(mesh.dim - 1))
    ).sum()
    length = np.linalg.norm(np.ptp(mesh.points, axis=0))
    overall = length * area / math.factorial(mesh.dim - 1) / (2 * mesh.cell_measures.sum())
    outside = np.zeros(len(mesh.points), bool)
    outside[free] = True
    spanning = sum(
        np.count_nonzero(outside[mesh.cells[block]].all(axis=1)) * shape.measure
        for shape, block in mesh.maps.blocks.items()
    )
    return float(max(overall, spanning ** (1 / (mesh.dim - 1))))
