"""Vectors that know which linear combination of earlier vectors they are.

Between its solves, a time scheme only adds vectors and scales them, maybe entry by entry. Run on
these arrays, any scheme shows those coefficients, so none needs an adjoint of its own.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..arrays.dense import Numbers

Combination = dict[int, complex | Numbers]
"""The factor on each earlier vector, by its number."""


class Tracked(np.ndarray):
    """`combination` is None if the vector came from something that is not linear."""

    combination: Combination | None

    def __array_finalize__(self, source: object) -> None:
        self.combination = None

    def copy(self, order: object = "C") -> "Tracked":
        return tracked(plain(self).copy(), self.combination)

    def __setitem__(self, key: object, value: object) -> None:
        self.combination = None
        super().__setitem__(key, value)  # type: ignore[call-overload]

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        targets = options.pop("out", ())
        result = getattr(ufunc, method)(*map(plain, inputs), **options)
        if np.shape(result) != self.shape or result.dtype.kind not in "fc":
            return result
        result = tracked(result, _after(ufunc, inputs) if method == "__call__" else None)
        for target in targets:  # type: ignore[attr-defined]
            plain(target)[...] = result
            if isinstance(target, Tracked):
                target.combination = result.combination
        return result

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        args: Iterable[object],
        kwargs: Mapping[str, object],
    ) -> object:
        args = tuple(args)
        if function is np.where and len(args) == 3:
            mask = plain(args[0]) != 0
            either = _sum(
                _scaled(combination_of(args[1]), mask), _scaled(combination_of(args[2]), ~mask)
            )
            return tracked(np.where(*map(plain, args)), either)
        return super().__array_function__(function, types, args, kwargs)


def tracked(values: Numbers, combination: Combination | None) -> Tracked:
    result = values.view(Tracked)
    result.combination = combination
    return result


def plain(values: object) -> Numbers:
    return values.view(np.ndarray) if isinstance(values, Tracked) else values  # type: ignore[return-value]


def combination_of(values: object) -> Combination | None:
    """A plain vector may have lost its record on the way, so only zeros are taken on trust."""
    if isinstance(values, Tracked):
        return values.combination
    return None if np.any(values) else {}  # type: ignore[call-overload]


def _after(ufunc: np.ufunc, inputs: tuple[object, ...]) -> Combination | None:
    if ufunc in (np.add, np.subtract):
        sign = 1 if ufunc is np.add else -1
        return _sum(combination_of(inputs[0]), _scaled(combination_of(inputs[1]), sign))
    if ufunc in (np.negative, np.positive):
        return _scaled(combination_of(inputs[0]), 1 if ufunc is np.positive else -1)
    factors = [each for each in inputs if not isinstance(each, Tracked)]
    if ufunc is np.multiply and factors:
        return _scaled(
            combination_of(inputs[isinstance(inputs[1], Tracked)]), np.asarray(factors[0])
        )
    if ufunc is np.divide and factors and isinstance(inputs[0], Tracked):
        return _scaled(inputs[0].combination, 1 / np.asarray(factors[0]))
    return None


def _scaled(combination: Combination | None, factor: complex | Numbers) -> Combination | None:
    return None if combination is None else {n: factor * c for n, c in combination.items()}


def _sum(first: Combination | None, second: Combination | None) -> Combination | None:
    if first is None or second is None:
        return None
    return {n: first.get(n, 0.0) + second.get(n, 0.0) for n in first | second}
