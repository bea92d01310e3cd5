"""Running a problem file: everything is checked, then solved, measured and written."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..compose.assemble import integrate
from ..compose.interpolate import interpolate
from ..compose.making import make_space
from ..compose.norms import error_norms
from ..compose.problem import Problem
from ..compose.write import Output, planned, write_all, writer_name
from ..defaults import DEFAULTS
from ..errors import located
from ..fields.function import Function
from ..forms.expression import lift
from ..forms.sampling import sample
from ..interfaces.mesh_space import MeshSpace
from ..interfaces.solver import Solution
from ..progress import progress
from ..registry import name_of, registry
from .formulas import Formula
from .model import MAIN_MESH, Field, Meshes, ProblemFile
from .reports import reports_of


@dataclass(frozen=True)
class Run:
    """The solution by field name, and the summary that `geofem run --json` prints."""

    fields: dict[str, Function]
    summary: dict[str, Any]


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        with progress(stage):
            yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start


def run(path: str | Path, settings: Sequence[str] = ()) -> Run:
    """Solve a problem file and write its output. `settings` are KEY=VALUE, as for --set."""
    with located(path):
        file, watch = ProblemFile(Path(path), settings), Stopwatch()
        with watch("mesh"):
            meshes = file.meshes()
        return solve_on(file, meshes, watch, with_output=True)


def solve_on(file: ProblemFile, meshes: Meshes, watch: Stopwatch, with_output: bool) -> Run:
    with watch("space"):
        fields = file.fields(meshes)
    with watch("check"):
        outputs = _outputs(file, fields, meshes) if with_output else []
        exact, guesses = (_checked(file, key, fields, meshes) for key in ("exact", "initial"))
        reports = reports_of(file, fields, meshes)
    with watch("assembly"):
        problem, jacobian = file.problem(fields, meshes), file.terms("jacobian", fields, meshes)
        file.refuse_idle_settings()
    with watch("solve"):
        guess = [guesses.get(field.name, 0.0) for field in fields]
        functions = problem.solve(file.solver, guess=guess, jacobian=jacobian or None)
    moved = problem.record.assembly_seconds
    watch.seconds["assembly"] += moved
    watch.seconds["solve"] -= moved
    solved = {field.name: function for field, function in zip(fields, functions, strict=True)}
    with watch("report"):
        report = {name: entry.evaluate(solved) for name, entry in reports.items()}
        errors = {}
        for index, field in enumerate(fields):
            if field.name in exact:
                with located(f"exact.{field.name}"):
                    errors[field.name] = _errors(
                        solved[field.name], exact[field.name], problem, index, meshes[field.mesh]
                    )
    with watch("output"):
        write_all([(output, {name: solved[name] for name in names}) for output, names in outputs])

    solution: Solution = functions[0].info
    stages = {
        "mesh": file.provider_names,
        "space": [name_of(field.space) for field in fields],
        **problem.record.components,
    }
    stages["writer"] = [name_of(output.writer) for output, _ in outputs]
    summary = {
        "cells": sum(len(mesh.cells) for mesh in meshes.values()),
        "dofs": sum(field.space.size for field in fields),
        "components": {
            stage: ", ".join(dict.fromkeys(names)) for stage, names in stages.items() if names
        },
        "iterations": solution.iterations,
        **({} if problem.linear else {"newton_iterations": len(solution.history) - 1}),
        "residual": solution.residual,
        "ranges": {name: _range(function) for name, function in solved.items()},
        "errors": errors,
        "report": report,
        "notes": [*file.notes, *solution.notes],
        "files": [str(output.path) for output, _ in outputs],
        "seconds": watch.seconds,
    }
    return Run(solved, summary)


def _outputs(
    file: ProblemFile, fields: Sequence[Field], meshes: Meshes
) -> list[tuple[Output, list[str]]]:
    """Each file, with the fields that it holds. Every further mesh gets files of its own."""
    table, outputs = file.root.table("output"), []
    listed = table.get("files", str | list[str], [])
    with table.at("files"):
        paths = [
            file.builder.path(text) for text in ([listed] if isinstance(listed, str) else listed)
        ]
        writers = [table.get("use", str, None) or writer_name(path) for path in paths]
    with table.at("use" if "use" in table.values else "files"):
        takes = {name: registry().find("writer", name).options for name in writers}
    table.allow(["files", "use", *(option for options in takes.values() for option in options)])
    for path, name in zip(paths, writers, strict=True):
        others = [key for key in table.values if key not in takes[name]]
        writer, options = file.builder.choice("writer", table, name, tuple(others))
        for mesh in dict.fromkeys(field.mesh for field in fields):
            target = path if mesh == MAIN_MESH else path.with_stem(f"{path.stem}-{mesh}")
            with table.at("files"):
                output = planned(target, meshes[mesh], writer, file.builder.inputs, **options)
            outputs.append((output, [field.name for field in fields if field.mesh == mesh]))
    return outputs


def _checked(
    file: ProblemFile, key: str, fields: Sequence[Field], meshes: Meshes
) -> dict[str, Formula]:
    """The table's formulas, each tried at one point."""
    formulas = file.by_field(key, fields)
    for field in fields:
        if field.name in formulas:
            mesh = meshes[field.mesh]
            with located(f"{key}.{field.name}"):
                sample(
                    formulas[field.name],
                    mesh.points[mesh.cells[:1]].mean(axis=1),
                    field.space.shape,
                )
    return formulas


def _errors(
    u: Function, exact: Formula, problem: Problem, index: int, mesh: Any
) -> dict[str, float]:
    """A field that was given zero mean is compared with the exact one less its mean."""
    components = [component for field, component in problem.record.zero_mean if field == index]
    if not components:
        return error_norms(u, exact, mesh)
    means = (
        np.broadcast_to(
            integrate(lambda at: exact(at.x), mesh, quadrature_degree=2 * u.space.degree + 4),
            u.space.shape,
        )
        / mesh.measure()
    )
    shift = means * np.isin(np.arange(means.size), components).reshape(means.shape)
    return error_norms(u, lambda x: exact(x) - lift(shift), mesh)


def _range(function: Function) -> list[float]:
    """Of the values at the nodes, or where unknowns are moments, at the cells' centres.

    Of a vector, its length.
    """
    space, values = function.space, function.coefficients
    if isinstance(space, MeshSpace):
        if space.functionals()[1] is not None:
            cellwise = make_space(DEFAULTS["space"], space.mesh, degree=0, shape=space.shape)
            values = interpolate(function, cellwise).coefficients
        if (components := math.prod(space.shape)) > 1:
            values = np.linalg.norm(values.reshape(-1, components), axis=1)
    return [float(values.min()), float(values.max())]
