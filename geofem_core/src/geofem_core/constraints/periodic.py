"""Periodic conditions between two groups of boundary facets: u(R x + shift) = exp(i phase) R u(x).

Each unknown on one group is its own degree of freedom, applied to the field on the other.
Where the two are meshed alike that is one other unknown; elsewhere it interpolates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ..arrays.dense import Floats, Indices
from ..arrays.sparse import stacked
from ..errors import InputError, format_point
from ..fields.evaluation import in_cells
from ..forms.block import Block
from ..forms.quadrature_rule import Rule
from ..integrals.regions import named_group
from ..interpolation.sites import sites, with_functionals
from ..meshes import geometry, topology
from ..meshes.bisection import bisect
from ..meshes.inheritance import face_mesh
from ..meshes.mesh import Group, GroupNames, Mesh
from ..meshes.pieces import Placement, cell_region
from ..meshes.product_rules import rule_for_measures
from ..meshes.seams import Seam, joined_facets
from ..search.locate import locate
from ..spaces.basis_list import Space
from ..spaces.element_space import ElementSpace
from ..spaces.layout import nodes_of
from .elimination import eliminated
from .turning import check_sense, phase_factor, rotation, turn_of_values

_MOST_UNEVEN = 3
_MISFIT = 1e-5  # Of a cell. Mesh files often hold fewer digits than the coordinates had.


@dataclass(frozen=True, eq=False)
class Tie:
    """The unknowns `dofs` of `space` are to equal `weights @ coefficients`."""

    space: ElementSpace
    dofs: Indices
    weights: csr_array
    _turns: bool = False  # It mixes the components of a vector.
    _seam: Seam | None = None


def periodic(
    space: Space,
    first: GroupNames,
    second: GroupNames,
    *,
    angle: float = 0.0,
    axis: Sequence[float] | None = None,
    phase: float = 0.0,
) -> Tie:
    """Make a field the same on two groups of facets, of which one is a moved copy of the other.

    They need not be meshed alike: the one with more facets interpolates the values on the other.
    For a discontinuous field they must be, and they become interior facets in its terms.

    Args:
        angle: For a sector: the turn from `first` to `second` in radians, anticlockwise about the
            `axis`. A vector or a matrix with a component for each coordinate turns with it.
        axis: In 3D, that axis's direction; by default z. Where it lies follows from the groups.
        phase: For Bloch waves: the field on `second` is exp(i phase) times that on `first`.
    """
    space = with_functionals(space, "a periodic condition")
    mesh = space.mesh
    mesh.team.refuse("periodic conditions")
    source, target = (named_group(mesh, names) for names in (first, second))
    if not source.dim == target.dim == mesh.dim - 1:
        raise InputError("a periodic condition joins groups of facets")
    turn, factor = rotation(mesh.ambient_dim, angle, axis), phase_factor(phase)
    if angle:
        check_sense(mesh, source, target, turn)
    if len(source) > len(target):
        source, target, first, second = target, source, second, first
        turn, factor = turn.T, 1 / factor
    cells, local = space.nodes_on(target)
    near, far = _Side(mesh, source), _Side(mesh, target)
    start, size, other_size = near.centre, near.measures.sum(), far.measures.sum()
    where, shift = sites(space, cells, local), far.centre - start

    def back(points: Floats) -> Floats:
        return (points - far.centre) @ turn + start if angle else points - shift

    points = where.points() if len(cells) else far.centres
    placed, misfits = near.placed(back(points))
    if abs(size - other_size) > _MISFIT * size or misfits.max() > _MISFIT:
        moved = "turned back" if angle else f"less {format_point(shift)}"
        raise InputError(
            f"{second!r} is no {'turned' if angle else 'shifted'} copy of {first!r}: their "
            f"measures are {other_size:.6g} and {size:.6g}, and the point "
            f"{format_point(points[misfits.argmax()])} {moved} misses {first!r} by "
            f"{misfits.max():.2g} of a cell" + "; for a sector, give the angle" * (not angle)
        )
    thinnest = geometry.heights(placed.parent_vertices()).min()
    if np.linalg.norm(shift) <= _MISFIT * thinnest + 4e-15 * np.abs(start).max():
        raise InputError(f"{first!r} and {second!r} lie on each other")
    if not len(cells):
        if angle or phase:
            raise InputError(
                "a discontinuous field can be periodic, but with no angle and no phase"
            )
        seam = Seam(space, *joined_facets(mesh, source, target, shift))
        return Tie(space, np.zeros(0, int), csr_array((0, space.size)), _seam=seam)
    if len(coarse := _coarser_images(near, far, _MOST_UNEVEN**source.dim, turn)):
        centre = mesh.points[coarse[0]].mean(axis=0)
        raise InputError(
            f"around {format_point(centre)} the facets of {second!r} are over {_MOST_UNEVEN} times "
            f"as large as those of {first!r}, and elsewhere they are not, so neither can "
            "interpolate the other; mesh them more alike, or tell adapt of them with periodic="
        )
    weights = in_cells(space, placed, order=where.order)
    if turns := bool(angle) and (of_values := turn_of_values(space, turn)) is not None:
        weights = csr_array(kron(eye_array(len(points)), of_values) @ weights)
    weights = weights if where.weights is None else csr_array(where.weights @ weights)
    # Where the meshes match but for their digits, the tie is made exact.
    nearest = _nearest_among(weights.data, of_values if turns else None)
    misses = np.maximum.reduceat(np.abs(weights.data - nearest), weights.indptr[:-1])
    matches = np.repeat(misses < 10 * _MISFIT, np.diff(weights.indptr))
    weights.data = np.where(matches | (np.abs(weights.data) < 1e-12), nearest, weights.data)
    weights.eliminate_zeros()
    dofs = space.dofs_of(space.cell_nodes[cells, local]).ravel()
    return _without_loops(Tie(space, dofs, csr_array(factor * weights), turns))


def _nearest_among(weights: Floats, turn: Floats | None) -> Floats:
    """For each weight the nearest whole number, or entry of the matrix that turns the values."""
    choices = [
        np.rint(weights),
        *(np.full_like(weights, w) for w in np.ravel(turn if turn is not None else [])),
    ]
    return np.take_along_axis(np.array(choices), np.abs(weights - choices).argmin(axis=0)[None], 0)[
        0
    ]


def _without_loops(tie: Tie) -> Tie:
    """A node on the axis of a sector is its own image, so its tie is an equation to be solved."""
    rows = tie.weights
    on_itself = rows[:, tie.dofs].tocoo()
    nodes = nodes_of(tie.space, tie.dofs)[0]
    loops = np.isin(nodes, nodes[on_itself.row[nodes[on_itself.row] == nodes[on_itself.col]]])
    if not loops.any():
        return tie
    equations = csr_array(eye_array(tie.space.size, format="csr")[tie.dofs] - rows)[loops]
    equations.data[np.abs(equations.data) < 10 * _MISFIT] = 0
    on_axis = eliminated(equations)
    dofs = np.concatenate([tie.dofs[~loops], on_axis.pivots])
    return replace(tie, dofs=dofs, weights=stacked([rows[~loops], -on_axis.rest]))


def evened(mesh: Mesh, pairs: Sequence[Sequence[GroupNames]]) -> Mesh:
    """The mesh, bisected until each periodic side is as fine as its image."""
    while True:
        sides = [[_Side(mesh, named_group(mesh, names)) for names in pair] for pair in pairs]
        coarse = [_coarser_images(a, b, 1.5) for pair in sides for a, b in (pair, pair[::-1])]
        if not sum(map(len, coarse)):
            return mesh
        mesh = bisect(mesh, topology.faces_among(mesh.cells, np.concatenate(coarse))[0])


class _Side:
    """A group of facets: the `members`, `measures` and `centres` of those, and its own `centre`."""

    def __init__(self, mesh: Mesh, group: Group) -> None:
        self._mesh, self.members = mesh, group.members
        if group.dim:
            self._facets, self._placed, order = face_mesh(mesh, group)
            self.members, self.measures = group.members[order], self._facets.cell_measures
            origin = mesh.points[self.members[0, 0]]
            offsets = _centroids(self._facets, origin)
        else:
            cells = topology.parents_of(mesh.cells, group.members)
            ends = (mesh.cells[cells, 1] == group.members[:, 0]).astype(float)
            self._placed, self.measures = (
                Placement(mesh, cells, ends[None, None]),
                np.ones(len(ends)),
            )
            origin, offsets = np.zeros(mesh.ambient_dim), mesh.points[group.members[:, 0]]
        self.centres = origin + offsets
        self.centre = origin + self.measures @ offsets / self.measures.sum()

    def nearest(self, points: Floats) -> Placement:
        """The facet nearest to each point, and where in that the point's foot is."""
        if self._mesh.dim > 1:
            return locate(self._facets, points, extrapolate=True)
        facets = np.linalg.norm(points[:, None] - self.centres, axis=2).argmin(axis=1)
        return Placement(self._mesh, facets, np.zeros((1, 0, len(points))))

    def placed(self, points: Floats) -> tuple[Placement, Floats]:
        """The points moved onto the group, and how far each was moved, as a share of its cell."""
        found, maps = self.nearest(points), self._mesh.maps
        inside = found.corners.copy()
        for shape, own in found.mesh.maps.by_shape(found.cells) if inside.size else ():
            # Drawn toward the centre, until it is within the facet.
            centre = shape.vertices.mean(axis=0)[:, None]
            beyond = (1 - shape.levels(inside[0][:, own]) / shape.levels(centre)).max(axis=0)
            inside[0][:, own] = centre + (inside[0][:, own] - centre) / np.maximum(beyond, 1)
        placed, clamped = (self._placed.within(found.cells, x) for x in (found.corners, inside))
        gaps = maps.positions(placed.cells, clamped.corners[0, :, None])[:, 0] - points.T
        return placed, np.linalg.norm(gaps, axis=0) / maps.longest_edges(placed.cells)


def _centroids(mesh: Mesh, origin: Floats) -> Floats:
    """Those of the cells, less `origin`. Shape (cells, n)."""
    centroids = np.empty((len(mesh.cells), mesh.ambient_dim))
    for pieces in cell_region(mesh):
        degree = 1 if pieces.leader.affine else 4 * mesh.maps.degree + 4
        block = Block(pieces, Rule(*rule_for_measures(pieces.cell_shape, degree)))
        moments = ((block.x - origin[:, None, None]) * block.weights).sum(axis=1)
        centroids[pieces.leader.cells] = (moments / block.weights.sum(axis=0)).T
    return centroids


def _coarser_images(side: _Side, other: _Side, ratio: float, turn: Floats | None = None) -> Indices:
    """The facets of `other` whose measure is over `ratio` times that of some facet opposite."""
    offsets = side.centres - side.centre
    images = other.nearest(other.centre + (offsets if turn is None else offsets @ turn.T)).cells
    return other.members[np.unique(images[other.measures[images] > ratio * side.measures])]
