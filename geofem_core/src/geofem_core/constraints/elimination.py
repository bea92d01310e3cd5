"""Linear equations C x = g among a few unknowns each, solved for some of those.

Gauss-Jordan elimination gives x[pivots] + R x = E g, where R reads no pivot. An equation that
follows from earlier ones is dropped, so those have priority. Equations that share no unknown are
independent problems, and all such problems of one size are eliminated together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array

from ..arrays.dense import Floats, Indices
from ..arrays.sparse import stacked
from ..meshes.topology import unique_rows
from ..runtime.limits import require_memory

ALIKE = 1e-3
"""Equations that differ by less are one, as those of two edges that meet at a smaller angle.

A mesh file's few digits put such kinks into a straight edge, and they must not act as corners.
"""
_ROUND_OFF = 1e-11
_MOST_IN_A_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Elimination:
    """`rest` is R, `combination` is E, and `equations` holds the row of C that gave each pivot.

    `novelty` is how much was left of that row beside the earlier ones, from 0 to 1.
    """

    pivots: Indices
    rest: csr_array
    combination: csr_array
    equations: Indices
    novelty: Floats


def eliminated(matrix: csr_array, alike: Floats | None = None) -> Elimination:
    """`alike` holds for each equation what stands in for ALIKE."""
    alike = np.full(matrix.shape[0], ALIKE) if alike is None else alike
    own, pivots = _with_unknowns_of_their_own(matrix)
    if not len(own):
        return _in_blocks(matrix, alike)
    # No other equation has these pivots, so the others go first and are then put in.
    others = np.setdiff1d(np.arange(matrix.shape[0]), own)
    choose, unknowns = (eye_array(n, format="csr") for n in matrix.shape)
    found = _in_blocks(matrix[others], alike[others])
    scaled = diags_array(1 / matrix[own, pivots]) @ choose[own]
    rest, combination = scaled @ matrix - unknowns[pivots], found.combination @ choose[others]
    on_pivots = rest @ unknowns[found.pivots].T
    rest = csr_array(rest - on_pivots @ (unknowns[found.pivots] + found.rest))
    rest.data[np.abs(rest.data) <= _ROUND_OFF] = 0
    rest.eliminate_zeros()
    return Elimination(
        np.concatenate([found.pivots, pivots]),
        stacked([found.rest, rest]),
        stacked([csr_array(combination), csr_array(scaled - on_pivots @ combination)]),
        np.concatenate([others[found.equations], own]),
        np.concatenate([found.novelty, np.ones(len(own))]),
    )


def _with_unknowns_of_their_own(matrix: csr_array) -> tuple[Indices, Indices]:
    """Equations and such unknowns, where so many hang together that a dense block would be slow."""
    entries = matrix.tocoo()
    sizes, uses = np.abs(entries.data), np.bincount(entries.col, minlength=matrix.shape[1])
    of_row = _blocks_of(entries.row, entries.col, *matrix.shape)[0]
    large = np.bincount(of_row)[of_row] > _MOST_IN_A_BLOCK
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, sizes)
    good = (uses[entries.col] == 1) & large[entries.row] & (sizes > ALIKE * largest[entries.row])
    best_first = np.flatnonzero(good)[np.argsort(-sizes[good], kind="stable")]
    rows, first = np.unique(entries.row[best_first], return_index=True)
    return rows, entries.col[best_first[first]]


def _blocks_of(row: Indices, column: Indices, height: int, width: int) -> list[Indices]:
    """A label for each row and for each column, which those share that hang together."""
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(row)), (row, height + column)), (height + width,) * 2)
    return np.split(connected_components(graph, directed=False)[1], [height])


def _in_blocks(matrix: csr_array, alike: Floats) -> Elimination:
    entries, (count, size) = matrix.tocoo(), matrix.shape
    if not (kept := np.abs(entries.data) > _ROUND_OFF).any():
        none = np.zeros(0, int)
        return Elimination(none, csr_array((0, size)), csr_array((0, count)), none, np.zeros(0))
    rows, row = np.unique(entries.row[kept], return_inverse=True)
    columns, column = np.unique(entries.col[kept], return_inverse=True)
    values = entries.data[kept]
    of_row, of_column = _blocks_of(row, column, len(rows), len(columns))
    sizes, kinds = unique_rows(np.column_stack([np.bincount(of_row), np.bincount(of_column)]))
    pivots, equations, rest, combination, novelty = [], [], [], [], []
    for kind, (height, width) in enumerate(sizes):
        own_rows, own_columns = (
            _members(labels, kinds == kind).reshape(-1, length)
            for labels, length in ((of_row, height), (of_column, width))
        )
        mine = kinds[of_row[row]] == kind
        block, i = np.divmod(_positions(own_rows, row[mine]), height)
        require_memory(
            32 * len(own_rows) * int(height) * int(height + width), "coupled constraints"
        )
        blocks = np.zeros((len(own_rows), height, width), np.result_type(values, float))
        blocks[block, i, _positions(own_columns, column[mine]) % width] = values[mine]
        reduced, steps, chosen, left = _gauss_jordan(blocks, alike[rows[own_rows]])
        block, i = np.nonzero(chosen >= 0)
        reduced[block, i, chosen[block, i]] = 0
        pivots.append(columns[own_columns[block, chosen[block, i]]])
        equations.append(rows[own_rows[block, i]])
        rest.append(_sparse(reduced[block, i], columns[own_columns[block]], size))
        combination.append(_sparse(steps[block, i], rows[own_rows[block]], count))
        novelty.append(left[block, i])
    return Elimination(
        np.concatenate(pivots),
        stacked(rest),
        stacked(combination),
        np.concatenate(equations),
        np.concatenate(novelty),
    )


def _members(labels: Indices, wanted: Indices) -> Indices:
    """The positions whose labels are wanted, label by label, and ascending within each."""
    positions = np.flatnonzero(wanted[labels])
    return positions[np.argsort(labels[positions], kind="stable")]


def _positions(table: Indices, numbers: Indices) -> Indices:
    """Where the numbers are in the flattened table."""
    order = np.argsort(table, axis=None)
    return order[np.searchsorted(table.ravel()[order], numbers)]


def _gauss_jordan(blocks: Floats, alike: Floats) -> tuple[Floats, Floats, Indices, Floats]:
    """For blocks (g, r, n): reduced forms, row operations, the pivots or -1, and their sizes."""
    count, height, width = blocks.shape
    both = np.concatenate(
        [blocks, np.broadcast_to(np.eye(height), (count, height, height))], axis=2
    )
    both /= np.abs(blocks).max(axis=2, keepdims=True)
    each, chosen = np.arange(count), np.empty((count, height), int)
    sizes = np.empty((count, height))
    for i in range(height):
        column = np.abs(both[:, i, :width]).argmax(axis=1)
        pivot = both[each, i, column]
        sizes[:, i] = np.abs(pivot)
        new = sizes[:, i] > alike[:, i]
        row = both[:, i] * np.divide(1, pivot, out=np.zeros_like(pivot), where=new)[:, None]
        both -= both[each, :, column][:, :, None] * row[:, None]
        both[:, i], chosen[:, i] = row, np.where(new, column, -1)
    return both[:, :, :width], both[:, :, width:], chosen, sizes


def _sparse(values: Floats, columns: Indices, width: int) -> csr_array:
    row, place = np.nonzero(np.abs(values) > _ROUND_OFF)
    return csr_array((values[row, place], (row, columns[row, place])), (len(values), width))
