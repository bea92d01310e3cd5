"""The split of a problem's unknowns into fixed and free: x = values + P y."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices
from ..data.matrices import submatrix
from ..data.ordering import morton_order, ranks_in, stable_order
from ..errors import InputError
from ..fields.function import Function
from ..interfaces.element_space import ElementSpace
from ..interfaces.mesh_space import MeshSpace
from ..interfaces.solver import LinearSystem, Unknowns
from .blocks import Spaces, offsets
from .constraints import Constraint

Constraints = Constraint | Sequence[Constraint] | None


class Split:
    """All fields' unknowns in one vector x, and the free ones among them in a vector y.

    Attributes:
        values: The fixed values, and zero elsewhere.
        fixed: A mask.
    """

    def __init__(self, spaces: Spaces, constraints: Constraints) -> None:
        self.spaces, self.starts = spaces, offsets(spaces)
        self.values, self.fixed = np.zeros(self.starts[-1]), np.zeros(self.starts[-1], bool)
        many = isinstance(constraints, list | tuple)
        for constraint in constraints if many else [constraints] * (constraints is not None):
            dofs = self.starts[self.field_of(constraint)] + constraint.dofs
            self.values[dofs], self.fixed[dofs] = constraint.values, True

    @cached_property
    def free(self) -> Indices:
        """y = x[free]. Field by field, and within each along a space-filling curve.

        Solvers are bound by memory traffic, and a mesh file's own order scatters neighbours.
        """
        order = np.concatenate(
            [start + _local_order(s) for start, s in zip(self.starts, self.spaces, strict=False)]
        )
        return order[~self.fixed[order]]

    def field_of(self, constraint: object) -> int:
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"a constraint comes from dirichlet(...), but got {type(constraint).__name__}"
            )
        fields = [i for i, space in enumerate(self.spaces) if space is constraint.space]
        if len(fields) != 1:
            raise InputError(
                "a constraint's space serves several fields; make a space for each field"
                if fields
                else "a constraint belongs to a space that is not among those being solved for"
            )
        return fields[0]

    def pinned(self, pins: Sequence[int]) -> "Split":
        """The same, with some more unknowns left out of y."""
        other = copy.copy(self)
        other.free = self.free[~np.isin(self.free, pins)]
        return other

    def restricted(self, residual: Floats) -> Floats:
        """P^T r."""
        return residual[self.free]

    def extended(self, y: Floats, base: Floats) -> Floats:
        """x, with what is not free taken from `base`."""
        x = base.copy()
        x[self.free] = y
        return x

    def system(self, matrix: csr_array) -> LinearSystem:
        """P^T A P, without stored zeros."""
        cuts = [np.count_nonzero(self.free < start) for start in self.starts]
        fields = (
            Unknowns(space, self.free[cuts[i] : cuts[i + 1]] - self.starts[i], int(cuts[i]))
            for i, space in enumerate(self.spaces)
        )
        return LinearSystem(submatrix(matrix, self.free), tuple(fields))

    def functions(self, vector: Floats) -> tuple[Function, ...]:
        parts = np.split(vector, self.starts[1:-1])
        return tuple(Function(space, part) for space, part in zip(self.spaces, parts, strict=True))


def _local_order(space: ElementSpace) -> Indices:
    """Each node goes with the first vertex of its face, and its copies stay together."""
    if not isinstance(space, MeshSpace):
        return np.arange(space.size, dtype=np.int32)
    mesh = space.mesh
    order = morton_order(mesh.points)
    if space.cell_nodes is not mesh.cells:
        rank, keys = ranks_in(order), np.empty(space.node_count, np.int32)
        for nodes, face in zip(space.cell_nodes.T, space.attachments, strict=True):
            keys[nodes] = rank[mesh.cells[:, face[0]]]
        order = stable_order(keys)
    return (order[:, None] * space.copies + np.arange(space.copies, dtype=np.int32)).ravel()
