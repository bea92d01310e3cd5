"""geofem: finite elements from swappable stages. `geofem_core.extend` serves plugin authors."""

from .compose.adapt import adapt, jump_indicator
from .compose.assemble import assemble_matrix, assemble_vector, integrate
from .compose.constraints import Constraint, dirichlet
from .compose.derive import derive
from .compose.interpolate import interpolate, interpolation_operator
from .compose.making import (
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
from .compose.norms import error_norms
from .compose.periodic import periodic
from .compose.problem import Problem
from .compose.project import project, projection_operator
from .compose.solve import prepare, solve
from .compose.terms import Term
from .compose.write import write
from .data.bisection import bisect
from .data.mesh import Group, Mesh
from .data.refinement import refine
from .errors import FormError, GeofemError, GeofemWarning, InputError, SolveError
from .fields.basis_list import BasisList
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
from .interfaces.element_space import ElementSpace
from .interfaces.mesh_provider import MeshProvider
from .interfaces.mesh_space import MeshSpace
from .interfaces.operator import Operator
from .interfaces.quadrature_rule import QuadratureRule, Rule
from .interfaces.solver import LinearSystem, NonlinearSolver, Solution, Solver
from .interfaces.sparsity_detector import SparsityDetector
from .interfaces.writer import Writer
from .problem_file.running import run
from .registry import hookimpl, register

__version__ = "0.1.0"

__all__ = [
    "BasisList",
    "Constraint",
    "ElementSpace",
    "FormError",
    "Function",
    "GeofemError",
    "GeofemWarning",
    "Group",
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
