"""Derivatives of bounded functions whose inner parts overflow, as in 1 / (1 + exp(1000 u))."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..arrays.dense import Numbers

Key = TypeVar("Key")
_HUGE = 1e150  # Its square overflows.


def tamed(
    derivatives: dict[Key, Numbers], arguments: Sequence[Numbers], result: Numbers
) -> dict[Key, Numbers]:
    """With zero for 0 * inf, wherever a huge argument gives a modest result: there it is flat."""
    if all(np.isfinite(np.asarray(c).sum()) for c in derivatives.values()):
        return derivatives
    huge = sum(np.abs(np.asarray(argument)) > _HUGE for argument in arguments)
    flat = (huge > 0) & (np.abs(np.asarray(result)) < 1e-50 * _HUGE)
    if not np.any(flat):
        return derivatives
    return {key: np.where(flat & ~np.isfinite(c), 0.0, c)[()] for key, c in derivatives.items()}


def beyond_underflow(
    product: Numbers, slope: Numbers, arguments: Sequence[Numbers], power: Numbers, change: Numbers
) -> Numbers:
    """The change of x^y, or of 1 / x, where its slope alone is too small for a number."""
    base, exponent = arguments[0], arguments[1] if len(arguments) > 1 else -1.0
    lost = np.abs(np.asarray(slope)) < _HUGE**-2
    if not lost.any():
        return product
    return np.where(lost & (np.abs(base) > 1), exponent * power * (change / base), product)[()]
