"""geofem: finite elements from swappable stages. `geofem_core.extend` serves plugin authors."""

from .approximation.derive import derive
from .approximation.interpolate import interpolate, interpolation_operator
from .approximation.norms import error_norms
from .approximation.project import project, projection_operator
from .data.bisection import bisect
from .data.mesh import Mesh
from .data.refinement import refine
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
from .forms.time import dt
from .integrals.assemble import assemble_matrix, assemble_vector, integrate
from .interfaces.element_space import ElementSpace
from .interfaces.linear_system import LinearSystem
from .interfaces.mesh_provider import MeshProvider
from .interfaces.mesh_space import MeshSpace
from .interfaces.operator import Operator
from .interfaces.quadrature_rule import QuadratureRule, Rule
from .interfaces.solution import Solution
from .interfaces.solver import NonlinearSolver, Solver
from .interfaces.sparsity_detector import SparsityDetector
from .interfaces.writer import Writer
from .making import (
    distribute,
    load,
    make_detector,
    make_mesh,
    make_operator,
    make_quadrature,
    make_solver,
    make_space,
    make_writer,
)
from .output.write import write
from .problem_file.running import Run, run
from .problems.adapt import adapt, jump_indicator
from .problems.problem import Problem
from .problems.terms import Term
from .registry import hookimpl, register
from .systems.constraints import Constraint, dirichlet
from .systems.periodic import periodic
from .systems.solve import prepare, solve

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "ElementSpace",
    "FormError",
    "Function",
    "GeofemError",
    "GeofemWarning",
    "InputError",
    "LinearSystem",
    "Mesh",
    "MeshProvider",
    "MeshSpace",
    "NonlinearSolver",
    "Operator",
    "Problem",
    "QuadratureRule",
    "Rule",
    "Run",
    "Solution",
    "SolveError",
    "Solver",
    "SparsityDetector",
    "Term",
    "Writer",
    "adapt",
    "assemble_matrix",
    "assemble_vector",
    "avg",
    "bisect",
    "cross",
    "curl",
    "derive",
    "det",
    "dirichlet",
    "distribute",
    "div",
    "dot",
    "dt",
    "error_norms",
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
    "make_detector",
    "make_mesh",
    "make_operator",
    "make_quadrature",
    "make_solver",
    "make_space",
    "make_writer",
    "norm",
    "outer",
    "periodic",
    "prepare",
    "project",
    "projection_operator",
    "refine",
    "register",
    "run",
    "side",
    "solve",
    "sym",
    "trace",
    "where",
    "write",
]
