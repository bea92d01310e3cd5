"""The separating-axis detector: algorithm 1 of Green and Antil, behind a tree of boxes."""

import numpy as np

from geofem_core import InputError, SparsityDetector, hookimpl
from geofem_core.extend import Components, Family, Indices, as_family


class SeparatingAxis(SparsityDetector):
    """Convex sets of any size and dimension, told apart by a separating axis."""

    def pairs(self, first: Family, second: Family) -> tuple[Indices, Indices]:
        from .search import meeting_pairs

        queries, sets = as_family(first), as_family(second)
        if not (len(queries) and len(sets)):
            return np.zeros(0, np.int32), np.zeros(0, np.int32)
        if queries.shape[2] != sets.shape[2]:
            raise InputError(
                f"sets in {queries.shape[2]}D cannot be compared with sets in {sets.shape[2]}D"
            )
        return meeting_pairs(queries, sets)


@hookimpl
def geofem_components() -> Components:
    return {"detector": {"sat": SeparatingAxis}}
