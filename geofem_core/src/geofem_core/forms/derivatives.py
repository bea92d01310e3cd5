"""The partial derivatives of elementwise functions, one for each argument."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def _squared_sech(x: np.ndarray) -> np.ndarray:
    """cosh overflows, which only plain real numbers get over."""
    plain = isinstance(x, np.ndarray | float) and np.isrealobj(x)
    return np.asanyarray(1 / np.cosh(x) ** 2) if plain else 1 - np.tanh(x) ** 2


DERIVATIVES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.reciprocal: (lambda x: -(np.reciprocal(x) ** 2),),
    np.sqrt: (lambda x: 0.5 / np.sqrt(x),),
    np.cbrt: (lambda x: 1 / (3 * np.cbrt(x) ** 2),),
    np.exp: (np.exp,),
    np.expm1: (np.exp,),
    np.exp2: (lambda x: math.log(2) * np.exp2(x),),
    np.log: (lambda x: 1 / x,),
    np.log1p: (lambda x: 1 / (1 + x),),
    np.log2: (lambda x: 1 / (math.log(2) * x),),
    np.log10: (lambda x: 1 / (math.log(10) * x),),
    np.sin: (np.cos,),
    np.cos: (lambda x: -np.sin(x),),
    np.tan: (lambda x: 1 / np.cos(x) ** 2,),
    np.arcsin: (lambda x: 1 / np.sqrt(1 - x * x),),
    np.arccos: (lambda x: -1 / np.sqrt(1 - x * x),),
    np.arctan: (lambda x: 1 / (1 + x * x),),
    np.sinh: (np.cosh,),
    np.cosh: (np.sinh,),
    np.tanh: (_squared_sech,),
    np.arcsinh: (lambda x: 1 / np.sqrt(x * x + 1),),
    np.arccosh: (lambda x: 1 / np.sqrt(x * x - 1),),
    np.arctanh: (lambda x: 1 / (1 - x * x),),
    np.absolute: (np.sign,),
    np.fabs: (np.sign,),
    np.power: (lambda x, y: y * x ** (y - 1), lambda x, y: x**y * np.log(x)),
    np.arctan2: (lambda y, x: x / (x * x + y * y), lambda y, x: -y / (x * x + y * y)),
    np.hypot: (
        lambda x, y: x / np.maximum(np.hypot(x, y), 1e-300),
        lambda x, y: y / np.maximum(np.hypot(x, y), 1e-300),
    ),
    np.maximum: (np.greater_equal, np.less),
    np.minimum: (np.less_equal, np.greater),
    np.remainder: (lambda x, y: 1.0, lambda x, y: -np.floor(x / y)),
}

# These are constant between their jumps.
STEPS = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.logical_and, np.logical_or, np.logical_not, np.logical_xor),
    *(np.sign, np.floor, np.ceil, np.rint, np.heaviside, np.floor_divide),
}

NOT_HOLOMORPHIC = {
    *(np.absolute, np.fabs, np.cbrt, np.arctan2, np.hypot, np.maximum, np.minimum, np.remainder),
    *(STEPS - {np.equal, np.not_equal}),
}


def derivatives_of(function: Any) -> Sequence[Callable[..., Any]]:
    """They take arrays and scalars of the algebra alike. A plugin's function brings its own."""
    return DERIVATIVES.get(function) or getattr(function, "derivatives", ())
