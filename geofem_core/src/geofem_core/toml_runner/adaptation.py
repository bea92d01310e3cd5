"""The table [adapt]: solving on meshes that follow the error."""

from typing import Any

import numpy as np

from ..analyses.adapt import jump_estimates, refinements
from ..analyses.marking import Estimate
from ..arrays.dense import Floats, as_floats
from ..components.defaults import DEFAULTS
from ..errors import InputError, SolveError, warn_at_caller
from ..expressions.formulas import Formula
from ..forms import scope
from ..forms.algebra import avg
from ..forms.at import At
from ..integrals.assemble import assemble_vector
from ..meshes.mesh import Mesh
from ..spaces.element_space import make_space
from .model import MAIN_MESH, Meshes, ProblemFile, field_index
from .stopwatch import Stopwatch
from .study import Study


def adapted(
    file: ProblemFile, meshes: Meshes, watch: Stopwatch
) -> tuple[Study, list[dict[str, Any]]]:
    """The solved study on the last mesh, and a summary of each level."""
    table = file.root.table("adapt")
    table.allow(["tolerance", "max_cells", "fraction", "field", "indicator"])
    settings = {
        "tolerance": file.number(table, "tolerance", None),
        "max_cells": file.number(table, "max_cells", None, kind=int),
        "fraction": file.number(table, "fraction", 0.5),
    }

    early: list[str] = []

    def solve(mesh: Mesh) -> Study:
        study = Study(file, {MAIN_MESH: mesh}, watch, with_output=True)
        study.solve()
        return study

    def estimates(study: Study) -> list[Estimate]:
        with watch("adapt"):
            if "indicator" in table.values:
                return [Estimate(as_floats(_own_indicator(study), "the indicator's values"))]
            fields = study.fields
            chosen = [fields[field_index(table, fields)]] if "field" in table.values else fields
            return jump_estimates([[state[f.name] for state in study.states] for f in chosen])

    with table.at():
        if len(meshes) > 1:
            raise InputError("this works on one mesh, not with [meshes]")
        if {"field", "indicator"} <= table.values.keys():
            raise InputError("give a field for the ready indicator, or an indicator, not both")
        if any("angle" in pair.values for pair in file.root.tables("periodic")):
            raise InputError("this cannot keep periodic sides that have an angle alike")
        pairs = [pair.get("between") for pair in file.root.tables("periodic")]
        studies = refinements(
            solve,
            meshes[MAIN_MESH],
            estimates,
            periodic=pairs,
            on_giving_up=early.append,
            **settings,
        )
    levels: list[dict[str, Any]] = []
    try:
        for study, estimate in studies:
            cells = len(study.meshes[MAIN_MESH].cells)
            dofs = sum(f.space.size for f in study.fields)
            levels.append({"cells": cells, "dofs": dofs, "estimate": estimate})
    except SolveError as error:
        if levels and (files := study.finish()[1]["files"]):
            error.args = (f"{error} The last solution, on {cells:,} cells, is in {files[0]}.",)
        raise
    if early:
        file.notes[early[0]] = None
        warn_at_caller(early[0])
    elif settings["tolerance"] and estimate > settings["tolerance"]:
        file.notes[
            f"max_cells ended the refinement, at an estimate of {estimate:.3g}, above the tolerance"
        ] = None
    return study, levels


def _own_indicator(study: Study) -> Floats:
    """Each cell gets the integrals over itself and over its facets."""
    file, mesh = study.file, study.meshes[MAIN_MESH]
    cellwise, total = make_space(DEFAULTS["space"], mesh, degree=0), np.zeros(len(mesh.cells))
    for table in file.root.table("adapt").forms("indicator"):
        formula = file.expression(table.allow(["form", "on", "over"]), "form", study.fields)

        def form(v: Any, at: At, formula: Formula = formula) -> Any:
            return formula.in_form(at) * (2 * avg(v) if scope.current().two_sided else v)

        place = file.where(table, study.meshes)
        for state in study.states:
            with table.at():
                total = total + assemble_vector(form, cellwise, **place, **formula.keywords(state))
    return total
