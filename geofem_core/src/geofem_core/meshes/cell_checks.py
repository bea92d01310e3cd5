"""The cells and bends that a mesh is given: their checks, their order, and their measures."""

from collections.abc import Mapping
from contextlib import nullcontext

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, as_floats, as_indices
from ..errors import InputError, format_point
from ..runtime.threads import in_blocks, in_threads, quiet_blas, thread_count
from . import geometry, topology
from .cell_maps import Bends, CellMaps
from .product_rules import rule_for_measures
from .shape_functions import corner_weights, vertex_nodes
from .shapes import CellShape, cell_shape, simplex_shape

# A map may be singular at a vertex, as at the tip of a crack, and files keep few digits.
_FOLD = 1e-3
_GAP = 1e-5  # Of a cell's size.
_GENTLE = 0.7  # Of the largest determinant in a cell.
_POINTS_AT_ONCE = 1 << 16


class BadCellError(InputError):
    """A cell cannot be used. A reader can restate this with the file's own number for it."""

    def __init__(self, cell: int, reason: str) -> None:
        super().__init__(f"cell {cell} {reason}")
        self.cell, self.reason = cell, reason


def checked_cells(
    points: Floats, given: ArrayLike | Mapping[str, ArrayLike], bends: Bends | None
) -> tuple[Indices, CellMaps]:
    """The cells in one array, with the vertices of simplices sorted, and their maps."""
    rows = _rows_by_shape(points, given)
    ends = np.cumsum([len(own) for own in rows.values()]).tolist()
    blocks = {s: slice(end - len(rows[s]), end) for s, end in zip(rows, ends, strict=True)}
    if bends is not None:
        bends = _checked_bends(bends, points, blocks)
    for shape, own in rows.items():
        if shape.is_simplex:
            if bends is not None:
                _sort_nodes(bends, shape, blocks[shape], own)
            own.sort(axis=1)
    width = max(own.shape[1] for own in rows.values())
    parts = [topology.widened(own, width) for own in rows.values()]
    cells = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return cells, CellMaps(points, cells, blocks, bends)


def checked_measures(points: Floats, cells: Indices, maps: CellMaps) -> Floats:
    """Those of all cells, once none is flat, turned inside out, or given twice."""
    measures = _frame_measures(points, maps.frames)
    for shape, block in maps.blocks.items():
        if not shape.is_simplex:
            measures[block] *= shape.measure / simplex_shape(shape.dim).measure
    if not maps.are_affine():
        shares = np.ones(len(cells))
        for shape, own in maps.by_shape(others := np.flatnonzero(~maps.affine)):
            measures[others[own]], shares[others[own]] = _mapped_measures(maps, shape, others[own])
        maps.gentle = bool(shares.min() > _GENTLE)
    sets = cells if maps.simplicial else topology.as_sets(cells, cells.shape[1])
    for shape, block in maps.blocks.items() if not maps.simplicial else ():
        last = len(shape.vertices) - 1
        measures[block][sets[block, last] == sets[block, last - 1]] = 0
    for cell in np.flatnonzero(measures <= 0)[:1]:
        shape = next(maps.by_shape(np.array([cell])))[0]
        corners = ", ".join(map(format_point, points[cells[cell, : len(shape.vertices)]]))
        fault = "is turned inside out" if measures[cell] else "is degenerate"
        raise BadCellError(int(cell), f"{fault}: its vertices are {corners}")
    first = topology.find_rows(sets, sets)
    for cell in np.flatnonzero(first != np.arange(len(first)))[:1]:
        raise BadCellError(int(cell), "has the same vertices as an earlier cell")
    _refuse_gaps(points, cells, maps)
    return measures


def measuring_degree(shape: CellShape, degree: int, exact: bool) -> int:
    """That of the Jacobian's determinant. On a surface it is under a root, and needs more."""
    return shape.dim * (degree - 1) + (len(shape.factors) > 1) * (shape.dim - 1) + 12 * (not exact)


def _rows_by_shape(
    points: Floats, given: ArrayLike | Mapping[str, ArrayLike]
) -> dict[CellShape, Indices]:
    axes = points.shape[1]
    if not isinstance(given, Mapping):
        cells = as_indices(given, len(points), "cells")
        if cells.ndim != 2 or not cells.size or not 2 <= cells.shape[1] <= axes + 1:
            raise InputError(
                f"cells must have one simplex per row, of 2 to {axes + 1} vertices for points of "
                f"shape {points.shape}, not shape {cells.shape}; give other cells by the name of "
                'their shape, as in {"hexahedron": rows}'
            )
        return {simplex_shape(cells.shape[1] - 1): cells}
    rows: dict[CellShape, Indices] = {}
    for name, own in given.items():
        shape, cells = cell_shape(str(name)), as_indices(own, len(points), f"cells[{name!r}]")
        if not 1 <= shape.dim <= axes:
            raise InputError(f"a {name} cannot be a cell between points of shape {points.shape}")
        if shape in rows:
            raise InputError(f"the shape {shape.name} is given twice")
        if cells.size and cells.shape[1:] != (len(shape.vertices),):
            raise InputError(
                f"cells[{name!r}] must have rows of {len(shape.vertices)} vertices, not shape "
                f"{cells.shape}"
            )
        if cells.size:
            rows[shape] = cells
    if len({shape.dim for shape in rows}) != 1:
        raise InputError("a mesh needs cells, and all of them must have one dimension")
    return rows


def _checked_bends(bends: Bends, points: Floats, blocks: Mapping[CellShape, slice]) -> Bends | None:
    """A copy, without the cells whose offsets are round-off."""
    if not isinstance(bends, Bends) or not isinstance(bends.degree, int) or bends.degree < 1:
        raise InputError("bends must be Bends, with a degree of 1 or more")
    count = max(block.stop for block in blocks.values())
    cells = as_indices(bends.cells, count, "the cells of the bends")
    offsets = as_floats(bends.offsets, "the offsets of the bends")
    needed = (cells.size, max(s.node_count(bends.degree) for s in blocks), points.shape[1])
    if cells.ndim != 1 or offsets.shape != needed or (np.diff(cells) <= 0).any():
        raise InputError(
            f"bends need ascending cells and offsets of shape {needed}, not {offsets.shape}"
        )
    noise = 2e-15 * np.abs(points).max()
    for shape, block in blocks.items():
        own = offsets[slice(*np.searchsorted(cells, [block.start, block.stop]))]
        if np.abs(own[:, vertex_nodes(shape, bends.degree)]).max(initial=0) > 100 * noise:
            raise InputError("bends cannot move a vertex; move the mesh's point instead")
    curved = np.abs(offsets).max(axis=(1, 2), initial=0) > noise
    return Bends(bends.degree, cells[curved], offsets[curved]) if bends.degree > 1 else None


def _sort_nodes(bends: Bends, shape: CellShape, block: slice, rows: Indices) -> None:
    """Reorder the offsets as sorting the vertices reorders the nodes."""
    own = np.flatnonzero((block.start <= bends.cells) & (bends.cells < block.stop))
    orders, kinds = topology.unique_rows(np.argsort(rows[bends.cells[own] - block.start], axis=1))
    levels = shape.levels(shape.lattice(bends.degree).T, bends.degree).T
    for kind, order in enumerate(orders):
        chosen, before = own[kinds == kind], topology.find_rows(levels, levels[:, order])
        bends.offsets[chosen, : len(before)] = bends.offsets[chosen[:, None], before]


def _refuse_gaps(points: Floats, cells: Indices, maps: CellMaps) -> None:
    """Cells must give a node that they share one offset.

    A node on a face is known by a hash: its whole weights on the vertices, times their labels.
    """
    if (bends := maps.bends) is None or not len(bends.cells):
        return
    touched, rng = np.zeros(len(points), bool), np.random.default_rng(0)
    touched[cells[bends.cells]] = True
    straight = np.asarray(sum(touched[column].view(np.int8) for column in cells.T) > 1)
    straight[bends.cells] = False
    labels = rng.integers(0, 2**64, len(points), dtype=np.uint64)
    keys, owners, values = [], [], []
    # One random component of the offsets tells as much as all.
    direction, degree = rng.uniform(0.5, 1, points.shape[1]), bends.degree
    for some, offsets in (
        (bends.cells, bends.offsets @ direction),
        (np.flatnonzero(straight), None),
    ):
        for shape, own in maps.by_shape(some):
            sizes = np.array([len(face) for face in shape.attachments(degree)])
            shared = np.flatnonzero((sizes > 1) & (sizes < len(shape.vertices)))
            weights = np.rint(corner_weights(shape, degree)[shared] * degree**shape.dim)
            keys.append(
                labels[cells[some[own], : len(shape.vertices)]] @ weights.T.astype(np.uint64)
            )
            owners.append(some[own].repeat(len(shared)))
            values.append(np.zeros(keys[-1].shape) if offsets is None else offsets[own][:, shared])
    key, owner, value = (np.concatenate([a.ravel() for a in x]) for x in (keys, owners, values))
    order = np.argsort(key)
    steps = np.abs(np.diff(value[order])) * (np.diff(key[order]) == 0)
    suspects = np.flatnonzero(steps > 1e-13 * np.abs(points).max())
    pairs = owner[order[[suspects, suspects + 1]]]
    for first in np.flatnonzero(steps[suspects] > _GAP * maps.longest_edges(pairs[0]))[:1]:
        cell = next(int(cell) for cell in pairs[:, first] if not straight[cell])
        raise BadCellError(cell, "and its neighbour give a common edge or face different shapes")


def _frame_measures(points: Floats, frames: Indices) -> Floats:
    """0 for a simplex that is flat up to round-off."""
    measures = np.empty(len(frames))
    reach = 4e-15 * max(points.max(), -points.min())

    def measure(block: slice) -> None:
        vertices = geometry.vertices_of(points, frames[block])
        heights = geometry.heights(vertices)
        measures[block] = heights.prod(axis=0)
        if heights.min() <= reach:  # Then judge each cell by its own coordinates.
            flat = heights.min(axis=0) <= 4e-15 * np.abs(vertices).max(axis=(0, 1))
            measures[block][flat] = 0

    in_blocks(measure, len(frames))
    return np.asarray(measures / np.prod(np.arange(1.0, frames.shape[1])))


def _mapped_measures(maps: CellMaps, shape: CellShape, cells: Indices) -> tuple[Floats, Floats]:
    """They are -1 where the Jacobian changes its sign. With them comes how near to that it is."""
    degree = maps.degree_on(cells)
    solid = maps.jacobians(cells[:1], np.zeros((shape.dim, 1, 1))).shape[0] == shape.dim
    points, weights = rule_for_measures(shape, measuring_degree(shape, degree, solid))
    measures, shares = _sampled(maps, shape, cells, 2 * degree - 1, points, weights)
    # Where the determinant hardly varies between the nodes, it cannot reach zero between them.
    doubtful, finely = np.flatnonzero(shares < 0.5), 4 * measuring_degree(shape, degree, True) + 4
    least = _sampled(maps, shape, cells[doubtful], min(finely, 24), points[:0], weights[:0])[1]
    measures[doubtful[least < -_FOLD]] = -1
    return measures, shares


def _sampled(
    maps: CellMaps, shape: CellShape, cells: Indices, parts: int, points: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The measures by a rule, and the least determinant there or on a lattice, over the largest."""
    points = np.vstack([points, shape.lattice(parts) / parts, shape.vertices.mean(axis=0)])
    measures, shares = np.empty((2, len(cells)))
    step = max(64, _POINTS_AT_ONCE // len(points))

    def work(starts: range) -> None:
        for some in (slice(start, start + step) for start in starts):
            jacobians = maps.jacobians(cells[some], points.T[:, :, None])
            sizes = None
            if len(jacobians) > shape.dim:  # A surface's orientation is that at the cell's centre.
                sizes = geometry.stretches(jacobians)
                jacobians = np.einsum("nim,njqm->ijqm", jacobians[:, :, -1], jacobians)
            signed = geometry.determinants(jacobians)
            signed *= np.where(signed[-1] < 0, -1, 1)
            sizes = np.abs(signed) if sizes is None else sizes
            measures[some] = np.einsum("q,qm->m", weights, sizes[: len(weights)])
            shares[some] = signed.min(axis=0) / (np.abs(signed).max(axis=0) + 1e-300)
            # A crossed quadrilateral may have no orientation at its centre.
            shares[some][sizes[-1] < _FOLD * sizes.max(axis=0)] = -1

    threads = max(1, min(thread_count(), len(cells) // step))
    with quiet_blas() if threads > 1 else nullcontext():
        in_threads(work, (range(t * step, len(cells), threads * step) for t in range(threads)))
    return measures, shares
