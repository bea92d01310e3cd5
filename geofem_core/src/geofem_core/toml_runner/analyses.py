"""The tables [time], [sweep] and [eigen], as the keywords of `evolve`, `sweep` and `eigenpairs`."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..input_output.staging import refuse_overwriting
from ..sweeps.sweeping import checked_values
from .model import ProblemFile
from .outputs import Outputs
from .tables import Table
from .terms import TermReader

_CLASHES = {
    "time": ("eigen", "adapt", "jacobian"),
    "eigen": ("exact", "initial", "jacobian", "history", "bounds"),
    "sweep": ("time", "eigen", "adapt", "jacobian"),
    "gradient": ("sweep", "bounds", "history"),
}
_COLUMNS: dict[str, tuple[str | None, ...]] = {
    "time": ("t",),
    "eigen": ("mode", "eigenvalue"),
}  # Of a CSV file, before the reports.


def refuse_clashes(root: Table) -> None:
    if "initial_rate" in root.values and "time" not in root.values:
        raise InputError("[initial_rate] needs [time]")
    columns = _COLUMNS | {"sweep": (root.table("sweep").values.get("parameter"),)}
    for key in (key for key in _CLASHES if key in root.values):
        for other in root.values.keys() & _CLASHES[key]:
            raise InputError(f"[{key}] and [{other}] do not go together")
        for name in root.table("report").values.keys() & columns.get(key, ()):
            raise InputError(f"report.{name}: this name belongs to [{key}]")


def time_settings(file: ProblemFile, outputs: Outputs | None) -> dict[str, Any]:
    """Empty if there is no such table. A run with no output keeps no checkpoint."""
    if not file.parameters.timed:
        return {}
    table = file.root.table("time")
    table.allow(["start", "end", "step", "scheme", "tolerance", "checkpoint", "checkpoint_seconds"])
    settings = {"start": 0.0, **{key: file.number(table, key) for key in ("end", "step")}}
    for key in table.values.keys() & {"start", "tolerance", "checkpoint_seconds"}:
        settings[key] = file.number(table, key)
    if scheme := file.component("scheme", table):
        settings["scheme"] = scheme
    if (text := table.get("checkpoint", str, None)) is not None and outputs:
        with table.at("checkpoint"):
            settings["checkpoint"] = path = file.builder.path(text)
            refuse_overwriting(path, file.builder.inputs)
            if str(path) in outputs.paths:
                raise InputError("this is one of the output files too")
    return settings


def first_step(file: ProblemFile) -> float:
    """The time at the start, or the first value of a sweep."""
    if file.parameters.swept:
        return float(sweep_settings(file)["values"][0])
    return float(file.number(file.root.table("time"), "start", 0.0))


def sweep_settings(file: ProblemFile) -> dict[str, Any]:
    """Empty if there is no such table."""
    if not file.parameters.swept:
        return {}
    table = file.root.table("sweep").allow(["parameter", "values", "method"])
    given, method = table.get("values"), table.component("method")
    if isinstance(given, dict):
        span = table.table("values").allow(["start", "end", "steps"])
        start, end = (file.number(span, key) for key in ("start", "end"))
        with span.at("steps"):
            if not 1 <= (steps := file.number(span, "steps", kind=int)) <= 10**6:
                raise InputError("there must be from 1 to a million steps")
        given = np.linspace(start, end, steps + 1).tolist()
    with table.at("values"):
        listed = given if isinstance(given, list) else []
        values = checked_values(
            [file.parameters.constant(v) if isinstance(v, str) else v for v in listed]
        )
    return {
        "values": values,
        "method": file.builder.build("continuation", method, default="load_steps"),
    }


def eigen_settings(file: ProblemFile, reader: TermReader) -> dict[str, Any]:
    """Empty if there is no such table."""
    if "eigen" not in file.root.values:
        return {}
    table = file.root.table("eigen").allow(["mass", "count", "near", "eigensolver"])
    return {
        "mass": reader.terms(table.forms("mass")),
        "count": file.number(table, "count", 6, kind=int),
        "near": file.number(table, "near", None, kind=complex),
        "eigensolver": file.component("eigensolver", table),
    }
