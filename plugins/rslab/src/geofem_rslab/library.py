"""The calls into rslab. They run on a helper thread, for two reasons.

rslab keeps a pool of workers for each thread that calls it. A forked process inherits the main
thread's pool without the workers, and would wait for them for ever; a helper thread is new there.
And the main thread stays free to answer Ctrl-C.
"""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias, TypeVar, cast

from scipy.sparse import csc_array

from geofem_core.extend import Numbers, in_threads, thread_count

if TYPE_CHECKING:
    import rslab

Kind = Literal["ldlt", "lu", "matched"]
"""The last is LU with large entries moved to the diagonal and poor pivots put off."""
Result = TypeVar("Result")
Analysis: TypeAlias = "rslab.LdltSymbolic | rslab.LuSymbolic"
Handle: TypeAlias = "rslab.Ldlt | rslab.Lu"

_FIRST_PROCESS = os.getpid()
# With these, nested dissection takes half the time, for a few percent more fill.
_DISSECTION = {"ordering": "metis", "nd_fm_passes": 2, "nd_init_trials": 2, "nd_move_limit": 100}


def analysed(matrix: csc_array, kind: Kind, dissect: bool) -> Analysis:
    """The ordering and the supernodes: by nested dissection, or by approximate minimum fill."""
    import rslab

    options = {"threads": thread_count(), **(_DISSECTION if dissect else {"ordering": "amf"})}
    if kind == "ldlt":
        return _aside(lambda: rslab.analyze(matrix, path="ldlt", **options))
    options |= dict.fromkeys(["matching", "delayed_pivots"], kind == "matched")
    return _aside(lambda: rslab.analyze(matrix, path="lu", **options))


def factored(analysis: Analysis, entries: Numbers, floor: float | None) -> Handle:
    """For the entries of a matrix with the pattern that was analysed.

    Pivots below the `floor` are raised to it. With none, a zero pivot is a RuntimeError.
    """
    import rslab

    flag = rslab.Interrupt()
    factor = partial(analysis.factor, threads=thread_count(), interrupt=flag, preconditioner=floor)
    return cast(Handle, _aside(partial(factor, entries), flag.cancel))


def is_definite(handle: Handle) -> bool:
    """For the LDL^T of a real matrix, by Sylvester's law of inertia."""
    positive, _, _ = cast("rslab.Ldlt", handle).inertia
    return positive == handle.n and not handle.n_perturbed


def solved(handle: Handle, rhs: Numbers) -> Numbers:
    """A solve is short, so it stays on the caller's thread unless this process is a fork."""
    solve = partial(handle.solve, rhs.astype(handle.dtype, order="C", copy=False))
    return solve() if os.getpid() == _FIRST_PROCESS else _aside(solve)


def _aside(call: Callable[[], Result], cancel: Callable[[], None] = lambda: None) -> Result:
    done, results = threading.Event(), []

    def wait() -> None:
        try:
            done.wait()
        except BaseException:
            cancel()
            raise

    def work() -> None:
        try:
            results.append(call())
        finally:
            done.set()

    in_threads(lambda part: part(), [wait, work])
    return results[0]
