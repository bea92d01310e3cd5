"""Functions that plugins add to forms and expressions.

Each is handed to `dual.apply` as NumPy's own functions are, so one chain rule serves them all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ..arrays.dense import Floats, Numbers, as_doubles, require_finite
from ..components.registry import Choice, interface, make, name_of
from ..errors import FormError, InputError
from . import scope
from .degree import ArrayWithDegree, on_plain_arrays
from .dual import Dual, elementwise
from .expression import Expression, Operand, broadcast
from .integrand import NotFiniteError


@interface("function")
class MathFunction(ABC):
    """An elementwise function, with its derivatives. Call it on expressions, arrays or numbers.

    Its methods get plain arrays of one shape, one for each argument, and must not change them.

    Attributes:
        arguments: How many it takes.
        takes_complex: Whether it takes complex arguments, and is holomorphic in them. If not,
            geofem refuses them. The values may be complex in either case.
    """

    arguments: int = 1
    takes_complex: bool = False

    @abstractmethod
    def values(self, *arguments: Numbers) -> Numbers:
        """An array of the arguments' shape. It holds NaN where the function is not defined."""

    @abstractmethod
    def derivative(self, position: int) -> Callable[..., Numbers] | None:
        """The partial derivative by that argument, counted from 0, or None if there is none.

        It is a function of the same arrays as `values`. If it is a MathFunction itself, its own
        derivatives are the second ones; otherwise geofem refuses whatever needs those.
        """

    def out_of_range(self, *arguments: Numbers) -> str | None:
        """If `values` is only a continuation at some of these points, a sentence that says so.

        The iterates of a nonlinear solve may use such values. Anywhere else they are an error.
        """
        return None

    def sample_arguments(self) -> Sequence[Floats]:
        """For `geofem check`: a vector for each argument, of points where it is smooth."""
        return list(np.random.default_rng(0).uniform(0.1, 0.9, (self.arguments, 12)))

    @overload
    def __call__(self, *arguments: complex | NDArray[Any]) -> Numbers: ...
    @overload
    def __call__(self, *arguments: Operand) -> Expression | Numbers: ...
    def __call__(self, *arguments: Operand) -> Expression | Numbers:
        """An expression if an argument holds one, and otherwise an array or a number."""
        if len(arguments) != self.arguments:
            wanted = f"{self.arguments} argument{'s' * (self.arguments != 1)}"
            raise FormError(f"{name_of(self)} takes {wanted}, not {len(arguments)}")
        function = _AsUfunc(self, self)
        if _holds_expression(arguments):
            return broadcast(function, *arguments)
        return function(*arguments)


def make_function(name: Choice[MathFunction], /, **options: object) -> MathFunction:
    """A function such as "erf", or "table" with the option `path`."""
    return make("function", name, **options)


@dataclass(frozen=True, eq=False)
class _AsUfunc:
    """A function, or its derivative by the arguments at `positions`, for arrays and for scalars."""

    owner: MathFunction
    formula: Callable[..., Numbers] | None
    positions: tuple[int, ...] = ()

    @property
    def __name__(self) -> str:
        return name_of(self.owner)

    @property
    def derivatives(self) -> list["_AsUfunc"]:
        slope = self.formula.derivative if isinstance(self.formula, MathFunction) else None
        return [
            _AsUfunc(self.owner, slope(i) if slope else None, (*self.positions, i))
            for i in range(self.owner.arguments)
        ]

    def __call__(self, *arguments: Any) -> Any:
        on_scalars = isinstance(arguments[0], Dual)
        if self.formula is not None:
            compute = (
                self.formula.values if isinstance(self.formula, MathFunction) else self.formula
            )
            if on_scalars:
                return elementwise(self, *arguments)
            return on_plain_arrays(partial(self._checked, compute), *arguments)
        # A probe asks only what depends on what. It takes dt(f(u)) by the chain rule, whose
        # Jacobian has f'', though the time steps take differences and so do without.
        if not on_scalars and ArrayWithDegree in map(type, arguments):
            return on_plain_arrays(lambda *values: np.nan * sum(values), *arguments)
        order = len(self.positions)
        which = "derivative" if order == 1 else f"derivative of order {order}"
        by = f" by its argument {self.positions[-1] + 1}" * (self.owner.arguments > 1)
        raise FormError(f"this needs the {which} of {self.__name__}{by}, which it does not offer")

    def _checked(self, compute: Callable[..., Numbers], *given: Any) -> Numbers:
        arrays = [as_doubles(value, f"the arguments of {self.__name__}") for value in given]
        if not self.owner.takes_complex and any(map(np.iscomplexobj, arrays)):
            raise FormError(
                f"{self.__name__} cannot take complex values; use abs, real or imag first"
            )
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        now = scope.current()
        # A probe tries the unknown at zero, where a function may have a pole.
        discarded = now.probing and shape[-1:] == (now.points,)
        for array in () if discarded else arrays:
            require_finite(array, f"the arguments of {self.__name__}", NotFiniteError)
        arrays = list(np.broadcast_arrays(*map(np.atleast_1d, arrays)))
        result = as_doubles(compute(*arrays), f"the values of {self.__name__}")
        if result.shape != arrays[0].shape:
            raise InputError(
                f"the function {self.__name__} gave shape {result.shape} for arguments of shape "
                f"{arrays[0].shape}; it must work entry by entry"
            )
        if discarded:
            return result
        require_finite(result, f"the values of {self.__name__}", NotFiniteError)
        if reason := self.owner.out_of_range(*arrays):
            # Linear terms and constants are kept, so no later check would see them again.
            if now.strayed is None or not now.linearised or not shape:
                raise NotFiniteError(reason)
            now.strayed[:] = [reason]
        return result.reshape(shape)[()]


def _holds_expression(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expression, value))
    return isinstance(value, Expression)
