"""All that programs may rely on, as found in the code. Run this file to print it as a list.

A line is a subject, a colon, and its facts. For an argument, @N is its position, and = its default.
"""

import argparse
import ast
import contextlib
import importlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import textwrap
from collections import defaultdict
from pathlib import Path
from unittest import mock

import geofem_core as gf
from geofem_core import conformance, extend
from geofem_core.cli import main as command_line
from geofem_core.components.options import options_of
from geofem_core.expressions.vocabulary import JACOBIAN_FUNCTIONS
from geofem_core.forms.at import RESERVED
from geofem_core.forms.expression import Expression
from geofem_core.integrals.regions import OVER
from geofem_core.runtime.progress import Task
from geofem_core.toml_runner.tables import Table

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASES = sorted(HERE.glob("[0-9]*"), key=lambda folder: [*map(int, folder.name.split("."))])
# geofem makes these and hands them over, so their constructors are its own affair.
HANDED_OVER = {
    "At",
    "BasisFunction",
    "Constraint",
    "Factors",
    "Integration",
    "Jet",
    "NodalValues",
    "Readings",
    "Run",
    "Stages",
    "CellMaps",
    "CellShape",
    "ReferenceElement",
    "TimeEquations",
    "Unknowns",
}
# The keys under these are the user's own names.
BY_NAME = {
    "shapes",
    "errors",
    "failures",
    "gradient",
    "groups",
    "integrals",
    "locations",
    "lower_groups",
    "options",
    "ranges",
    "rates",
    "report",
}


def facts_of(release):
    """The pairs of a subject and a fact that are listed in a release's folder."""
    parts = (line.partition(":") for line in (release / "surface.txt").read_text().splitlines())
    return {(subject, fact) for subject, _, facts in parts for fact in ["", *facts.split()]}


def present():
    """By subject, the facts of the code as it is."""
    found = defaultdict(dict)
    for subject, facts in [*python(), *components(), *commands(), *files_and_json()]:
        found[subject] |= dict.fromkeys(facts)
    return found


def python():
    exported = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (gf, extend, conformance)
        for name in module.__all__
    }
    for name, value in exported.items():
        if inspect.isclass(value) and value.__module__.startswith("geofem_core"):
            yield from _class(name, value, list(exported.values()))
        else:
            yield name, _arguments(value) if inspect.isfunction(value) else []
    yield "geofem_core.__version__", []
    yield "progress task", ["status"] * hasattr(Task, "status")
    yield "form at", [*RESERVED, "t"]
    yield "form u", sorted(_members(Expression) - {"entries", "of"})
    yield "choices over", OVER
    yield "choices scheme", importlib.import_module("geofem_schemes").geofem_components()["scheme"]
    source = "".join(file.read_text() for file in (ROOT / "geofem_core/src").rglob("*.py"))
    yield "variables", sorted(set(re.findall(r'"(GEOFEM_\w+)"', source)))


def _class(name, kind, exported):
    built = inspect.isfunction(vars(kind).get("__init__")) and kind.__name__ not in HANDED_OVER
    yield name, _arguments(kind) if built else []
    yield name, [f"is={base.__name__}" for base in kind.__bases__ if _known(base, exported)]
    yield (
        name,
        [f"abstract-{method}" for method in sorted(getattr(kind, "__abstractmethods__", ()))],
    )
    for member in sorted(_members(kind)):
        value = vars(kind).get(member)
        if isinstance(value, staticmethod):
            yield f"{name}.{member}", _arguments(value)
        else:
            yield f"{name}.{member}", _arguments(value, 1) if inspect.isfunction(value) else []


def _known(base, exported):
    return (base.__module__ == "builtins" and base is not object) or any(
        base is value for value in exported
    )


def _members(kind):
    assigned = (
        node.attr
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind))))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    )
    names = {*vars(kind), *inspect.get_annotations(kind), *assigned}
    return {name for name in names if name in ("__call__", "__len__") or name[0] != "_"}


def _arguments(function, skip=0):
    for position, given in enumerate(list(inspect.signature(function).parameters.values())[skip:]):
        name = "" if given.kind == given.POSITIONAL_ONLY else given.name
        place = "" if given.kind == given.KEYWORD_ONLY else f"@{position}"
        default = "" if given.default is given.empty else _default(given.default)
        yield "**=" if given.kind == given.VAR_KEYWORD else name + place + default


def _default(value):
    text = value.__name__ if callable(value) else repr(value)
    return "=" + ("..." if text.startswith("<") else text.replace(" ", "_"))


def components():
    """From the source, as the optional plugins may not be installed."""
    for folder in sorted(ROOT.glob("plugins/*")):
        with mock.patch.object(sys, "path", [*sys.path, str(folder / "src")]):
            offered = importlib.import_module(f"geofem_{folder.name}").geofem_components()
        for kind, factories in offered.items():
            for name, factory in factories.items():
                options = options_of(factory, skip=kind == "space").values()
                facts = [o.name + ("" if o.required else _default(o.default)) for o in options]
                yield f"geofem-{folder.name} {kind} {name}", facts


def commands(parser=None):
    parser, facts = parser or command_line._parser(), []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for inner in action.choices.values():
                yield from commands(inner)
        elif action.dest != "help":
            plain = action.default == argparse.SUPPRESS
            default = "" if action.required else "=" if plain else _default(action.default)
            facts += [flag + default for flag in action.option_strings or [action.dest.upper()]]
            if action.choices:
                yield f"choices {action.option_strings[0]}", action.choices
    yield f"command {parser.prog}", facts


def files_and_json():
    """What the commands read and print, on problem files that between them have every table."""
    allow, get, keys = Table.allow, Table.get, []

    def allowing(table, allowed):
        keys.append((table.place, sorted(allowed)))
        return allow(table, allowed)

    def getting(table, key, *rest):
        keys.append((table.place, [key] * (table.place != "derived")))
        return get(table, key, *rest)

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.multiple(Table, allow=allowing, get=getting),
    ):
        for release in RELEASES:
            shutil.copytree(release / "problems", folder, dirs_exist_ok=True)
        for line in [
            *(f"run {file}" for file in sorted(Path().glob("*.toml"))),
            "run absent.toml",
            "converge nonlinear.toml --levels 2",
            "mesh saved.npz",
            "transfer steady.vtu saved.npz -o moved.vtu",
            "plugins gm",
            "plugins box",
            "check sphere",
            "new problem new.toml",
            "new plugin new --kind solver",
        ]:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                command_line.main([*line.split(), "--json"])
            name = line.split()[: 1 + line.startswith("new")]
            yield from _keys(f"json {' '.join(name)}", json.loads(printed.getvalue()))
    yield "json run", ["ranks"]  # The tests under MPI hold this one.
    for place, names in keys:
        place = re.sub(r"\[\d+\]", "", place)
        place = re.sub(
            r"^(fields|meshes|data|report|derived|groups|history)\..*", r"\1.NAME", place
        )
        if place not in ("fields", "meshes", "data", "report", "groups", "history"):
            yield f"file [{place}]", names
    yield "file functions", [f"{name}/{n}" for name, (_, n) in sorted(JACOBIAN_FUNCTIONS.items())]


def _keys(subject, value, named=False):
    if isinstance(value, list):
        for item in value:
            yield from _keys(subject, item)
    elif isinstance(value, dict) and subject != "json converge runs":
        yield subject, [] if named else value
        for key, item in value.items():
            yield from _keys(
                f"{subject} {'NAME' if named else key}",
                item,
                key in BY_NAME or subject == "json run gradient",
            )
    elif isinstance(value, dict):  # These are those of run, and one more.
        yield subject, value.keys() & {"h"}


if __name__ == "__main__":
    for subject, facts in sorted(present().items()):
        print(f"{subject}: {' '.join(facts)}".rstrip())
