"""Auxiliary spaces for H(curl) and H(div) (Hiptmair and Xu, SIAM J. Numer. Anal. 45, 2007).

A curl takes every gradient to zero, so smoothing leaves errors that are rough. But any field of
edge elements is the sum of three stable parts: one that smoothing removes, the interpolant of a
continuous vector field, and the gradient of a potential. The last two live in Lagrange spaces,
where multigrid works. For a divergence the potential is a stream function in 2D, and in 3D a field
of edge elements, which is split in its turn.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from geofem_core import MeshSpace, interpolation_operator

from .spaces import Part, mesh_space, restricted


def vector_part(fine: Part) -> tuple[csr_array, Part]:
    """Interpolation from continuous vector fields of degree 1."""
    space = mesh_space("lagrange", fine.space.mesh, shape=fine.space.shape)
    return _vanishing_where_fixed(interpolation_operator(space, fine.space), fine, space)


def potential_part(fine: Part) -> tuple[csr_array, Part]:
    """The gradient, or the curl, of the space before the fine one in the de Rham sequence.

    The Piola maps commute with these derivatives, so one reference matrix serves all cells.
    """
    mesh, (points, weights) = fine.space.mesh, fine.space.functionals()
    assert weights is not None
    if fine.space.continuous_part == "normal" and mesh.dim == 3:
        on_a_face = fine.space.attachments.count((0, 1, 2))  # k (k + 1) / 2 for degree k.
        space = mesh_space("nedelec", mesh, degree=math.isqrt(2 * on_a_face))
        d = space.tabulate(points)[:, 1:]
        derivatives = np.array([d[2, 1] - d[1, 2], d[0, 2] - d[2, 0], d[1, 0] - d[0, 1]])
    else:
        space = mesh_space("lagrange", mesh, degree=fine.space.attachments.count((0, 1)))
        derivatives = space.tabulate(points)[0, 1:]
        if fine.space.continuous_part == "normal":
            derivatives = np.array([derivatives[1], -derivatives[0]])
    reference = np.einsum("irp,rbp->ib", weights, derivatives)
    reference[np.abs(reference) < 1e-11 * np.abs(reference).max()] = 0

    places = np.empty(fine.space.node_count, np.int64)  # Any one cell that has the node.
    places[fine.space.cell_nodes.ravel()] = np.arange(fine.space.cell_nodes.size)
    cells, local = np.divmod(places, len(reference))
    starts = np.arange(len(places) + 1) * reference.shape[1]
    whole = csr_array(
        (reference[local].ravel(), space.cell_nodes[cells].ravel(), starts),
        (fine.space.size, space.size),
    )
    whole.eliminate_zeros()
    return _vanishing_where_fixed(whole, fine, space)


def _vanishing_where_fixed(
    whole: csr_array, fine: Part, space: MeshSpace
) -> tuple[csr_array, Part]:
    on_boundary, fixed = csr_array(whole[np.flatnonzero(fine.fixed)]), np.zeros(space.size, bool)
    sizes = np.abs(on_boundary.data)
    fixed[on_boundary.indices[sizes > 1e-10 * sizes.max(initial=0)]] = True
    return restricted(whole, fine, space, fixed)
