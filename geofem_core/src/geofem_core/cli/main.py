"""Arguments, exit statuses, and the rule that with --json standard output is one object."""

import argparse
import contextlib
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..components.registry import KINDS, registry
from ..errors import GeofemError, GeofemWarning, InputError
from ..input_output.mesh_provider import team_of_launch
from ..meshes.team import ALONE
from ..runtime.launch import launch
from ..runtime.settings import check_numba_settings
from . import commands, display

SOLVED, FAILED, REFUSED, INTERRUPTED = 0, 1, 2, 130
_COMPUTING = (commands.run, commands.converge, commands.transfer, commands.check)


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    command, show, as_json = options.pop("command"), options.pop("show"), options.pop("json")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    team, leading = ALONE, launch()[0] == 0
    try:
        with _only_the_result_on_stdout(), warnings.catch_warnings():
            warnings.simplefilter("default" if leading else "ignore", GeofemWarning)
            warnings.showwarning = _show_warning
            try:
                team = team_of_launch()
                if command is not commands.run:
                    team.refuse("any command but run")
                if command in _COMPUTING:
                    check_numba_settings()
                result = command(**options)
            except ImportError as error:  # Plugins import their libraries on first use.
                raise registry().explain(error) from error
    except (GeofemError, OSError, MemoryError, KeyboardInterrupt) as error:
        if os.environ.get("GEOFEM_TRACEBACK"):
            raise
        message, status = _verdict(error)
        line = display.printable(f"geofem: error: {message}")
        if team.fail(line, status) and leading:
            print(line, file=sys.stderr, flush=True)
            if as_json:
                print(json.dumps({"error": message}), flush=True)
        return status
    if not leading:
        return SOLVED
    text = json.dumps(result, indent=2) if as_json else display.printable(show(result))
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader, such as head, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return SOLVED if result.get("passed", True) else FAILED


def _verdict(error: BaseException) -> tuple[str, int]:
    if isinstance(error, GeofemError):
        return str(error), REFUSED if isinstance(error, InputError) else FAILED
    if isinstance(error, OSError):
        return str(error), FAILED
    return (
        ("out of memory", FAILED)
        if isinstance(error, MemoryError)
        else ("interrupted", INTERRUPTED)
    )


@contextlib.contextmanager
def _only_the_result_on_stdout() -> Iterator[None]:
    """Whatever a plugin or a library prints, from Python or from C, goes to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(display.printable(f"geofem: warning: {message}"), file=sys.stderr)


def _add_settings(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--set", dest="settings", action="append", default=[], metavar="KEY=VALUE", help=purpose
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="geofem", description="Finite elements from swappable stages."
    )
    parser.add_argument("--version", action="version", version=f"geofem {__version__}")
    top = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(group: Any, name: str, command: Any, show: Any) -> Any:
        summary = command.__doc__.partition("\n")[0]
        sub = group.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )
        sub.set_defaults(command=command, show=show)
        return sub

    run = add(top, "run", commands.run, display.run)
    converge = add(top, "converge", commands.converge, display.convergence)
    for sub in (run, converge):
        sub.add_argument("file", type=Path, help="a problem file")
        _add_settings(sub, "change a key, as in solver.use=cg")
    converge.add_argument(
        "--levels", type=int, default=4, metavar="N", help="the number of runs (default: 4)"
    )
    converge.add_argument(
        "--plot",
        type=Path,
        metavar="PATH",
        help="the picture (default: NAME-convergence.png beside the file)",
    )

    mesh = add(top, "mesh", commands.mesh, display.mesh)
    mesh.add_argument("file", type=Path, help="a mesh file")
    _add_settings(mesh, "an option of the reader, as in split=false")
    mesh.add_argument(
        "--plot", type=Path, metavar="OUT", help="draw the groups, as in groups.png or groups.html"
    )

    transfer = add(top, "transfer", commands.transfer, display.transfer)
    transfer.add_argument("source", type=Path, help="a mesh file with data")
    transfer.add_argument("target", type=Path, help="a mesh file")
    transfer.add_argument(
        "-o", "--output", type=Path, required=True, help="the target's mesh with the source's data"
    )
    transfer.add_argument(
        "--method",
        choices=["project", "interpolate"],
        default="project",
        help="project (the default) keeps integrals",
    )
    outside = transfer.add_mutually_exclusive_group()
    outside.add_argument(
        "--fill", type=float, metavar="VALUE", help="the value where the source does not reach"
    )
    outside.add_argument(
        "--extrapolate", action="store_true", help="there, extend the nearest cell's values"
    )

    add(top, "plugins", commands.plugins, display.plugins).add_argument(
        "name", nargs="?", help="a component, a kind or a distribution"
    )

    add(top, "check", commands.check, display.check).add_argument(
        "distribution", help="as `geofem plugins` names it"
    )

    new = top.add_parser("new", help="Write a working starting point.").add_subparsers(
        required=True, metavar="WHAT"
    )
    add(new, "problem", commands.new_problem, display.written).add_argument(
        "file", type=Path, help="the file to create"
    )
    plugin = add(new, "plugin", commands.new_plugin, display.new_plugin)
    plugin.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    plugin.add_argument("--kind", choices=list(KINDS), required=True, help="the stage it provides")
    return parser
