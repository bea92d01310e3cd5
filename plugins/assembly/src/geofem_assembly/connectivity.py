"""The detector for one mesh, which needs no geometry."""

import numpy as np
from scipy.sparse import csr_array

from geofem_core import ElementSpace, InputError, MeshSpace, SparsityDetector
from geofem_core.extend import Family, Indices, Pattern, as_family


class Connectivity(SparsityDetector):
    """Sets meet if they share a vertex, and basis functions if they share a cell."""

    geometric, takes_any_cells = False, True

    def pairs(self, first: Family, second: Family) -> tuple[Indices, Indices]:
        families = as_family(first), as_family(second)
        if not all(map(len, families)):
            return np.zeros(0, int), np.zeros(0, int)
        if families[0].shape[2] != families[1].shape[2]:
            raise InputError("the two families differ in dimension")
        vertices = np.concatenate([family.reshape(-1, family.shape[2]) for family in families])
        distinct, numbers = np.unique(vertices, axis=0, return_inverse=True)
        parts = np.split(numbers.ravel(), [families[0].shape[0] * families[0].shape[1]])
        left, right = (
            csr_array(
                (np.ones(len(part)), part, np.arange(0, len(part) + 1, family.shape[1])),
                (len(family), len(distinct)),
            )
            for part, family in zip(parts, families, strict=True)
        )
        rows, columns = (left @ right.T).nonzero()
        return rows, columns

    def pattern(self, trial: ElementSpace, test: ElementSpace) -> Pattern:
        from .pattern import pattern_of

        if not (
            isinstance(trial, MeshSpace) and isinstance(test, MeshSpace) and trial.mesh is test.mesh
        ):
            raise InputError('the detector "connectivity" needs both spaces on one mesh')
        cells = np.arange(len(test.mesh.cells), dtype=np.int32)
        return pattern_of(trial, cells, test, cells)
