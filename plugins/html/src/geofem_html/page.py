"""The page as one file: markup, style, scripts, the library and the data.

Users' names occur only in the JSON, from which the script sets them as text.
"""

import functools
import json
from importlib import resources
from string import Template

from plotly.colors import diverging, qualitative, sequential
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from geofem_core import Frame, Mesh, Results

from .fitting import fitted
from .groups import labelled
from .packing import Json, deflated
from .panels import curve_tables, summary_rows

_SCRIPTS = (
    *("arrays", "cells", "drawing", "cutting", "quantities", "layers"),
    *("camera", "scene", "picking", "graph", "panels", "controls", "main"),
)
_COLOURS: Json = {
    "rising": sequential.Viridis,
    "signed": [*diverging.RdBu_r[1:4], "#dddcdc", *diverging.RdBu_r[7:10]],  # White would vanish.
    "groups": [c for c in (*qualitative.D3, *qualitative.Light24) if c != "#7F7F7F"],
}
_FOR_NOTES = 20_000


def page(title: str, mesh: Mesh, results: Results, most_bytes: int) -> bytes:
    frames = results.frames or (Frame({}),)
    groups = mesh.groups if results.groups or not frames[0].fields else {}
    drawn = labelled(mesh, list(groups.values()))
    curves, curve_notes = curve_tables(results.curves)
    data: dict[str, Json] = {
        "title": title,
        "dim": mesh.dim,
        "groups": [{"name": n, "dim": g.dim, "count": len(g)} for n, g in groups.items()],
        "sets": drawn.sets,
        "summary": summary_rows(mesh, results.summary),
        "curves": curves,
        "colours": _COLOURS,
    }
    room = most_bytes - len(_filled(data)) - _FOR_NOTES - 100 * len(frames)
    model, kept, notes = fitted(mesh, frames, drawn, room)
    data["frames"] = [{"title": frame.title, "at": _on_axis(frame, results)} for frame in kept]
    data["modes"] = frames[0].mode is not None
    data["notes"] = [*results.notes, *notes, *curve_notes]
    return _filled(data | model)


def _on_axis(frame: Frame, results: Results) -> float | None:
    """Where the frame lies on the axis of the curves."""
    value = {"mode": frame.mode, frame.label: frame.value}.get(next(iter(results.curves), ""))
    return None if value is None or abs(value) == float("inf") else float(value.real)


def _filled(data: Json) -> bytes:
    text = json.dumps(data, allow_nan=False, separators=(",", ":"))
    return (
        Template(_static("page.html"))
        .substitute(
            style=_static("page.css"),
            script="\n".join(_static(f"{name}.js") for name in _SCRIPTS),
            version=get_plotlyjs_version(),
            library=_library(),
            data=text.replace("<", "\\u003c"),  # Or a name could end the script element.
        )
        .encode()
    )


def _static(name: str) -> str:
    return resources.files(__package__).joinpath("static", name).read_text(encoding="utf-8")


@functools.cache
def _library() -> str:
    return deflated(get_plotlyjs().encode(), effort=5)
