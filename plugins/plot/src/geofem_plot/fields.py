"""One quantity in colours on a mesh in the plane or in space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from geofem_core.extend import Floats, quiet_blas

from . import layout
from .colours import Colours
from .cutting import Cut, cut_for, hidden_cell
from .deformation import Deformation
from .flow import draw_arrows, draw_streamlines
from .patches import Faces, Patch, Reader, boundary_of, degree_of, parts_for, positions, sample
from .quantities import Extremes, Quantity
from .scene import Scene, SceneArtist, Stroke, ghost, mesh_lines, outline
from .shading import camera, creases_of, shade
from .slicing import zero_set
from .style import Style

# The columns of a sample: its place at rest, its value, and if it moves, by how much.
_REST, _VALUE, _SHIFT = slice(0, 3), 3, slice(4, 7)


@dataclass(eq=False)
class FieldPanel:
    """
    Attributes:
        faces: Those of the mesh that can be seen.
        span: If given, the range of values that the colours are for, and not this field's own.
        bounds: If given, what the frame is to hold.
    """

    faces: Faces
    quantity: Quantity
    deformation: Deformation | None
    style: Style
    title: str
    span: tuple[float, float] | None = None
    bounds: Floats | None = None

    @property
    def aspect(self) -> float:
        return layout.aspect_of(self.frame())

    def frame(self) -> Floats:
        return self.reach if self.bounds is None else self.bounds

    @cached_property
    def reach(self) -> Floats:
        """The lower left and upper right corners of the body, both deformed and at rest."""
        bodies = [self._places, *([self._at_rest] if self.deformation else [])]
        low = [min(body[:, :, axis].min() for body in bodies) for axis in range(2)]
        high = [max(body[:, :, axis].max() for body in bodies) for axis in range(2)]
        return np.array([low, high])

    def draw(self, axes: Axes) -> None:
        scene, colours, moves, label = (
            self.scene,
            self._colours,
            self.deformation,
            self.quantity.label,
        )
        axes.add_artist(SceneArtist(scene, colours.mappable))
        if self.faces.dim == 1:
            _draw_curve(axes, scene, colours.mappable)
        colours.draw_bar(axes, label, self.aspect)
        if self._in_space:
            body = self._surface[:, :, : self.faces.mesh.ambient_dim]
            layout.frame_space(axes, self.frame(), body, self._camera)
        else:
            self._draw_flow(axes)
            layout.frame_plane(axes, self.frame(), 0.02 if moves or self.faces.dim == 1 else 0)
        lines = [self.title, moves.caption(self.quantity.part) if moves else ""]
        lines.append(self.cut.caption if self.cut else "")
        if not np.isfinite(scene.values).all():
            lines.append("not finite where magenta")
        elif colours.are_constant and self.span is None:
            lines.append(f"{label} = {colours.high:.6g} everywhere")
        layout.set_title(axes, *lines)

    @cached_property
    def extremes(self) -> Extremes:
        return self.quantity.extremes(self.faces.mesh)

    @cached_property
    def cut(self) -> Cut | None:
        mesh, wanted = self.faces.mesh, self.style.cut
        if wanted is False or (wanted is None and mesh.dim < 3):
            return None
        hidden = hidden_cell(self.extremes, self._surface[:, :, _VALUE])
        if wanted is None and hidden is None:
            return None
        return cut_for(mesh, self.style, self._camera[:, 2], hidden)

    @cached_property
    def scene(self) -> Scene:
        shown, light = self._shown, None
        places, strokes = self._places, self._ghosts()
        if self.faces.dim == 2:
            if self.style.edges:
                strokes.append(mesh_lines(self._seen(self._edges())))
            for level in self._colours.levels:
                lines = zero_set(places, shown[:, :, _VALUE] - level)
                strokes.append(Stroke(lines, "0.1", 0.6))
            if self._in_space:
                light, creases = shade(places)
            else:
                creases = self._seen(self._rim)
            strokes.append(outline(creases))
        return Scene(places, shown[:, :, _VALUE], light, strokes)

    @property
    def _in_space(self) -> bool:
        lifted = self.deformation is not None and self.deformation.lifts
        return self.faces.mesh.ambient_dim == 3 or lifted

    @cached_property
    def _camera(self) -> Floats:
        return camera(*self.style.view) if self._in_space else np.eye(3)

    @cached_property
    def _readers(self) -> list[Reader]:
        mesh = self.faces.mesh
        moves = [self.deformation.reader(mesh, self.quantity.part)] if self.deformation else []
        return [positions(mesh), self.quantity.reader(mesh), *moves]

    @property
    def _degree(self) -> int:
        """A segment of a curve has one colour, so even a linear field needs several."""
        moves = self.deformation.function.space.degree if self.deformation else 1
        curve = 2 if self.faces.dim == 1 else 1
        return max(degree_of(self.faces.mesh), self.quantity.degree, moves, curve)

    @cached_property
    def _parts(self) -> int:
        return parts_for(self.faces.patches(), self._degree)

    def _sampled(self, patches: Sequence[Patch]) -> Floats:
        return sample(patches, self._parts, self._readers)

    @cached_property
    def _surface(self) -> Floats:
        return self._sampled(self.faces.patches())

    @cached_property
    def _rim(self) -> Floats:
        """Of a mesh in the plane."""
        return self._sampled(boundary_of(self.faces.mesh).patches())

    @cached_property
    def _shown(self) -> Floats:
        if self.cut is None:
            return self._surface
        pieces = [self.cut.remainder(self._surface)]
        if self.faces.mesh.dim == 3:
            pieces += self.cut.section(self.faces.mesh, 3, self._parts, self._readers)
        return np.concatenate(pieces)

    @cached_property
    def _places(self) -> Floats:
        return self._seen(self._shown)

    @cached_property
    def _at_rest(self) -> Floats:
        return self._seen(self._shown, moved=False)

    def _edges(self) -> Floats:
        edges = self._sampled(self.faces.edges())
        if self.cut is None:
            return edges
        pieces = [self.cut.remainder(edges)]
        if self.faces.mesh.dim == 3:
            pieces += self.cut.section(self.faces.mesh, 2, self._parts, self._readers)
        return np.concatenate(pieces)

    def _seen(self, samples: Floats, moved: bool = True) -> Floats:
        places = samples[:, :, _REST]
        if moved and self.deformation:
            places = places + samples[:, :, _SHIFT]
        with quiet_blas():
            return (places.reshape(-1, 3) @ self._camera).reshape(places.shape)

    def _ghosts(self) -> list[Stroke]:
        """The outline at rest."""
        if not self.deformation:
            return []
        if self.faces.dim == 1:
            return [ghost(self._at_rest)]
        if self.faces.mesh.ambient_dim == 2:
            return [ghost(self._seen(self._rim, moved=False))]
        creases = creases_of(self._at_rest)
        # They go behind the body, as across its colours they would pass for its features.
        creases[:, :, 2] = self._places[:, :, 2].min() - np.ptp(self.reach, axis=0).max()
        return [ghost(creases)]

    @cached_property
    def _colours(self) -> Colours:
        """For all values, whether they are seen or not."""
        values = self._shown[:, :, _VALUE]
        values = values[np.isfinite(values)]
        low, high = values.min(initial=self.extremes.low), values.max(initial=self.extremes.high)
        return Colours(float(low), float(high), self.style, self.span)

    def _draw_flow(self, axes: Axes) -> None:
        quantity, mesh = self.quantity, self.faces.mesh
        if quantity.function.space.shape != (2,) or quantity.part == "abs" or mesh.dim < 2:
            return
        bare = not (self.deformation or self._colours.levels or self.style.edges)
        if self.style.streamlines or (bare and quantity.component == "magnitude"):
            entries = [Quantity("", quantity.function, axis, quantity.part) for axis in "xy"]
            readers = [positions(mesh), *(entry.reader(mesh) for entry in entries)]
            triangles = sample(self.faces.patches(), self._parts, readers)
            (draw_streamlines if self.style.streamlines else draw_arrows)(axes, triangles)


def _draw_curve(axes: Axes, scene: Scene, colours: ScalarMappable) -> None:
    """The far segments go first."""
    order = np.argsort(scene.simplices[:, :, 2].sum(axis=1), kind="stable")
    lines = LineCollection(
        list(scene.simplices[order, :, :2]),
        array=scene.values[order].mean(axis=1),
        cmap=colours.cmap,
        norm=colours.norm,
        linewidths=3,
        capstyle="round",
        rasterized=len(order) > 5000,
    )
    axes.add_collection(lines, autolim=False)
