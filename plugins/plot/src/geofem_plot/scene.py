"""Coloured triangles and lines, as a matplotlib artist.

The triangles become pixels only when the figure is drawn, so they are sharp at any resolution and
after any zoom. Lines stay lines in SVG and PDF, unless there are very many.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.transforms import IdentityTransform
from numpy.typing import NDArray

from geofem_core.extend import Floats

from .raster import Raster

_MOST_VECTORS = 30_000  # Segments in one path. Beyond that, a file is smaller with pixels.
_MOST_INK = 0.2
_FINE_DPI = 400  # Below this, each pixel is the mean of four.


class Stroke(NamedTuple):
    """Segments (s, 2, 3), and how to draw them. The width is in points.

    One that `fades` gets thinner where it would cover the colours, as on a slender beam.
    """

    segments: Floats
    colour: str
    width: float
    alpha: float = 1.0
    fades: bool = False


def outline(segments: Floats) -> Stroke:
    return Stroke(segments, "0.1", 0.6, fades=True)


def ghost(segments: Floats) -> Stroke:
    """For what is not there: the shape at rest, or a part that is cut away."""
    return Stroke(segments, "0.5", 0.5, 0.8)


def mesh_lines(segments: Floats) -> Stroke:
    return Stroke(segments, "0.1", 0.3, 0.6, fades=True)


@dataclass(frozen=True, eq=False)
class Scene:
    """What a panel shows, in the camera's coordinates.

    Attributes:
        simplices: Shape (s, 3, 3) for triangles, or (s, 2, 3) for the segments of a curve.
        values: The number that colours each corner.
        light: The brightness at each corner, or None in a flat picture, where nothing is hidden.
    """

    simplices: Floats
    values: Floats
    light: Floats | None
    strokes: Sequence[Stroke]


class SceneArtist(Artist):
    zorder = 0.5  # Below whatever a user adds to the axes.

    def __init__(self, scene: Scene, colours: ScalarMappable) -> None:
        super().__init__()
        self.scene, self.colours = scene, colours
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        axes, scene = self.axes, self.scene
        if not self.get_visible() or not isinstance(axes, Axes):
            return
        zoom = renderer.get_image_magnification()
        point = float(np.asarray(renderer.points_to_pixels(1)))
        samples = 2 if 72 * point * zoom < _FINE_DPI else 1
        origin = np.floor(np.multiply(axes.bbox.min, zoom))
        width, height = (np.ceil(np.multiply(axes.bbox.max, zoom)) - origin).astype(int)
        depth_scale = abs(axes.bbox.width / axes.viewLim.width) * zoom * samples

        def in_pixels(simplices: Floats) -> Floats:
            places = axes.transData.transform(simplices[:, :, :2].reshape(-1, 2))
            places = (places * zoom - origin) * samples - 0.5
            depths = simplices[:, :, 2].ravel() * depth_scale
            return np.column_stack([places, depths]).reshape(simplices.shape)

        raster = None
        if scene.simplices.shape[1] == 3 and len(scene.simplices) and width and height:
            raster = Raster(in_pixels(scene.simplices), width * samples, height * samples)
            context = renderer.new_gc()
            context.set_clip_rectangle(axes.bbox)
            left, bottom = origin / zoom
            renderer.draw_image(context, left, bottom, self._image(raster, samples))
            context.restore()
        for stroke in scene.strokes:
            segments = in_pixels(stroke.segments)
            if raster is not None and scene.light is not None:
                segments = raster.visible_parts(segments)
            places = ((segments[:, :, :2] + 0.5) / samples + origin) / zoom
            if raster is not None and stroke.fades:
                area = raster.covered.sum() / (samples * zoom * point) ** 2
                stroke = _faded(stroke, places / point, area)
            _draw_lines(renderer, axes, stroke._replace(segments=places))
        self.stale = False

    def _image(self, raster: Raster, samples: int) -> NDArray[np.uint8]:
        """RGBA, from the bottom row up."""
        colours = self.colours.to_rgba(raster.interpolate(self.scene.values), bytes=True)
        if self.scene.light is not None:
            light = np.clip(raster.interpolate(self.scene.light), 0, 1).astype(np.float32)
            colours[:, :3] = colours[:, :3] * light[:, None]
        fine = np.zeros((*raster.covered.shape, 4), np.uint8)
        fine.view(np.uint32)[raster.covered] = colours.view(np.uint32)
        total = np.zeros(fine[::samples, ::samples].shape, np.float32)
        for row, column in np.ndindex(samples, samples):
            total += fine[row::samples, column::samples]
        # The colour is the mean over the covered samples, and their share is the opacity.
        total[:, :, :3] *= 255 / np.maximum(total[:, :, 3:], 255)
        total[:, :, 3] /= samples**2
        return np.rint(total).astype(np.uint8)


def _faded(stroke: Stroke, segments: Floats, area: float) -> Stroke:
    """The segments and the area that the colours cover are measured in points."""
    ink = stroke.width * np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()
    share = np.clip(_MOST_INK * area / ink, 0.15, 1) if ink else 1
    return stroke._replace(width=stroke.width * share)


def _draw_lines(renderer: RendererBase, axes: Axes, stroke: Stroke) -> None:
    """The segments are in the figure's own pixels."""
    count = len(stroke.segments)
    for start in range(0, count, _MOST_VECTORS):
        some = stroke.segments[start : start + _MOST_VECTORS]
        x, y = np.pad(some, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T
        line = Line2D(
            x,
            y,
            color=stroke.colour,
            linewidth=stroke.width,
            alpha=stroke.alpha,
            linestyle="-",
            marker="",
            solid_capstyle="round" if stroke.width > 1 else "butt",
            snap=False,
            transform=IdentityTransform(),
            clip_box=axes.bbox.padded(1),
            figure=axes.figure,
            rasterized=count > _MOST_VECTORS,
        )
        line.draw(renderer)
