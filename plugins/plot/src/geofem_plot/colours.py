"""The colours of a panel, its colour bar, and the levels of its contour lines."""

import math
import textwrap
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import Formatter, MaxNLocator

from geofem_core.extend import colour_range

from .layout import plain
from .style import Style

_ROUND = [1, 2, 2.5, 5, 10]


@dataclass(eq=False)
class Colours:
    """For values from `low` to `high`. In an animation, `span` holds those of all frames."""

    low: float
    high: float
    style: Style
    span: tuple[float, float] | None = None

    @property
    def are_constant(self) -> bool:
        return self.high - self.low <= 1e-10 * max(-self.low, self.high)

    @cached_property
    def mappable(self) -> ScalarMappable:
        low, high, signed = self._ends
        colormap = colormaps[self.style.colormap or ("coolwarm" if signed else "viridis")]
        return ScalarMappable(Normalize(low, high), colormap.with_extremes(bad="magenta"))

    @cached_property
    def levels(self) -> list[float]:
        """Those strictly within the values, as round-off would scatter a line at either end."""
        wanted = self.style.contours
        if np.ndim(wanted):
            levels = np.asarray(wanted)
        elif wanted:
            count = 14 if wanted is True else int(np.asarray(wanted))
            levels = np.asarray(MaxNLocator(count + 1, steps=_ROUND).tick_values(*self._ends[:2]))
        else:
            return []
        noise = 1e-9 * max(-self.low, self.high)
        return [float(level) for level in levels if self.low + noise < level < self.high - noise]

    def draw_bar(self, axes: Axes, label: str, aspect: float) -> None:
        """A pointed end says that values go beyond it.

        A power of ten goes into the label, as above the bar it could run into the title.
        """
        low, high, _ = self._ends
        slack = (0.01 if self.span and self.style.limits is None else 1e-9) * (high - low)
        below, above = self.low < low - slack, self.high > high + slack
        power = math.floor(math.log10(max(abs(low), abs(high))))
        power = 0 if -3 < power < 4 else power
        bar = axes.figure.colorbar(
            self.mappable,
            ax=axes,
            format=_Numbers(10.0**power),
            extend=("neither", "min", "max", "both")[below + 2 * above],
            pad=0.03,
            panchor=False,
            aspect=float(np.clip(30 * aspect, 10, 24)),
        )
        lines = [plain(line) for line in textwrap.wrap(label, 20 if aspect < 0.6 else 40)]
        lines += [rf"$\times 10^{{{power}}}$"] * bool(power)
        upright = len(label) < 4
        bar.set_label("\n".join(lines), rotation=0 if upright else 90, labelpad=7)
        if upright:
            bar.ax.yaxis.label.set(ha="left", va="center")
        for level in self.levels:
            if low <= level <= high:
                bar.ax.axhline(level, color="0.1", linewidth=0.6)

    @cached_property
    def _ends(self) -> tuple[float, float, bool]:
        """Those of the bar, and whether its middle is at zero."""
        if self.style.limits is None:
            return colour_range(*(self.span or (self.low, self.high)))
        low, high = self.style.limits
        return low, high, low == -high


class _Numbers(Formatter):
    """In multiples of `unit`, all with the decimals that the step between them needs."""

    def __init__(self, unit: float) -> None:
        self._unit = unit

    def __call__(self, value: float, position: int | None = None) -> str:
        return self.format_ticks([value])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        scaled = np.divide(values, self._unit)
        tolerance = 1e-3 * (np.ptp(scaled) if len(scaled) > 1 else np.abs(scaled).sum()) / 10
        exact = (d for d in range(15) if (np.abs(scaled.round(d) - scaled) <= tolerance).all())
        decimals = next(exact, 15)
        return [self.fix_minus(f"{value + 0.0:.{decimals}f}") for value in scaled.round(decimals)]
