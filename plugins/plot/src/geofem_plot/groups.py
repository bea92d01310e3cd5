"""A mesh with each of its groups in a colour, and a legend.

Groups that overlap go to different panels, so none covers another. A body in space is seen from
two opposite sides, and a group that shows on neither is drawn with the rest taken away.
"""

import string
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_hex, to_rgb
from matplotlib.lines import Line2D
from scipy.ndimage import distance_transform_cdt

from geofem_core import InputError, Mesh
from geofem_core.extend import Floats

from . import layout
from .layers import MOST_GROUPS, MOST_LAYERS, Layer, apart
from .patches import Faces, degree_of, in_space, parts_for, positions, sample
from .raster import Raster
from .scene import Scene, SceneArtist, Stroke, ghost, mesh_lines, outline
from .shading import camera, creases_of, shade
from .style import Style

# Strong colours first, but brown late: orange in the shade looks like it. Grey is for no group.
_TAB20 = (0, 2, 4, 6, 8, 18, 12, 16, 10, 1, 3, 5, 7, 9, 19, 13, 17, 11)
_COLOURS = [to_hex(colormaps["tab20"](number)) for number in _TAB20]
_NO_GROUP = "#e8e8e8"
_FEW_GROUPS = 6  # More than these get letters, as their colours are hard to tell apart.
_MOST_FACES = 30_000  # Beyond this, the edges would only darken the picture.
_KINDS = ("points", "edges", "faces", "cells")


@dataclass(eq=False)
class GroupPanel:
    """One layer. `faces` are those that can be seen of the whole mesh."""

    faces: Faces
    layer: Layer
    style: Style
    from_behind: bool = False
    note: str = ""

    @property
    def aspect(self) -> float:
        return layout.aspect_of(self._bounds)

    def draw(self, axes: Axes) -> None:
        mesh = self.layer.mesh
        palette = ListedColormap([_NO_GROUP, *(self._fill(i) for i in range(MOST_GROUPS))])
        colours = ScalarMappable(Normalize(-1.5, MOST_GROUPS - 0.5), palette)
        axes.add_artist(SceneArtist(self.scene, colours))
        if mesh.dim == 1 and self._has_edges:
            vertices = in_space(mesh.points) @ self._camera
            axes.plot(*vertices[:, :2].T, ".", color="0.1", markersize=3)
        for number, simplices in self._simplices.items():
            if simplices.shape[1] == 1:
                size = 7 if len(simplices) < 20 else 3
                axes.plot(*simplices[:, 0, :2].T, "o", color=_COLOURS[number], markersize=size)
        if self._in_space:
            layout.frame_space(axes, self._bounds, self._body, self._camera)
        else:
            layout.frame_plane(axes, self._bounds, 0.02)
        if mesh.ambient_dim == 1:
            axes.set(yticks=[], ylabel="")
        layout.set_title(axes, "from the opposite side" * self.from_behind, self.note)
        if self._has_letters:
            self._draw_letters(axes)
        if self.layer.names and (self.from_behind or not self._in_space):
            self._draw_legend(axes)

    @cached_property
    def scene(self) -> Scene:
        surfaces: list[Floats] = [np.empty((0, 3, 3))]
        lights: list[Floats] = [np.empty((0, 3))]
        edges: list[Floats] = [np.empty((0, 2, 3))]
        values, creases, thick = lights.copy(), edges.copy(), []
        for number, simplices in self._simplices.items():
            faces = self.layer.faces[number]
            if faces.dim == 1:
                colour, width = (_COLOURS[number], 3) if number >= 0 else ("0.3", 1)
                thick.append(Stroke(simplices, colour, width))
            if faces.dim != 2:
                continue
            shading = shade(simplices)
            surfaces.append(simplices)
            lights.append(np.sqrt(shading.light))  # Gently, for the colours to match the legend.
            creases.append(shading.creases)
            values.append(np.full(shading.light.shape, float(number)))
            if self._has_edges:
                sides = sample(faces.edges(), self._parts, [positions(faces.mesh)])
                edges.append(sides @ self._camera)
        strokes = [mesh_lines(np.concatenate(edges)), outline(np.concatenate(creases)), *thick]
        if self.layer.bare:
            body = self._body @ self._camera
            strokes.insert(0, ghost(creases_of(body) if self.faces.dim == 2 else body))
        light = np.concatenate(lights) if self._in_space else None
        return Scene(np.concatenate(surfaces), np.concatenate(values), light, strokes)

    @cached_property
    def seen(self) -> dict[int, Floats]:
        """The numbers of the groups that show in a small picture, each with a point well inside."""
        low, high = self._bounds
        zoom = 500 / (high - low).max()
        width, height = (zoom * (high - low) + 1).astype(int)
        raster = Raster((self.scene.simplices - [*low, 0]) * zoom, width, height)
        numbers = np.full(raster.covered.shape, -1)
        numbers[raster.covered] = self.scene.values[raster.owners[raster.covered], 0]
        found = {}
        for number in np.flatnonzero(np.bincount(numbers.ravel() + 1)[1:] >= 4).tolist():
            depths = distance_transform_cdt(np.pad(numbers == number, 1))[1:-1, 1:-1]
            deepest = np.argwhere(depths == depths.max())
            found[number] = low + deepest[len(deepest) // 2, ::-1] / zoom
        return found

    @property
    def _in_space(self) -> bool:
        return self.layer.mesh.ambient_dim == 3

    @property
    def _has_edges(self) -> bool:
        return len(self.faces.cells) < _MOST_FACES if self.style.edges is None else self.style.edges

    @property
    def _has_letters(self) -> bool:
        return self.layer.bare or len(self.layer.names) > _FEW_GROUPS

    def _fill(self, number: int) -> str:
        """In the plane it is pale, for the groups of edges to stand out."""
        red, green, blue = to_rgb(_COLOURS[number])
        pale = to_hex((0.4 + 0.6 * red, 0.4 + 0.6 * green, 0.4 + 0.6 * blue))
        return _COLOURS[number] if self._in_space else pale

    @cached_property
    def _camera(self) -> Floats:
        azimuth, elevation = self.style.view
        if not self._in_space:
            return np.eye(3)
        return camera(azimuth + 180, -elevation) if self.from_behind else camera(azimuth, elevation)

    @cached_property
    def _parts(self) -> int:
        """The same for all groups, so that their borders meet."""
        mesh = self.layer.mesh
        degree = 1 if mesh.maps.are_affine() else degree_of(mesh)
        return min(parts_for(self.faces.patches(), degree), 12)

    def _sampled(self, faces: Faces) -> Floats:
        return sample(faces.patches(), self._parts, [positions(faces.mesh)])

    @cached_property
    def _body(self) -> Floats:
        return self._sampled(self.faces)

    @cached_property
    def _simplices(self) -> dict[int, Floats]:
        return {n: self._sampled(faces) @ self._camera for n, faces in self.layer.faces.items()}

    @cached_property
    def _bounds(self) -> Floats:
        points = self._body.reshape(-1, 3) @ self._camera[:, :2]
        return np.array([points.min(axis=0), points.max(axis=0)])

    def _draw_letters(self, axes: Axes) -> None:
        """A letter that would touch another is left out."""
        places, taken = dict(self.seen), list[Floats]()
        for number, simplices in self._simplices.items():
            if number >= 0 and (self.layer.bare or simplices.shape[1] < 3):
                places.setdefault(number, simplices[len(simplices) // 2, :, :2].mean(axis=0))
        room = 0.05 * np.ptp(self._bounds, axis=0).max()
        for number, place in places.items():
            if all(np.abs(place - other).max() > room for other in taken):
                taken.append(place)
                axes.annotate(
                    string.ascii_uppercase[number],
                    tuple(place),
                    (0, 0) if number in self.seen else (0, 9),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=7,
                    bbox={"boxstyle": "circle,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8},
                    in_layout=False,
                )

    def _draw_legend(self, axes: Axes) -> None:
        mesh, handles, labels = self.layer.mesh, [], []
        for number, name in enumerate(self.layer.names):
            dim = mesh.groups[name].dim
            colour = self._fill(number) if dim > 1 else _COLOURS[number]
            marker, width = ("o", "", "s", "s")[dim], 3 * (dim == 1)
            handles.append(Line2D([], [], color=colour, lw=width, marker=marker, ms=7 + dim))
            letter = f"{string.ascii_uppercase[number]}: " * self._has_letters
            kind = _KINDS[3 if dim == mesh.dim else dim]
            labels.append(layout.legend_entry(f"{letter}{name} ({kind})"))
        axes.legend(
            handles,
            labels,
            loc="center left",
            bbox_to_anchor=(1.01, 0.5),
            frameon=False,
            ncols=-(-len(labels) // int(min(7 + 20 * self.aspect, MOST_GROUPS))),
            fontsize="small" if len(labels) > _FEW_GROUPS else "medium",
        )


def group_panels(faces: Faces, style: Style) -> list[GroupPanel]:
    """In space, they come in pairs unless there are no groups."""
    mesh = faces.mesh
    if style.cut or style.line is not None:
        raise InputError("cut and line are for fields; to see inner groups, name them in show")
    names = list(mesh.groups if style.show is None else style.show)
    names = [name for name in dict.fromkeys(names) if len(mesh.group(name))]
    if names and mesh.ambient_dim == 3:
        rows = _in_space(faces, names, style)[:MOST_LAYERS]
    else:
        rows = [[GroupPanel(faces, Layer(mesh, own), style)] for own in apart(mesh, names) or [[]]]
    if lacking := len(names) - sum(len(row[0].layer.names) for row in rows):
        rows[0][0].note = f"{lacking} more groups are not drawn"
    return [panel for row in rows for panel in row]


def _in_space(faces: Faces, names: list[str], style: Style) -> list[list[GroupPanel]]:
    """The groups of faces, of cells, and of edges and points. Each is peeled like an onion."""
    mesh, rows = faces.mesh, list[list[GroupPanel]]()

    def both_sides(own: list[str], bare: bool) -> list[GroupPanel]:
        layer = Layer(mesh, own, bare)
        return [GroupPanel(faces, layer, style, behind) for behind in (False, True)]

    for dim in (2, 3):
        for own in apart(mesh, _of_dimension(mesh, names, dim)):
            bare = False
            while own and len(rows) < MOST_LAYERS:
                pair = both_sides(own, bare)
                seen = pair[0].seen | pair[1].seen
                shown = [name for i, name in enumerate(own) if i in seen or (bare and not seen)]
                if shown:
                    rows.append(pair if shown == own else both_sides(shown, bare))
                own, bare = [name for name in own if name not in shown], True
    return rows + [both_sides(own, True) for own in apart(mesh, _of_dimension(mesh, names, 0, 1))]


def _of_dimension(mesh: Mesh, names: list[str], *dims: int) -> list[str]:
    return [name for name in names if mesh.groups[name].dim in dims]
