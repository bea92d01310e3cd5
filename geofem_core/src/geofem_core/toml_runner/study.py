"""A problem file on given meshes: everything is checked, then solved, measured and written."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..components.registry import name_of
from ..errors import InputError, SolveError, located, unknown
from ..expressions.formulas import Formula
from ..expressions.vocabulary import JACOBIAN_FUNCTIONS
from ..fields.function import Function
from ..forms.sampling import at_time, sample
from ..input_output.results import Frame
from ..weak_form.history import HistoryVariable
from .analyses import eigen_settings, first_step, refuse_clashes, sweep_settings, time_settings
from .derived import Derived
from .gradients import Gradients
from .measures import errors_of, range_of
from .model import Meshes, ProblemFile
from .outputs import Fields, Outputs, Step
from .reports import Reports, as_json
from .stopwatch import Stopwatch
from .terms import TermReader


class Study:
    """
    Attributes:
        states: After `solve`, the fields by name: once, or once for each eigenvalue.
        eigenvalues: Those, or None.
    """

    def __init__(
        self, file: ProblemFile, meshes: Meshes, watch: Stopwatch, with_output: bool
    ) -> None:
        self.file, self.meshes, self._watch, root = file, meshes, watch, file.root
        refuse_clashes(root)
        with watch("space"):
            self.fields = fields = file.fields(meshes)
        meshes = {**meshes, **{field.mesh: field.domain for field in fields}}
        with watch("assembly"):
            reader = TermReader(file, fields, meshes, first_step(file))
        with watch("check"):
            self._derived = {
                n: Derived(file, n, fields, meshes) for n in root.table("derived").values
            }
            homes = {each.mesh: meshes[each.mesh] for each in fields}
            homes |= {each.mesh: meshes[each.mesh] for each in self._derived.values()}
            self._reports = Reports(file, fields, meshes, reader.constraints, self._derived)
            self._gradients = (
                Gradients(file, fields, self._reports) if "gradient" in root.values else None
            )
            for name, mesh in self._gradients.meshes.items() if self._gradients else ():
                if mesh not in homes.values():
                    known = (key for key in meshes if meshes[key] is mesh)
                    homes[next(known, name + "-data" * (name in meshes))] = mesh
            self._outputs = Outputs(file, homes) if with_output else None
            self._time = time_settings(file, self._outputs)
            self._sweep, self._first = sweep_settings(file), first_step(file)
            self._last = self._sweep["values"][-1] if self._sweep else self._time.get("end")
            self._start, self._exact = self._checked("initial"), self._checked("exact")
            if rates := self._checked("initial_rate"):
                self._time["initial_rate"] = self._at_start(rates)
        with watch("assembly"):
            self._jacobian = reader.terms(root.tables("jacobian"), JACOBIAN_FUNCTIONS)
            self._eigen = eigen_settings(file, reader)
            self._problem = reader.problem()
        if self._sweep and file.parameters.swept not in file.parameters.used:
            with located("sweep.parameter"):
                raise unknown(
                    "parameter in use called", file.parameters.swept, file.parameters.used
                )
        if self._gradients:
            self._gradients.prepare(
                self._problem, self._at_start(self._start), self._time, self._eigen
            )
        self._values: list[float] = []
        self.states: list[dict[str, Function]] = []
        self.eigenvalues: Any = None
        self._steps: Iterator[Any] = iter(())

    def solve(self) -> None:
        problem, solver, guess = self._problem, self.file.solver, self._at_start(self._start)
        with self._watch("solve"):
            if self._eigen:
                with located("eigen"):
                    self.eigenvalues, solutions = problem.eigenpairs(solver=solver, **self._eigen)
            elif self._time:
                solutions = [self._evolved(guess)]
            elif self._sweep:
                solutions = [self._swept(guess)]
            else:
                solutions = [problem.solve(solver, guess=guess, jacobian=self._jacobian or None)]
        self._watch.seconds["assembly"] += problem.record.assembly_seconds
        self._watch.seconds["solve"] -= problem.record.assembly_seconds
        self.states = [self._named(solution) for solution in solutions]

    def finish(self) -> tuple[dict[str, Function], dict[str, Any]]:
        """Measure and write. Returns all fields by name, and the summary."""
        problem, time, outputs = self._problem, self._last, self._outputs
        with self._watch("report"):
            reports, locations = [], []
            for index, state in enumerate(self.states):
                value = self.eigenvalues[index] if self._eigen else None
                reports.append(self._reports.evaluate(state, time, problem, value))
                locations.append(self._reports.locations)
            errors = self._errors(time)
            states = [self._with_derived(state, time) for state in self.states]
        solved, report, frames = states[0], reports[0], [Frame(states[0])]
        if self._eigen:
            frames = [Frame(s, "eigenvalue", self.eigenvalues[i], i) for i, s in enumerate(states)]
            solved = {f"{n}_{i}": u for i, state in enumerate(states) for n, u in state.items()}
            report = {name: [each[name] for each in reports] for name in report}
        by_numbers, by_data = None, dict[str, Function]()
        if self._gradients:
            with self._watch("gradient"):
                by_numbers, by_data = self._gradients.evaluate()
            for name in by_data.keys() & solved.keys():
                raise InputError(f"gradient: {name} is the name of a gradient, and of a field too")
            solved |= by_data
            if by_data and outputs and outputs.has_only_series:
                self.file.notes["the gradients by data are in no file; list a .vtu or .npz"] = None
        summary = self._summary(solved, errors, report)
        summary |= {} if by_numbers is None else {"gradient": by_numbers}
        if locations[0]:
            each = {name: as_json([own[name] for own in locations]) for name in locations[0]}
            summary["locations"] = {n: x if self._eigen else x[0] for n, x in each.items()}
        with self._watch("output"):
            if outputs:
                outputs.finish(solved, self._rows(reports), frames, summary, by_data)
        next(self._steps, None)  # This removes the checkpoint, which is needed until here.
        return solved, summary

    def _rows(self, reports: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Those of the sheets. In time they are filled step by step instead."""
        if not self._eigen:
            return [] if self._time or self._sweep else reports
        return [{"mode": i, "eigenvalue": self.eigenvalues[i]} | r for i, r in enumerate(reports)]

    def _summary(self, solved: Fields, errors: Any, report: dict[str, Any]) -> dict[str, Any]:
        problem, outputs = self._problem, self._outputs
        info = next(iter(self.states[-1].values())).info
        assert info is not None
        team = self.file.team
        stages = {
            "mesh": map(name_of, self.file.providers.values()),
            "space": [name_of(field.space) for field in self.fields],
            "function": [name_of(function) for function in self.file.parameters.called],
            **problem.record.components,
            "writer": outputs.writers if outputs else [],
        }
        return {
            "cells": sum(team.total(len(mesh.cells)) for mesh in self.meshes.values()),
            "dofs": sum(
                team.total(len(team.sharing(f.space).own(np.empty(f.space.size))))
                for f in self.fields
            ),
            **({"ranks": team.size} if team.size > 1 else {}),
            "components": {
                s: ", ".join(dict.fromkeys(names)) for s, names in stages.items() if names
            },
            "iterations": info.iterations,
            **({"newton_iterations": len(info.history) - 1} if info.history else {}),
            **({"steps": problem.record.steps} if self._time else {}),
            **({"values": self._values} if self._sweep else {}),
            **({"limit_points": [*problem.record.limits]} if problem.record.limits else {}),
            **({"eigenvalues": as_json(self.eigenvalues)} if self._eigen else {}),
            "residual": info.residual,
            "ranges": dict(range_of(*field) for field in solved.items()),
            "errors": errors,
            "report": {name: as_json(value) for name, value in report.items()},
            "notes": [*self.file.notes, *info.notes],
            "files": outputs.paths if outputs else [],
            "seconds": self._watch.seconds,
        }

    def _evolved(self, initial: list[Any]) -> Any:
        """Step to the end, with series and sheets written on the way."""
        problem, outputs, settings = self._problem, self._outputs, self._time
        with self.file.root.table("time").at():
            self._steps = problem.evolve(initial, solver=self.file.solver, **settings)
        unwritten: list[Step] = []
        for time, solution in self._steps:
            last, count = time == settings["end"], problem.record.steps
            unwritten.append(self._step(count, time, solution, last))
            if count:  # The start alone is not worth an earlier run's results.
                if outputs:
                    with self._watch("output"):
                        outputs.add_steps(unwritten)
                unwritten = []
            if last:
                break
        return solution

    def _swept(self, guess: list[Any]) -> Any:
        """Likewise through the values. If a step fails, what was reached is written first."""
        outputs, values, name = self._outputs, self._sweep["values"], self.file.parameters.swept
        rising = self._sweep["method"].takes_each_value and (np.diff(values) > 0).all()
        if outputs and outputs.series and not rising:
            self.file.notes[f"the series counts the steps, since {name} need not rise"] = None
        steps = self._problem.sweep("t", solver=self.file.solver, guess=guess, **self._sweep)
        try:
            for count, (self._last, solution) in enumerate(steps):
                self._values.append(self._last)
                self.states = [self._named(solution)]
                # Which step is the last is not known beforehand, so each has its frame.
                step = self._step(count, self._last, solution, last=True)
                with self._watch("output"):
                    if outputs and not count:
                        outputs.clear_series()
                    if outputs:
                        outputs.add_steps([step if rising else replace(step, position=count)])
        except SolveError as error:
            if self._values and (files := self.finish()[1]["files"]):
                error.args = (
                    f"{str(error).rstrip('.')}. What was reached is in {', '.join(files)}.",
                )
            raise
        return solution

    def _step(self, count: int, time: float, solution: Sequence[Function], last: bool) -> Step:
        outputs, state, frame, row = self._outputs, self._named(solution), {}, {}
        label = self.file.parameters.clock or ""
        if outputs and outputs.wants_frame(count, last):
            with self._watch("output"):
                frame = self._with_derived(state, time)
        if (outputs and outputs.wants_rows) or self._reports.summed:
            with self._watch("report"):
                row = {label: time, **self._reports.evaluate(state, time, self._problem)}
        return Step(count, time, frame, row, label)

    def _checked(self, key: str) -> dict[str, Formula]:
        """The table's formulas, each tried at one point."""
        formulas = self.file.by_field(key, self.fields)
        time = self._last if key == "exact" else self._first
        for field in self.fields:
            if field.name in formulas:
                mesh, formula = field.domain, formulas[field.name]
                with located(f"{key}.{field.name}"):
                    centre = mesh.points[mesh.cells[:1]].mean(axis=1)
                    sample(partial(formula, time=time), centre, field.space.shape)
        return formulas

    def _at_start(self, formulas: dict[str, Formula]) -> list[Any]:
        given = (formulas[f.name].coefficient() if f.name in formulas else 0.0 for f in self.fields)
        return [at_time(value, self._first) for value in given]

    def _named(self, solution: Sequence[Function]) -> dict[str, Function]:
        return {field.name: u for field, u in zip(self.fields, solution, strict=True)}

    def _with_derived(self, state: Fields, time: float | None) -> dict[str, Function]:
        fields = dict(state)
        for name, variable in self.file.parameters.history.items():
            assert isinstance(variable, HistoryVariable)
            fields[name] = variable.cell_means()
        for name, derived in self._derived.items():
            with located(f"derived.{name}"):
                fields[name] = derived.evaluate(state, time)
        return fields

    def _errors(self, time: float | None) -> dict[str, dict[str, float]]:
        errors = {}
        for index, field in enumerate(self.fields):
            if field.name in self._exact:
                exact = at_time(self._exact[field.name].coefficient(), time)
                loose = [component for i, component in self._problem.record.zero_mean if i == index]
                with located(f"exact.{field.name}"):
                    u = self.states[0][field.name]
                    errors[field.name] = errors_of(u, exact, loose, field.domain)
        return errors
