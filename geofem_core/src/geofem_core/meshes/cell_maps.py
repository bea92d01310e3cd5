"""Each cell as the image of its reference shape under a map,

    x(xi) = sum_v x_v phi_v(xi) + sum_j b_j psi_j(xi).

The functions phi of degree 1 carry the vertices, and give the straight cell. The Lagrange functions
psi of the mesh's degree carry the *bends* b, which only curved cells have. The map is affine on a
straight simplex and on a parallelepiped, and such cells take the quick path everywhere.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays.dense import Floats, Indices, Product
from ..errors import InputError
from ..runtime.threads import in_blocks
from . import geometry, topology
from .shape_functions import corner_weights, lagrange_table, to_bezier
from .shapes import CellShape, simplices_within

_ROUND_OFF = 2e-15  # Of a coordinate.


@dataclass(frozen=True, eq=False)
class Bends:
    """How far the nodes of the curved cells lie from their places in the straight cells.

    Neighbours must agree on the nodes that they share, and a vertex has no offset.

    Attributes:
        degree: That of the maps. A cell's nodes are `shape.lattice(degree) / degree`.
        cells: The curved cells, ascending.
        offsets: Shape (len(cells), nodes, n). A shape with fewer nodes than others ends in zeros.
    """

    degree: int
    cells: Indices
    offsets: Floats


class CellMaps:
    """The maps of a mesh's cells. Reference points have the shape (dim, q, m), or (dim, q, 1).

    Attributes:
        blocks: For each shape, the slice of the cells that have it.
        bends: None if the mesh's degree is 1.
        gentle: Whether it is known that no cell's Jacobian varies much.
    """

    def __init__(
        self,
        points: Floats,
        cells: Indices,
        blocks: Mapping[CellShape, slice],
        bends: Bends | None = None,
    ) -> None:
        self._points, self._cells, self.blocks, self.bends = points, cells, dict(blocks), bends
        self.gentle = False

    @property
    def degree(self) -> int:
        """That of the maps; 1 if all edges are straight."""
        return 1 if self.bends is None else self.bends.degree

    @cached_property
    def simplicial(self) -> bool:
        """Whether all cells are simplices, straight or curved."""
        return all(shape.is_simplex for shape in self.blocks)

    @cached_property
    def frames(self) -> Indices:
        """Shape (cells, dim + 1): the vertices at the reference origin and unit vectors."""
        if self.simplicial:
            return self._cells
        own = [self._cells[block, shape.frame] for shape, block in self.blocks.items()]
        return np.ascontiguousarray(np.concatenate(own))

    def are_affine(self, cells: Indices | None = None) -> bool:
        """Whether the frames of these cells, or of all, give their maps."""
        return self._all_affine or (cells is not None and bool(self.affine.take(cells).all()))

    def _distrust_boxes(self) -> None:
        """Take no cell but a simplex for affine, so the rules stay the same as vertices move."""
        for shape, block in self.blocks.items():
            self.affine[block] &= shape.is_simplex
        self._all_affine = bool(self.affine.all())

    @cached_property
    def affine(self) -> Indices:
        """A mask of the cells whose maps are affine."""
        mask = np.ones(len(self._cells), bool)

        def compare(shape: CellShape, cells: Indices, own: Indices, some: slice) -> None:
            corners = self._points.take(cells[some].T, axis=0)
            edges = corners[shape.frame[1:]] - corners[0]
            noise = _ROUND_OFF * (np.abs(corners[0]) + np.abs(edges).sum(axis=0)).sum(axis=1)
            for vertex in set(range(len(shape.vertices))) - set(shape.frame):
                implied = edges[shape.vertices[vertex] > 0].sum(axis=0)
                own[some] &= (
                    np.einsum("mn->m", np.abs(corners[vertex] - corners[0] - implied)) <= noise
                )

        for shape, block in self.blocks.items():
            if not shape.is_simplex:
                in_blocks(
                    partial(compare, shape, self._cells[block], mask[block]), len(mask[block])
                )
        if self.bends is not None:
            mask[self.bends.cells] = False
        return mask

    def degree_on(self, cells: Indices) -> int:
        """The mesh's degree if one of these cells is curved, and otherwise 1."""
        return self.degree if self.bends and (self._slots.take(cells) >= 0).any() else 1

    def by_shape(self, cells: Indices) -> Iterator[tuple[CellShape, Indices | slice]]:
        """Each shape among some cells, with the positions in `cells` that have it."""
        if len(self.blocks) == 1 or not len(cells):
            yield next(iter(self.blocks)), slice(None)
            return
        cells = np.maximum(cells, 0)  # Point location has -1 for no cell.
        for shape, block in self.blocks.items():
            own = np.flatnonzero((block.start <= cells) & (cells < block.stop))
            if len(own):
                yield shape, slice(None) if len(own) == len(cells) else own

    def positions(self, cells: Indices, reference: Floats, product: Product = np.matmul) -> Floats:
        """Shape (n, q, m)."""
        origins = self._points[self._cells[cells, 0]].T[:, None]
        return origins + self._derivatives(cells, reference, slice(1), product)[:, 0]

    def jacobians(self, cells: Indices, reference: Floats, product: Product = np.matmul) -> Floats:
        """Shape (n, dim, q, m)."""
        return self._derivatives(cells, reference, slice(1, None), product)

    def longest_edges(self, cells: Indices) -> Floats:
        """From vertex to vertex. Shape (m,)."""
        squares = np.zeros(len(cells))
        for shape, own in self.by_shape(cells):
            corners = geometry.vertices_of(self._points, self._cells.take(cells[own], axis=0))
            for first, second in (edge.vertices for edge in shape.faces(1)):
                lengths = ((corners[first] - corners[second]) ** 2).sum(axis=0)
                squares[own] = np.maximum(squares[own], lengths)
        return np.sqrt(squares)

    def hulls(self, cells: Indices | None = None, margins: Floats | None = None) -> Floats:
        """Shape (m, k, n): sets of points whose convex hulls hold these cells, or all.

        A curved cell may bulge past its nodes, so it gets the box around its Bezier points, and
        that box is widened by the cell's entry in `margins`.
        """
        cells = np.arange(len(self._cells)) if cells is None else cells
        rows, axes = self._cells.take(cells, axis=0), self._points.shape[1]
        if self.degree_on(cells) == 1:
            return self._points.take(rows, axis=0)
        hulls = self._points.take(topology.widened(rows, 2**axes), axis=0)
        curved = np.flatnonzero(self._slots.take(cells) >= 0)
        corners = topology.widened(np.indices((2,) * axes).reshape(axes, -1), hulls.shape[1]).T
        for shape, own in self.by_shape(cells[curved]):
            chosen = curved[own]
            bezier = to_bezier(shape, self.degree) @ self.nodes(shape, cells[chosen])[1]
            margin = 0.0 if margins is None else margins[chosen]
            ends = np.array([bezier.min(axis=1) - margin, bezier.max(axis=1) + margin])
            hulls[chosen] = hulls[chosen, :1] + ends[corners, np.arange(axes)].transpose(2, 0, 1)
        return hulls

    def bulges(self, cells: Indices) -> Floats:
        """Shape (m,): the longest offset in each cell."""
        return self._bulges.take(self._slots.take(cells)) if self.bends else np.zeros(len(cells))

    def take(self, cells: Indices | None = None) -> tuple[dict[str, Indices], Bends | None]:
        """The arguments `cells` and `bends` for a Mesh of some ascending cells, or of all."""
        cells = np.arange(len(self._cells)) if cells is None else cells
        shapes = dict(self.by_shape(cells))
        rows = {s.name: self._cells[cells[own], : len(s.vertices)] for s, own in shapes.items()}
        if self.bends is None:
            return rows, None
        slots, width = self._slots[cells], max(shape.node_count(self.degree) for shape in shapes)
        offsets = self.bends.offsets[slots[slots >= 0], :width]
        return rows, Bends(self.degree, np.flatnonzero(slots >= 0), offsets)

    def simplices(self, cells: Indices | None = None) -> tuple[Indices, Floats, Indices]:
        """Some ascending cells, or all, cut into simplices so that neighbours agree.

        Returns the vertex numbers (s, dim + 1), the reference coordinates (s, dim + 1, dim) of
        those, and the cell of each simplex.
        """
        cells, parts = np.arange(len(self._cells)) if cells is None else cells, []
        for shape, own in self.by_shape(cells):
            corners = self._cells[cells[own], : len(shape.vertices)]
            local, owners = simplices_within(shape, corners)
            rows = corners[owners[:, None], local]
            parts.append((rows, shape.vertices[local], cells[own][owners]))
        rows, reference, owners = map(np.concatenate, zip(*parts, strict=True))
        return rows, reference, owners

    def offsets(self, cells: Indices, reference: Floats) -> Floats:
        """Shape (n, q, m): how far points (dim, q, m) of curved cells lie off the straight ones."""
        assert self.bends is not None
        result = np.empty((self._points.shape[1], *reference.shape[1:]))
        for shape, own in self.by_shape(cells):
            points = reference[:, :, own]
            table = lagrange_table(shape, self.degree, points.reshape(len(points), -1))[0]
            nodes = self.bends.offsets[self._slots[cells[own]], : len(table)]
            table = table.reshape(len(table), *points.shape[1:])
            result[:, :, own] = np.einsum("bqm,mbn->nqm", table, nodes)
        return result

    def nodes(self, shape: CellShape, cells: Indices) -> tuple[int, Floats]:
        """A degree that does for some cells of one shape, and their nodes (n, nodes, m) of it.

        Each cell's first vertex is subtracted, so that lengths keep their digits far from zero.
        """
        rows = self._cells.take(cells, axis=0)[:, : len(shape.vertices)]
        degree = self.degree_on(cells)
        if degree == 1:
            rows = rows.take(corner_weights(shape, 1).argmax(axis=1), axis=1)
        corners = self._points.take(rows.T, axis=0)
        corners -= corners[0].copy()
        if degree > 1:
            assert self.bends is not None
            slots, straight = self._slots.take(cells), corners
            corners = self.bends.offsets.take(slots, axis=0).swapaxes(0, 1)[
                : shape.node_count(degree)
            ]
            corners = np.multiply(corners, (slots >= 0)[:, None], order="C")
            # Not by BLAS, which would start threads of its own within an operator's.
            for node, vertex in np.argwhere(weights := corner_weights(shape, degree)):
                if vertex:
                    corners[node] += weights[node, vertex] * straight[vertex]
        return degree, np.ascontiguousarray(corners.transpose(2, 0, 1))

    def _derivatives(
        self, cells: Indices, reference: Floats, which: slice, product: Product
    ) -> Floats:
        """Those of x less the first vertex, where number 0 is the value. Shape (n, a, q, m)."""
        dim, count, lanes = reference.shape
        result = np.empty((self._points.shape[1], len(range(1 + dim)[which]), count, len(cells)))
        for shape, own in self.by_shape(cells):
            degree, nodes = self.nodes(shape, cells[own])
            points = reference if lanes == 1 else reference[:, :, own]
            table = lagrange_table(shape, degree, points.reshape(dim, points[0].size))[which]
            if lanes == 1:
                rows = table.swapaxes(1, 2).reshape(-1, table.shape[1])
                found = product(rows, nodes).reshape(*result.shape[:3], nodes.shape[2])
            else:
                table = table.reshape(*table.shape[:2], *points.shape[1:])
                found = np.einsum("abqm,nbm->naqm", table, nodes)
            if isinstance(own, slice):
                return found
            result[..., own] = found
        return result

    @cached_property
    def _all_affine(self) -> bool:
        return (self.simplicial and self.bends is None) or bool(self.affine.all())

    @cached_property
    def _slots(self) -> Indices:
        """Each cell's row in the bends, or -1."""
        assert self.bends is not None
        slots = np.full(len(self._cells), -1, np.int32)
        slots[self.bends.cells] = np.arange(len(self.bends.cells))
        return slots

    @cached_property
    def _bulges(self) -> Floats:
        assert self.bends is not None
        return np.append(np.linalg.norm(self.bends.offsets, axis=2).max(axis=1, initial=0), 0.0)


def simplices_only(maps: CellMaps, what: str) -> InputError:
    """The error for something that does not work on these shapes."""
    shapes = " and ".join(shape.name for shape in maps.blocks if not shape.is_simplex)
    return InputError(
        f"{what} works on simplices only, and this mesh has {shapes} cells; make the mesh with "
        "split = true"
    )
