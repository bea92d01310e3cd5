"""Holds a component to the mathematics of its interface, as far as it declares to offer it.

A class may offer `sample_options`, a tuple of dicts. It is then checked once with each.
"""

from typing import Any

from ..components.registry import KINDS, component_for
from ..errors import unknown
from .verdict import examine, summary

__all__ = ["check"]


def check(kind: str, component: str | type, /, **options: object) -> dict[str, Any]:
    """Raise AssertionError, with every reason, unless the component conforms.

    Args:
        kind: Such as "mesh" or "solver"; `geofem new plugin --help` lists the kinds.
        component: Its name, installed or registered, or its class.
        options: If given, they replace the component's `sample_options`.

    Returns:
        Its entry in `geofem check --json`, which also tells what was skipped and why.
    """
    if kind not in KINDS:
        raise unknown("kind of component", kind, KINDS)
    report = examine(component_for(kind, component), options)
    if not report["passed"]:
        raise AssertionError(summary(report))
    return report
