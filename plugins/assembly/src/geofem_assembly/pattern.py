"""The sparsity pattern of a list of pieces: each couples its row nodes with its column nodes.

Each thread lists the pieces around each of its rows, and takes the union of their columns. Once all
lengths are known, it sorts each union into its place. Rows are visited in the order in which the
schedule meets them, so that the lists of neighbouring rows are near each other in memory.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geofem_core import MeshSpace
from geofem_core.extend import Indices, Pattern, in_threads, kernel, private_scratch, require_memory

from .instructions import WIDTH, count_below, prefetch
from .schedule import Schedule, schedule
from .views import frozen, unsigned

_UNSEEN = 0xFFFFFFFF
_STRETCH = 1 << 21


@dataclass(frozen=True, eq=False)
class ScheduledPattern(Pattern):
    """A pattern with a by-product that filling it can use."""

    plan: Schedule


def pattern_of(
    trial: MeshSpace, trial_cells: Indices, test: MeshSpace, test_cells: Indices
) -> Pattern:
    """The pattern that couples test_cells[i] with trial_cells[i] for all i."""
    cost = len(trial.attachments) * len(test.attachments)
    plan = schedule(test.mesh, test_cells, test.cell_nodes, test.node_count, cost)
    rank = np.full(test.node_count, _UNSEEN, np.uint32)
    indptr = np.zeros(test.node_count + 1, np.int64)

    def unite(thread: int) -> list[tuple[Indices, Indices]]:
        pieces = plan.pieces_of(thread)
        row_nodes = _nodes_of(test, test_cells, pieces)
        same = trial.cell_nodes is test.cell_nodes and trial_cells is test_cells
        columns = row_nodes if same else _nodes_of(trial, trial_cells, pieces)
        rows, starts, around = _incidence(row_nodes, plan, thread, rank)
        return list(_unions(rows, starts, around, columns, trial.node_count, indptr[1:]))

    united = in_threads(unite, range(plan.threads))
    np.cumsum(indptr, out=indptr)
    require_memory(12 * int(indptr[-1]) * trial.copies * test.copies, "the matrix")
    indices = np.empty(indptr[-1], np.uint32)

    def sort(own: list[tuple[Indices, Indices]]) -> None:
        ranks = private_scratch(WIDTH // 2).view(np.uint32)
        for stretch in own:
            sort_rows(*stretch, indptr, indices, ranks)

    in_threads(sort, united)
    return ScheduledPattern(indptr, indices.view(np.int32), plan)


def with_copies(
    pattern: Pattern, column_copies: int, row_copies: int, copy: bool
) -> tuple[Indices, Indices]:
    """The pattern by unknowns, sharing no array with it if `copy` is set."""
    kind = np.int32 if len(pattern.indices) * row_copies * column_copies < 2**31 else np.int64
    if row_copies == column_copies == 1:
        return pattern.indptr.astype(kind), pattern.indices.astype(kind, copy=copy)
    lengths = np.repeat(np.diff(pattern.indptr) * column_copies, row_copies)
    indptr = np.cumulative_sum(lengths, include_initial=True).astype(kind)
    indices = np.empty(indptr[-1], kind)
    spread_columns(
        frozen(pattern.indptr, np.int64),
        unsigned(pattern.indices),
        row_copies,
        column_copies,
        indices,
    )
    return indptr, indices


def _nodes_of(space: MeshSpace, cells: Indices, pieces: Indices) -> Indices:
    nodes = np.empty((len(pieces), len(space.attachments)), np.uint32)
    gather_nodes(unsigned(space.cell_nodes), unsigned(cells), unsigned(pieces), nodes)
    return frozen(nodes)


def _incidence(
    row_nodes: Indices, plan: Schedule, thread: int, rank: Indices
) -> tuple[Indices, Indices, Indices]:
    """The thread's rows, and in CSR form the pieces around each."""
    rows = np.empty(np.count_nonzero(plan.owner == thread), np.uint32)
    starts = np.zeros(len(rows) + 2, np.int64)
    count = rank_rows(row_nodes, plan.owner, thread, rank, rows, starts)
    np.cumsum(starts, out=starts)
    around = np.empty(starts[-1], np.uint32)
    list_pieces(row_nodes, plan.owner, thread, rank, starts, around)
    return rows[:count], starts[: count + 1], around


def _unions(
    rows: Indices, starts: Indices, around: Indices, columns: Indices, width: int, lengths: Indices
) -> Iterator[tuple[Indices, Indices]]:
    """Stretches of the rows, with their columns. The room for one would do with no repeats."""
    needed, seen = starts * columns.shape[1], np.zeros(width, np.uint8)
    cuts = np.unique([*np.searchsorted(needed, range(0, needed[-1], _STRETCH)), len(rows)])
    room = np.empty(np.diff(needed[cuts]).max(initial=0) + WIDTH, np.uint32)
    for first, end in itertools.pairwise(cuts):
        own = rows[first:end]
        count = unite_columns(own, starts[first:], around, columns, seen, room, lengths)
        yield own, room[: count + WIDTH].copy()


@kernel
def gather_nodes(cell_nodes: Indices, cells: Indices, pieces: Indices, nodes: Indices) -> None:
    """nodes = cell_nodes[cells[pieces]], without waiting for memory at every row."""
    last, width = len(pieces) - 1, nodes.shape[1]
    for k in range(len(pieces)):
        prefetch(cells, pieces[min(k + 64, last)])
        prefetch(cell_nodes, cells[pieces[min(k + 32, last)]] * width)
        cell = cells[pieces[k]]
        for local in range(width):
            nodes[k, local] = cell_nodes[cell, local]


@kernel
def rank_rows(
    row_nodes: Indices, owner: Indices, thread: int, rank: Indices, rows: Indices, starts: Indices
) -> int:
    """Number the thread's rows as they are met, and count their pieces in starts[rank + 2]."""
    count = 0
    for piece in range(len(row_nodes)):
        for local in range(row_nodes.shape[1]):
            node = row_nodes[piece, local]
            if owner[node] == thread:
                if rank[node] == _UNSEEN:
                    rank[node], rows[count] = count, node
                    count += 1
                starts[rank[node] + 2] += 1
    return count


@kernel
def list_pieces(
    row_nodes: Indices, owner: Indices, thread: int, rank: Indices, starts: Indices, around: Indices
) -> None:
    """Fill in the pieces. starts[rank + 1] moves from the beginning of a row's list to its end."""
    for piece in range(len(row_nodes)):
        for local in range(row_nodes.shape[1]):
            node = row_nodes[piece, local]
            if owner[node] == thread:
                place = starts[rank[node] + 1]
                around[np.uint64(place)], starts[rank[node] + 1] = piece, place + 1


@kernel
def unite_columns(
    rows: Indices,
    starts: Indices,
    around: Indices,
    columns: Indices,
    seen: Indices,
    unions: Indices,
    lengths: Indices,
) -> int:
    """List the distinct columns of the pieces around each row, row after row, and count them."""
    count = np.uint64(0)
    for rank in range(len(rows)):
        first = count
        for piece in around[starts[rank] : starts[rank + 1]]:
            for local in range(columns.shape[1]):
                column = columns[piece, local]
                unions[count] = (
                    column  # Kept only if new. A branch here would be a guess each time.
                )
                count += np.uint64(seen[column] ^ 1)
                seen[column] = 1
        for k in range(first, count):
            seen[unions[k]] = 0
        lengths[rows[rank]] = count - first
    return np.int64(count)  # type: ignore[return-value]


@kernel
def sort_rows(
    rows: Indices, unions: Indices, indptr: Indices, indices: Indices, ranks: Indices
) -> None:
    """Put each row's columns in order. On rows this short, placing by rank beats any sort."""
    done, last = 0, len(rows) - 1
    for rank in range(len(rows)):
        prefetch(indptr, rows[min(rank + 16, last)])
        prefetch(indices, indptr[rows[min(rank + 8, last)]])
        first, end = indptr[rows[rank]], done + indptr[rows[rank] + 1] - indptr[rows[rank]]
        for start in range(done, end, WIDTH):
            count_below(unions, done, end, unions, start, ranks)
            for k in range(min(WIDTH, end - start)):
                indices[np.uint64(first + ranks[k])] = unions[np.uint64(start + k)]
        done = end


@kernel
def spread_columns(
    indptr: Indices, nodes: Indices, row_copies: int, column_copies: int, indices: Indices
) -> None:
    """Repeat each row for its copies, and list each column's copies."""
    at = np.uint64(0)
    for row in range(len(indptr) - 1):
        for _ in range(row_copies):
            for node in nodes[indptr[row] : indptr[row + 1]]:
                for copy in range(column_copies):
                    indices[at] = node * column_copies + copy
                    at += np.uint64(1)
