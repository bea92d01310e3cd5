"""Functions with one formula for the derivatives of all orders by their last argument."""

import math
from abc import abstractmethod

from geofem_core import MathFunction
from geofem_core.extend import Numbers


class Differentiable(MathFunction):
    """`highest` is the highest order that the formula gives."""

    highest: float = math.inf

    @abstractmethod
    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        """The derivative of that order, from 1."""

    def derivative(self, position: int) -> MathFunction | None:
        return Derivative(self, 0).derivative(position)


class Derivative(MathFunction):
    def __init__(self, function: Differentiable, order: int) -> None:
        self.function, self.order = function, order
        self.arguments, self.takes_complex = function.arguments, function.takes_complex

    def values(self, *arguments: Numbers) -> Numbers:
        return self.function.nth(self.order, *arguments)

    def derivative(self, position: int) -> MathFunction | None:
        known = position == self.arguments - 1 and self.order < self.function.highest
        return Derivative(self.function, self.order + 1) if known else None
