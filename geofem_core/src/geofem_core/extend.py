"""What plugin authors need beyond the interfaces. The standard plugins use nothing else."""

from .arrays.dense import (
    Floats,
    Indices,
    Numbers,
    as_floats,
    as_numbers,
    as_shape,
    best_in_each,
    by_parts,
    ranges,
)
from .arrays.ordering import morton_order
from .arrays.sparse import magnitudes_times, submatrix, times
from .components.registry import Components, installed
from .constraints.bounds import Inequalities
from .eigenvalues.eigensolver import Eigenpairs
from .errors import SingularError, format_point, located, unknown
from .forms.at import At
from .forms.block import Block
from .forms.dual import Jet, axes_of
from .forms.integrand import Form, Integrand
from .forms.integration import Integration, Stages
from .forms.sampling import Coefficient, coefficient_at
from .input_output.nodal import NodalValues, nodal_values
from .input_output.staging import staged
from .input_output.text import decode, read_bytes, read_text, wide_encoding
from .linear_algebra.factors import Factors, solve_by_factors
from .linear_algebra.linear_system import Unknowns, as_square_matrix, as_vector
from .linear_algebra.solution import LinearSolve
from .linear_algebra.solver import Forecast
from .meshes.blending import blended
from .meshes.cell_checks import BadCellError
from .meshes.cell_maps import Bends, CellMaps
from .meshes.geometry import barycentric_gradients, orthogonalise, vertices_of
from .meshes.inverse_maps import among_candidates, pulled_back
from .meshes.links import linked
from .meshes.mesh import Group
from .meshes.pieces import Pieces, Placement, Region, cell_region, support_region
from .meshes.shape_functions import lagrange_table
from .meshes.shapes import CellShape, cell_shape
from .meshes.simplex import lattice
from .meshes.team import Sharing, Team
from .meshes.topology import as_sets, cell_faces, find_rows, lone_facets, parents_of, unique_rows
from .null_spaces.motions import near_null_modes
from .postprocessing.viewing import colour_range, deformation_scale, field_components
from .runtime.kernels import inlined, kernel, subkernel
from .runtime.limits import memory_limit, require_memory
from .runtime.progress import progress
from .runtime.threads import in_threads, private_scratch, quiet_blas, thread_count
from .search.detector import Family, Pattern, as_family
from .spaces.element_space import BasisFunction, mesh_of
from .spaces.layout import copies_of, nodes_of
from .spaces.mesh_space import is_global
from .spaces.reference_element import ReferenceElement
from .spaces.tables import cell_jets, cell_table
from .sweeps.continuation import Station
from .sweeps.sweep_equations import SweepEquations
from .time_stepping.scheme import History
from .time_stepping.time_equations import TimeEquations
from .weak_form.differences import Difference

__all__ = [
    "At",
    "BadCellError",
    "BasisFunction",
    "Bends",
    "Block",
    "CellMaps",
    "CellShape",
    "Coefficient",
    "Components",
    "Difference",
    "Eigenpairs",
    "Factors",
    "Family",
    "Floats",
    "Forecast",
    "Form",
    "Group",
    "History",
    "Indices",
    "Inequalities",
    "Integrand",
    "Integration",
    "Jet",
    "LinearSolve",
    "NodalValues",
    "Numbers",
    "Pattern",
    "Pieces",
    "Placement",
    "ReferenceElement",
    "Region",
    "Sharing",
    "SingularError",
    "Stages",
    "Station",
    "SweepEquations",
    "Team",
    "TimeEquations",
    "Unknowns",
    "among_candidates",
    "as_family",
    "as_floats",
    "as_numbers",
    "as_sets",
    "as_shape",
    "as_square_matrix",
    "as_vector",
    "axes_of",
    "barycentric_gradients",
    "best_in_each",
    "blended",
    "by_parts",
    "cell_faces",
    "cell_jets",
    "cell_region",
    "cell_shape",
    "cell_table",
    "coefficient_at",
    "colour_range",
    "copies_of",
    "decode",
    "deformation_scale",
    "field_components",
    "find_rows",
    "format_point",
    "in_threads",
    "inlined",
    "installed",
    "is_global",
    "kernel",
    "lagrange_table",
    "lattice",
    "linked",
    "located",
    "lone_facets",
    "magnitudes_times",
    "memory_limit",
    "mesh_of",
    "morton_order",
    "near_null_modes",
    "nodal_values",
    "nodes_of",
    "orthogonalise",
    "parents_of",
    "private_scratch",
    "progress",
    "pulled_back",
    "quiet_blas",
    "ranges",
    "read_bytes",
    "read_text",
    "require_memory",
    "solve_by_factors",
    "staged",
    "subkernel",
    "submatrix",
    "support_region",
    "thread_count",
    "times",
    "unique_rows",
    "unknown",
    "vertices_of",
    "wide_encoding",
]
