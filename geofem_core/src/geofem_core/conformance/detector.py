"""A detector misses no pair. Vertices lie on a coarse grid, so that many sets only just touch."""

from functools import cache, partial

import numpy as np

from .. import Mesh, SparsityDetector
from ..arrays.dense import Floats, Indices
from .case import Cases, Subject, require
from .hulls import meet, near_pairs
from .specimens import cube, lagrange


def cases(subject: Subject) -> Cases:
    detector = subject.build()
    for dim in (1, 2, 3, 4):
        yield f"pairs in {dim}D", partial(_pairs, detector, dim)
    for dim in (1, 2, 3):
        yield f"pattern on one mesh in {dim}D", partial(_pattern, detector, dim, False)
        if detector.geometric:
            yield f"pattern across meshes in {dim}D", partial(_pattern, detector, dim, True)


@cache
def _families(dim: int) -> list[tuple[Floats, Floats, Indices]]:
    """Points, segments, simplices and larger sets, against simplices; and which pairs meet."""
    rng = np.random.default_rng(dim)

    def sets(count: int, vertices: int) -> Floats:
        corners = rng.integers(0, max(2, 6 - 2 * dim), (count, 1, dim))
        return 1.0 * (corners + rng.integers(0, 3, (count, vertices, dim)))

    second = sets(23, dim + 1)
    firsts = [sets(16, vertices) for vertices in sorted({1, 2, dim + 1, dim + 3})]
    firsts[0][:4, 0] = second[:4, -1]
    return [(first, second, _meeting(first, second)) for first in firsts]


def _meeting(first: Floats, second: Floats) -> Indices:
    rows, columns = near_pairs(first, second)
    mask = np.zeros((len(first), len(second)), bool)
    mask[rows, columns] = meet(first[rows], second[columns])
    return mask


def _pairs(detector: SparsityDetector, dim: int) -> None:
    for first, second, meeting in _families(dim):
        if not detector.geometric:
            equal = first[:, None, :, None] == second[None, :, None]
            meeting = equal.all(axis=4).any(axis=(2, 3))
        # Powers of two move and scale the sets without round-off.
        for scale, shift in ((1.0, 0.0), (2.0**-30, 0.0), (4.0, -(2.0**20))):
            one, other = first * scale + shift, second * scale + shift
            _finds(detector, one, other, meeting)
            _finds(detector, other, one, meeting.T)
    _finds(detector, first[:0], second, meeting[:0])
    _finds(detector, first, second[:0], meeting[:, :0])


def _finds(detector: SparsityDetector, first: Floats, second: Floats, meeting: Indices) -> None:
    rows, columns = map(np.asarray, detector.pairs(first.copy(), second.copy()))
    require(
        rows.ndim == 1
        and rows.shape == columns.shape
        and {rows.dtype.kind, columns.dtype.kind} <= set("iu")
        and ((rows >= 0) & (rows < len(first)) & (columns >= 0) & (columns < len(second))).all(),
        "pairs must return two integer arrays of one length: indices into first, and into second",
    )
    counts = np.zeros(meeting.shape, int)
    np.add.at(counts, (rows, columns), 1)
    require(counts.max(initial=0) <= 1, "a pair is named twice, so it would be integrated twice")
    for i, j in np.argwhere(meeting & (counts == 0))[:1]:
        raise AssertionError(
            f"it misses the pair {first[i].tolist()} and {second[j].tolist()}, which "
            + ("meet. Sets are closed: touching counts" if detector.geometric else "share a vertex")
        )


def _pattern(detector: SparsityDetector, dim: int, across: bool) -> None:
    mesh = other = cube(dim, 5 - dim)
    overlapping = np.eye(len(mesh.cells), dtype=bool)
    if across:
        other = Mesh(mesh.points * 0.83 + 0.29, mesh.cells)
        overlapping = _meeting(mesh.points[mesh.cells], other.points[other.cells])
    test, trial = lagrange(mesh, 1, shape=[2]), lagrange(other, 2)
    pattern = detector.pattern(trial, test)
    require(
        len(pattern.indptr) == test.node_count + 1,
        "the pattern must have one row for each node of the test space",
    )
    named = np.zeros((test.node_count, trial.node_count), bool)
    for row, columns in enumerate(np.split(pattern.indices, pattern.indptr[1:-1])):
        require(
            (columns[1:] > columns[:-1]).all(), "the columns of a row must ascend, with no repeats"
        )
        named[row, columns] = True
    for i, j in np.argwhere(overlapping):
        require(
            named[np.ix_(test.cell_nodes[i], trial.cell_nodes[j])].all(),
            f"the pattern misses nodes of test cell {i} and trial cell {j}, which overlap",
        )
