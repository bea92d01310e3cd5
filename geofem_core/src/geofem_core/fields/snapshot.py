"""Noticing that a Function was changed in place, after something took its values."""

import numpy as np

from .function import Function


class Snapshot:
    """A Function, and its coefficients as they were when last looked at."""

    def __init__(self, function: Function) -> None:
        self.function, self._seen = function, _bytes_of(function)

    def changed(self) -> bool:
        """Whether the coefficients differ from those at the last look."""
        before, self._seen = self._seen, _bytes_of(self.function)
        return before != self._seen


def _bytes_of(function: Function) -> bytes:
    """Bytes compare quickly, and among them a NaN equals itself."""
    return np.asarray(function.coefficients).tobytes()
