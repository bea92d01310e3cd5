"""The unit vectors along which a support or a bound acts, at each node of a group.

On a smooth wall, node i takes the direction of the integral of phi_i n (Engelman, Sani and Gresho,
Int. J. Numer. Methods Fluids 2, 1982). With it nothing flows through the wall, and a uniform
pressure drives nothing along it. Where facets meet at an edge or a corner, a node has one normal
for each wall.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..arrays.dense import Floats, Indices
from ..components.registry import name_of
from ..errors import InputError, format_point, located, unknown
from ..forms.block import Block
from ..forms.quadrature_rule import Rule
from ..forms.sampling import Coefficient, shape_of_data, takes_time
from ..interpolation.sites import has_functionals, sites
from ..meshes.face_regions import group_region
from ..meshes.mesh import Group
from ..meshes.pieces import Pieces, Placement, shape_of
from ..meshes.product_rules import rule_for_measures
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace
from ..spaces.tables import cell_table
from ..spaces.transformed_space import TransformedSpace

SMOOTH = np.radians(31)
"""Facets that meet at less are one wall, as the sides of a circle of twelve."""
_NAMES = ("normal", "tangential")


@dataclass(frozen=True, eq=False)
class Directions:
    """Unit `vectors` (r, n), each at one of the nodes that `nodes_on` lists: at its `positions`."""

    positions: Indices
    vectors: Floats

    def rows(self) -> csr_array:
        """Each takes its direction's share of the unknowns of those nodes."""
        count, dim = self.vectors.shape
        columns = self.positions[:, None] * dim + np.arange(dim)
        values = np.where(np.abs(self.vectors) > 1e-12, self.vectors, 0)
        shape = (count, (self.positions.max() + 1) * dim)
        rows = csr_array((values.ravel(), columns.ravel(), dim * np.arange(count + 1)), shape)
        rows.eliminate_zeros()
        return rows


def is_direction(component: object) -> bool:
    return isinstance(component, str | list | tuple | np.ndarray) or callable(component)


def directions_on(space: ElementSpace, group: Group, component: str | Coefficient) -> Directions:
    """For "normal", "tangential", or a vector that may be a function of x."""
    if isinstance(component, str) and component not in _NAMES:
        raise unknown("component called", component, _NAMES, "It is a number, a direction, or")
    if not (
        isinstance(space, MeshSpace)
        and has_functionals(space)
        and not isinstance(space, TransformedSpace)
        and space.shape == (space.copies,) == (space.mesh.ambient_dim,)
    ):
        part = getattr(space, "continuous_part", None)
        advice = f"; its unknowns are the {part} part, so leave out component" * (part in _NAMES)
        raise InputError(
            "a direction needs a field with one component for each coordinate, such as a vector "
            f'in "lagrange"; this one, in "{name_of(space)}", has no such unknowns{advice}'
        )
    space.mesh.team.refuse("supports and bounds along a direction")
    cells, local = space.nodes_on(group)
    if not len(cells):
        raise InputError("the space has no unknowns there")
    if not isinstance(component, str):
        return _given(space, cells, local, component)
    nodes, normals = _normals(space, group)
    positions = np.searchsorted(space.cell_nodes[cells, local], nodes)
    if component == "normal":
        return Directions(positions, normals)
    if (dim := normals.shape[1]) == 1:
        raise InputError("in 1D there is no tangential direction")
    if dim == 2:
        return Directions(positions, normals @ [[0.0, 1.0], [-1.0, 0.0]])
    tangents = np.linalg.qr(normals[:, :, None], mode="complete")[0][:, :, 1:]
    return Directions(positions.repeat(dim - 1), tangents.swapaxes(1, 2).reshape(-1, dim))


def _given(space: MeshSpace, cells: Indices, local: Indices, direction: Coefficient) -> Directions:
    with located("component"):
        if takes_time(direction):
            raise InputError("a direction cannot change with the time or with a swept parameter")
        if shape_of_data(direction, space.mesh) != space.shape:
            raise InputError(f"a direction has {space.copies} entries")
        where = sites(space, cells, local)
        vectors = where.read(direction, space.shape).reshape(len(cells), -1)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        if np.iscomplexobj(vectors) or not lengths.all():
            point = format_point(where.points()[lengths.argmin()])
            raise InputError(
                f"a direction must be real and other than zero, unlike that at {point}"
            )
    return Directions(np.arange(len(cells)), vectors / lengths)


def _normals(space: MeshSpace, group: Group) -> tuple[Indices, Floats]:
    """Nodes and their outward normals. A node is listed once for each wall that it is on."""
    from scipy.sparse.csgraph import connected_components

    mesh = space.mesh
    region = group_region(mesh, group) if group.dim == mesh.dim - 1 else ()
    if not region or any(pieces.inner for pieces in region):
        raise InputError(
            "a normal needs a group of facets on the boundary; elsewhere, give the direction itself"
        )
    each = zip(*(_on_facets(space, pieces) for pieces in region), strict=True)
    nodes, own, moments, sizes = map(np.concatenate, each)
    count = len(nodes)
    incidence = csr_array((np.ones(count), (np.arange(count), nodes)))
    first, second = coo_array(incidence @ incidence.T).coords
    smooth = (own[first] * own[second]).sum(axis=1) > np.cos(SMOOTH)
    graph = coo_array((np.ones(smooth.sum()), (first[smooth], second[smooth])), (count, count))
    walls = connected_components(graph, directed=False)[1]
    summed = csr_array((np.ones(count), (walls, np.arange(count))))
    # The function of a vertex of a quadratic triangle has no integral, and so gives no direction.
    # Then the facets' own normals serve, which are the same on flat ones.
    moments, means = summed @ moments, summed @ (sizes[:, None] * own)
    integrals = ((moments * means).sum(axis=1) / (means**2).sum(axis=1))[:, None]
    normals = np.sign(integrals) * moments if np.abs(integrals).min() > 0.2 else means
    listed = np.empty(len(normals), int)
    listed[walls] = nodes
    return listed, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _on_facets(space: MeshSpace, facets: Pieces) -> tuple[Indices, Floats, Floats, Floats]:
    """For each node of each facet: its number, the normal there, int phi n, and a share of area."""
    placed = facets.leader
    shape = shape_of(placed.mesh, placed.cells)
    vertices = set(np.flatnonzero(shape.levels(shape.vertices.T)[facets.opposite] == 0))
    element = space.on_shape(shape)
    local = [i for i, on in enumerate(element.attachments) if set(on) <= vertices]
    degree = space.degree + placed.mesh.dim * placed.mesh.maps.degree
    block = Block(facets, Rule(*rule_for_measures(facets.cell_shape, degree)))
    values = cell_table(space, placed.cells, block.reference(placed), 0)[0][0, 0, local]
    moments = np.einsum("bqm,nqm->bmn", values * block.weights, block.normal + 0 * block.weights)
    points, weights = element.functionals()
    normals = np.empty_like(moments)
    for row, node in enumerate(local):
        point = points[:, node] if weights is None else shape.vertices[list(vertices)].mean(axis=0)
        at_node = Placement(placed.mesh, placed.cells, point[None, :, None])
        there = Pieces((at_node,), opposite=facets.opposite)
        normals[row] = Block(there, Rule(np.zeros((1, 0)), np.ones(1))).normal[:, 0].T
    nodes, dim = space.cell_nodes[placed.cells][:, local].T.ravel(), normals.shape[2]
    shares = np.tile(block.weights.sum(axis=0) / len(local), len(local))
    return nodes, normals.reshape(-1, dim), moments.reshape(-1, dim), shares
