"""Compiled kernels on disk, where numba would keep them, but safe from edits and from each other.

numba notices a change only in the file that defines a kernel, and not in what that calls. It also
numbers its files and lists them in an index, so two processes that compile at once can pair one's
signature with the other's code. Here a file's name is a digest of all that its code depends on, and
it appears whole or not at all.
"""

import functools
import hashlib
import itertools
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps


def keep_on_disk(dispatcher: Any) -> None:
    """Not if it has no source file, no folder is writable, or numba's cache is not as known."""
    with suppress(RuntimeError, ImportError, AttributeError):
        from numba.core.caching import FunctionCache

        cache = FunctionCache(dispatcher.py_func)
        known = hasattr(cache, "_cache_file") and hasattr(dispatcher, "_cache")
        if known and os.path.isfile(dispatcher.py_func.__code__.co_filename):
            cache._cache_file = _Files(Path(cache.cache_path), dispatcher.py_func)
            dispatcher._cache = cache


class _Files:
    """One kernel's files: one for each signature and processor. numba calls these methods."""

    def __init__(self, folder: Path, function: Any) -> None:
        source = Path(function.__code__.co_filename)
        name = f"{source.stem}.{function.__qualname__}".replace("<", "").replace(">", "")
        self._folder, self._name, self._stamp = folder, name, _stamp(source)
        self._line = function.__code__.co_firstlineno

    def load(self, key: Any) -> Any:
        try:
            stored_key, compiled = pickle.loads(self._path(key).read_bytes())
        except Exception:  # Absent or damaged, so it is compiled again.
            return None
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        scratch = self._folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):  # A full disk costs the next run time, and no more.
            try:
                scratch.write_bytes(dumps((key, compiled)))
                scratch.replace(self._path(key))
            finally:
                scratch.unlink(missing_ok=True)
            self.flush(but=f"{self._name}-{self._stamp}-")

    def flush(self, but: str = "/") -> None:
        for path in self._folder.glob(f"{self._name}-*.kernel"):
            if not path.name.startswith(but):
                path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        what = repr((key, self._line, numba.__version__, sys.implementation.cache_tag))
        return self._folder / f"{self._name}-{self._stamp}-{_digest(what.encode())}.kernel"


def _stamp(source: Path) -> str:
    """Of every module in the source's package, and of the core's code that goes into kernels."""
    folder = source.parent
    for parent in itertools.takewhile(
        lambda above: (above / "__init__.py").exists(), folder.parents
    ):
        folder = parent
    modules = folder.glob("**/*.py" if (folder / "__init__.py").exists() else "*.py")
    core = Path(__file__).parents[1]
    files = sorted({source, *modules, core / "runtime/kernels.py", core / "meshes/geometry.py"})
    states = ((file, os.stat(file)) for file in files if file.is_file())
    return _contents(tuple((file, state.st_mtime_ns, state.st_size) for file, state in states))


@functools.cache
def _contents(states: tuple[tuple[Path, int, int], ...]) -> str:
    return _digest(b"".join(file.read_bytes() for file, _, _ in states))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
