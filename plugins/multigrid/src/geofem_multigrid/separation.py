"""Where a grid's function spans a gap, as between two fins, each side gets a function of its own.

A grid knows where the unknowns are, and the matrix knows which are coupled. So the unknowns that
read one coarse function are sorted into the parts that the matrix connects, and each part takes its
share of the function. The shares add up to the whole, so linear functions are still reproduced.
"""

import numpy as np
from scipy.sparse import csr_array

from geofem_core.extend import Indices, in_threads, inlined, kernel, thread_count

from .grids import Cloud
from .sparse import Sparse


def separated(restriction: csr_array, coarse: Cloud, matrix: Sparse) -> tuple[csr_array, Cloud]:
    """The restriction with one row for each connected part of a row, and those rows' places."""
    rows, size = restriction.shape
    labels = np.zeros(restriction.nnz, np.int32)
    counts = np.empty(rows, np.int32)
    starts, members = restriction.indptr.astype(np.int64), restriction.indices.astype(np.int32)

    def work(share: Indices) -> None:
        marks, queue = np.zeros(size, np.int32), np.empty(size, np.int32)
        (indptr, indices, _), (first, end) = matrix.arrays, share
        label_parts(starts, members, indptr, indices, first, end, marks, queue, labels, counts)

    threads = min(thread_count(), 1 + size // 20_000)
    cuts = np.arange(threads + 1) * rows // threads
    in_threads(work, np.column_stack([cuts[:-1], cuts[1:]]))
    if counts.max(initial=1) == 1:
        return restriction, coarse
    new_rows = np.repeat(np.cumsum(counts) - counts, np.diff(starts)) + labels
    old = np.repeat(np.arange(rows), counts)
    return (
        csr_array((restriction.data, (new_rows, members)), (len(old), size)),
        Cloud(coarse.positions[old], coarse.spacings[old], coarse.kinds[old], coarse.origin),
    )


@kernel
def label_parts(
    starts: Indices,
    members: Indices,
    indptr: Indices,
    indices: Indices,
    first: int,
    end: int,
    marks: Indices,
    queue: Indices,
    labels: Indices,
    counts: Indices,
) -> None:
    """For each list of members, the number of connected parts, and each member's part.

    Members on the rim of a support may lack a direct coupling to the rest by chance. So if there
    seem to be several parts, paths through one outsider are allowed too.
    """
    for row in range(first, end):
        own, own_labels = members[starts[row] : starts[row + 1]], labels[starts[row] :]
        for through_outsiders in (False, True):
            counts[row] = search(own, indptr, indices, through_outsiders, marks, queue, own_labels)
            if counts[row] == 1:
                break


@inlined
def search(
    own: Indices,
    indptr: Indices,
    indices: Indices,
    through_outsiders: bool,
    marks: Indices,
    queue: Indices,
    labels: Indices,
) -> int:
    """Breadth first. A mark is 1 + the position of a member not yet reached, -1 for a member that
    has been, and -2 for an outsider that has been. All are 0 before and after.
    """
    for position in range(len(own)):
        marks[own[position]] = position + 1
    left, parts, head, tail = len(own), 0, 0, 0
    for offset in range(len(own)):
        seed = own[(offset + len(own) // 2) % len(own)]
        if marks[seed] < 0:
            continue
        labels[marks[seed] - 1], marks[seed], queue[tail] = parts, -1, seed
        left, tail = left - 1, tail + 1
        while head < tail and left:
            node, head = queue[head], head + 1
            widen = through_outsiders and marks[node] == -1
            for k in range(indptr[node], indptr[node + 1]):
                other, mark = indices[k], marks[indices[k]]
                if mark > 0:
                    labels[mark - 1], marks[other], queue[tail] = parts, -1, other
                    left, tail = left - 1, tail + 1
                elif widen and mark == 0:
                    marks[other], queue[tail], tail = -2, other, tail + 1
        parts += 1
    for position in range(tail):
        marks[queue[position]] = 0
    return parts
