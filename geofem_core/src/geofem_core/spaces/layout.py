"""The order of unknowns in a vector or matrix: field by field, node by node, and copy by copy."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Indices, Numbers
from ..arrays.sparse import of_blocks
from .element_space import ElementSpace
from .mesh_space import MeshSpace

Spaces = Sequence[ElementSpace]
Grid = list[list[csr_array]]


def copies_of(space: ElementSpace) -> int:
    """The number of components that have unknowns of their own; 1 for a space with no mesh."""
    return space.copies if isinstance(space, MeshSpace) else 1


def nodes_of(space: ElementSpace, dofs: Indices) -> tuple[Indices, Indices]:
    """The node and the copy of each unknown. This is the inverse of `MeshSpace.dofs_of`."""
    return np.divmod(dofs, copies_of(space))


def offsets(spaces: Spaces) -> list[int]:
    """Where each field's unknowns start, and where the last one's end."""
    return [sum(space.size for space in spaces[:count]) for count in range(len(spaces) + 1)]


def grid_of(blocks: Mapping[tuple[int, int], csr_array], trials: Spaces, tests: Spaces) -> Grid:
    """grid[i][j] = blocks[i, j], or zero, for test field i and trial field j."""
    return [
        [
            blocks[i, j] if (i, j) in blocks else csr_array((test.size, trial.size))
            for j, trial in enumerate(trials)
        ]
        for i, test in enumerate(tests)
    ]


def joined_matrix(grid: Grid) -> csr_array:
    if len(grid) == len(grid[0]) == 1:
        return grid[0][0]
    return of_blocks(grid)


def joined_vector(parts: Mapping[int, Numbers], spaces: Spaces) -> Numbers:
    """A field that has no part gets zeros."""
    return np.concatenate([parts.get(i, np.zeros(space.size)) for i, space in enumerate(spaces)])
