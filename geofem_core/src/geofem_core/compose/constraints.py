"""Dirichlet conditions, and the split of the unknowns into fixed and free that they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices
from ..data.mesh import GroupNames
from ..errors import InputError
from ..fields.function import Function
from ..interfaces.element_space import ElementSpace
from ..interfaces.solver import LinearSystem, Unknowns
from ..options import fits
from .blocks import Spaces, offsets
from .interpolate import mesh_space, sites
from .regions import named_group


@dataclass(frozen=True, eq=False)
class Constraint:
    """The unknowns `dofs` of `space` are to have these `values`."""

    space: ElementSpace
    dofs: Indices
    values: Floats


def dirichlet(
    space: Any, value: Any = 0.0, on: GroupNames | None = None, component: int | None = None
) -> Constraint:
    """Fix a field's values. Where constraints overlap, the later one holds.

    Args:
        space: The field's space.
        value: A number, a function of x, a list of these with one per component, or a Function.
        on: Groups of any dimension. Left out: the whole boundary.
        component: Fix only this component, counted from 0. The value is then a scalar.
    """
    space = mesh_space(space, "a Dirichlet condition")
    if component is not None and not (fits(component, int) and 0 <= component < space.copies > 1):
        choice = f"0 to {space.copies - 1}" if space.copies > 1 else "left out for this space"
        raise InputError(f"component must be {choice}, not {component!r}")
    cells, local = space.nodes_on(named_group(space.mesh, on))
    if not len(cells):
        raise InputError(
            "the space has no unknowns there to fix; a discontinuous space takes boundary values "
            "through a term on the boundary"
        )
    copies = np.arange(space.copies) if component is None else np.array([component])
    dofs = (space.cell_nodes[cells, local][:, None] * space.copies + copies).ravel()
    where = sites(space, cells, local)
    if component is None:
        return Constraint(space, dofs, where.read(value, space.shape))
    if where.weights is None:
        return Constraint(space, dofs, where.read(value, ()))
    return Constraint(space, dofs, where.read(value, space.shape)[component :: space.copies])


class Split:
    """All fields' unknowns in one vector, of which some are fixed.

    Attributes:
        values: The fixed values, and zero elsewhere.
        fixed: A mask.
    """

    def __init__(
        self, spaces: Spaces, constraints: Constraint | Sequence[Constraint] | None
    ) -> None:
        self.spaces, self.starts = spaces, offsets(spaces)
        self.values, self.fixed = np.zeros(self.starts[-1]), np.zeros(self.starts[-1], bool)
        for constraint in (
            constraints
            if isinstance(constraints, list | tuple)
            else [constraints] * (constraints is not None)
        ):
            if not isinstance(constraint, Constraint):
                raise InputError(
                    f"a constraint comes from dirichlet(...), but got {type(constraint).__name__}"
                )
            fields = [i for i, space in enumerate(spaces) if space is constraint.space]
            if len(fields) != 1:
                raise InputError(
                    "a constraint's space serves several fields; make a space for each field"
                    if fields
                    else "a constraint belongs to a space that is not among those being solved for"
                )
            dofs = self.starts[fields[0]] + constraint.dofs
            self.values[dofs], self.fixed[dofs] = constraint.values, True

    def system(self, matrix: csr_array, free: Indices) -> LinearSystem:
        """The rows and columns `free`, without stored zeros."""
        reduced = matrix[free][:, free]
        reduced.eliminate_zeros()
        cuts = np.searchsorted(free, self.starts)
        fields = (
            Unknowns(space, free[cuts[i] : cuts[i + 1]] - self.starts[i], int(cuts[i]))
            for i, space in enumerate(self.spaces)
        )
        return LinearSystem(reduced, tuple(fields))

    def functions(self, vector: Floats) -> tuple[Function, ...]:
        parts = np.split(vector, self.starts[1:-1])
        return tuple(Function(space, part) for space, part in zip(self.spaces, parts, strict=True))
