"""Uniform refinement in any dimension. Simplices are cut by Freudenthal's subdivision.

A new point is the midpoint of a pair of vertices i <= j. Numbering the pairs lexicographically
keeps every child's vertices in the order that Bey's theorem needs (Numer. Math. 85, 2000): however
often a cell is refined, its descendants fall into at most dim!/2 shapes.

In 3D there is a choice that no neighbour sees, of the diagonal in a cell's inner octahedron. The
shortest is taken, as that keeps the children nearest to their parent's quality.
"""

import itertools

import numpy as np

from ..arrays.dense import Indices
from ..runtime.limits import require_memory
from . import geometry, topology
from .fitting import refined
from .inheritance import Children
from .mesh import Mesh
from .shapes import simplex_shape
from .simplex import subdivision
from .subdivision import Subdivision


def refine(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge, `times` times. Groups are kept, and curved shapes are followed."""
    mesh.team.refuse("refinement")
    require_room_to_refine(mesh, times)
    for _ in range(times):
        if mesh.maps.simplicial:
            mesh = _halved(mesh)
        else:
            halves = Subdivision(mesh, 2)
            mesh = refined(mesh, halves.points, halves.children, halves.groups)
    return mesh


def require_room_to_refine(mesh: Mesh, times: int) -> None:
    cells = len(mesh.cells) * 2 ** min(mesh.dim * max(times, 0), 900)
    require_memory(cells * 60 * mesh.cells.shape[1], f"refining the mesh {times} times")


def _halved(mesh: Mesh) -> Mesh:
    pairs, numbers = topology.unique_rows(_vertex_pairs(_turned(mesh)))
    keys = pairs.astype(np.int64) @ [len(mesh.points), 1]
    groups = {}
    for name, group in mesh.groups.items():
        if group.dim == mesh.dim:
            groups[name] = (group.members[:, None] * 2**mesh.dim + np.arange(2**mesh.dim)).ravel()
        else:
            wanted = _vertex_pairs(group.members).astype(np.int64) @ [len(mesh.points), 1]
            groups[name] = _children(np.searchsorted(keys, wanted), group.dim)
    parents = np.arange(len(mesh.cells), dtype=np.int32).repeat(2**mesh.dim)
    children = Children(simplex_shape(mesh.dim), _children(numbers, mesh.dim), parents)
    return refined(mesh, mesh.points[pairs].mean(axis=1), [children], groups)


def _turned(mesh: Mesh) -> Indices:
    """The cells, with a tetrahedron's vertices so ordered that 02-13 is its shortest diagonal."""
    if mesh.dim != 3:
        return mesh.cells
    orders = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    x = geometry.vertices_of(mesh.points, mesh.cells)
    squares = np.array(
        [(((x[a] - x[b]) + (x[c] - x[d])) ** 2).sum(axis=0) for a, b, c, d in orders]
    )
    squares[0] *= 1 - 1e-6  # A tie keeps the order that there is.
    return np.take_along_axis(mesh.cells, orders[squares.argmin(axis=0)], axis=1)


def _vertex_pairs(simplices: Indices) -> Indices:
    """Each simplex's pairs of vertices, in the order of the lattice of degree 2."""
    local = list(itertools.combinations_with_replacement(range(simplices.shape[1]), 2))
    return np.sort(simplices[:, local].reshape(-1, 2), axis=1)


def _children(numbers: Indices, dim: int) -> Indices:
    per_simplex = numbers.reshape(-1, (dim + 1) * (dim + 2) // 2)
    return per_simplex[:, subdivision(dim, 2)].reshape(-1, dim + 1)
