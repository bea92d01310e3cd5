"""dt of a formula that is not linear in the fields, as a difference of that formula's values.

The chain rule H'(u) u' would step over whatever H does within a time step, such as a latent heat.
So the form is also run at each state that the scheme's difference uses, to see what dt is given.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..arrays.dense import Numbers
from ..fields.function import Function
from ..forms import scope
from ..forms.at import At
from ..forms.dual import note_nonlinear
from ..forms.expression import Expression, lift
from ..forms.time import by_chain_rule, fields_in, is_linear, trial_part
from ..integrals.blocks import state_name
from ..spaces.layout import Spaces, offsets
from .differences import Difference

Run = Callable[[Sequence[Expression], Sequence[Expression]], object]
"""Runs the form for some fields and test functions."""


class Snapshots(dict[str, Function]):
    """The fields at the end of a step and at its earlier states, as keywords for the forms."""

    def __init__(self, spaces: Spaces) -> None:
        super().__init__()
        self.spaces = spaces
        self.difference: Difference | None = None

    def take(self, x: Numbers, difference: Difference | None) -> None:
        self.difference = difference
        if difference is not None:
            for index, state in enumerate((difference._end(x), *difference.states)):
                for j, part in enumerate(np.split(state, offsets(self.spaces)[1:-1])):
                    if (name := self.name(index, j)) not in self:
                        self[name] = Function(self.spaces[j])
                    self[name].coefficients = part

    @staticmethod
    def name(index: int, field: int) -> str:
        return f"{state_name(field)}, snapshot {index}"


class Storage:
    """The uses of dt in one form.

    Attributes:
        uses: For each in order, whether it takes differences.
    """

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self._fields: set[int] = set()
        self.uses: list[bool] = []

    def survey(self, u: Expression) -> Expression:
        """Stands for dt while the form is tried on all fields at once."""
        with scope.entered(nonlinear_in=set()) as now:
            rate = by_chain_rule(u)
        self.uses.append(bool(now.nonlinear_in) or not is_linear(u))
        if self.uses[-1]:
            fields = {j % len(self._snapshots.spaces) for j in fields_in(u) | now.nonlinear_in}
            self._fields |= fields
            note_nonlinear(fields, "it stands under dt in a formula")
        return rate

    def rule(
        self, run: Run, rates: Sequence[Expression], at: At
    ) -> Callable[[Expression], Expression]:
        """What stands for dt when the form is run next, with these rates."""
        difference = self._snapshots.difference
        if difference is None or not any(self.uses):
            return by_chain_rule
        # The Jacobian takes the change of the end through the rates, as it does for dt of a field.
        length = difference.reach / difference.weight
        changes = [length * trial_part(rate) for rate in rates]
        end, newest, *older = (
            self._arguments(run, at, index, time, changes if index == 0 else None)
            for index, time in enumerate(difference.times)
        )
        order = iter(range(len(self.uses)))

        def rate_of(u: Expression) -> Expression:
            if not self.uses[use := next(order)]:
                return by_chain_rule(u)
            change = end[use] - newest[use]
            for share, values in zip(difference.shares, older, strict=True):
                change = change - share * (values[use] - newest[use])
            return lift(change / length)

        return rate_of

    def _arguments(
        self, run: Run, at: At, index: int, time: float, changes: Sequence[Expression] | None
    ) -> list[Expression]:
        zeros = [lift(np.zeros(space.shape)) for space in self._snapshots.spaces]
        fields = list(zeros)
        found: list[Expression] = []
        for j in self._fields:
            fields[j] = getattr(at, Snapshots.name(index, j)) + (changes or zeros)[j]

        def noted(u: Expression) -> Expression:
            found.append(u)
            if not any(self.uses[len(found) :]):
                raise _Enough
            return lift(np.zeros(u.shape))

        with suppress(_Enough), scope.entered(rate_of=noted, other_time=time, times_read=[]):
            run(fields, zeros)
        return found


class _Enough(BaseException):
    """Ends a run of the form once the rest of it is not needed."""
