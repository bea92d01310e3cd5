"""Timing, memory, agreement and tables, alike for every benchmark."""

import ctypes
import gc
import math
import multiprocessing
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

THREADS = 2


def fastest(
    work: Callable[[], Any], repeats: int = 5, budget: float = 6.0, least: int = 2
) -> tuple[float, Any]:
    """The least time of some runs in a row, and the result. Slow work is run `least` times.

    The least leaves out compilation, and the first touch of memory that a virtual machine adds.
    """
    times, result = [], None
    while len(times) < least or (len(times) < repeats and sum(times) < budget):
        del result
        gc.collect()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def resident(which: str = "VmRSS", process: int | str = "self") -> int:
    """A process's resident bytes now, or with "VmHWM" at their peak. Linux only."""
    found = re.search(rf"{which}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    assert found
    return 1024 * int(found[1])


def added_memory(work: Callable[[], Any]) -> tuple[int, Any]:
    """How far resident memory rises above its level before the work."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Or the work would reuse freed memory unseen.
    Path("/proc/self/clear_refs").write_text("5")
    before, result = resident(), work()
    return resident("VmHWM") - before, result


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process, so that no library meets another's threads or heap."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def check_agreement(ours: float, theirs: float, tolerance: float = 1e-9) -> None:
    if not abs(ours - theirs) <= tolerance * abs(theirs):
        raise SystemExit(f"the answers differ: {ours!r} against {theirs!r}")


def geometric_mean(values: Sequence[float]) -> float:
    return math.prod(values) ** (1 / len(values))


def heading(title: str, columns: Sequence[str]) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row("---", *["--:"] * (len(columns) - 1))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(_text, cells)) + " |", flush=True)


def verdicts(targets: Iterable[tuple[str, float, str, float]]) -> None:
    """Each is: what was measured, its value, ">=" or "<=", and the target."""
    print()
    for name, value, relation, target in targets:
        met = value >= target if relation == ">=" else value <= target
        print(
            f"- {name}: {_text(value)} (target {relation} {target:g}: "
            f"{'met' if met else 'MISSED'})",
            flush=True,
        )


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
