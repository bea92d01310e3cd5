"""The warning for `*` and `**` on square matrices, which act entry by entry, unlike in UFL.

NumPy turns `array * expression` into the same call as `np.multiply(array, expression)`, so only the
caller's present instruction tells the operator from the function.
"""

import opcode
import warnings
from types import CodeType, FrameType

import numpy as np

from ..errors import GeofemWarning

_MESSAGES: dict[np.ufunc, str] = {
    np.multiply: "* between square matrices multiplies entry by entry; write A @ B for the matrix "
    "product, inner(A, B) for A : B, or np.multiply(A, B) to keep this without the warning",
    np.power: "** on a square matrix takes the power of each entry; write A @ A for the matrix "
    "product, inner(A, A) for A : A, or np.power(A, n) to keep this without the warning",
}
# A form is called many times, and Python forgets its own record whenever a library sets a filter.
# Each `catch_warnings` has a list of filters of its own, and so gets the warning anew.
_warned_under: dict[tuple[CodeType, int], object] = {}


def warn_if_operator(ufunc: np.ufunc, caller: FrameType) -> None:
    """`caller` has applied np.multiply or np.power to square matrices, maybe as an operator."""
    depth = 3
    if caller.f_globals.get("__name__") == "numpy.lib.mixins" and caller.f_back:
        caller, depth = caller.f_back, 4
    elif caller.f_code.co_code[caller.f_lasti] != opcode.opmap["BINARY_OP"]:
        return
    place = caller.f_code, caller.f_lineno
    if _warned_under.get(place) is not warnings.filters:
        warnings.warn(_MESSAGES[ufunc], GeofemWarning, stacklevel=depth)
        _warned_under[place] = warnings.filters
