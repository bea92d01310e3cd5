"""What each command does. Each returns the object that --json prints."""

import inspect
import json
import math
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from ..components.defaults import DEFAULTS, standard_distribution
from ..components.options import describe
from ..components.registry import KINDS, Component, canonical, installed, make, registry
from ..errors import InputError, located, unknown
from ..input_output.mesh_provider import make_mesh, reader_name
from ..input_output.results import Results
from ..input_output.staging import Staging, check_place
from ..input_output.write import planned, write_all
from ..integrals.assemble import integrate
from ..interpolation.interpolate import interpolate
from ..interpolation.project import project
from ..spaces.element_space import make_space
from ..toml_runner import convergence, running
from ..toml_runner.reports import as_json
from ..toml_runner.tables import apply_settings
from .scaffold import write_plugin


def run(file: Path, settings: Sequence[str]) -> dict[str, Any]:
    """Solve a problem file."""
    return running.run(file, settings).summary


def converge(file: Path, settings: Sequence[str], levels: int, plot: Path | None) -> dict[str, Any]:
    """Halve h level by level: a table of errors and rates, and a plot."""
    if plot is None and installed("writer", "png"):
        plot = file.with_name(f"{file.stem}-convergence.png")
    return convergence.converge(file, levels, settings, plot)


def mesh(file: Path, settings: Sequence[str], plot: Path | None) -> dict[str, Any]:
    """Describe a mesh file, and draw its groups."""
    options: dict[str, object] = {"use": reader_name(file), "path": file}
    apply_settings(options, settings)
    found = make_mesh(provider := make("mesh", options))
    if plot is not None:
        write_all([(planned(plot, found, None, [file]), Results(groups=True))])
    groups = {
        name: {"dim": group.dim, "count": len(group), "measure": found.measure(name)}
        for name, group in found.groups.items()
    }
    return {
        "dim": found.dim,
        "points": len(found.points),
        "cells": len(found.cells),
        "shapes": {shape.name: own.stop - own.start for shape, own in found.maps.blocks.items()},
        "degree": found.maps.degree,
        "measure": found.measure(),
        "bounds": [found.points.min(axis=0).tolist(), found.points.max(axis=0).tolist()],
        "groups": {name: g for name, g in groups.items() if g["dim"] >= found.dim - 1},
        "lower_groups": {name: g for name, g in groups.items() if g["dim"] < found.dim - 1},
        "notes": provider.mesh_notes(),
        "files": [] if plot is None else [str(plot)],
    }


def transfer(
    source: Path, target: Path, output: Path, method: str, fill: float | None, extrapolate: bool
) -> dict[str, Any]:
    """Move point and cell data from one mesh file to another."""
    if fill is not None and not math.isfinite(fill):
        raise InputError("the fill value must be finite")
    reader = make("mesh", reader_name(source), path=source)
    old, new = reader.mesh(), make_mesh(reader_name(target), path=target)
    fields = reader.fields(old)
    if not fields:
        raise InputError(f"{source}: the file has no data on its points or cells")
    if old.ambient_dim != new.ambient_dim:
        raise InputError(f"{source} lies in {old.ambient_dim}D, but {target} in {new.ambient_dim}D")
    result, moved, integrals = planned(output, new, None, [source, target]), {}, {}
    for name, u in fields.items():
        space = make_space(DEFAULTS["space"], new, degree=u.space.degree, shape=u.space.shape)
        with located(name):
            moved[name] = (project if method == "project" else interpolate)(
                u, space, fill=fill, extrapolate=extrapolate
            )
        before, after = (
            as_json(integrate(lambda at: at.u, m, u=f)) for m, f in ((old, u), (new, moved[name]))
        )
        integrals[name] = {"before": before, "after": after}
    write_all([(result, moved)])
    return {"integrals": integrals, "files": [str(output)]}


def plugins(name: str | None) -> dict[str, Any]:
    """List the components, with their distributions, options, and any failure to load."""
    known = registry()
    chosen = [
        c
        for c in known.components
        if name in (None, c.name, c.kind, c.distribution, f"{c.distribution}:{c.name}")
    ]
    suspects = {known.failed_provider(kind, name or "") for kind in KINDS} | {name}
    failures = {who: why for who, why in known.failures.items() if not name or who in suspects}
    if name is not None and not chosen and not failures and name not in KINDS:
        for kind in KINDS:
            if standard_distribution(kind, name):
                known.find(kind, name)  # Its error says what to install.
        raise unknown(
            "component, kind or distribution",
            name,
            {component.name for component in known.components},
        )
    chosen.sort(key=lambda component: (list(KINDS).index(component.kind), component.name))
    return {"components": [_described(component) for component in chosen], "failures": failures}


def check(distribution: str) -> dict[str, Any]:
    """Run the conformance suite on a distribution's components."""
    from ..conformance.verdict import examine

    known = registry()
    plugins = {canonical(who): who for who in known.failures}
    plugins |= {canonical(c.distribution): c.distribution for c in known.components}
    name = plugins.get(canonical(distribution)) or plugins.get(canonical(f"geofem-{distribution}"))
    if name is None:
        raise unknown("plugin distribution", distribution, plugins.values(), "Installed")
    reports = [examine(c) for c in known.components if c.distribution == name]
    failures = {who: why for who, why in known.failures.items() if who == name}
    return {
        "distribution": name,
        "passed": not failures and all(report["passed"] for report in reports),
        "components": reports,
        "failures": failures,
    }


def new_plugin(folder: Path, kind: str) -> dict[str, Any]:
    """Write a plugin package that installs, runs and passes its tests."""
    with located(folder):
        return write_plugin(folder, kind)


def new_problem(file: Path) -> dict[str, Any]:
    """Write a problem file that runs as it is."""
    template = resources.files(__package__).joinpath("template.toml").read_text(encoding="utf-8")
    files = json.dumps([f"{file.stem}.vtu", f"{file.stem}.png"], ensure_ascii=False)
    with located(file):
        if file.exists():
            raise InputError("this exists already, and is left as it is")
        check_place(file)
        with Staging() as staging:
            staging.path_for(file).write_text(
                template.replace('["result.vtu", "result.png"]', files), encoding="utf-8"
            )
    return {"files": [str(file)]}


def _described(component: Component) -> dict[str, Any]:
    options = {
        name: {
            "type": describe(option.annotation),
            "required": option.required,
            "default": _plain(option.default),
        }
        for name, option in component.options.items()
    }
    return {
        "kind": component.kind,
        "name": component.name,
        "distribution": component.distribution,
        "description": inspect.getdoc(component.factory) or "",
        "options": options,
    }


def _plain(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        return repr(value)
