"""Runs a component's cases, and says what came of them.

A refusal, by InputError or SolveError, skips a case. So does a stage that the case needs and that
is not installed. Options with which every case is skipped count as a failure.
"""

import traceback
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..components.registry import Component, registry
from ..errors import GeofemError, InputError, SolveError
from ..runtime.progress import progress
from . import (
    continuation,
    detector,
    eigensolver,
    function,
    mesh,
    operator,
    quadrature,
    scheme,
    solver,
    space,
    writer,
)
from .case import Cases, Subject, Undecided

Report = dict[str, Any]

_CASES: dict[str, Callable[[Subject], Cases]] = {
    "mesh": mesh.cases,
    "space": space.cases,
    "detector": detector.cases,
    "quadrature": quadrature.cases,
    "operator": operator.cases,
    "function": function.cases,
    "solver": solver.cases,
    "scheme": scheme.cases,
    "continuation": continuation.cases,
    "eigensolver": eigensolver.cases,
    "writer": writer.cases,
}
_NOTHING = (
    "nothing could be checked. Install any stage that the skipped cases ask for, and if the "
    "component needs options, give its class some: sample_options = ({...}, {...})"
)
_MALFORMED = 'sample_options must be a tuple of dicts, such as ({"degree": 1}, {"degree": 2})'


def examine(component: Component, options: Mapping[str, Any] | None = None) -> Report:
    """All cases with these options, or else with each of the component's samples."""
    samples = [options] if options else getattr(component.factory, "sample_options", None) or [{}]
    if isinstance(samples, list | tuple) and all(isinstance(s, Mapping) for s in samples):
        with progress(f"checking the {component.kind} {component.name}"):
            checks = [check for s in samples for check in _checks(Subject(component, s))]
    else:
        checks = [{"options": "", "case": "samples", "status": "failed", "message": _MALFORMED}]
    return {
        "kind": component.kind,
        "name": component.name,
        "passed": all(check["status"] != "failed" for check in checks),
        "checks": checks,
    }


def summary(report: Report) -> str:
    """The counts, then the first few failures and reasons for skipping."""
    counts = Counter(check["status"] for check in report["checks"])
    tally = ", ".join(f"{counts[status]} {status}" for status in ("passed", "skipped", "failed"))
    lines = [f"{report['kind']} {report['name']}: {tally}"]
    for status, label, most in (("failed", "FAILED", 6), ("skipped", "skipped", 3)):
        reasons: dict[str, list[str]] = {}
        for check in report["checks"]:
            if check["status"] == status:
                options = f" [{check['options']}]" if check["options"] else ""
                reasons.setdefault(check["message"], []).append(check["case"] + options)
        for message, (first, *others) in list(reasons.items())[:most]:
            lines.append(f"  {label} {first}{f' and {len(others)} more' * bool(others)}: {message}")
        if len(reasons) > most:
            lines.append(f"  {label} for {len(reasons) - most} more reasons, which --json lists")
    return "\n".join(lines)


def _checks(subject: Subject) -> list[dict[str, str]]:
    outcomes: list[tuple[str, str, str]] = []

    def run_all() -> None:
        for title, case in _CASES[subject.component.kind](subject):
            outcomes.append((title, *_outcome(case)))

    if (building := _outcome(run_all))[0] != "passed":
        outcomes.append(("building it", *building))
    if all(status == "skipped" for _, status, _ in outcomes):
        outcomes.append(("any case", "failed", _NOTHING))
    options = ", ".join(f"{name}={value!r}" for name, value in subject.options.items())
    return [
        {"options": options, "case": title, "status": status, "message": message}
        for title, status, message in outcomes
    ]


def _outcome(case: Callable[[], None]) -> tuple[str, str]:
    try:
        case()
    except (InputError, SolveError, Undecided) as refusal:
        return "skipped", str(refusal)
    except ImportError as error:
        return "failed", str(registry().explain(error))
    except (Exception, SystemExit) as error:
        if isinstance(error, AssertionError | GeofemError) and str(error):
            return "failed", str(error)
        place = traceback.extract_tb(error.__traceback__)[-1]
        return "failed", (
            f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}. "
            "To refuse a case, raise InputError or SolveError"
        )
    return "passed", ""
