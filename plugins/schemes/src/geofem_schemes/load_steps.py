"""Load steps: each value in turn, with a step that fails cut in half.

The guess continues the last step in a line. Where the parameter turns back, the guess lies a
little behind the last solution instead, so that a material which was yielding starts out elastic.
"""

from collections.abc import Iterator, Sequence

from geofem_core import Continuation, InputError, SolveError
from geofem_core.extend import Numbers, Station, SweepEquations, located

_BEHIND = 1e-6
_FARTHEST = 3.0  # In lengths of the last step.


class LoadSteps(Continuation):
    """Solves for each value in turn, and cuts a step that fails.

    Args:
        cuts: How often a step may be halved.
    """

    def __init__(self, cuts: int = 8) -> None:
        if not 0 <= cuts <= 40:
            raise InputError(f"cuts must be 0 to 40, not {cuts}")
        self.cuts = cuts

    def path(
        self, equations: SweepEquations, values: Sequence[float], guess: Numbers
    ) -> Iterator[Station]:
        # With no history, any way to the first value will do, such as that from zero.
        now, before = Station(values[0] * equations.has_history, guess, shown=False), None
        is_solved, cuts = False, self.cuts * equations.nonlinear
        for goal in values:
            start, done, share = now.value, 0.0, 1.0
            while done < 1:
                share = min(share, 1 - done)
                value = goal if done + share == 1 else start + (done + share) * (goal - start)
                try:
                    with located(f"at {equations.name} = {value:.8g}"):
                        x = equations.solve(value, _predicted(before, now, value))
                except SolveError as error:
                    if share <= 2.0**-cuts or goal == start:
                        raise _with_advice(error, equations, is_solved) from None
                    share /= 2
                    continue
                before, is_solved = now if is_solved else None, True
                done, share = done + share, 2 * share
                yield (now := Station(value, x, shown=done == 1))


def _predicted(before: Station | None, now: Station, value: float) -> Numbers:
    if before is None or before.value == now.value:
        return now.x
    reach = (value - now.value) / (now.value - before.value)
    return now.x + min(max(reach, -_BEHIND), _FARTHEST) * (now.x - before.x)


def _with_advice(error: SolveError, equations: SweepEquations, is_solved: bool) -> SolveError:
    if not equations.nonlinear:
        return error
    if not is_solved:
        advice = "The first step starts from the guess; begin the values with the unloaded state"
        return SolveError(f"{advice}. It failed {error}")
    advice = 'The problem may have no solution beyond; "arc_length" passes a limit point'
    return SolveError(f"{advice}. The last try failed {error}")
