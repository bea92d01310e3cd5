"""A run as moving pictures. Colours, scale and frame stay the same throughout.

Times and sweep values follow each other. Modes stand side by side, and swing through one period.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from geofem_core import Frame, Function, Mesh, Results
from geofem_core.extend import colour_range

from .fields import FieldPanel
from .graphs import GraphPanel
from .layout import arrange, settle
from .panels import check_names, frame_panels, report_panels
from .patches import visible_faces
from .style import Style

_PHASES = 16

FramePanel = FieldPanel | GraphPanel


def images(mesh: Mesh, results: Results, style: Style, dpi: int) -> Iterator[Image.Image]:
    check_names(results, style)
    faces, frames = visible_faces(mesh), results.frames
    swings = frames[0].mode is not None
    count = _PHASES if swings else len(frames)

    def panels_at(step: int) -> list[FramePanel]:
        shown = [_at_phase(mode, step / _PHASES) for mode in frames] if swings else [frames[step]]
        return [panel for frame in shown for panel in frame_panels(faces, frame, style)]

    # A panel keeps its samples, so each pass makes them anew and memory does not grow with time.
    fixed = [_Fixed() for _ in panels_at(0)]
    for step in range(count):
        for own, panel in zip(fixed, panels_at(step), strict=True):
            own.note_values(panel)
    for step in range(count) if any(own.moves for own in fixed) else [0]:
        for own, panel in zip(fixed, panels_at(step), strict=True):
            own.note_frame(panel)
    places = None
    for step in range(count):
        panels = [own.applied(panel) for own, panel in zip(fixed, panels_at(step), strict=True)]
        value = frames[0 if swings else step].value
        for curve in report_panels(results, style):
            curve.mark = None if swings or value is None else value.real
            panels.append(curve)
        figure = Figure(dpi=dpi, facecolor="white")
        arrange(figure, panels)
        places = _settled(figure, places)
        yield image_of(figure)


def image_of(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def save_gif(frames: Iterator[Image.Image], path: Path) -> None:
    """It plays ten frames a second, for ever."""
    first, *rest = (frame.quantize(dither=Image.Dither.NONE) for frame in frames)
    first.save(path, "GIF", save_all=True, append_images=rest, duration=100, loop=0)


class _Fixed:
    """What one panel has in common over all frames."""

    def __init__(self) -> None:
        self.moves = False
        self._low, self._high, self._scale = np.inf, -np.inf, np.inf
        self._bounds = np.array([[np.inf] * 2, [-np.inf] * 2])
        self._widest: tuple[float, bool | str] = (-1.0, False)

    def note_values(self, panel: FramePanel) -> None:
        if isinstance(panel, GraphPanel):
            values = np.concatenate([y for _, y in panel.curves.values()])
            values = values[np.isfinite(values)]
            self._low, self._high = values.min(initial=self._low), values.max(initial=self._high)
            return
        low, high, _ = panel.extremes
        self._low, self._high = min(self._low, low), max(self._high, high)
        if high - low > self._widest[0]:  # All frames are cut as the most telling one is.
            cut = panel.cut
            self._widest = (high - low, f"{'xyz'[cut.axis]} = {cut.level!r}" if cut else False)
        if panel.deformation:
            self.moves = True
            if panel.deformation.function.coefficients.any():  # At rest, any scale would do.
                self._scale = min(self._scale, panel.deformation.scale)

    def note_frame(self, panel: FramePanel) -> None:
        if isinstance(panel, FieldPanel):
            self.applied(panel)
            low, high = panel.reach
            self._bounds = np.array([np.fmin(self._bounds[0], low), np.fmax(self._bounds[1], high)])

    def applied(self, panel: FramePanel) -> FramePanel:
        if isinstance(panel, GraphPanel):
            if panel.limits is None and self._low <= self._high:
                low, high, signed = colour_range(self._low, self._high)
                low, high = (self._low, self._high) if signed else (low, high)
                panel.limits = (low - 0.05 * (high - low), high + 0.05 * (high - low))
            return panel
        panel.span, panel.bounds = (self._low, self._high), self._bounds
        panel.style = replace(panel.style, cut=self._widest[1])
        if panel.deformation and self._scale < np.inf:
            panel.deformation = replace(panel.deformation, scale=self._scale)
        return panel


def _at_phase(mode: Frame, turns: float) -> Frame:
    """Re(u exp(2 pi i turns)), which for a real mode is u cos(2 pi turns)."""
    factor = np.exp(2j * np.pi * turns)
    fields = {n: Function(u.space, (factor * u.coefficients).real) for n, u in mode.fields.items()}
    return replace(mode, fields=fields)


def _settled(figure: Figure, places: Sequence[tuple[float, ...]] | None) -> list[tuple[float, ...]]:
    """Lay the figure out, or put its axes where those of the first frame were."""
    if places is None:
        settle(figure, rounds=2)  # It is not cropped afterwards, so all labels must fit.
    figure.set_layout_engine(None)
    for axes, (left, bottom, width, height) in zip(figure.axes, places or (), strict=False):
        axes.set_position((left, bottom, width, height))
    return [tuple(axes.get_position(original=True).bounds) for axes in figure.axes]
