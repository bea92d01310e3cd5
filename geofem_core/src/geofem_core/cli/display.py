"""Each command's result as text for a terminal."""

import json
import re
import shlex
from collections.abc import Sequence
from typing import Any

from ..toml_runner.convergence import rates
from ..toml_runner.description import numbers_as_text

Result = dict[str, Any]


def printable(text: str) -> str:
    """Names come from users' files, so control characters in them must not reach the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def run(result: Result) -> str:
    steps = [f"{result['newton_iterations']} Newton steps"] if "newton_iterations" in result else []
    steps[:0] = [f"{result['steps']:,} time steps"] if "steps" in result else []
    steps += [f"{result['iterations']} iterations"] * bool(result["iterations"])
    steps[:0] = [f"{len(result['values']):,} values"] if "values" in result else []
    places = {
        name: f" at {numbers_as_text(x, 6)}" for name, x in result.get("locations", {}).items()
    }
    ranks = f", on {result['ranks']} processes" if "ranks" in result else ""
    rows = [
        ("size", f"{result['cells']:,} cells, {result['dofs']:,} unknowns{ranks}"),
        (
            "stages",
            "; ".join(
                f"{stage.replace('_', ' ')}: {name}" for stage, name in result["components"].items()
            ),
        ),
        ("solved", ", ".join([*steps, f"relative residual {result['residual']:.1e}"])),
        *(
            ("level", f"{level['cells']:,} cells, estimated error {level['estimate']:.3e}")
            for level in result.get("levels", [])
        ),
        *(("eigenvalue", numbers_as_text(value, 10)) for value in result.get("eigenvalues", [])),
        *(("note", note) for note in result["notes"]),
        *(
            ("range", f"{name} from {low:.6g} to {high:.6g}")
            for name, (low, high) in result["ranges"].items()
        ),
        *(
            ("error", f"{name}: " + ", ".join(f"{k} {v:.4e}" for k, v in norms.items()))
            for name, norms in result["errors"].items()
        ),
        *(("limit point", numbers_as_text(value, 10)) for value in result.get("limit_points", [])),
        *(
            ("report", f"{name} = {numbers_as_text(value)}" + places.get(name, ""))
            for name, value in result["report"].items()
        ),
        *(
            ("gradient", f"d {name} / d {by} = {numbers_as_text(value)}")
            for name, derivatives in result.get("gradient", {}).items()
            for by, value in derivatives.items()
        ),
        *(("wrote", file) for file in result["files"]),
        ("seconds", ", ".join(f"{stage} {time:.2f}" for stage, time in result["seconds"].items())),
    ]
    return _table(rows)


def convergence(result: Result) -> str:
    runs, tables = result["runs"], []
    for field, norms in runs[-1]["errors"].items():
        rows = [
            [
                "h",
                "cells",
                "unknowns",
                *(label for norm in norms for label in (f"{field} {norm}", "rate")),
            ]
        ]
        for before, level in zip([None, *runs], runs, strict=False):
            rows.append([f"{level['h']:.4g}", f"{level['cells']:,}", f"{level['dofs']:,}"])
            slopes = rates(before, level).get(field, {}) if before else {}
            for norm, error in level["errors"].get(field, {}).items():
                rows[-1] += [
                    f"{error:.4e}",
                    "" if slopes.get(norm) is None else f"{slopes[norm]:.2f}",
                ]
        tables.append(_table(rows))
    if reports := runs[0]["report"]:
        values = (
            [f"{run['h']:.4g}", *map(numbers_as_text, run["report"].values())] for run in runs
        )
        tables.append(_table([["h", *reports], *values]))
    if "steps" in runs[0]:
        tables.append("The time step is not refined, so the rates fall once its error leads.")
    if not runs[0]["errors"]:
        tables.append("With no [exact] table, each error is the difference from the level before.")
    return "\n\n".join([*tables, written(result)]).rstrip()


def mesh(result: Result) -> str:
    low, high = (numbers_as_text(corner) for corner in result["bounds"])
    head = f"{result['dim']}D mesh: {result['points']:,} points, {result['cells']:,} cells"
    shapes = [f"{count:,} {name}" for name, count in result["shapes"].items()]
    head += f" ({', '.join(shapes if len(shapes) > 1 else result['shapes'])})"
    head += f", curved to degree {result['degree']}, " if result["degree"] > 1 else ", "
    head += f"measure {result['measure']:.8g}, from {low} to {high}"
    rows = [
        (name, f"{g['dim']}D", f"{g['count']:,}", f"{g['measure']:.8g}")
        for name, g in (result["groups"] | result["lower_groups"]).items()
    ]
    groups = _table([("group", "dim", "count", "measure"), *rows]) if rows else "no groups"
    notes = (f"note: {note}" for note in result["notes"])
    return "\n".join([head, groups, *notes, written(result)]).rstrip()


def transfer(result: Result) -> str:
    rows = [
        (name, numbers_as_text(i["before"], 13), numbers_as_text(i["after"], 13))
        for name, i in result["integrals"].items()
    ]
    return _table([("data", "integral before", "integral after"), *rows]) + "\n" + written(result)


def plugins(result: Result) -> str:
    components, parts = result["components"], []
    if len({component["name"] for component in components}) == 1:
        for c in components:
            options = [
                (
                    f"  {name}",
                    o["type"],
                    "required" if o["required"] else f"default: {json.dumps(o['default'])}",
                )
                for name, o in c["options"].items()
            ]
            parts.append(
                f"{c['kind']} {c['name']}, from {c['distribution']}\n\n{c['description']}\n\n"
                f"Options:\n{_table(options) or '  none'}"
            )
    else:
        rows = [
            (c["kind"], c["name"], c["distribution"], ", ".join(c["options"])) for c in components
        ]
        parts.append(
            _table([("kind", "name", "distribution", "options"), *rows])
            if rows
            else "No component is installed."
        )
    return "\n".join([*parts, *_failures(result)])


def check(result: Result) -> str:
    from ..conformance.verdict import summary

    verdict = f"{result['distribution']} {'passes' if result['passed'] else 'FAILS'}"
    return "\n".join([*map(summary, result["components"]), *_failures(result), verdict])


def new_plugin(result: Result) -> str:
    folder = shlex.quote(result["folder"])
    return (
        f"{written(result)}\n\nNext:\n  pip install --editable {folder}\n"
        f"  geofem check {result['distribution']}"
    )


def written(result: Result) -> str:
    return "\n".join(f"wrote {file}" for file in result["files"])


def _failures(result: Result) -> list[str]:
    return [f"{who} failed to load: {why}" for who, why in result["failures"].items()]


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [
        max(len(row[i]) for row in rows if i < len(row))
        for i in range(max(map(len, rows), default=0))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
