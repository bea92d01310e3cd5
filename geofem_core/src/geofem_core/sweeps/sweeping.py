"""The loop over the steps of a sweep."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays.dense import Numbers
from ..components.options import fits
from ..errors import InputError, SolveError
from ..linear_algebra.solution import Solution
from ..runtime.progress import progress
from .continuation import Continuation, Station
from .sweep_equations import SweepEquations


def checked_values(values: object) -> list[float]:
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    if not (
        isinstance(listed, Sequence)
        and len(listed)
        and all(fits(value, float) and np.isfinite(value) for value in listed)
    ):
        raise InputError("values must be a list of finite real numbers, with at least one")
    return [float(value) for value in listed]


def sweeping(
    equations: SweepEquations, method: Continuation, values: list[float], guess: Numbers
) -> Iterator[tuple[Station, Solution]]:
    """The stations that are shown. Before a failure is raised, the last that was reached is too."""
    weak_form, path = equations._equations.weak_form, method.path(equations, values, guess)
    reached: tuple[Station, Solution] | None = None
    notes: list[str] = []
    with progress("sweep") as task:
        while True:
            try:
                with weak_form.memory.step():
                    if (station := next(path, None)) is None:
                        raise _Ended
                    solution = equations._accepted(station.value, station.x)
                    weak_form.remember(station.x)
            except _Ended:
                return
            except SolveError as error:
                if reached is None:
                    raise
                equations._equations.last = reached[0].x, None, reached[0].value
                if not reached[0].shown:
                    yield reached
                error.args = (
                    f"the sweep reached {equations.name} = {reached[0].value:.8g}. {error}",
                )
                raise
            notes += [station.note] * bool(station.note)
            solution.notes += notes
            reached, task.status = (station, solution), f"{equations.name} = {station.value:.6g}"
            if station.shown:
                yield reached


class _Ended(Exception):
    """There is no further step, so the history is to stay as the last one left it."""
