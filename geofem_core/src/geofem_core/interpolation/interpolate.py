"""Interpolation: applying a space's degrees of freedom to given data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays.dense import Floats, Indices
from ..errors import InputError
from ..fields.evaluation import evaluation_matrix, in_cells
from ..fields.function import Function, ambient_dim, check_outside_options
from ..forms.expression import describe_shape
from ..forms.sampling import Data, sample
from ..meshes.geometry import barycentric_gradients
from ..meshes.mesh import is_plain
from ..meshes.pieces import Placement
from ..meshes.shape_functions import vertex_functions
from ..runtime.threads import in_blocks
from ..search.detector import DetectorChoice
from ..search.locate import as_points, refuse_outside
from ..spaces.basis_list import Space, as_space
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace
from ..spaces.tables import has_value_map, value_maps_at

_BLOCK = 1 << 15


@dataclass(frozen=True, eq=False)
class Sites:
    """The points where some nodes read a function, and how they weigh what they read.

    `weights` takes values, flat in the order (point, component), to the nodes' unknowns. None
    means that each unknown is one of the values. The points are `distinct[:, which]` in
    reference coordinates.
    """

    placed: Placement
    weights: csr_array | None
    distinct: Floats
    which: Indices

    def points(self) -> Floats:
        mesh, local = self.placed.mesh, self.placed.corners[0]
        if not is_plain(mesh):
            return self._mapped_points()
        cells = mesh.cells.take(self.placed.cells, axis=0)
        points = (1 - local.sum(axis=0))[:, None] * mesh.points.take(cells[:, 0], axis=0)
        for vertex, share in enumerate(local, 1):
            points += share[:, None] * mesh.points.take(cells[:, vertex], axis=0)
        return np.asarray(points)

    def _mapped_points(self) -> Floats:
        """A point on a side that is flat, as at x = 0, lies on it exactly."""
        mesh, cells = self.placed.mesh, self.placed.cells
        points = np.empty((len(cells), mesh.ambient_dim))
        for shape, own in mesh.maps.by_shape(cells):
            weights = vertex_functions(shape, self.distinct)
            weights[np.abs(weights) < 1e-14] = 0
            which, corners = self.which[own], mesh.cells.take(cells[own], axis=0).T
            anchors = mesh.points[corners[weights.argmax(axis=0)[which], np.arange(len(which))]]
            points[own] = anchors + sum(
                shares.take(which)[:, None] * (mesh.points.take(vertices, axis=0) - anchors)
                for shares, vertices in zip(weights, corners, strict=False)
            )
        curved = np.flatnonzero(mesh.maps.bulges(cells))
        for some in np.array_split(curved, 1 + len(curved) // 4096) if len(curved) else ():
            points[some] += mesh.maps.offsets(cells[some], self.placed.corners[0][:, None, some])[
                :, 0
            ].T
        return points

    def read(self, source: Data, shape: tuple[int, ...], **outside: Any) -> Floats:
        """The nodes' unknowns for a number, a function of x, or a Function."""
        if not isinstance(source, Function):
            values = sample(source, self.points(), shape)
        elif _on_mesh(_with_shape(source.space, shape), self.placed):
            if not len(self.placed.cells):
                return np.zeros(0, source.coefficients.dtype)
            starts = range(0, len(self.placed.cells), _BLOCK)
            blocks = (slice(start, start + _BLOCK) for start in starts)
            found = [
                source.in_cells(self.placed.cells[b], self.placed.corners[0, :, None, b])
                for b in blocks
            ]
            values = np.concatenate(found, axis=-1)[:, 0].T
        else:
            values = source(self.points(), **outside)
        return values.ravel() if self.weights is None else self.weights @ values.ravel()


def sites(space: MeshSpace, cells: Indices | None = None, local: Indices | None = None) -> Sites:
    """The sites of the nodes given by cell and local number; by default of all nodes, in order."""
    if cells is None or local is None:
        cells, local = _places_of_nodes(space)
    points, weights = space.functionals()
    if len(space.mesh.maps.blocks) > 1:
        points, local = _points_of_all_shapes(space, cells, local)
    if weights is None:
        return Sites(
            Placement(space.mesh, cells, points.take(local, axis=1)[None]), None, points, local
        )
    node, point = np.nonzero(np.abs(weights).sum(axis=1)[local])
    placed = Placement(space.mesh, cells[node], points[None][:, :, point])
    shares = weights[local[node], :, point]
    if (matrices := value_maps_at(space, placed.cells, placed.corners[0])) is not None:
        # The (pseudo-)inverse of a matrix is the barycentric gradients of its columns' simplex.
        columns = np.concatenate([np.zeros_like(matrices[:, :1]), matrices], axis=1).swapaxes(0, 1)
        shares = np.einsum("sr,rcs->sc", shares, barycentric_gradients(columns))
    rows, data = np.broadcast_arrays(space.dofs_of(node)[:, :, None], shares[:, None])
    shape = (len(cells) * space.copies, data.size)
    return Sites(
        placed,
        csr_array((data.ravel(), (rows.ravel(), np.arange(data.size))), shape),
        points,
        point,
    )


def _points_of_all_shapes(
    space: MeshSpace, cells: Indices, local: Indices
) -> tuple[Floats, Indices]:
    """The reference points of the elements side by side, and that of each node among them."""
    points, which = np.zeros((space.mesh.dim, 0)), np.empty(len(cells), int)
    for shape, own in space.mesh.maps.by_shape(cells):
        nodes = space.on_shape(shape).functionals()[0]
        which[own] = points.shape[1] + np.minimum(local[own], nodes.shape[1] - 1)
        points = np.hstack([points, nodes])
    return points, which


def _places_of_nodes(space: MeshSpace) -> tuple[Indices, Indices]:
    """For each node, some cell that has it, and its number there."""
    place = np.empty(space.node_count, np.int64)
    place[space.cell_nodes.ravel()] = np.arange(space.cell_nodes.size)
    return np.divmod(place, len(space.attachments))


def interpolate(
    source: Data,
    space: Space,
    *,
    fill: float | None = None,
    extrapolate: bool = False,
    detector: DetectorChoice | None = None,
) -> Function:
    """The Function in `space` that has the same degrees of freedom as `source`.

    `source` is a number, a function of x, or a Function on any mesh. Where that mesh does not
    reach, `fill` and `extrapolate` act as in calling a Function.
    """
    target = mesh_space(space, "interpolation")
    outside = {"fill": fill, "extrapolate": extrapolate, "detector": detector}
    return Function(target, sites(target).read(source, target.shape, **outside))


def interpolation_operator(
    source: Space,
    target: Space,
    *,
    fill: float | None = None,
    extrapolate: bool = False,
    detector: DetectorChoice | None = None,
) -> csr_array:
    """The matrix that takes coefficients in `source` to those of the interpolant in `target`.

    A matrix is linear, so the only `fill` that it can have is 0.
    """
    target = mesh_space(target, "interpolation")
    source = _with_shape(as_space(source), target.shape)
    check_operator_options(source, fill, extrapolate)
    if isinstance(source, MeshSpace) and source.mesh is target.mesh:
        return _within_one_mesh(source, target)
    where = sites(target)
    points = as_points(where.points(), ambient_dim(source))
    matrix, outside = evaluation_matrix(source, points, detector, extrapolate)
    if fill is None:
        refuse_outside(points, outside, "; give fill=0, or ask to extrapolate")
    return _weighted(where, matrix)


def _within_one_mesh(source: MeshSpace, target: MeshSpace) -> csr_array:
    """Block by block, since most entries turn out to be zero."""
    (cells, local), parts = _places_of_nodes(target), {}
    table, maps = source.tabulate(target.functionals()[0])[:, 0], source.mesh.maps
    alike = len(maps.blocks) == 1 and (maps.are_affine() or not has_value_map(source))

    def work(block: slice) -> None:
        where = sites(target, cells[block], local[block])
        values = table.take(where.which, axis=2) if alike else None
        matrix = in_cells(source, where.placed, values)
        if (
            not maps.simplicial
        ):  # A pyramid's functions vanish at the other nodes to round-off only.
            matrix.data[np.abs(matrix.data) < 1e-13] = 0
        parts[block.start] = _weighted(where, matrix)

    in_blocks(work, len(cells))
    return csr_array(vstack([parts[start] for start in sorted(parts)], format="csr"))


def _weighted(where: Sites, values: csr_array) -> csr_array:
    matrix = values if where.weights is None else csr_array(where.weights @ values)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def check_operator_options(source: ElementSpace, fill: float | None, extrapolate: bool) -> None:
    check_outside_options(source, fill, extrapolate)
    if fill not in (None, 0):
        raise InputError("an operator is linear, so its fill value can only be 0")


def mesh_space(space: Space, purpose: str) -> MeshSpace:
    checked = as_space(space)
    if not isinstance(checked, MeshSpace):
        raise InputError(
            f"{purpose} needs a space on a mesh, as a bare basis has no degrees of freedom"
        )
    return checked


def _on_mesh(space: ElementSpace, placed: Placement) -> bool:
    return isinstance(space, MeshSpace) and space.mesh is placed.mesh


def _with_shape(space: ElementSpace, shape: tuple[int, ...]) -> ElementSpace:
    if space.shape != shape and not math.prod(space.shape) == math.prod(shape) == 1:
        raise InputError(f"expected {describe_shape(shape)}, not {describe_shape(space.shape)}")
    return space
