"""A function through the points of a table: piecewise linear, or a monotone cubic (PCHIP).

At a distance d beyond an end with the value y, it goes on as y + s d / (1 + c d). The rule "hold"
has s = 0, and "linear" has the slope s of the last interval and c = 0. Under "error" only the
iterates of a nonlinear solve see this. There c = -s / y wherever the line would head for zero
while no entry does, so that a conductivity stays positive and an enthalpy keeps rising.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geofem_core import InputError
from geofem_core.extend import Floats, Numbers, located, unknown

from .columns import read_columns
from .derivatives import Differentiable

_CHOICES = {"interpolation": ("linear", "pchip"), "outside": ("error", "hold", "linear")}
_SAMPLE = Path(__file__).with_name("sample.csv")


class Table(Differentiable):
    """A function of one argument, interpolated in two columns of a CSV file.

    Args:
        path: The file.
        columns: Those of the argument and of the value, each by its header or its number from 1.
            They may be left out if the file has just two.
        interpolation: "linear", or "pchip" for a smooth curve that does not overshoot.
        outside: Beyond the ends: "error", "hold" for the end's value, or "linear" to extrapolate.
        decimal: "." or ",", if the file does not show which is the decimal mark.
        first_line: The line of the first row of numbers, if the file does not show it.
        last_line: Likewise that of the last.
    """

    sample_options = (
        {"path": _SAMPLE},
        {"path": _SAMPLE, "interpolation": "pchip", "outside": "linear"},
    )

    def __init__(
        self,
        path: Path | str,
        columns: Sequence[str | int] | None = None,
        interpolation: str = "linear",
        outside: str = "error",
        decimal: str | None = None,
        first_line: int | None = None,
        last_line: int | None = None,
    ) -> None:
        from scipy.interpolate import PchipInterpolator, PPoly

        for option, choice in (("interpolation", interpolation), ("outside", outside)):
            if choice not in _CHOICES[option]:
                raise unknown(f"choice of {option} called", choice, _CHOICES[option])
        self.path, self.outside = Path(path), outside
        with located(path):
            rows = read_columns(self.path, columns, decimal, first_line, last_line)
            self.x, self.y = x, y = _ascending(*rows)
        widths = np.diff(x)
        slopes = np.diff(y) / widths
        smooth = interpolation == "pchip"
        self._curve = PchipInterpolator(x, y) if smooth else PPoly([slopes, y[:-1]], x)
        self._end_slopes = slopes[[0, -1]] * (outside != "hold")
        self._bends = np.zeros(2)
        if outside == "error" and ((y > 0).all() or (y < 0).all()):
            bends = -self._end_slopes / y[[0, -1]]
            self._bends = np.array([min(bends[0], 0), max(bends[1], 0)])
        # A solution that touches an end passes it by round-off, or by its solver's tolerance.
        slack = np.minimum(1e-6 * (x[-1] - x[0]), 1e-3 * widths[[0, -1]])
        slack += 8 * np.spacing(np.abs(x[[0, -1]]))
        self._limits = x[0] - slack[0], x[-1] + slack[1]

    def values(self, *arguments: Numbers) -> Numbers:
        return self.nth(0, *arguments)

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        (x,) = arguments
        nearest = np.clip(x, self.x[0], self.x[-1])
        result, beyond = self._curve(nearest, order), x != nearest
        distance = (x - nearest)[beyond]
        end = (distance > 0).astype(int)
        slope, bend = self._end_slopes[end], self._bends[end]
        damping = 1 / (1 + bend * distance)
        if order:
            factor = math.factorial(order) * (-bend) ** (order - 1)
            result[beyond] = slope * factor * damping ** (order + 1)
        else:
            result[beyond] += slope * distance * damping
        return result

    def out_of_range(self, *arguments: Numbers) -> str | None:
        (x,) = arguments
        excess = np.maximum(self._limits[0] - x, x - self._limits[1])
        if self.outside != "error" or not (beyond := excess > 0).any():
            return None
        farthest = x[beyond][excess[beyond].argmax()]
        return (
            f"the table {self.path} goes from {self.x[0]:.12g} to {self.x[-1]:.12g}, and was asked "
            f'for {farthest:.12g}; extend it, or give it outside = "hold" or "linear"'
        )

    def sample_arguments(self) -> Sequence[Floats]:
        starts, widths = self.x[:-1], np.diff(self.x)
        return [np.concatenate([starts + 0.3 * widths, starts + 0.6 * widths])]


def _ascending(lines: Sequence[int], x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Rows are never sorted, since one out of order is a slip of the hand, or a hysteresis loop."""
    steps = np.diff(x)
    for i in np.flatnonzero((steps == 0) & (np.diff(y) != 0))[:1]:
        raise InputError(
            f"lines {lines[i]} and {lines[i + 1]} give two values at {x[i]:.12g}; for a jump, "
            "move one of them by a small distance"
        )
    if not steps.any():
        raise InputError("a table needs two rows of numbers, or more, with different arguments")
    direction = 1 if np.sign(steps).sum() >= 0 else -1
    for i in np.flatnonzero(direction * steps < 0)[:1]:
        raise InputError(
            f"line {lines[i + 1]}: {x[i + 1]:.12g} follows {x[i]:.12g}, but the arguments must "
            "either rise or fall throughout; mend or sort the rows"
        )
    distinct = np.append(True, steps != 0)
    return x[distinct][::direction], y[distinct][::direction]
