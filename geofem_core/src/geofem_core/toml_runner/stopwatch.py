"""The seconds that each stage of a run takes."""

import time as clock
from collections.abc import Iterator
from contextlib import contextmanager

from ..runtime.progress import progress


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """A stage within another is not counted for that one."""
        start, before = clock.perf_counter(), sum(self.seconds.values())
        with progress(stage):
            yield
        own = clock.perf_counter() - start - (sum(self.seconds.values()) - before)
        self.seconds[stage] = self.seconds.get(stage, 0.0) + own
