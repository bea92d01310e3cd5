"""Periodic conditions: u(x + shift) = u(x) between two groups of boundary facets.

Each unknown on one group is its own degree of freedom, applied to the field on the other.
Where the two are meshed alike that is one other unknown; elsewhere it interpolates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Indices
from ..errors import InputError, format_point
from ..fields.evaluation import in_cells
from ..integrals.regions import named_group
from ..interpolation.interpolate import mesh_space, sites
from ..meshes import geometry, topology
from ..meshes.bisection import bisect
from ..meshes.mesh import Group, GroupNames, Mesh
from ..meshes.pieces import Placement
from ..search.locate import locate
from ..spaces.basis_list import Space
from ..spaces.element_space import ElementSpace

_MOST_UNEVEN = 3
_MISFIT = 1e-5  # Of a cell. Mesh files often hold fewer digits than the coordinates had.


@dataclass(frozen=True, eq=False)
class Tie:
    """The unknowns `dofs` of `space` are to equal `weights @ coefficients`."""

    space: ElementSpace
    dofs: Indices
    weights: csr_array


def periodic(space: Space, first: GroupNames, second: GroupNames) -> Tie:
    """Make a field the same on two groups of facets, of which one is a shifted copy of the other.

    They need not be meshed alike: the one with more facets interpolates the values on the other.
    """
    space = mesh_space(space, "a periodic condition")
    mesh = space.mesh
    mesh.team.refuse("periodic conditions")
    source, target = (named_group(mesh, names) for names in (first, second))
    if not source.dim == target.dim == mesh.dim - 1:
        raise InputError("a periodic condition joins groups of facets")
    if len(source) > len(target):
        source, target, first, second = target, source, second, first
    cells, local = space.nodes_on(target)
    if not len(cells):
        raise InputError(
            "a discontinuous space has no unknowns on facets, so it cannot be periodic"
        )
    (start, size), (end, other_size) = _centre(mesh, source), _centre(mesh, target)
    where, shift = sites(space, cells, local), end - start
    placed, misfits = _placed(mesh, source, where.points() - shift)
    if abs(size - other_size) > _MISFIT * size or misfits.max() > _MISFIT:
        raise InputError(
            f"{second!r} is no shifted copy of {first!r}: their measures are {other_size:.6g} and "
            f"{size:.6g}, and the point {format_point(where.points()[misfits.argmax()])} less "
            f"{format_point(shift)} misses {first!r} by {misfits.max():.2g} of a cell"
        )
    thinnest = geometry.heights(placed.parent_vertices()).min()
    if np.linalg.norm(shift) <= _MISFIT * thinnest + 4e-15 * np.abs(start).max():
        raise InputError(f"{first!r} and {second!r} lie on each other")
    if len(coarse := _coarser_images(mesh, source, target, _MOST_UNEVEN**source.dim)):
        centre = mesh.points[coarse[0]].mean(axis=0)
        raise InputError(
            f"around {format_point(centre)} the facets of {second!r} are over {_MOST_UNEVEN} times "
            f"as large as those of {first!r}, and elsewhere they are not, so neither can "
            "interpolate the other; mesh them more alike, or tell adapt of them with periodic="
        )
    weights = in_cells(space, placed)
    weights = weights if where.weights is None else csr_array(where.weights @ weights)
    # Where the meshes match but for their digits, the tie is made exact.
    nearest = np.rint(weights.data)
    misses = np.maximum.reduceat(np.abs(weights.data - nearest), weights.indptr[:-1])
    matches = np.repeat(misses < 10 * _MISFIT, np.diff(weights.indptr))
    weights.data = np.where(matches | (np.abs(weights.data) < 1e-12), nearest, weights.data)
    weights.eliminate_zeros()
    return Tie(space, space.dofs_of(space.cell_nodes[cells, local]).ravel(), weights)


def evened(mesh: Mesh, pairs: Sequence[Sequence[GroupNames]]) -> Mesh:
    """The mesh, bisected until each periodic side is as fine as its image."""
    while True:
        sides = [[named_group(mesh, names) for names in pair] for pair in pairs]
        coarse = [_coarser_images(mesh, a, b, 1.5) for pair in sides for a, b in (pair, pair[::-1])]
        if not sum(map(len, coarse)):
            return mesh
        mesh = bisect(mesh, topology.faces_among(mesh.cells, np.concatenate(coarse))[0])


def _coarser_images(mesh: Mesh, group: Group, other: Group, ratio: float) -> Indices:
    """The facets of `other` whose measure is over `ratio` times that of some facet opposite."""
    own, theirs = (geometry.vertices_of(mesh.points, g.members) for g in (group, other))
    shift = _centre(mesh, other)[0] - _centre(mesh, group)[0]
    images = _nearest_facets(mesh, other, own.mean(axis=0).T + shift)
    larger = geometry.measures(theirs)[images] > ratio * geometry.measures(own)
    return other.members[np.unique(images[larger])]


def _nearest_facets(mesh: Mesh, group: Group, points: Floats) -> Indices:
    if group.dim:
        return locate(Mesh(mesh.points, group.members), points, extrapolate=True).cells
    gaps = points[:, None] - mesh.points[group.members[:, 0]]
    return np.asarray(np.linalg.norm(gaps, axis=2).argmin(axis=1))


def _centre(mesh: Mesh, group: Group) -> tuple[Floats, float]:
    vertices = geometry.vertices_of(mesh.points, group.members)
    measures, origin = geometry.measures(vertices), vertices[0, :, :1]
    size = float(measures.sum())
    return origin[:, 0] + (vertices - origin).mean(axis=0) @ measures / size, size


def _placed(mesh: Mesh, group: Group, points: Floats) -> tuple[Placement, Floats]:
    """The points moved onto the group, and how far each was moved, as a share of its cell."""
    facets = _nearest_facets(mesh, group, points)
    corners = geometry.vertices_of(mesh.points, group.members[facets])
    cells = topology.parents_of(mesh.cells, group.members)[facets]
    vertices = geometry.vertices_of(mesh.points, mesh.cells[cells])
    shares = geometry.barycentric(corners, points.T)[0]
    in_cell = group.members[facets].T[:, None] == mesh.cells[cells].T[1:]
    reference = np.einsum("fm,fdm->dm", shares, in_cell)
    misfits = geometry.distances(corners, points.T) / geometry.diameters(vertices)
    return Placement(mesh, cells, reference[None]), misfits
