"""Graphs: a field on an interval or along a line, and a report over time."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from geofem_core import InputError
from geofem_core.extend import Floats, Numbers, format_point

from . import layout
from .patches import Faces, degree_of, parts_for, positions, sample
from .quantities import Quantity

_LINE_POINTS = 1201


@dataclass(eq=False)
class GraphPanel:
    """
    Attributes:
        curves: By label, the x and y of each. NaN makes a gap.
        limits: If given, the ends of the vertical axis.
        mark: If given, the x of a vertical line.
    """

    curves: Mapping[str, tuple[Floats, Floats]]
    across: str
    name: str
    title: str = ""
    limits: Sequence[float] | None = None
    mark: float | None = None
    aspect: float = layout.GRAPH

    def draw(self, axes: Axes) -> None:
        lines = [
            axes.plot(x, y, marker="o" * (len(x) == 1), label=layout.legend_entry(label))[0]
            for label, (x, y) in self.curves.items()
        ]
        if len(lines) > 1:
            columns = 1 + (len(lines) - 1) // 9
            axes.legend(
                handles=lines, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, frameon=False
            )
        if self.mark is not None:
            axes.axvline(self.mark, color="0.3", linewidth=0.8)
        if self.limits is not None:
            axes.set_ylim(*self.limits)
        name = self.name if len(lines) > 1 else next(iter(self.curves))
        axes.set(xlabel=layout.plain(self.across), ylabel=layout.plain(name))
        axes.locator_params(axis="x", nbins=5)
        if axes.get_xscale() == axes.get_yscale() == "linear":
            axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
        axes.grid(alpha=0.3)
        layout.set_title(axes, self.title)


def on_interval(faces: Faces, quantities: Sequence[Quantity], title: str) -> GraphPanel:
    """The graph is broken where the field jumps."""
    mesh, patches, curves = faces.mesh, faces.patches(), {}
    for quantity in quantities:
        parts = parts_for(patches, max(quantity.degree, degree_of(mesh)))
        segments = sample(patches, parts, [positions(mesh), quantity.reader(mesh)])[:, :, [0, 3]]
        backwards = segments[:, 0, 0] > segments[:, 1, 0]
        segments[backwards] = segments[backwards, ::-1]
        segments = segments[np.argsort(segments[:, 0, 0])]
        sizes = np.abs(np.nan_to_num(segments, posinf=0, neginf=0)).max(axis=(0, 1))
        joined = np.all(np.abs(segments[1:, 0] - segments[:-1, 1]) <= 1e-9 * sizes, axis=1)
        points = np.pad(segments, [(0, 0), (1, 0), (0, 0)], constant_values=np.nan)
        kept = np.ones(points.shape[:2], bool)
        kept[0, 0], kept[1:, :2] = False, ~np.reshape(joined, (-1, 1))
        curves[quantity.label] = (points[kept, 0], points[kept, 1])
    return GraphPanel(curves, "x", quantities[0].name, title)


def along_line(
    line: Sequence[Sequence[float]], quantities: Sequence[Quantity], title: str
) -> GraphPanel:
    """Where the line leaves the mesh, the graph has a gap."""
    corners = np.array(line, float)
    ends = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    distances = np.union1d(np.linspace(0, ends[-1], _LINE_POINTS), ends)
    points = np.column_stack([np.interp(distances, ends, axis) for axis in corners.T])
    values = quantities[0].function(points, fill=np.nan)
    path = f"from {format_point(corners[0])} to {format_point(corners[-1])}"
    if np.isnan(values).all():
        raise InputError(f'the line {path} does not meet the mesh of "{quantities[0].name}"')
    if np.iscomplexobj(values):  # The fill is real.
        values[np.isnan(values)] = complex(np.nan, np.nan)
    varying = np.flatnonzero(np.ptp(corners, axis=0))
    if len(corners) == 2 and len(varying) == 1:
        x, across = points[:, varying[0]], "xyz"[varying[0]]
    else:
        x, across = distances, "distance"
    curves = {quantity.label: (x, quantity.of(values)) for quantity in quantities}
    return GraphPanel(curves, f"{across}, {path}", quantities[0].name, title)


def report(name: str, values: Numbers, across: str, steps: Floats) -> GraphPanel:
    """A curve for each entry of a vector or matrix, and for each part of a complex number."""
    parts = {"Re ": values.real, "Im ": values.imag} if np.iscomplexobj(values) else {"": values}
    curves = {
        part + name + "".join(f"[{i}]" for i in index): (steps, parts[part][(slice(None), *index)])
        for index, part in itertools.product(np.ndindex(values.shape[1:]), parts)
    }
    return GraphPanel(curves, across, name)
