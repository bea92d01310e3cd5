"""What plugin authors need beyond the interfaces. The standard plugins use nothing else."""

from .arrays import (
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
from .data.geometry import barycentric_gradients, vertices_of
from .data.matrices import magnitudes_times, submatrix
from .data.mesh import BadCellError, Group
from .data.ordering import morton_order
from .data.pieces import Pieces, Placement, Region, support_region
from .data.simplex import lattice
from .data.team import Sharing, Team
from .data.topology import cell_faces, find_rows, lone_facets, parents_of, unique_rows
from .errors import SingularError, format_point, located, unknown
from .forms.at import At
from .forms.block import Block
from .forms.dual import Jet
from .forms.integrand import Form, Integrand
from .forms.integration import Integration, Stages
from .forms.sampling import Coefficient, coefficient_at
from .interfaces.element_space import BasisFunction
from .interfaces.factors import Factors, solve_by_factors
from .interfaces.linear_system import Unknowns, as_square_matrix, as_vector
from .interfaces.solution import LinearSolve
from .interfaces.solver import Forecast
from .interfaces.sparsity_detector import Family, Pattern, as_family
from .kernels import inlined, kernel, subkernel
from .limits import memory_limit, require_memory
from .output.nodal import NodalValues, nodal_values
from .progress import progress
from .registry import Components, installed
from .systems.motions import near_null_modes
from .text import decode, read_bytes, read_text, wide_encoding
from .threads import in_threads, private_scratch, thread_count

__all__ = [
    "At",
    "BadCellError",
    "BasisFunction",
    "Block",
    "Coefficient",
    "Components",
    "Factors",
    "Family",
    "Floats",
    "Forecast",
    "Form",
    "Group",
    "Indices",
    "Integrand",
    "Integration",
    "Jet",
    "LinearSolve",
    "NodalValues",
    "Numbers",
    "Pattern",
    "Pieces",
    "Placement",
    "Region",
    "Sharing",
    "SingularError",
    "Stages",
    "Team",
    "Unknowns",
    "as_family",
    "as_floats",
    "as_numbers",
    "as_shape",
    "as_square_matrix",
    "as_vector",
    "barycentric_gradients",
    "best_in_each",
    "by_parts",
    "cell_faces",
    "coefficient_at",
    "decode",
    "find_rows",
    "format_point",
    "in_threads",
    "inlined",
    "installed",
    "kernel",
    "lattice",
    "located",
    "lone_facets",
    "magnitudes_times",
    "memory_limit",
    "morton_order",
    "near_null_modes",
    "nodal_values",
    "parents_of",
    "private_scratch",
    "progress",
    "ranges",
    "read_bytes",
    "read_text",
    "require_memory",
    "solve_by_factors",
    "subkernel",
    "submatrix",
    "support_region",
    "thread_count",
    "unique_rows",
    "unknown",
    "vertices_of",
    "wide_encoding",
]
