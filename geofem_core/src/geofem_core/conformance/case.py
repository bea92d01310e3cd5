"""What each kind's module gives: titled cases, which raise AssertionError if they do not hold."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..components.registry import Component

Cases = Iterator[tuple[str, Callable[[], None]]]


class Undecided(Exception):
    """The case says nothing about this component, for the reason given."""


@dataclass(frozen=True)
class Subject:
    """A component with one choice of options."""

    component: Component
    options: Mapping[str, Any]

    def build(self, /, *arguments: Any, **options: Any) -> Any:
        return self.component.build(*arguments, **{**self.options, **options})


def require(holds: object, message: str) -> None:
    """An `assert` that `python -O` does not remove."""
    if not holds:
        raise AssertionError(message)


def require_close(
    found: Any, expected: Any, message: str, tolerance: float = 1e-9, scale: float | None = None
) -> None:
    """Equal to within `tolerance` times `scale`, by default the largest expected value."""
    found, expected = np.broadcast_arrays(found, expected)
    gaps = np.nan_to_num(np.abs(found - expected), nan=np.inf)
    worst = gaps.argmax()
    require(
        gaps.flat[worst] <= tolerance * (np.abs(expected).max() if scale is None else scale),
        f"{message} (found {found.flat[worst]:.12g}, expected {expected.flat[worst]:.12g})",
    )
