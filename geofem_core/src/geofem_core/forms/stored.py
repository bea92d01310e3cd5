"""Values that a form finds stored from the last step, and what it sees of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import FormError
from ..fields.function import Function
from ..spaces.element_space import ElementSpace
from . import scope
from .dual import Dual, sidewise
from .expression import Expression, Operand, broadcast, describe_shape, lift, where


@dataclass(eq=False)
class Stored:
    """What a form needs of a history variable.

    Attributes:
        values: Those at the end of the last accepted step.
        _before: Those at the start of the step that is under way, or else of the last one.
        _update: Takes the unknowns and `at`, and gives the values at the end of a step.
        _follows: The problems that solve for this space update the variable; others only read it.
        _inside: 1 on the cells where it changes, if those are not all.
    """

    values: Function
    _before: Function
    _update: Callable[..., Operand]
    _follows: ElementSpace
    _inside: Function | None


class Deferred(Expression):
    """An expression that is worked out only if it is used, and anew for other unknowns."""

    def __init__(self, compute: Callable[[], Expression]) -> None:
        self._compute = compute
        self._known: tuple[object, Expression] | None = None

    @property
    def entries(self) -> NDArray[np.object_]:  # type: ignore[override]
        unknowns = scope.current().unknowns
        if self._known is None or self._known[0] is not unknowns:
            self._known = unknowns, self._compute()
        return self._known[1].entries


class Remembered(Deferred):
    """A history variable in a form. `read(function, label)` gives a Function's values there."""

    def __init__(
        self, stored: Stored, read: Callable[[Function, str], Expression], at: Callable[[], object]
    ) -> None:
        before = self.before = Deferred(lambda: _bare(read(stored._before, " before")))

        def present() -> Expression:
            unknowns = scope.current().unknowns
            if unknowns is None or not any(space is stored._follows for space in unknowns.spaces):
                return _bare(read(stored.values, ""))
            if stored in (updating := scope.current().updating):
                raise FormError(
                    "a history variable's update needs its own result; take its value from the "
                    "last step with previous"
                )
            with scope.entered(updating=(*updating, stored)):
                new = Expression(lift(stored._update(unknowns.given, at())).entries)
            if new.shape != before.shape:
                raise FormError(
                    f"a history variable starts as {describe_shape(before.shape)}, but its update "
                    f"gives {describe_shape(new.shape)}"
                )
            if stored._inside is not None:
                new = where(read(stored._inside, " inside"), new, before)
            return _bare(new)

        super().__init__(present)


def previous(variable: Operand) -> Expression:
    """The value that a history variable had at the start of the step."""
    if not isinstance(variable, Remembered):
        raise FormError("previous takes a history variable itself, and no field or formula")
    return Expression(variable.before.entries)


def _bare(values: Expression) -> Expression:
    """Values at separate points have no gradient, and no rate."""
    return broadcast(lambda entry: sidewise(lambda one: Dual(one.terms), entry), values)
