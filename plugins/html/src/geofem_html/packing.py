"""Arrays as compressed text, which static/arrays.js turns back into typed arrays.

Before deflation the bytes are sorted by significance, since the leading bytes of neighbouring
numbers are alike. Whole numbers are stored as their differences.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geofem_core.extend import Floats

Json = None | bool | int | float | str | Sequence["Json"] | Mapping[str, "Json"]


def deflated(data: bytes, effort: int = 2) -> str:
    return base64.b64encode(zlib.compress(data, effort)).decode()


def packed_indices(indices: ArrayLike) -> Json:
    """A table is stored column by column."""
    steps = np.diff(np.asarray(indices, np.int32).T.ravel(), prepend=np.int32(0))
    return _packed("indices", ((steps << 1) ^ (steps >> 31)).astype("<i4"))  # The sign goes last.


def packed_doubles(values: ArrayLike) -> Json:
    return _packed("doubles", np.asarray(values, "<f8"))


def packed_rows(rows: Floats) -> Json:
    """Each row as offset + scale * single precision, with NaN for all that is not finite.

    The offset is the number nearest to zero in the row's range. So small variations about a large
    mean keep their digits, and so do small values among large ones.
    """
    finite = np.isfinite(rows)
    high = rows.max(axis=1, where=finite, initial=-np.inf)
    low = rows.min(axis=1, where=finite, initial=np.inf)
    low, high = (np.where(finite.any(axis=1), end, 0.0) for end in (low, high))
    offsets = np.clip(0.0, low, high)
    scales = np.maximum(high - offsets, offsets - low)
    shares = (rows - offsets[:, None]) / np.where(scales, scales, 1.0)[:, None]
    return {
        "offsets": offsets.tolist(),
        "scales": scales.tolist(),
        "shares": _packed("singles", np.where(finite, shares, np.nan).astype("<f4")),
    }


def _packed(kind: str, values: NDArray[np.generic]) -> Json:
    planes = values.ravel().view(np.uint8).reshape(-1, values.itemsize).T
    return {"packed": kind, "text": deflated(planes.tobytes())}
