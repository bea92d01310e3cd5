"""What every viewer of results agrees on: a field's components, its colours, and its deformation.

The von Mises stress of a tensor with the symmetric part s is sqrt(3/2 d : d), where d is the
deviator s - trace(s) I / 3. A 2 by 2 tensor is taken as plane stress, with zeros in its third row.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays.dense import Floats

_ROUND_OFF = 1e-10  # Of the largest value.
_UNDERSHOOT = 0.05  # Up to this share of the other sign is a wiggle, and leaves a field one-sided.
_VISIBLE = 0.1  # A displacement of this share of the body's size is plain to see.


def field_components(shape: tuple[int, ...]) -> dict[str, Callable[[Floats], Floats]]:
    """By name, the scalars that show a real field. Each maps values (..., *shape) to (...).

    The first is the default. A scalar has "value". A vector has "magnitude", "x", "y" and "z". A
    square tensor has "von_mises", "magnitude", "xx", "xy" and so on. Beyond three entries on an
    axis, the names are the indices, as in "4" or "0,5".
    """
    if math.prod(shape) == 1:
        return {"value": partial(_entry, index=(0,) * len(shape))}
    found: dict[str, Callable[[Floats], Floats]] = {}
    if shape in ((2, 2), (3, 3)):
        found["von_mises"] = _von_mises
    found["magnitude"] = partial(_magnitude, axes=len(shape))
    for index in np.ndindex(shape):
        name = "".join("xyz"[i] for i in index) if max(shape) <= 3 else ",".join(map(str, index))
        found[name] = partial(_entry, index=index)
    return found


def colour_range(low: float, high: float) -> tuple[float, float, bool]:
    """The ends of the colour bar for values from `low` to `high`, and whether they are signed.

    Signed values get a bar that is centred on zero, and want a diverging colour map. Values that
    are constant up to round-off lie in the middle of their bar.
    """
    size = max(-low, high)
    if high - low <= _ROUND_OFF * size:
        margin = 0.05 * size or 1.0
        return low - margin, high + margin, False
    if min(-low, high) > _UNDERSHOOT * size:
        return -size, size, True
    return low, high, False


def deformation_scale(size: float, largest: float, arbitrary: bool = False) -> float:
    """The factor for displacements up to `largest` of a body whose box has the diagonal `size`.

    It is 1, 2 or 5 times a power of ten, and moves the body by at most a tenth of its size. A
    large displacement keeps its true size, unless it exceeds the body's, or its amplitude is
    `arbitrary`, as a mode's is.
    """
    if not 0 < largest < math.inf or math.isinf(wanted := _VISIBLE * size / largest):
        return 1.0
    power = 10.0 ** math.floor(math.log10(wanted))
    scale = power * max((step for step in (2, 5) if step * power <= wanted), default=1)
    return scale if arbitrary or largest > size else max(scale, 1.0)


def _entry(values: Floats, index: tuple[int, ...]) -> Floats:
    return values[(slice(None),) * (values.ndim - len(index)) + index]


def _magnitude(values: Floats, axes: int) -> Floats:
    count = math.prod(values.shape[-axes:])
    return np.hypot.reduce(values.reshape(*values.shape[:-axes], count), axis=-1)


def _von_mises(values: Floats) -> Floats:
    """By differences of the diagonal, so that a large pressure does not swamp the shear."""
    missing = 3 - values.shape[-1]
    tensor = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(0, missing)] * 2)
    squares = np.zeros(values.shape[:-2])
    for i, j in ((0, 1), (1, 2), (2, 0)):
        shear = (tensor[..., i, j] + tensor[..., j, i]) / 2
        squares += (tensor[..., i, i] - tensor[..., j, j]) ** 2 / 2 + 3 * shear**2
    return np.sqrt(squares)
