"""What the page says beside the picture: the run's summary, and its report curves."""

import numbers
from collections.abc import Iterable, Mapping

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import Numbers

from .packing import Json, packed_doubles

_TITLES = {"dofs": "unknowns", "components": "stages", "ranges": "range of", "errors": "error of"}
_MOST_ROWS = 20_000


def summary_rows(mesh: Mesh, summary: Mapping[str, object]) -> list[Json]:
    """Pairs of a title and a text. The paths of files stay out, as a page may be mailed."""
    shown = {key: value for key, value in summary.items() if key not in ("files", "notes")}
    rows: list[Json] = [] if "cells" in shown else [["cells", f"{len(mesh.cells):,}"]]
    for key, value in shown.items():
        title = _TITLES.get(key, str(key).replace("_", " "))
        if key in ("components", "residual", "seconds"):
            rows.append([title, _text(value, digits=2)])
        elif isinstance(value, Mapping) and not _is_complex(value):
            rows += [[f"{title} {name}", _text(entry)] for name, entry in value.items()]
        else:
            rows.append([title, _text(value)])
    for axis, coordinates in zip("xyz", mesh.points.T, strict=False):
        rows.append([f"vertices in {axis}", _text([coordinates.min(), coordinates.max()], 5)])
    if notes := summary.get("notes"):
        rows += [["note", _text(note)] for note in (notes if isinstance(notes, list) else [notes])]
    return rows


def curve_tables(curves: Mapping[str, Numbers]) -> tuple[Json, list[str]]:
    """The axis and a chart for each report, with a line for each real number; and notes."""
    if len(curves) < 2:
        return None, []
    (axis_name, axis), *reports = curves.items()
    stride = 1 + (len(axis) - 1) // _MOST_ROWS if len(axis) else 1
    rows = np.unique([*range(0, len(axis), stride), len(axis) - 1])[: len(axis)]
    charts: list[Json] = []
    for name, values in reports:
        lines: list[Json] = []
        for index in np.ndindex(values.shape[1:]):
            column, title = values[(rows, *index)], "".join(f"[{i}]" for i in index)
            parts = {"real": column.real, "imaginary": column.imag}
            for part, line in (parts if np.iscomplexobj(column) else {"": column}).items():
                lines.append({"name": f"{title} {part}".strip(), "values": packed_doubles(line)})
        charts.append({"name": name, "lines": lines})
    notes = [f"The curves have only one step in {stride}, and the last."] * (stride > 1)
    return {"axis": axis_name, "values": packed_doubles(axis[rows]), "charts": charts}, notes


def _is_complex(table: Mapping[str, object]) -> bool:
    return table.keys() == {"real", "imag"} and all(isinstance(v, float) for v in table.values())


def _text(value: object, digits: int = 8) -> str:
    if isinstance(value, Mapping) and _is_complex(value):
        value = complex(value["real"], value["imag"])
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, numbers.Complex):
        return f"{value:.{digits}g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(entry, digits)}" for key, entry in value.items())
    if isinstance(value, Iterable):
        return f"[{', '.join(_text(entry, digits) for entry in value)}]"
    return str(value)
