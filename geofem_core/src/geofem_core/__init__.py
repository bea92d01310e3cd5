"""geofem: finite elements from swappable stages. `geofem_core.extend` serves plugin authors."""

from .adjoints.objective import Objective
from .adjoints.readings import Readings
from .adjoints.taylor import taylor_test
from .analyses.adapt import adapt, jump_indicator
from .analyses.problem import Problem
from .components.registry import hookimpl, register
from .constraints.bounds import bounds
from .constraints.dirichlet import Constraint, dirichlet
from .constraints.linear_ties import tie
from .constraints.periodic import periodic
from .eigenvalues.eigensolver import Eigensolver, make_eigensolver
from .errors import FormError, GeofemError, GeofemWarning, InputError, SolveError
from .fields.function import Function
from .forms.algebra import (
    avg,
    cross,
    curl,
    det,
    div,
    dot,
    grad,
    identity,
    inner,
    inv,
    jump,
    norm,
    outer,
    side,
    sym,
    trace,
)
from .forms.expression import where
from .forms.math_function import MathFunction, make_function
from .forms.principal import principal_values
from .forms.quadrature_rule import QuadratureRule, Rule, make_quadrature
from .forms.stored import previous
from .forms.time import dt
from .input_output.mesh_provider import MeshProvider, distribute, load, make_mesh
from .input_output.old_pickles import install_former_modules
from .input_output.pyvista_grid import to_pyvista
from .input_output.results import Frame, Results
from .input_output.write import write
from .input_output.writer import Writer, make_writer
from .integrals.assemble import assemble_matrix, assemble_vector, integrate
from .integrals.operator import Operator, make_operator
from .interpolation.interpolate import interpolate, interpolation_operator
from .interpolation.project import project, projection_operator
from .interpolation.selecting import with_group
from .linear_algebra.linear_system import LinearSystem
from .linear_algebra.solution import Solution
from .linear_algebra.solver import NonlinearSolver, Solver, make_solver
from .meshes.bisection import bisect
from .meshes.fitting import curve
from .meshes.mesh import Mesh
from .meshes.parts import mesh_part
from .meshes.refinement import refine
from .postprocessing.derive import derive
from .postprocessing.extremes import extremes
from .postprocessing.norms import error_norms
from .search.detector import SparsityDetector, make_detector
from .solving.linear import prepare, solve
from .spaces.cellwise_space import CellwiseSpace
from .spaces.element_space import ElementSpace, make_space
from .spaces.mesh_space import MeshSpace
from .spaces.transformed_space import TransformedSpace
from .sweeps.continuation import Continuation, make_continuation
from .time_stepping.scheme import Scheme, make_scheme
from .toml_runner.running import Run, run
from .weak_form.history import HistoryVariable
from .weak_form.terms import Term

__version__ = "0.1.0"

install_former_modules()

__all__ = [
    "CellwiseSpace",
    "Constraint",
    "Continuation",
    "Eigensolver",
    "ElementSpace",
    "FormError",
    "Frame",
    "Function",
    "GeofemError",
    "GeofemWarning",
    "HistoryVariable",
    "InputError",
    "LinearSystem",
    "MathFunction",
    "Mesh",
    "MeshProvider",
    "MeshSpace",
    "NonlinearSolver",
    "Objective",
    "Operator",
    "Problem",
    "QuadratureRule",
    "Readings",
    "Results",
    "Rule",
    "Run",
    "Scheme",
    "Solution",
    "SolveError",
    "Solver",
    "SparsityDetector",
    "Term",
    "TransformedSpace",
    "Writer",
    "adapt",
    "assemble_matrix",
    "assemble_vector",
    "avg",
    "bisect",
    "bounds",
    "cross",
    "curl",
    "curve",
    "derive",
    "det",
    "dirichlet",
    "distribute",
    "div",
    "dot",
    "dt",
    "error_norms",
    "extremes",
    "grad",
    "hookimpl",
    "identity",
    "inner",
    "integrate",
    "interpolate",
    "interpolation_operator",
    "inv",
    "jump",
    "jump_indicator",
    "load",
    "make_continuation",
    "make_detector",
    "make_eigensolver",
    "make_function",
    "make_mesh",
    "make_operator",
    "make_quadrature",
    "make_scheme",
    "make_solver",
    "make_space",
    "make_writer",
    "mesh_part",
    "norm",
    "outer",
    "periodic",
    "prepare",
    "previous",
    "principal_values",
    "project",
    "projection_operator",
    "refine",
    "register",
    "run",
    "side",
    "solve",
    "sym",
    "taylor_test",
    "tie",
    "to_pyvista",
    "trace",
    "where",
    "with_group",
    "write",
]
