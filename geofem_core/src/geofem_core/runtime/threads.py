"""Running work on several threads, each on a part of its own.

A kernel is serial and releases the interpreter lock, and `in_threads` runs it on disjoint parts of
the work. That compiles several times faster than numba's own parallel loops, needs no OpenMP,
survives a fork, and lets the NumPy work between kernels use the same threads.
"""

import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Part = TypeVar("Part")
Result = TypeVar("Result")

_BLOCK = 1 << 14
_own = threading.local()


def private_scratch(shape: int | tuple[int, ...]) -> NDArray[np.float64]:
    """A small array of floats that shares no cache line with another thread's."""
    return np.empty(int(np.prod(shape)) + 32)[16:-16].reshape(shape)


def thread_count() -> int:
    """The number of threads to use: all cores, NUMBA_NUM_THREADS, or numba.set_num_threads."""
    # Asking numba would import it and start its own pool, which only set_num_threads has a use for.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        return int(sys.modules["numba"].get_num_threads())
    if (setting := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(int(setting), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
    """`work(part)` for every part, each on a thread; the first runs on the caller's."""
    first, *others = parts
    if not others:
        return [work(first)]
    # Starting a thread takes as long as a sweep over 50,000 unknowns, so each caller keeps its own.
    if getattr(_own, "process", None) != os.getpid() or _own.size < len(others):
        _own.pool = ThreadPoolExecutor(len(others))
        _own.process = os.getpid()
        _own.size = len(others)
    jobs = [_own.pool.submit(contextvars.copy_context().run, work, part) for part in others]
    try:
        return [work(first), *(job.result() for job in jobs)]
    except BaseException:
        wait(jobs)
        raise


def quiet_blas() -> AbstractContextManager[object]:
    """Within this, OpenBLAS keeps to one thread, if threadpoolctl is there to tell it so.

    After each call its idle threads spin, on the cores that a solver between the calls needs.
    """
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return nullcontext()
    return ThreadpoolController().select(internal_api="openblas").limit(limits=1)


def in_blocks(work: Callable[[slice], object], count: int) -> None:
    """work(block) on the threads, for slices of range(count) that fit in the cache."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
    threads = max(1, min(thread_count(), len(blocks)))
    in_threads(lambda own: list(map(work, own)), (blocks[t::threads] for t in range(threads)))
