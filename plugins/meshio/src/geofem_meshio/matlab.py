"""The four arrays of Green and Antil's MATLAB toolbox, which count from 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geofem_core import InputError, Mesh
from geofem_core.extend import BadCellError, as_floats


def read_matlab(path: Path) -> Mesh:
    """The arrays may be the file's variables, or the fields of one structure in it."""
    from scipy.io import loadmat

    try:
        variables = loadmat(path)
    except Exception as error:
        raise InputError(f"this is not a MATLAB file up to version 7: {error}") from None
    for value in list(variables.values()):
        if "Points" in (getattr(getattr(value, "dtype", None), "names", None) or ()):
            variables = {name: value[name].flat[0] for name in value.dtype.names}
    return from_arrays(variables)


def from_arrays(arrays: Mapping[str, Any]) -> Mesh:
    for name in ("Points", "ConnectivityList"):
        if name not in arrays:
            raise InputError(
                f"the array {name} is missing (of a triangulation object, save struct(TR))"
            )
    points = as_floats(arrays["Points"], "Points")

    def from_one(name: str) -> Any:
        if name not in arrays:
            return None
        numbers = as_floats(arrays[name], name)
        if numbers.size and not 1 <= numbers.min() <= numbers.max() <= len(points):
            row = np.argwhere((numbers < 1) | (numbers > len(points)))[0, 0] + 1
            raise InputError(f"{name}: row {row} has an index outside 1 to {len(points)}")
        return numbers - 1

    try:
        return Mesh(
            points, *map(from_one, ("ConnectivityList", "BoundaryFacets", "ActiveBoundary"))
        )
    except BadCellError as error:
        raise InputError(f"row {error.cell + 1} of ConnectivityList {error.reason}") from None
