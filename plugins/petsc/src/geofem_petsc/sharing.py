"""Which unknowns a process shares, and PETSc's star forest that sums over their copies."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from geofem_core import MeshSpace
from geofem_core.extend import Floats, Group, Numbers, Sharing, by_parts, find_rows

from .parts import Part, face_keys
from .rendezvous import meet


def sharing_of(space: MeshSpace, mesh: Part, comm: Any) -> Sharing:
    """A node is known by its face's vertices and its place there. The lowest rank owns it."""
    cells, local = space.nodes_on(Group(mesh.dim - 1, mesh.skin))
    nodes, width = space.cell_nodes[cells, local], mesh.skin.shape[1]
    vertices = np.empty((len(nodes), width), mesh.numbers.dtype)
    for shape, own in mesh.maps.by_shape(cells):
        faces = np.array(
            [[*on, *on[-1:] * width][:width] for on in space.on_shape(shape).attachments]
        )
        vertices[own] = mesh.numbers[mesh.cells[cells[own, None], faces[local[own]]]]
    # The nodes of a face are consecutive, in an order on which all its cells agree.
    keys = face_keys(vertices, mesh.dim)
    places = np.arange(len(nodes)) - find_rows(keys, keys)
    _, owners, originals = meet(np.column_stack([keys, places]), nodes, comm)

    foreign = owners != comm.rank
    ghosts, originals = (space.dofs_of(n[foreign]).ravel() for n in (nodes, originals))
    remote = np.column_stack([owners[foreign].repeat(space.copies), originals])
    forest = PETSc.SF().create(comm)
    forest.setGraph(space.size, None, remote.astype(PETSc.IntType).ravel())
    owned = np.ones(space.size, bool)
    owned[ghosts] = False

    def summed(additive: Floats) -> Floats:
        total = np.array(additive, np.float64)
        leaves = total[ghosts]
        forest.reduceBegin(MPI.DOUBLE, leaves, total, MPI.SUM)
        forest.reduceEnd(MPI.DOUBLE, leaves, total, MPI.SUM)
        forest.bcastBegin(MPI.DOUBLE, total, leaves, MPI.REPLACE)
        forest.bcastEnd(MPI.DOUBLE, total, leaves, MPI.REPLACE)
        total[ghosts] = leaves
        return total

    def summed_parts(additive: Numbers) -> Numbers:
        """A process with no share in some complex data has real zeros, and must still take part."""
        is_complex = comm.allreduce(np.iscomplexobj(additive), MPI.LOR)
        return by_parts(summed, additive.astype(complex) if is_complex else additive)

    return Sharing(mesh.team, owned, summed_parts)
