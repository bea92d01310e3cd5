"""The tables [time] and [eigen], as the keywords of `evolve` and `eigenpairs`."""

from typing import Any

from ..errors import InputError
from ..input_output.staging import refuse_overwriting
from .model import ProblemFile
from .outputs import Outputs
from .tables import Table
from .terms import TermReader

_CLASHES = {"time": ("eigen", "adapt", "jacobian"), "eigen": ("exact", "initial", "jacobian")}
_COLUMNS = {"time": ("t",), "eigen": ("mode", "eigenvalue")}  # Of a CSV file, before the reports.


def refuse_clashes(root: Table) -> None:
    if "initial_rate" in root.values and "time" not in root.values:
        raise InputError("[initial_rate] needs [time]")
    for key in (key for key in _CLASHES if key in root.values):
        for other in root.values.keys() & _CLASHES[key]:
            raise InputError(f"[{key}] and [{other}] do not go together")
        for name in root.table("report").values.keys() & _COLUMNS[key]:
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
