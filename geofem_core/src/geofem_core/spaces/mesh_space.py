"""Spaces that repeat one reference element on every cell of a mesh (Ciarlet's definition).

A subclass describes the reference element. Numbering, boundary unknowns and the one-by-one view of
the basis follow from that, in any dimension.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.dense import Floats, Indices
from ..errors import InputError
from ..meshes import geometry, topology
from ..meshes.mesh import Group, Mesh
from ..meshes.simplex import faces
from ..meshes.team import ALONE, Team
from ..runtime.limits import require_memory
from .element_space import BasisFunction, ElementSpace


class MeshSpace(ElementSpace):
    """A space of b reference functions per cell, glued where they belong to a shared face.

    A *node* is one glued function. A vector space may hold several `copies` of each, one per
    component; the unknown of node i and copy c is `i * copies + c`. There are `node_count` nodes,
    and the arguments are attributes too.

    Args:
        mesh: The mesh.
        degree: The highest polynomial degree among the reference functions.
        attachments: For each reference function, the ascending local vertices of the face that it
            belongs to. Functions on one face are listed in an order that depends on the order of
            that face's vertices alone. One that belongs to the whole cell is not glued.
        shape: The shape of a value.
        copies: The number of copies. Each holds prod(shape) / copies components.
    """

    continuous: bool = False
    """Whether values agree from both sides of every facet."""

    continuous_part: str | None = None
    """If not `continuous`, what does agree: the "normal" or "tangential" part, or the "mean"."""

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        attachments: Sequence[tuple[int, ...]],
        shape: tuple[int, ...] = (),
        copies: int = 1,
    ) -> None:
        require_memory(8 * len(mesh.cells) * len(attachments) * copies, "the space")
        self.mesh, self.degree, self.shape, self.copies = mesh, degree, shape, copies
        self.attachments = tuple(attachments)
        self.cell_nodes: Indices
        """The node of each reference function on each cell. Shape (cells, b)."""
        self.cell_nodes, self.node_count = self._number()
        self.cell_nodes.flags.writeable = False
        self.size = self.node_count * copies

    @abstractmethod
    def tabulate(self, points: Floats) -> Floats:
        """The reference functions at reference points (dim, p). Shape (r, 1 + dim, b, p).

        r counts the components of a reference function. The second axis holds the value, then the
        derivatives along the reference axes.
        """

    @abstractmethod
    def functionals(self) -> tuple[Floats, Floats | None]:
        """The degrees of freedom, as reference points (dim, p) and weights (b, r, p).

        Coefficient i of a function f is sum weights[i] * f(points). Weights of None mean that
        coefficient i is the value at point i.
        """

    def value_map(self, jacobians: Floats) -> Floats | None:
        """The matrices (components, r, m) that take reference values to physical ones.

        `jacobians` has shape (n, dim, m). None is the identity; Piola maps go here.
        """
        return None

    def value_map_on(self, cells: Indices) -> Floats | None:
        """`value_map` on some cells."""
        if type(self).value_map is MeshSpace.value_map:
            return None
        vertices = geometry.vertices_of(self.mesh.points, self.mesh.cells.take(cells, axis=0))
        return self.value_map((vertices[1:] - vertices[0]).swapaxes(0, 1))

    def nodes_on(self, group: Group) -> tuple[Indices, Indices]:
        """The nodes that belong to a group, its rim included, each as a cell and a local number."""
        if group.dim == self.mesh.dim:
            cells, local = np.broadcast_arrays(group.members[:, None], range(len(self.attachments)))
            cells, local = cells.ravel(), local.ravel()
        else:
            parents, face, _ = topology.faces_among(self.mesh.cells, group.members)
            holds = np.array(
                [
                    [set(attachment) <= set(vertices) for attachment in self.attachments]
                    for vertices in faces(self.mesh.dim, group.dim)
                ]
            )
            which, local = np.nonzero(holds[face])
            cells = parents[which]
        _, first = np.unique(self.cell_nodes[cells, local], return_index=True)
        return cells[first], local[first]

    def dofs_of(self, nodes: Indices) -> Indices:
        """The unknowns of some nodes. Shape (*nodes.shape, copies)."""
        return nodes[..., None] * self.copies + np.arange(self.copies, dtype=np.int32)

    def basis(self, index: int) -> BasisFunction:
        if not 0 <= index < self.size:
            raise IndexError(
                f"the space has {self.size} basis functions, so none is number {index}"
            )
        node, copy = divmod(index, self.copies)
        order, starts = self._places
        cells, local = np.divmod(order[starts[node] : starts[node + 1]], len(self.attachments))
        return _GluedFunction(self, cells, local, copy)

    def __repr__(self) -> str:
        shape = f", shape {self.shape}" if self.shape else ""
        kind = f"{type(self).__name__} degree {self.degree}{shape}"
        return f"<{kind}, {self.size} unknowns on {self.mesh}>"

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.cell_nodes.flags.writeable = False  # A pickle does not keep this.

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        nodes = self.cell_nodes.ravel()
        return np.argsort(nodes, kind="stable"), np.cumulative_sum(
            np.bincount(nodes), include_initial=True
        )

    def _number(self) -> tuple[Indices, int]:
        """Vertices first, in the mesh's order; then edges, and so on up to cells."""
        mesh = self.mesh
        if self.attachments == faces(mesh.dim, 0):
            vertices, cell_vertices = mesh.faces(0)
            return cell_vertices, len(vertices)
        table = np.empty((len(self.attachments), len(mesh.cells)), np.int32)
        per_face, count = Counter(self.attachments), 0
        for dim in sorted({len(face) - 1 for face in per_face}):
            rows, cell_faces = mesh.faces(dim)
            each = per_face[faces(mesh.dim, dim)[0]]
            if count + each * len(rows) >= 2**31 // self.copies:
                raise InputError("a space cannot have more than 2**31 unknowns")
            for number, face in enumerate(faces(mesh.dim, dim)):
                local = [i for i, attached in enumerate(self.attachments) if attached == face]
                table[local] = count + each * cell_faces[:, number] + np.arange(each)[:, None]
            count += each * len(rows)
        return np.ascontiguousarray(table.T), count


def team_of(space: ElementSpace) -> Team:
    return space.mesh.team if isinstance(space, MeshSpace) else ALONE


@dataclass(frozen=True, eq=False)
class _GluedFunction:
    """One basis function of a mesh space: reference function `local[i]` on `cells[i]`."""

    space: MeshSpace
    cells: Indices
    local: Indices
    copy: int

    @cached_property
    def support(self) -> Floats:
        return self.space.mesh.points[self.space.mesh.cells[self.cells]]

    @cached_property
    def _inverses(self) -> Floats:
        return geometry.barycentric_gradients(self.support.transpose(1, 2, 0))

    @cached_property
    def _slack(self) -> Floats:
        """How far outside each cell, in barycentric coordinates, a point still counts as in it."""
        return 1e-8 + geometry.round_off(self.support.transpose(1, 2, 0))

    def evaluate(self, points: Floats, directions: Sequence[Floats] = ()) -> Floats:
        if len(directions) > 1:
            raise InputError("the basis of a mesh space gives values and first derivatives only")
        points = np.asarray(points, float)
        each = np.arange(len(points))
        reference = np.einsum("knm,pmn->kpm", self._inverses, points[:, None] - self.support[:, 0])
        depth = np.minimum(reference.min(axis=0), 1 - reference.sum(axis=0))
        cell = depth.argmax(axis=1)
        jets = self.space.tabulate(reference[:, each, cell])[:, :, self.local[cell], each]
        values = jets[:, 0]
        if len(directions):
            values = np.einsum(
                "rkp,knp,n->rp", jets[:, 1:], self._inverses[:, :, cell], directions[0]
            )
        if (matrices := self.space.value_map_on(self.cells[cell])) is not None:
            values = np.einsum("crp,rp->cp", matrices, values)
        result = np.zeros(
            (len(points), self.space.copies, math.prod(self.space.shape) // self.space.copies)
        )
        result[:, self.copy] = (values * (depth[each, cell] > -self._slack[cell])).T
        return result.reshape(len(points), *self.space.shape)
