"""Moving a mesh onto the curved shape that it stands for: its new vertices, and all its nodes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, as_floats
from ..errors import InputError, format_point
from ..runtime.limits import require_memory
from .blending import blended
from .cell_checks import BadCellError
from .cell_maps import Bends
from .inheritance import Children, following, rows_of
from .mesh import Mesh, checked_mesh
from .shape_functions import corner_weights, vertex_nodes
from .subdivision import Subdivision

_HIGHEST_DEGREE = 20
_ADVICE = "start from a mesh that is finer along the curve"


def curve(mesh: Mesh, degree: int) -> Mesh:
    """The mesh with cells of that degree, which follow the shape that its `fit` gives.

    Elements keep their order on cells of their own degree. Degree 1 makes any mesh straight.
    """
    if not (isinstance(degree, int | np.integer) and 1 <= degree <= _HIGHEST_DEGREE):
        raise InputError(f"the cells' degree must be 1 to {_HIGHEST_DEGREE}, not {degree!r}")
    mesh, degree = checked_mesh(mesh), int(degree)
    mesh.team.refuse("curving; give the mesh's provider the degree")
    if degree == 1:
        return Mesh(mesh.points, mesh.maps.take()[0], groups=mesh.groups, fit=mesh.fit)
    if mesh.fit is None:
        raise InputError(
            "this mesh has no fit, so its true shape is not known; give Mesh a fit, or mesh the "
            "shape with cells of higher order"
        )
    require_memory(200 * mesh.cells.size * float(degree) ** mesh.dim, f"cells of degree {degree}")
    nodes = Subdivision(mesh, degree)
    fine = Mesh(nodes.points, rows_of(nodes.children), groups=nodes.groups)
    moves = _on_shape(mesh.fit, fine) - fine.points
    moves[np.abs(moves).max(axis=1) <= 4e-15 * np.abs(fine.points).max()] = 0
    moved = np.asarray(moves.any(axis=1))
    cells, points = np.flatnonzero(moved[nodes.cell_nodes].any(axis=1)), mesh.points.copy()
    offsets = np.zeros((len(cells), nodes.cell_nodes.shape[1], mesh.ambient_dim))
    for shape, own in mesh.maps.by_shape(cells):
        numbers = nodes.cell_nodes[cells[own], : shape.node_count(degree)]
        of_vertices = moves[numbers[:, vertex_nodes(shape, degree)]]
        vertices = mesh.cells[cells[own], : len(shape.vertices)]
        points[vertices] = mesh.points[vertices] + of_vertices
        bent, known = moves[numbers] - corner_weights(shape, degree) @ of_vertices, moved[numbers]
        if mesh.dim == mesh.ambient_dim:  # Within a solid there is no shape to follow.
            known &= (shape.levels(shape.lattice(degree).T, degree) == 0).any(axis=0)
        offsets[own, : numbers.shape[1]] = blended(shape, degree, bent, known)
    rows, bends = mesh.maps.take()[0], Bends(degree, cells, offsets)
    try:
        return Mesh(points, rows, groups=mesh.groups, fit=mesh.fit, bends=bends)
    except BadCellError as error:
        raise InputError(f"once it is curved, {error}; {_ADVICE}") from None


def refined(
    coarse: Mesh, points: Floats, children: Sequence[Children], groups: Mapping[str, Indices]
) -> Mesh:
    """A refinement from its straight cells, moved onto the shape of the `fit` or the old cells."""
    if coarse.fit is None:
        return following(coarse, points, children, groups)
    fine = _fitted(Mesh(points, rows_of(children), groups=groups), coarse.fit)
    return fine if coarse.maps.degree == 1 else curve(fine, coarse.maps.degree)


def _fitted(mesh: Mesh, fit: Callable[[Mesh], ArrayLike]) -> Mesh:
    """The result keeps the fit. No cell may turn inside out."""
    points, frames = _on_shape(fit, mesh), mesh.maps.frames
    before, after = (x[frames[:, 1:]] - x[frames[:, :1]] for x in (mesh.points, points))
    turned = np.linalg.slogdet(before @ after.swapaxes(1, 2)).sign <= 0
    if turned.any():
        centre = mesh.points[mesh.cells[turned.argmax()]].mean(axis=0)
        raise InputError(
            f"moving the refined mesh onto its curved shape turns {turned.sum()} cells inside out, "
            f"as around {format_point(centre)}; {_ADVICE}"
        )
    return Mesh(points, mesh.maps.take()[0], groups=mesh.groups, fit=fit)


def _on_shape(fit: Callable[[Mesh], ArrayLike], mesh: Mesh) -> Floats:
    points = as_floats(fit(mesh), "the points that the mesh's fit returns")
    if points.shape != mesh.points.shape:
        raise InputError(
            f"the mesh's fit must return points of shape {mesh.points.shape}, not {points.shape}"
        )
    return points
