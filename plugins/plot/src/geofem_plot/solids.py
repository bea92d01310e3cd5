"""Results in space: the surface of the mesh, and the same with the nearer part cut away.

matplotlib paints whole triangles from back to front, each in one colour. So triangles are halved
until they are small, which gives both smooth colours and a right order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from geofem_core import Mesh
from geofem_core.extend import Floats, Indices, cell_faces, find_rows, lone_facets

_ELEVATION, _AZIMUTH = 26, -58
_EYE = np.array(
    [np.cos(np.radians(_AZIMUTH)), np.sin(np.radians(_AZIMUTH)), np.tan(np.radians(_ELEVATION))]
)
_LIGHT = np.array([0.25, -0.5, 0.83])
_TRIANGLES_ACROSS = 70


def draw_solid(
    panels: Sequence[Any],
    points: Floats,
    simplices: Indices,
    values: Floats,
    colours: ScalarMappable,
) -> None:
    """`values` holds one number for each vertex of each simplex."""
    data = np.concatenate([points[simplices], values[:, :, None]], axis=2)
    if simplices.shape[1] == 2:
        panels[0].add_collection3d(
            Line3DCollection(
                data[:, :, :3], colors=colours.to_rgba(values.mean(axis=1)), linewidths=3
            )
        )
    elif simplices.shape[1] == 3:
        _paint(panels[0], data, colours)
    else:
        surface = _visible_surface(points, simplices, data)
        _paint(panels[0], surface, colours)
        middle = (points[:, 1].min() + points[:, 1].max()) / 2
        level = middle + 1e-9 * np.ptp(points[:, 1])  # Just off any plane of vertices.
        _paint(panels[1], np.concatenate([_behind(surface, level), _section(data, level)]), colours)
        panels[0].set_title("surface")
        panels[1].set_title(f"cut at y = {middle:.4g}")
    for axes in panels:
        _frame(axes, points)


def draw_wireframe(axes: Any, mesh: Mesh, outlines: Sequence[Floats]) -> None:
    faces = [face for batch in outlines for face in batch]
    axes.add_collection3d(
        Poly3DCollection(
            faces, facecolors="white", edgecolors="black", linewidths=0.3, rasterized=True
        )
    )
    _frame(axes, mesh.points)


def _visible_surface(points: Floats, tetrahedra: Indices, data: Floats) -> Floats:
    """The boundary triangles that face the eye, as rows of (x, y, z, value)."""
    # The nodes of a discontinuous field are doubled, so go by position.
    places = np.unique(
        (points / np.ptp(points, axis=0).max()).round(10), axis=0, return_inverse=True
    )[1].ravel()
    order = np.argsort(places[tetrahedra], axis=1)
    cells = np.take_along_axis(places[tetrahedra], order, axis=1)
    cell, face = np.divmod(find_rows(lone_facets(cells), cell_faces(cells, 2)), 4)
    corners = np.take_along_axis(order[cell], cell_faces(np.arange(4)[None], 2)[face], axis=1)
    triangles = data[cell[:, None], corners]
    normals = _normals(triangles)
    inward = data[cell, :, :3].mean(axis=1) - triangles[:, 0, :3]
    return triangles[(normals @ _EYE) * (normals * inward).sum(axis=1) < 0]


def _behind(triangles: Floats, level: float) -> Floats:
    """The parts with y above `level`."""
    low, middle, high = _by_height(triangles)
    one = (middle[:, 1] <= level) & (high[:, 1] > level)
    two = (low[:, 1] <= level) & (middle[:, 1] > level)
    tips = [
        high[one],
        _crossing(low[one], high[one], level),
        _crossing(middle[one], high[one], level),
    ]
    left, right = _crossing(low[two], middle[two], level), _crossing(low[two], high[two], level)
    parts = (tips, [left, middle[two], high[two]], [left, high[two], right])
    return np.concatenate(
        [triangles[low[:, 1] > level], *(np.stack(part, axis=1) for part in parts)]
    )


def _section(tetrahedra: Floats, level: float) -> Floats:
    """The triangles in which the plane y = level cuts them."""
    below = (tetrahedra[:, :, 1] <= level).sum(axis=1)
    edges = {
        1: [((0, 1), (0, 2), (0, 3))],
        2: [((0, 2), (0, 3), (1, 3)), ((0, 2), (1, 3), (1, 2))],
        3: [((0, 3), (1, 3), (2, 3))],
    }
    parts = []
    for count, triangles in edges.items():
        vertices = _by_height(tetrahedra[below == count])
        parts += [
            np.stack([_crossing(vertices[a], vertices[b], level) for a, b in triangle], axis=1)
            for triangle in triangles
        ]
    return np.concatenate(parts)


def _by_height(simplices: Floats) -> Floats:
    return np.take_along_axis(
        simplices, np.argsort(simplices[:, :, 1], axis=1)[:, :, None], axis=1
    ).swapaxes(0, 1)


def _crossing(first: Floats, second: Floats, level: float) -> Floats:
    return first + (level - first[:, 1:2]) / (second[:, 1:2] - first[:, 1:2]) * (second - first)


def _paint(axes: Any, triangles: Floats, colours: ScalarMappable) -> None:
    if not len(triangles):
        return
    triangles = _small(
        triangles, np.ptp(triangles[:, :, :3], axis=(0, 1)).max() / _TRIANGLES_ACROSS
    )
    normals = _normals(triangles)
    light = np.abs(normals @ _LIGHT) / (np.linalg.norm(normals, axis=1) + 1e-300)
    faces = colours.to_rgba(triangles[:, :, 3].mean(axis=1))
    faces[:, :3] *= (0.72 + 0.28 * light)[:, None]
    axes.add_collection3d(
        Poly3DCollection(
            triangles[:, :, :3],
            facecolors=faces,
            edgecolors=faces,
            linewidths=0.3,
            antialiased=False,
            rasterized=True,
        )
    )


def _small(triangles: Floats, limit: float) -> Floats:
    """Halve longest edges until none exceeds `limit`."""
    done = []
    while len(triangles):
        lengths = np.linalg.norm(
            np.roll(triangles, -1, axis=1)[:, :, :3] - triangles[:, :, :3], axis=2
        )
        large = lengths.max(axis=1) > limit
        done.append(triangles[~large])
        turned = (lengths[large].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[large], turned[:, :, None], axis=1).swapaxes(0, 1)
        triangles = np.concatenate(
            [np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)]
        )
    return np.concatenate(done)


def _normals(triangles: Floats) -> Floats:
    return np.cross(
        triangles[:, 1, :3] - triangles[:, 0, :3], triangles[:, 2, :3] - triangles[:, 0, :3]
    )


def _frame(axes: Any, points: Floats) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    extent = np.maximum(high - low, 0.02 * (high - low).max())
    axes.set_proj_type("ortho")
    axes.view_init(_ELEVATION, _AZIMUTH)
    axes.set(
        xlim=(low[0], low[0] + extent[0]),
        ylim=(low[1], low[1] + extent[1]),
        zlim=(low[2], low[2] + extent[2]),
    )
    axes.set(xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(extent, zoom=0.9)
    for axis, length, end in zip("xyz", extent, high, strict=True):
        axes.locator_params(axis=axis, nbins=max(1, round(4 * length / extent.max())))
        if length < extent.max() / 8:  # There is room for one label only.
            axes.set(**{f"{axis}ticks": [end]})
    axes.tick_params(labelsize=8)
