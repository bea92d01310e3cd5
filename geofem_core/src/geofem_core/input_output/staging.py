"""Writing files so that a failure leaves earlier ones whole, and no input is lost."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..errors import GeofemError, InputError


def refuse_overwriting(path: Path, inputs: Sequence[Path]) -> None:
    """The .h5 beside an XDMF input counts as an input too."""
    for source in inputs:
        is_xdmf = source.suffix.lower() in (".xdmf", ".xmf")
        for file in (source, source.with_suffix(".h5")) if is_xdmf else (source,):
            if path.exists() and file.exists() and path.samefile(file):
                raise InputError(f"this would overwrite the input {file}; choose another name")


def check_place(path: Path) -> None:
    if path.is_dir():
        raise InputError("this is a folder")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    try:
        with tempfile.TemporaryDirectory(dir=folder):
            pass
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


@contextmanager
def writing() -> Iterator[None]:
    """Inside, a failure of the file system is an error of ours, which has no traceback."""
    try:
        yield
    except OSError as error:
        raise GeofemError(f"the output could not be written: {error}") from error


class Staging:
    """Scratch folders beside the targets, whose files move into place if the block succeeds."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._targets: dict[Path, Path] = {}
        self._optional: set[Path] = set()

    def path_for(self, target: Path) -> Path:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".geofem-", dir=target.parent)
        path = Path(self._cleanup.enter_context(scratch)) / target.name
        self._targets[path] = target
        return path

    def expect_no(self, path: Path) -> None:
        """Only the files beside it are this process's to write."""
        self._optional.add(path)

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        with writing():
            with self._cleanup:
                if error is None:
                    self._move()
            if isinstance(error, OSError):
                raise error

    def _move(self) -> None:
        for path in self._targets:
            if not (path.exists() or path in self._optional):
                raise GeofemError(f"the writer of {path.name} wrote no such file")
        for path, target in self._targets.items():
            # A main file goes last, as it may point to the files beside it.
            for written in sorted(path.parent.iterdir(), key=lambda file: file == path):
                written.replace(target.parent / written.name)
