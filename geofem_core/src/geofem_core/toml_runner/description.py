"""A finished run in a few lines of text."""

from collections.abc import Mapping
from typing import Any


def describe_run(summary: Mapping[str, Any]) -> str:
    """Its size, the ranges of its fields, and its reports."""
    head = f"<Run on {summary['cells']} cells, {summary['dofs']} unknowns"
    lines = [head + (f", {summary['steps']} time steps" if "steps" in summary else "")]
    if "eigenvalues" in summary:
        lines.append(f"eigenvalues {numbers_as_text(summary['eigenvalues'])}")
    lines += [f"{name} from {a:.6g} to {b:.6g}" for name, (a, b) in summary["ranges"].items()]
    lines += [f"{name} = {numbers_as_text(value)}" for name, value in summary["report"].items()]
    lines += [f"wrote {file}" for file in summary["files"]]
    return "\n  ".join(lines) + ">"


def numbers_as_text(value: object, digits: int = 8) -> str:
    """A number of the summary, real or complex, or nested lists of them."""
    if value is None:
        return "not defined"
    if isinstance(value, dict):
        value = complex(value["real"], value["imag"])
    if isinstance(value, list):
        return "[" + ", ".join(numbers_as_text(item, digits) for item in value) + "]"
    return f"{value:.{digits}g}"
