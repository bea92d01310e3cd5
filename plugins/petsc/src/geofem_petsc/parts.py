"""Dividing a mesh: its provider makes each part, or rank 0 makes the whole and METIS cuts it."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geofem_core import InputError, Mesh, MeshProvider
from geofem_core.extend import Indices, Team, as_sets, morton_order

from .rendezvous import meet


class Part(Mesh):
    """One process's cells. Its `boundary_facets` are those on the boundary of the whole.

    Attributes:
        numbers: Those of its points in the whole. They ascend, so all agree on orientations.
        skin: Its facets that have one cell here, the seams with other parts among them.
    """

    def __init__(self, mesh: Mesh, numbers: Indices, team: Team, comm: Any) -> None:
        vars(self).update(vars(mesh))
        skin = mesh.boundary_facets
        shared = meet(face_keys(numbers[skin], mesh.dim), np.zeros(len(skin)), comm)[0] > 1
        self.team, self.numbers, self.skin = team, numbers, skin
        self.boundary_facets = skin[~shared]


def face_keys(vertices: Indices, dim: int) -> Indices:
    """Faces as rows of one width in all parts, whatever shapes each part happens to have."""
    widest = 4 if dim == 3 else 1  # Only in 3D can the facets of one mesh differ in shape.
    return as_sets(vertices, widest)


def part_of(provider: MeshProvider, team: Team, comm: Any) -> Part:
    own = team.agreed(lambda: provider.part(team.rank, team.size))
    if own is None:
        whole = team.agreed(lambda: None if team.rank else _divided(provider.mesh(), team.size))
        points, cells, bends, groups, numbers = comm.scatter(whole)
        own = Mesh(points, cells, groups=groups, bends=bends), numbers
    return Part(*own, team, comm)


def _divided(mesh: Mesh, count: int) -> list[tuple[Any, ...]]:
    """Each member of a group goes to one part, so that it is integrated once."""
    ranks, homes = _ranks_of_cells(mesh, count), {}
    for name, group in mesh.groups.items():
        cells = group.members
        if group.dim < mesh.dim:
            around, _, members = mesh.cells_around(group)
            cells = around[np.unique(members, return_index=True)[1]]
        homes[name] = ranks[cells]
    parts = []
    for rank in range(count):
        cells = np.flatnonzero(ranks == rank)
        numbers = np.unique(mesh.cells[cells])
        groups = {
            name: np.searchsorted(
                cells if g.dim == mesh.dim else numbers, g.members[homes[name] == rank]
            )
            for name, g in mesh.groups.items()
        }
        rows, bends = mesh.maps.take(cells)
        local = {name: np.searchsorted(numbers, own).astype(np.int32) for name, own in rows.items()}
        parts.append((mesh.points[numbers], local, bends, groups, numbers))
    return parts


def _ranks_of_cells(mesh: Mesh, count: int) -> Indices:
    import pymetis

    if len(mesh.cells) < count:
        raise InputError(f"the mesh has {len(mesh.cells)} cells, too few for {count} processes")
    facets = mesh.faces(mesh.dim - 1)[1]
    starts = np.arange(0, facets.size + 1, facets.shape[1])
    incidence = csr_array((np.ones(facets.size, bool), facets.ravel(), starts))
    neighbours = csr_array(incidence @ incidence.T)
    neighbours.setdiag(False)
    neighbours.eliminate_zeros()
    kind = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(neighbours.indptr.astype(kind), neighbours.indices.astype(kind))
    ranks = np.asarray(pymetis.part_graph(count, graph).vertex_part)
    if len(np.unique(ranks)) < count:  # On a handful of cells METIS may leave a part empty.
        ranks[morton_order(mesh.points[mesh.cells].mean(axis=1))] = (
            np.arange(len(ranks)) * count // len(ranks)
        )
    return ranks
