"""Which panels a picture has: for each frame its fields, and then the reports."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from geofem_core import Frame, InputError, Mesh, Results
from geofem_core.extend import unknown

from . import graphs
from .deformation import deformation_for
from .fields import FieldPanel
from .graphs import GraphPanel
from .groups import GroupPanel, group_panels
from .layout import Panel, arrange
from .patches import Faces, visible_faces
from .quantities import component_names, quantities
from .style import Style


def figure_of(mesh: Mesh, results: Results, style: Style) -> Figure:
    """A figure that pyplot does not know of."""
    figure = Figure()
    FigureCanvasAgg(figure)
    panels = panels_of(mesh, results, style)
    two_sides = mesh.ambient_dim == 3 and len(panels) > 1 and isinstance(panels[0], GroupPanel)
    arrange(figure, panels, in_pairs=two_sides)
    return figure


def plot(mesh: Mesh, results: Results, style: Style, axes: Axes | None, dpi: int) -> Axes:
    """One panel, in the given axes or in a new figure of pyplot's."""
    if axes is not None and not (isinstance(axes, Axes) and axes.name == "rectilinear"):
        raise InputError(
            "ax must be one ordinary matplotlib Axes, as from plt.subplots(); a 3D mesh needs "
            'no projection="3d"'
        )
    if mesh.ambient_dim > 1 and style.line is None and len(style.components) > 1:
        raise InputError("plot colours one component; call it for each, with an ax of its own")
    panel = panels_of(mesh, results, style)[0]  # Of a complex field, the real part.
    if axes is None:
        from matplotlib import pyplot

        return arrange(pyplot.figure(dpi=dpi), [panel])[0]
    panel.draw(axes)
    return axes


def panels_of(mesh: Mesh, results: Results, style: Style) -> Sequence[Panel]:
    """All modes, or else the last frame. With no field, the mesh and its groups."""
    frames = [frame for frame in results.frames if frame.fields]
    if not (frames or results.curves):
        return group_panels(visible_faces(mesh), style)
    check_names(results, style)
    faces, panels = visible_faces(mesh), list[Panel]()
    for frame in [frame for frame in frames if frame.mode is not None] or frames[-1:]:
        panels += frame_panels(faces, frame, style)
    panels += report_panels(results, style)
    return [*panels, *group_panels(faces, Style(view=style.view))] if results.groups else panels


def frame_panels(faces: Faces, frame: Frame, style: Style) -> list[FieldPanel | GraphPanel]:
    mesh, panels = faces.mesh, list[FieldPanel | GraphPanel]()
    graph = mesh.ambient_dim == 1 or style.line is not None
    for name in _shown(list(frame.fields), style):
        chosen = quantities(name, frame.fields[name], style.components, graph)
        if not graph:
            moves = deformation_for(mesh, frame.fields, name, style, frame.mode is not None)
            panels += [FieldPanel(faces, each, moves, style, frame.title) for each in chosen]
            continue
        if style.line is None:
            panel = graphs.on_interval(faces, chosen, frame.title)
        else:
            panel = graphs.along_line(style.line, chosen, frame.title)
        panel.limits = style.limits
        panels.append(panel)
    return panels


def report_panels(results: Results, style: Style) -> list[GraphPanel]:
    """Those of modes are drawn only on request."""
    of_modes = any(frame.mode is not None for frame in results.frames)
    if not results.curves or (of_modes and style.show is None):
        return []
    across, *names = results.curves
    steps = results.curves[across].real
    return [graphs.report(n, results.curves[n], across, steps) for n in _shown(names, style)]


def check_names(results: Results, style: Style) -> None:
    """Refuse an option that would have no effect, as no field fits it."""
    fields = results.frames[0].fields if results.frames else {}
    known = [*fields, *list(results.curves)[1:]]
    for name in style.show or ():
        if name not in known:
            raise unknown("field or report", name, known, "There are")
    if not _shown(known, style):
        raise InputError("there is nothing to draw: no field and no report is shown")
    shown = [fields[name] for name in _shown(list(fields), style)]
    offered = dict.fromkeys(name for u in shown for name in component_names(u))
    for name in style.components:
        if name not in offered:
            raise unknown("component", name, offered, "The fields have")
    if style.streamlines and all(u.space.shape != (2,) for u in shown):
        raise InputError("streamlines need a field with two components, and none is shown")


def _shown(names: list[str], style: Style) -> list[str]:
    return names if style.show is None else [name for name in style.show if name in names]
