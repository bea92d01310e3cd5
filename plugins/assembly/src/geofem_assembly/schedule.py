"""Sharing out pieces among threads, so that each matrix row is written by one thread alone.

Pieces are put in buckets along Morton's space-filling curve, and each thread owns the rows of one
stretch of it. A thread takes every piece that touches its rows, so those along the cuts are done
twice. That needs no locks, and since every row gets its contributions in the same order (by bucket,
then by number), the result has the same bits for any number of threads.

The curve also restores locality: Gmsh numbers neighbouring cells millions apart.
"""

from dataclasses import dataclass, field

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import Indices, kernel, thread_count

from .views import frozen, unsigned

_PIECES_PER_BUCKET = 256
_LEAST_WORK_PER_THREAD = 1 << 15


@dataclass(frozen=True, eq=False)
class Schedule:
    """`owner[node]` is a thread's number, and `pieces_of` gives that thread's pieces in order."""

    threads: int
    owner: Indices
    parents: Indices  # (sides, m)
    cell_nodes: Indices
    buckets: Indices
    bucket_count: int
    _pieces: dict[int, Indices] = field(default_factory=dict)

    def pieces_of(self, thread: int) -> Indices:
        if thread not in self._pieces:
            self._pieces[thread] = self._sorted_pieces(thread)
        return self._pieces[thread]

    def _sorted_pieces(self, thread: int) -> Indices:
        starts = np.zeros(self.bucket_count + 1, np.int64)
        mine = np.empty(len(self.buckets), np.uint8)
        find_pieces(self.parents, self.cell_nodes, self.owner, thread, self.buckets, mine, starts)
        np.cumsum(starts, out=starts)
        pieces = np.empty(starts[-1], np.int32)
        sort_pieces(mine, self.buckets, starts, pieces)
        return pieces


def schedule(
    mesh: Mesh, parents: Indices, cell_nodes: Indices, node_count: int, cost: int
) -> Schedule:
    """For pieces in the cells `parents`, each of which takes about `cost` operations.

    Facets that add to the rows of both their cells have a row of parents for each side.
    """
    sides, cell_nodes = unsigned(np.atleast_2d(parents)), unsigned(cell_nodes)
    parents = sides[0]
    threads = max(
        1, min(thread_count(), 255, len(parents) * cost // _LEAST_WORK_PER_THREAD, len(parents))
    )
    bits = min(16, (len(parents) // _PIECES_PER_BUCKET).bit_length())
    sample = mesh.points[mesh.cells[parents[:: 1 + len(parents) // 4096], 0]]
    places = np.zeros(len(mesh.points), np.uint16)
    place_points(mesh.points, *_curve(sample, bits), places)
    buckets, sizes = np.empty(len(parents), np.uint16), np.zeros(1 << bits, np.int64)
    fill_buckets(parents, unsigned(mesh.cells), places, buckets, sizes)
    owner = np.zeros(node_count, np.uint8)
    if threads > 1:
        thread_of = ((np.cumsum(sizes) - sizes / 2) * threads / len(parents)).astype(np.uint8)
        for cells in sides:
            claim_nodes(cells, cell_nodes, buckets, thread_of, owner)
    return Schedule(threads, frozen(owner), sides, cell_nodes, buckets, len(sizes))


def _curve(sample: Indices, bits: int) -> tuple[Indices, Indices, Indices]:
    """Each axis's start, scale, and table from a position to its bits of the Morton number.

    Each bit halves the axis that is longest then. Positions are taken by rank within the sample,
    so that buckets shrink where the mesh is fine.
    """
    low, extent = sample.min(axis=0), np.ptp(sample, axis=0) + 1e-300
    centres = low + extent * (np.arange(1024)[:, None] + 0.5) / 1024
    ranks = [
        np.searchsorted(np.sort(s), c) / (len(s) + 1)
        for s, c in zip(sample.T, centres.T, strict=True)
    ]
    table, depth = np.zeros((len(low), 1024), np.uint16), np.zeros(len(low), int)
    for bit in reversed(range(bits)):
        axis = int(np.argmax(extent / 2.0**depth))
        depth[axis] += 1
        table[axis] |= ((ranks[axis] * 2 ** depth[axis]).astype(np.uint16) & 1) << bit
    return low, 1023 / extent, table


@kernel
def place_points(
    points: Indices, low: Indices, scale: Indices, table: Indices, places: Indices
) -> None:
    """places[i] = the Morton number of points[i]."""
    for point in range(len(points)):
        for axis in range(len(low)):
            position = min(max((points[point, axis] - low[axis]) * scale[axis], 0.0), 1023.0)
            places[point] |= table[axis, np.uint32(position)]


@kernel
def fill_buckets(
    parents: Indices, cells: Indices, places: Indices, buckets: Indices, sizes: Indices
) -> None:
    """A piece goes where its parent's first vertex is."""
    for piece in range(len(parents)):
        buckets[piece] = places[cells[parents[piece], 0]]
        sizes[buckets[piece]] += 1


@kernel
def claim_nodes(
    parents: Indices, cell_nodes: Indices, buckets: Indices, thread_of: Indices, owner: Indices
) -> None:
    """A node goes to the thread of the last piece that has it."""
    for piece in range(len(parents)):
        thread, cell = thread_of[buckets[piece]], parents[piece]
        for local in range(cell_nodes.shape[1]):
            owner[cell_nodes[cell, local]] = thread


@kernel
def find_pieces(
    parents: Indices,
    cell_nodes: Indices,
    owner: Indices,
    thread: int,
    buckets: Indices,
    mine: Indices,
    sizes: Indices,
) -> None:
    """Mark the pieces that touch a node of the thread, and count them in sizes[bucket + 1]."""
    for piece in range(len(mine)):
        touches = False
        for side in range(len(parents)):
            cell = parents[side, piece]
            for local in range(cell_nodes.shape[1]):
                touches |= owner[cell_nodes[cell, local]] == thread
        mine[piece] = touches
        sizes[buckets[piece] + 1] += touches


@kernel
def sort_pieces(mine: Indices, buckets: Indices, starts: Indices, pieces: Indices) -> None:
    """The second half of a counting sort."""
    for piece in range(len(mine)):
        if mine[piece]:
            pieces[starts[buckets[piece]]] = piece
            starts[buckets[piece]] += 1
