"""Giving arrays one exact type each, since numba compiles a kernel anew for every other."""

import numpy as np

from geofem_core.extend import Indices


def frozen(array: Indices, dtype: type | None = None) -> Indices:
    """A contiguous, read-only view."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def unsigned(indices: Indices) -> Indices:
    """Indices as unsigned, which spares a kernel the test for counting from the end."""
    return frozen(indices, np.int32).view(np.uint32)
