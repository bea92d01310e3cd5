"""Panels in a figure, and axes whose labels keep clear of each other on a body of any shape."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Formatter, FuncFormatter, Locator, MaxNLocator

from geofem_core.extend import Floats

GRAPH = 0.62
"""The height of a graph over its width."""

_MARGINS = np.array([1.9, 1.0])  # Inches, for the labels and a colour bar.


class Panel(Protocol):
    @property
    def aspect(self) -> float:
        """The height that it wants, over its width."""

    def draw(self, axes: Axes) -> None: ...


def aspect_of(bounds: Floats) -> float:
    width, height = bounds[1] - bounds[0]
    return max(float(height / width), 0.01) if width else 10.0


def arrange(figure: Figure, panels: Sequence[Panel], in_pairs: bool = False) -> list[Axes]:
    """Size the figure for the panels, and draw them in rows."""
    count, first = len(panels), panels[0].aspect
    if in_pairs:
        columns, width = 2, max(2.4, min(5.2 if first < 0.5 else 4.2, 4.6 / first))
    elif first < 0.5 and count <= 6:
        columns, width = 1, 7.5
    else:
        columns = min(count, 6) if first > 2 else 2 if count == 4 else min(count, 3)
        width = max(2.4, min({1: 5.6, 2: 4.2}.get(columns, 3.6), 4.6 / first))
    rows = [panels[start : start + columns] for start in range(0, count, columns)]
    tallest = 3.3 if first < 0.5 else 4.6  # A graph below a slender body need not be tall.
    heights = [np.clip(width * max(panel.aspect for panel in row), 1.2, tallest) for row in rows]
    size = np.array([columns * width, sum(heights)]) + _MARGINS * [columns, len(rows)]
    figure.set_size_inches(*size)
    figure.set_layout_engine("constrained", w_pad=0.14, h_pad=0.1)
    grid = figure.add_gridspec(len(rows), columns, height_ratios=heights)
    drawn = []
    for number, panel in enumerate(panels):
        drawn.append(figure.add_subplot(grid[divmod(number, columns)]))
        panel.draw(drawn[-1])
    return drawn


def settle(figure: Figure, rounds: int = 1) -> None:
    """Lay it out once and for all."""
    if engine := figure.get_layout_engine():
        for _ in range(rounds):
            engine.execute(figure)
    figure.set_layout_engine(None)


def plain(text: str) -> str:
    """A user's name as it is: not mathematics, and with no control character, which SVG forbids."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def legend_entry(text: str) -> str:
    """matplotlib leaves out one that starts with an underscore."""
    return " " * text.startswith("_") + plain(text)


def set_title(axes: Axes, *lines: str) -> None:
    if any(lines):
        axes.set_title("\n".join(plain(line) for line in lines if line), fontsize="medium")


def frame_plane(axes: Axes, bounds: Floats, margin: float) -> None:
    """Equal scales on both axes."""
    _include(axes, bounds, margin)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(_RoomyTicks())
        axis.set_major_formatter(FuncFormatter(lambda value, _: _number(value, 12)))


def frame_space(axes: Axes, bounds: Floats, body: Floats, camera: Floats) -> None:
    """The directions of x, y and z, and in words the extent of the points `body` (..., n).

    There are no rulers, as those across a thin body would have no room for their labels.
    """
    _include(axes, bounds, 0.015)
    axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    extents = []
    ends = [(values.min(), values.max()) for values in body.T]
    size = max(high - low for low, high in ends)
    for name, (low, high) in zip("xyz", ends, strict=False):
        digits = 2 - int(np.floor(np.log10(max(high - low, 1e-9 * size))))
        extents.append(
            f"{name} {_number(round(low, digits), 10)} to {_number(round(high, digits), 10)}"
        )
    narrow = axes.bbox.width * 72 / axes.figure.dpi < 5.5 * len("".join(extents))
    axes.set_xlabel(("\n" if narrow else ",   ").join(extents), fontsize="small", color="0.3")
    _draw_directions(axes, camera)


def _include(axes: Axes, bounds: Floats, margin: float) -> None:
    extent = bounds[1] - bounds[0]
    room = np.where(extent > 0, margin, max(margin, 0.02)) * extent.max()
    axes.update_datalim([bounds[0] - room, bounds[1] + room])
    axes.margins(0)
    axes.autoscale_view()


def _draw_directions(axes: Axes, camera: Floats) -> None:
    """Three short arms to the left of the axes. Lengths are in points."""
    centre, taken = np.array([-24.0, 24.0]), list[Floats]()
    for name, direction in zip("xyz", camera[:, :2], strict=True):
        if (length := np.linalg.norm(direction)) < 0.15:  # It points at the eye.
            continue
        place = direction * (13 + 6 / length)
        while any(np.abs(place - other).max() < 10 for other in taken):
            place += 2 * direction / length
        taken.append(place)
        axes.annotate(
            name,
            tuple(centre),
            tuple(place),
            xycoords="axes points",
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color="0.3",
            annotation_clip=False,
            arrowprops={"arrowstyle": "-", "color": "0.3", "lw": 0.8, "shrinkA": 0, "shrinkB": 0},
            bbox={"pad": 1, "fc": "none", "ec": "none"},
        )


def _number(value: float, digits: int) -> str:
    return Formatter.fix_minus(f"{value + 0.0:.{digits}g}")


class _RoomyTicks(Locator):
    """As many round values as have room for their labels; across a slender beam, only one."""

    def __call__(self) -> Sequence[float]:
        axis = self.axis
        assert isinstance(axis, Axis)
        low, high = sorted(axis.get_view_interval())
        across = axis is axis.axes.xaxis
        pixels = axis.axes.bbox.width if across else axis.axes.bbox.height
        font = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        ems = pixels * 72 / axis.axes.figure.dpi / font
        for count in range(7, 0, -1):
            rough = MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high)
            step = float(f"{rough[1] - rough[0]:.0e}")
            ticks: Floats = np.round(np.array(rough, float) / step) * step  # Zero is then exact.
            ticks = ticks[(ticks >= low - 1e-9 * step) & (ticks <= high + 1e-9 * step)]
            needed = 1.2 + 0.65 * max(len(_number(tick, 12)) for tick in ticks) if across else 2
            if ems * step / (high - low) >= needed:
                return list(ticks)
        return list(ticks[:1])
