"""Which cells share which faces, found by sorting rows of ascending vertex numbers."""

import numpy as np

from ..arrays.dense import Indices
from .simplex import faces


def row_keys(rows: Indices) -> Indices:
    """One integer per row of natural numbers, in the rows' lexicographic order."""
    keys = np.zeros(len(rows), np.int64)
    base, span = int(rows.max(initial=0)) + 1, 1
    for column in rows.T:
        if span * base >= 2**63:  # Ranks keep the order, in fewer bits.
            keys, span = _ranks(keys)[1].astype(np.int64), len(rows)
        keys *= base
        keys += column
        span *= base
    return keys


def unique_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct rows in lexicographic order, and the number of each given row among them."""
    examples, ranks = _ranks(row_keys(rows))
    return rows.take(examples, axis=0), ranks


def find_rows(wanted: Indices, rows: Indices) -> Indices:
    """The first position of each wanted row in `rows`, or -1."""
    if wanted is rows and _surely_distinct(rows):  # A search for repeats, which are rare.
        return np.arange(len(rows))
    distinct, ranks = unique_rows(np.concatenate([rows, wanted]))
    position = np.full(len(distinct), -1)
    position[ranks[: len(rows)][::-1]] = np.arange(len(rows))[::-1]
    return position[ranks[len(rows) :]]


def cell_faces(cells: Indices, face_dim: int) -> Indices:
    """Every face of every cell, as rows: those of cell 0 in the order of `faces`, then cell 1's."""
    local = np.array(faces(cells.shape[1] - 1, face_dim))
    return cells.take(local.ravel(), axis=1).reshape(-1, face_dim + 1)


def as_sets(rows: Indices, width: int) -> Indices:
    """Each row's distinct numbers in ascending order, filled up to `width` with the largest."""
    rows = np.sort(rows, axis=1)
    again = rows[:, 1:] == rows[:, :-1]
    if again.any():
        rows[:, 1:] = np.where(again, rows[:, -1:], rows[:, 1:])
        rows.sort(axis=1)
    return widened(rows, width)


def widened(rows: Indices, width: int) -> Indices:
    """The rows with their last entry repeated, up to `width`."""
    if rows.shape[1] >= width:
        return rows
    return rows.take(np.minimum(np.arange(width), rows.shape[1] - 1), axis=1)


def lone_facets(cells: Indices) -> Indices:
    """The facets that belong to one cell only."""
    leads = _leads_a_lone_facet(cells)
    rows = cell_faces(cells[leads[cells[:, 0]] | leads[cells[:, 1]]], cells.shape[1] - 2)
    return lone_rows(rows[leads[rows[:, 0]]])


def lone_rows(rows: Indices) -> Indices:
    """The rows that occur once."""
    keys = row_keys(rows)
    order = np.argsort(keys)
    differs = np.ones(len(keys) + 1, bool)
    ordered = keys[order]
    differs[1:-1] = ordered[1:] != ordered[:-1]
    return rows[np.sort(order[differs[:-1] & differs[1:]])]


def faces_among(cells: Indices, wanted: Indices) -> tuple[Indices, Indices, Indices]:
    """Every place where a cell has one of the wanted faces.

    Returns the cell, the face's number within it, and the face's position in `wanted`.
    """
    face_dim = wanted.shape[1] - 1
    marked = np.zeros(max(cells.max(), wanted.max(initial=0)) + 1, np.int8)
    marked[wanted] = 1
    near = np.flatnonzero(sum(marked[column] for column in cells.T) > face_dim)
    position = find_rows(cell_faces(cells[near], face_dim), wanted)
    hits = np.flatnonzero(position >= 0)
    cell, local = np.divmod(hits, len(faces(cells.shape[1] - 1, face_dim)))
    return near[cell], local, position[hits]


def parents_of(cells: Indices, wanted: Indices) -> Indices:
    """The first cell that has each of the wanted faces, or -1."""
    distinct, ranks = unique_rows(wanted)
    holders, _, position = faces_among(cells, distinct)
    parents = np.full(len(distinct), -1)
    parents[position[::-1]] = holders[::-1]
    return parents[ranks]


def _leads_a_lone_facet(cells: Indices) -> Indices:
    """A mask of the vertices that are the first of a facet with an odd number of cells.

    Each facet's 64-bit hash is put on its first vertex by exclusive or, so pairs cancel. That
    spares sorting the facets inside, and the chance that a lone one cancels too is about 2**-60.
    """
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2**64, int(cells.max()) + 1, dtype=np.uint64)
    sums = np.zeros(len(labels), np.uint64)
    for start in range(0, len(cells), 1 << 14):
        vertices = np.ascontiguousarray(cells[start : start + (1 << 14)].T, np.intp)
        own = labels.take(vertices)
        hashes = own.sum(axis=0) - own  # Row i is the facet without vertex i.
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        np.bitwise_xor.at(sums, vertices[1], hashes[0])
        np.bitwise_xor.at(sums, vertices[0], np.bitwise_xor.reduce(hashes[1:], axis=0))
    return sums != 0


def _surely_distinct(rows: Indices) -> bool:
    """Whether the rows' hashes all differ. One sort of values is far cheaper than ranking rows."""
    hashes = np.zeros(len(rows), np.int64)
    for column in rows.T:
        hashes *= 6364136223846793005
        hashes += column
    hashes.sort()
    return bool((hashes[1:] != hashes[:-1]).all())


def _ranks(keys: Indices) -> tuple[Indices, Indices]:
    """A position of each distinct key, in ascending order of key, and the rank of every key."""
    order = np.argsort(keys)
    ordered = keys[order]
    new = np.ones(len(keys), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    ranks = np.empty(len(keys), np.int32)
    ranks[order] = np.cumsum(new, dtype=np.int32) - 1
    return order[new], ranks
