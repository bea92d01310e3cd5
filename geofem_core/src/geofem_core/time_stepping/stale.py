"""The warning for a Function that is changed in place between the steps of a time loop.

Nonlinear terms, and the parts of linear terms that depend on the time, are assembled in every step,
so they follow the change. The other linear parts were assembled once, and miss it. To tell which is
the case, the linear terms are assembled afresh and compared with those that the loop holds.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from ..errors import warn_at_caller
from ..fields.function import Function
from ..fields.snapshot import Snapshot
from ..forms.integrand import NotFiniteError
from ..integrals.operator import Operator
from ..meshes.team import Team
from ..weak_form.weak_form import WeakForm


class StaleDataCheck:
    """
    Args:
        weak_form: The terms as the loop holds them.
        afresh: Makes the same terms anew, at a given time.
        keywords: What the forms find on `at`.
        team: The processes, which must all decide alike.
    """

    def __init__(
        self,
        weak_form: WeakForm,
        afresh: Callable[[float], WeakForm],
        keywords: Mapping[str, object],
        team: Team,
    ) -> None:
        self._weak_form, self._afresh, self._team = weak_form, afresh, team
        found = list(_functions_in(keywords, ""))
        for part in weak_form.parts:
            if isinstance(part.term.form, Operator):
                found += _functions_in(getattr(part.term.form, "__dict__", {}), "")
        self._names = {Snapshot(function): name for name, function in found}
        self._changes: Counter[Snapshot] = Counter()

    def __call__(self, time: float) -> None:
        """Warn once if a change would be missed. `time` lies within the next step."""
        changed = [seen for seen in self._names if self._team.any(seen.changed())]
        self._changes.update(changed)
        # Comparing costs an assembly, so it is done at a Function's change 1, 2, 4, 8 and so on.
        due = any(self._changes[seen].bit_count() == 1 for seen in changed)
        if due and self._team.any(self._is_stale(time)):
            names = " or ".join(sorted({f'"{self._names[seen]}"' for seen in self._changes}))
            self._names = {}
            warn_at_caller(
                f"the Function {names} was changed during evolve, but the linear terms that do not "
                "depend on the time were assembled once, and keep its old values; write the data "
                "as a formula of at.t, or call evolve anew from the present solution, with start="
            )

    def _is_stale(self, time: float) -> bool:
        with suppress(NotFiniteError):  # No step need fall on this time, so it must not raise.
            held, fresh = self._weak_form, self._afresh(time)
            held.set_time(time)
            same_load = np.array_equal(held.load(), fresh.load())
            matrices = zip(held.linear_part(), fresh.linear_part(), strict=True)
            return any((old != new).nnz for old, new in matrices) or not same_load
        return False


def _functions_in(value: object, name: str) -> Iterator[tuple[str, Function]]:
    """Each with the innermost key that leads to it."""
    if isinstance(value, Function):
        yield name, value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            if isinstance(item, Function | tuple) or not name:
                yield from _functions_in(item, str(key))
    elif isinstance(value, tuple):
        yield from ((name, item) for item in value if isinstance(item, Function))
