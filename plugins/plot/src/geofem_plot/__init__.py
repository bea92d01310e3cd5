"""Pictures of results. matplotlib is imported on first use, and writing a file opens no window."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from geofem_core import Frame, Function, GeofemWarning, InputError, Mesh, Results, Writer, hookimpl
from geofem_core.extend import Components

from .style import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GEOFEM_INTERFACE = 2


class _Default(str):
    """A default that can be told from the same word given by a user."""


_VIRIDIS = _Default("viridis")


class _Picture(Writer):
    file_format: str
    takes_any_cells = takes_complex = True
    takes_frames = 1
    sample_options = ({"dpi": 30},)

    def __init__(
        self,
        colormap: str = _VIRIDIS,
        dpi: int = 120,
        *,
        show: str | Sequence[str] | None = None,
        component: str | Sequence[str] | None = None,
        deform: bool | str | Function | None = None,
        scale: float | None = None,
        limits: Sequence[float] | None = None,
        contours: bool | int | Sequence[float] = False,
        streamlines: bool = False,
        edges: bool | None = None,
        cut: bool | str | None = None,
        view: Sequence[float] | None = None,
        line: Sequence[Sequence[float]] | None = None,
    ) -> None:
        if not 20 <= dpi <= 1200:
            raise InputError(f"dpi must be 20 to 1200, not {dpi}")
        self.colormap, self.dpi = colormap, dpi
        self._style = Style(
            colormap=None if colormap is _VIRIDIS else colormap,
            show=[show] if isinstance(show, str) else show,
            components=[component] if isinstance(component, str) else component or (),
            deform=deform,
            scale=scale,
            limits=limits,
            contours=contours,
            streamlines=streamlines,
            edges=edges,
            cut=cut,
            view=Style.view if view is None else view,
            line=line,
        )

    def check(self, mesh: Mesh) -> None:
        self._style.check(mesh)

    def write(self, path: Path, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        self._draw(path, mesh, _steady(fields), self._style)

    def write_results(self, path: Path, mesh: Mesh, results: Results) -> None:
        if not (results.summary and results.frames):
            self._draw(path, mesh, results, self._style)
            return
        try:
            self._draw(path, mesh, results, _for_this_mesh(self._style, results))
        except InputError as error:  # An error now would cost a long run all of its files.
            message = f"{path.name} is drawn without its options: {error}"
            warnings.warn(message, GeofemWarning, stacklevel=2)
            self._draw(path, mesh, results, Style(self._style.colormap))

    def plot(self, mesh: Mesh, fields: Mapping[str, Function], ax: "Axes | None") -> "Axes":
        from .panels import plot

        return plot(mesh, _steady(fields), self._style, ax, self.dpi)

    def convergence(
        self, path: Path, sizes: Sequence[float], errors: Mapping[str, Sequence[float]]
    ) -> None:
        from .convergence import draw_convergence

        self._save(draw_convergence(sizes, errors), path)

    def _draw(self, path: Path, mesh: Mesh, results: Results, style: Style) -> None:
        from .panels import figure_of

        self._save(figure_of(mesh, results, style), path)

    def _save(self, figure: "Figure", path: Path) -> None:
        from .layout import settle

        settle(figure)  # Or savefig would draw all twice, the first time to find these bounds.
        bounds = figure.get_tightbbox().padded(0.15)
        figure.savefig(path, format=self.file_format, dpi=self.dpi, bbox_inches=bounds)


class Png(_Picture):
    """A picture of each field, as PNG."""

    file_format = "png"


class Svg(_Picture):
    """A picture of each field, as SVG."""

    file_format = "svg"


class Pdf(_Picture):
    """A picture of each field, as PDF."""

    file_format = "pdf"


class Gif(_Picture):
    """An animation of time steps, sweep values or swinging modes, as GIF."""

    takes_frames = 100

    def _draw(self, path: Path, mesh: Mesh, results: Results, style: Style) -> None:
        from .animation import images, save_gif
        from .panels import figure_of

        if results.frames and results.frames[0].fields:
            save_gif(images(mesh, results, style, self.dpi), path)
        else:
            self._save(figure_of(mesh, results, style), path)

    def _save(self, figure: "Figure", path: Path) -> None:
        from .animation import image_of, save_gif

        figure.set_dpi(self.dpi)
        save_gif(iter([image_of(figure)]), path)


def _steady(fields: Mapping[str, Function]) -> Results:
    return Results([Frame(fields)] if fields else [])


def _for_this_mesh(style: Style, results: Results) -> Style:
    """Each mesh of a run has its own picture, and options may be meant for another's fields."""
    here = results.frames[0].fields
    ranges, suffix = results.summary.get("ranges"), "" if results.frames[0].mode is None else "_0"
    names = (str(key).strip("|") for key in ranges) if isinstance(ranges, Mapping) else ()
    elsewhere = {name.removesuffix(suffix) for name in names if name.endswith(suffix)} - set(here)
    if not elsewhere:
        return style
    from .quantities import component_names

    offered = {name for u in here.values() for name in component_names(u)}
    has_vector = any(len(u.space.shape) == 1 for u in here.values())
    stays = style.deform in elsewhere or (style.deform in (True, None) and not has_vector)
    return replace(
        style,
        show=[name for name in style.show or () if name not in elsewhere] or None,
        components=[name for name in style.components if name in offered],
        deform=None if stays else style.deform,
        scale=None if stays else style.scale,
        streamlines=style.streamlines and has_vector,
    )


@hookimpl
def geofem_components() -> Components:
    return {"writer": {"png": Png, "svg": Svg, "pdf": Pdf, "gif": Gif}}
