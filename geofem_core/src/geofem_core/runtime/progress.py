"""Signs of life on standard error, for work that takes more than a moment.

One background thread reports the tasks that are open, so a task that sits in a long foreign call
is shown too. Setting the environment variable GEOFEM_QUIET turns all of it off.
"""

import _thread
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .launch import launch

_FIRST_REPORT = 2.0  # seconds
_LONGEST_SILENCE = 15.0


@dataclass(eq=False)
class Task:
    """Work under way. Whoever does it may set `status` at any time."""

    label: str
    status: str = ""


_open: list[Task] = []
_lock = threading.Lock()


def notice(message: str) -> None:
    """Tell the user something now."""
    if not (os.environ.get("GEOFEM_QUIET") or launch()[0]):
        print(f"geofem: {message}", file=sys.stderr, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Task]:
    """Report `label`, under the tasks around it, for as long as the block runs.

    It gives an object whose `status` may be set to any text meanwhile.
    """
    task, finished = Task(label), threading.Event()
    with _lock:
        if not _open:
            # Thread.start would wait for it to run, which can take longer than a small solve.
            _thread.start_new_thread(_report_until, (finished,))
        _open.append(task)
    try:
        yield task
    finally:
        finished.set()
        with _lock:
            _open.remove(task)


def _report_until(finished: threading.Event) -> None:
    start, pause = time.monotonic(), _FIRST_REPORT
    while not finished.wait(pause):
        steps = [f"{task.label} {task.status}".strip() for task in list(_open)]
        notice(f"[{time.monotonic() - start:.0f} s] " + " > ".join(filter(None, steps)))
        pause = min(1.3 * pause, _LONGEST_SILENCE)
