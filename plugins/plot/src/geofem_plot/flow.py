"""Arrows and streamlines of a vector field in the plane."""

import numpy as np
from matplotlib.axes import Axes

from geofem_core.extend import Floats

from .raster import Raster


def draw_arrows(axes: Axes, triangles: Floats) -> None:
    """Triangles (t, 3, 5) hold x, y, z and the vector at their corners."""
    extent = np.ptp(triangles[:, :, :2], axis=(0, 1))
    step = max(np.sqrt(extent.prod()) / 20, extent.max() / 60)
    x, y, vectors = _on_grid(triangles, np.maximum(np.rint(extent / step), 1).astype(int))
    lengths = np.hypot(*vectors)
    if (inside := lengths > 0).any():
        # Beside a singularity the longest is far longer than the rest, which would then vanish.
        longest = min(lengths[inside].max(), 2 * np.quantile(lengths[inside], 0.9))
        shown = vectors[:, inside] / np.maximum(lengths[inside], longest)
        rows, columns = np.nonzero(inside)
        axes.quiver(
            x[columns],
            y[rows],
            *shown,
            color="white",
            angles="xy",
            scale_units="xy",
            scale=1 / (1.1 * step),
            pivot="mid",
            units="xy",
            width=0.07 * step,
            minlength=0,
        )


def draw_streamlines(axes: Axes, triangles: Floats) -> None:
    extent = np.ptp(triangles[:, :, :2], axis=(0, 1))
    shares = np.maximum(extent / extent.max(), 0.15)
    x, y, vectors = _on_grid(triangles, (500 * shares).astype(int))
    if (speed := np.nanmax(np.hypot(*vectors), initial=0)) > 0:
        u, v = np.ma.masked_invalid(vectors / speed)
        density = (1.2 * shares[0] ** 0.5, 1.2 * shares[1] ** 0.5)
        axes.streamplot(x, y, u, v, density=density, color="white", linewidth=0.7, arrowsize=0.7)


def _on_grid(triangles: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """The x and y of a regular grid, and the vectors (2, y, x) there, with NaN off the mesh."""
    places = triangles[:, :, :2]
    low = places.min(axis=(0, 1))
    steps = (places.max(axis=(0, 1)) - low) / counts
    pixels = np.pad((places - low) / steps - 0.5, [(0, 0), (0, 0), (0, 1)])
    raster = Raster(pixels, *counts)
    vectors = np.full((2, *raster.covered.shape), np.nan)
    for axis in range(2):
        vectors[axis][raster.covered] = raster.interpolate(triangles[:, :, 3 + axis])
    x, y = (low[axis] + steps[axis] * (np.arange(counts[axis]) + 0.5) for axis in range(2))
    return x, y, np.where(np.isfinite(vectors), vectors, np.nan)
