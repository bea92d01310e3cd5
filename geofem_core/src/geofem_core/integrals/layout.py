"""Several fields in one vector or matrix: their unknowns follow each other, field by field."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Numbers
from ..data.matrices import of_blocks
from ..interfaces.element_space import ElementSpace

Spaces = Sequence[ElementSpace]
Grid = list[list[csr_array]]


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
