"""Cutting cells of any shape into small ones, whose vertices are the nodes of some degree."""

import numpy as np

from ..arrays.dense import Floats, Indices
from . import topology
from .blending import nodes_of_face
from .face_maps import by_face
from .inheritance import Children, in_order
from .mesh import Group, Mesh
from .numbering import number_nodes
from .shape_functions import corner_weights
from .shaped_topology import face_width


class Subdivision:
    """A mesh with every edge cut into `parts`.

    Attributes:
        cell_nodes: For each old cell, the new points at `shape.lattice(parts)`.
        points: Where those lie in the straight cells.
        children: The new cells.
        groups: The old groups, as arguments for the new mesh.
    """

    def __init__(self, mesh: Mesh, parts: int) -> None:
        self._mesh, self._parts, blocks = mesh, parts, mesh.maps.blocks
        self.cell_nodes, count = number_nodes(
            mesh,
            {shape: shape.attachments(parts) for shape in blocks},
            {shape: shape.lattice(parts).T / parts for shape in blocks},
        )
        self.points: Floats = np.empty((count, mesh.ambient_dim))
        children = []
        for shape, block in blocks.items():
            nodes = self.cell_nodes[block, : shape.node_count(parts)]
            corners = mesh.points[mesh.cells[block, : len(shape.vertices)]]
            self.points[nodes] = corner_weights(shape, parts) @ corners
            for child, rows in shape.subdivision(parts).items():
                frames = (shape.lattice(parts)[rows[:, child.frame]] / parts).transpose(1, 2, 0)
                children.append(
                    Children(
                        child,
                        nodes[:, rows].reshape(-1, rows.shape[1]),
                        np.repeat(np.arange(block.start, block.stop), len(rows)),
                        None if mesh.maps.simplicial else np.tile(frames, len(nodes)),
                    )
                )
        self.children = in_order(children)
        parents = np.concatenate([batch.parents for batch in self.children])
        self.groups = {
            name: np.flatnonzero(np.isin(parents, group.members))
            if group.dim == mesh.dim
            else self._faces(group)
            for name, group in mesh.groups.items()
        }

    def _faces(self, group: Group) -> Indices:
        maps, width = self._mesh.maps, face_width(self._mesh.maps, group.dim)
        cells, local, _ = self._mesh.cells_around(group)
        found = [np.zeros((0, width), np.int32)]
        for shape, face, own in by_face(maps, group.dim, cells, local):
            (rows,) = face.shape.subdivision(self._parts).values()
            nodes = self.cell_nodes[cells[own]][:, nodes_of_face(shape, face, self._parts)[rows]]
            found.append(topology.widened(nodes.reshape(-1, rows.shape[1]), width))
        return np.concatenate(found)
