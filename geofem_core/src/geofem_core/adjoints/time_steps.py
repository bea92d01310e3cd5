"""The adjoint of time steps, with bounded memory.

Each step is recorded as its solves and the linear combinations between them, and is taken back
through those. Where the records of all steps would not fit, only some states are kept, and the
steps between them are run again when their turn comes (Griewank, Optim. Methods Softw. 1, 1992).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.dense import Indices, Numbers
from ..errors import InputError
from ..runtime.progress import progress
from ..solving.equations import Equations
from ..time_stepping.evolution import checked_step
from ..time_stepping.schedule import Schedule
from ..time_stepping.scheme import History, Scheme
from ..time_stepping.time_equations import TimeEquations
from ..weak_form.differences import Difference
from .solves import Adjoint, Seeds
from .tracking import Combination, combination_of, plain, tracked

_INITIAL_RATE = -1  # The number of that vector. A step's own start with the states of its past.
_Back = Callable[[Adjoint, Seeds], list[tuple[Combination, Numbers | None]]]
"""Takes the derivative by a vector, and gives those by the combinations that it was made from."""


@dataclass(eq=False)
class Record:
    """One step.

    Attributes:
        made: By number, the way back from each vector that was no plain combination.
        results: The states of the history after the step.
        solve: The number of the solve that gave the reactions, with its `Equations.last`.
    """

    count: int
    past: History
    made: dict[int, _Back]
    after: History
    results: list[Combination | None]
    solve: tuple[int, tuple[Numbers, Difference | None, float | None]] | None


class RecordingEquations(TimeEquations):
    """It notes what a scheme does."""

    def __init__(
        self, equations: Equations, schedule: Schedule, start: Numbers, rate: Numbers, scheme: str
    ) -> None:
        super().__init__(equations, schedule, start, rate, scheme)
        self.initial_rate, self._schedule = tracked(rate, {_INITIAL_RATE: 1.0}), schedule
        self._made: dict[int, _Back] = {}
        self._first = self._last_solve = 0

    def recorded_step(self, scheme: Scheme, past: History, count: int) -> Record:
        self._made, self._first = {}, len(past.states)
        given = replace(past, states=[tracked(x, {i: 1.0}) for i, x in enumerate(past.states)])
        after = checked_step(self, scheme, given, *self._schedule.next_step(past.time, count, 0.0))
        results, last = [combination_of(x) for x in after.states], self._equations.last
        after = replace(after, states=[plain(x) for x in after.states])
        return Record(
            count, past, self._made, after, results, (self._last_solve, last) if last else None
        )

    def solve(
        self,
        time: float,
        rate: Difference,
        guess: Numbers,
        values: Numbers | None = None,
        *,
        aside: bool = False,
    ) -> Numbers:
        values = self.boundary_values(time) if values is None else values
        bare = _bare(rate)
        x = super().solve(time, bare, plain(guess), plain(values), aside=aside)
        on_values, on_known, on_states = (
            combination_of(values),
            combination_of(rate._known),
            [*map(combination_of, rate.states)],
        )
        on_second = combination_of(rate.second._known) if rate.second else {}
        on_explicit = {} if rate.explicit is None else combination_of(rate.explicit)

        def back(adjoint: Adjoint, seeds: Seeds) -> list[tuple[Combination, Numbers | None]]:
            found = adjoint.pull(x, _bare(bare), time, seeds)
            pairs = [
                (on_values, found.values),
                (on_known, found.first),
                (on_second, found.second),
                (on_explicit, found.explicit),
                *zip(on_states, found.states, strict=False),
            ]
            return [(self._known(combination), weights) for combination, weights in pairs]

        result = self._new(x, back)
        self._last_solve = self._last_solve if aside else max(self._made)
        return result

    def boundary_values(self, time: float) -> Numbers:
        def back(adjoint: Adjoint, seeds: Seeds) -> list[tuple[Combination, Numbers | None]]:
            assert seeds.state is not None
            adjoint.add_boundary_values(seeds.state, time)
            return []

        return self._new(super().boundary_values(time), back)

    def constrained(self, x: Numbers, values: Numbers) -> Numbers:
        partition, sources = self._equations.partition, (combination_of(x), combination_of(values))

        def back(adjoint: Adjoint, seeds: Seeds) -> list[tuple[Combination, Numbers | None]]:
            assert seeds.state is not None
            on_free = partition.folded(seeds.state.conj()).conj() * ~partition.fixed
            on_values = partition.completed_transposed(seeds.state)
            return [(self._known(sources[0]), on_free), (self._known(sources[1]), on_values)]

        return self._new(super().constrained(plain(x), plain(values)), back)

    def massless(self, time: float, x: Numbers) -> Indices:
        return super().massless(time, plain(x))

    def has_singular_mass(self, time: float, x: Numbers) -> bool:
        return super().has_singular_mass(time, plain(x))

    def error_ratio(self, x: Numbers, error: Numbers, tolerance: float) -> float:
        return super().error_ratio(plain(x), plain(error), tolerance)

    def _new(self, values: Numbers, back: _Back) -> Numbers:
        number = self._first + len(self._made)
        self._made[number] = back
        return tracked(values, {number: 1.0})

    def _known(self, combination: Combination | None) -> Combination:
        if combination is None:
            raise InputError(
                f'a gradient cannot follow the scheme "{self._scheme}": it must make its vectors '
                "by sums, factors and np.where from those that it is given"
            )
        return combination


def _bare(rate: Difference) -> Difference:
    """A copy with plain vectors, and without the known part, which would be one more to keep."""
    return replace(
        rate,
        states=[plain(x) for x in rate.states],
        second=_bare(rate.second) if rate.second else None,
        explicit=plain(rate.explicit),
    )


class Trajectory:
    """The steps of one run, forward and then back.

    Args:
        room: How many steps may be held at once.
    """

    def __init__(
        self, equations: RecordingEquations, scheme: Scheme, start: Numbers, room: int
    ) -> None:
        self._equations, self._scheme, self._room = equations, scheme, room
        self._start, self._count = History(equations.start, [start]), equations._schedule.count
        self._first_pass: tuple[list[tuple[int, History]], list[Record]] | None = None
        self._weights: list[Numbers | None] = []
        self.on_initial_rate: Numbers | None = None

    def run(self, visit: Callable[[Record], None]) -> Record:
        """Each step is visited, and the last is returned."""
        self._first_pass = self._forward(self._start, 0, self._count, visit)
        return self._first_pass[1][-1]

    def pull(self, adjoint: Adjoint, seeds_of: Callable[[Record], Seeds]) -> Numbers | None:
        """Go back through all steps. Returns the derivative by the start."""
        first, self._first_pass = self._first_pass, None
        self._weights, self.on_initial_rate = [], None
        with progress("back in time") as task:

            def visit(record: Record) -> None:
                task.status = f"step {record.count}"
                self._back(record, adjoint, seeds_of(record))

            self._backward(first or self._forward(self._start, 0, self._count), visit)
        return self._weights[0]

    def _forward(
        self, past: History, first: int, last: int, visit: Callable[[Record], None] | None = None
    ) -> tuple[list[tuple[int, History]], list[Record]]:
        """The starts of some stretches, and the records of the steps after the last of those."""
        count, held = last - first, max(self._room // 2, 1)
        tail = count if count <= self._room else held
        stretch = max(held, math.ceil((count - tail) / max(self._room // 6, 2)))
        starts, records = [], []
        for done in range(first, last):
            if done < last - tail and (done - first) % stretch == 0:
                starts.append((done, past))
            record = self._equations.recorded_step(self._scheme, past, done + 1)
            records += [record] * (done >= last - tail)
            past = record.after
            if visit:
                visit(record)
        return starts, records

    def _backward(
        self, kept: tuple[list[tuple[int, History]], list[Record]], visit: Callable[[Record], None]
    ) -> None:
        starts, records = kept
        end = records[0].count - 1
        while records:
            visit(records.pop())
        while starts:
            first, past = starts.pop()
            self._backward(self._forward(past, first, end), visit)
            end = first

    def _back(self, record: Record, adjoint: Adjoint, seeds: Seeds) -> None:
        totals: dict[int, Numbers] = {}

        def add(combination: Combination | None, weights: Numbers | None) -> None:
            if weights is None:
                return
            for number, factor in self._equations._known(combination).items():
                share = np.asarray(factor * weights)
                totals[number] = totals[number] + share if number in totals else share

        for combination, weights in zip(record.results, self._weights, strict=False):
            add(combination, weights)
        add(record.results[0], seeds.state)
        for number, back in reversed(record.made.items()):
            reactions = seeds.reactions if record.solve and number == record.solve[0] else None
            if number in totals or reactions is not None:
                for combination, weights in back(
                    adjoint, Seeds(totals.pop(number, None), reactions)
                ):
                    add(combination, weights)
        self._weights = [totals.get(index) for index in range(len(record.past.states))]
        if _INITIAL_RATE in totals:
            self.on_initial_rate = totals[_INITIAL_RATE] + (
                0 if self.on_initial_rate is None else self.on_initial_rate
            )
