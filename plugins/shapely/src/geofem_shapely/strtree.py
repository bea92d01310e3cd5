"""A detector for the plane, on the R-tree and the exact predicates of GEOS."""

import numpy as np

from geofem_core import InputError, SparsityDetector
from geofem_core.extend import Family, Indices, as_family


class StrTree(SparsityDetector):
    """Convex sets in 2D, by shapely's STRtree."""

    def pairs(self, first: Family, second: Family) -> tuple[Indices, Indices]:
        import shapely

        families = as_family(first), as_family(second)
        if not all(map(len, families)):
            return np.zeros(0, int), np.zeros(0, int)
        if {family.shape[2] for family in families} != {2}:
            raise InputError('the detector "strtree" works in 2D only; use "sat"')
        queries, sets = (shapely.convex_hull(shapely.multipoints(family)) for family in families)
        rows, columns = shapely.STRtree(sets).query(queries, predicate="intersects")
        return rows, columns
