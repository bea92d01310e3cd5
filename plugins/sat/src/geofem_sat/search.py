"""All pairs that meet: down the tree by boxes, then the facets' planes, then the closest points."""

from typing import NamedTuple

import numpy as np

from geofem_core.extend import Floats, Indices, in_threads, kernel, subkernel, thread_count

from .separation import Workspace, against_facets, facet_planes, hulls_meet
from .tree import SLACK, bound, bound_nodes, bound_sets, boxes_meet, median_order

_SETS_PER_LEAF = 6
_QUERIES_PER_BATCH = 256  # Queries are sorted only as far as keeps their part of the tree in cache.
_MOST_VERTICES_FOR_PLANES = 62  # They are counted in the bits of one integer.


class Tree(NamedTuple):
    """The sets in the order of the leaves. `planes` is empty unless they are full simplices."""

    sets: Floats
    boxes: Floats
    planes: Floats
    nodes: Floats
    depth: int


class Query(NamedTuple):
    box: Floats
    planes: Floats
    stack: Indices


def meeting_pairs(queries: Floats, sets: Floats) -> tuple[Indices, Indices]:
    queries, sets, dim = _read_only(queries), _read_only(sets), sets.shape[2]
    threads = min(thread_count(), 1 + (len(queries) + len(sets)) // 4096)
    tree, order = _tree(sets, threads, queries.shape[1] <= _MOST_VERTICES_FOR_PLANES)
    visits = median_order(queries, (len(queries) // _QUERIES_PER_BATCH).bit_length(), threads)
    own_planes = queries.shape[1] == dim + 1 and sets.shape[1] <= _MOST_VERTICES_FOR_PLANES
    shares = np.array_split(visits, 1 if threads == 1 else 8 * threads)
    found: list[list[Indices]] = [[] for _ in shares]
    waiting = iter(range(len(shares)))

    def work(thread: int) -> None:
        query = Query(
            np.empty((2, dim)),
            np.empty(((dim + 1) * own_planes, dim + 1)),
            np.empty(tree.depth + 2, np.int64),
        )
        for index in waiting:
            share, done, room = shares[index], 0, 4 * len(shares[index]) + 64
            while done < len(share):
                pairs = np.empty((room, 2), np.int32)
                done, count = search(tree, queries, share, done, query, _workspace(dim), pairs)
                found[index].append(pairs[:count])
                room *= 2

    in_threads(work, range(threads))
    pairs = np.concatenate([part for parts in found for part in parts])
    return np.ascontiguousarray(pairs[:, 0]), order.take(pairs[:, 1])


def _tree(sets: Floats, threads: int, with_planes: bool) -> tuple[Tree, Indices]:
    count, corners, dim = sets.shape
    depth = ((count - 1) // _SETS_PER_LEAF).bit_length()
    order, ordered = median_order(sets, depth, threads), np.empty_like(sets)
    boxes, nodes = np.empty((count, 2, dim)), np.empty((2 << depth, 2, dim))
    planes = np.empty((count if with_planes and corners == dim + 1 else 0, dim + 1, dim + 1))

    def describe(thread: int) -> None:
        part = slice(count * thread // threads, count * (thread + 1) // threads)
        np.take(sets, order[part], axis=0, out=ordered[part], mode="clip")
        bound_sets(_read_only(ordered[part]), boxes[part])
        find_planes(_read_only(ordered[part]), planes[part], _workspace(dim))

    in_threads(describe, range(threads))
    bound_nodes(boxes, depth, nodes)
    return Tree(_read_only(ordered), boxes, planes, nodes, depth), order


def _workspace(dim: int) -> Workspace:
    shapes = (dim, (dim + 1, dim), dim + 1, dim + 1, (dim, dim), (dim, dim))
    # Spare room keeps two threads' small arrays off one cache line.
    return Workspace(*(np.empty(np.prod(shape) + 32)[16:-16].reshape(shape) for shape in shapes))


def _read_only(array: Floats) -> Floats:
    """numba would compile anew for arrays that differ in this flag."""
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def find_planes(sets: Floats, planes: Floats, work: Workspace) -> None:
    for index in range(len(planes)):
        facet_planes(sets[index], planes[index], work)


@kernel
def search(
    tree: Tree,
    queries: Floats,
    visits: Indices,
    first: int,
    query: Query,
    work: Workspace,
    pairs: Indices,
) -> tuple[int, int]:
    """Answer the queries visits[first:] until `pairs` is full.

    Returns the position of the first that is not answered, and the number of pairs.
    """
    count, leaves, stack = 0, 1 << tree.depth, query.stack
    for position in range(first, len(visits)):
        vertices, before = queries[visits[position]], count
        tolerance = 2 * bound(vertices, query.box)
        if len(query.planes):
            facet_planes(vertices, query.planes, work)
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            if node < leaves:
                for child in (2 * node + 1, 2 * node):
                    stack[top] = child
                    top += boxes_meet(query.box, tree.nodes, child)
                continue
            leaf = node - leaves
            for index in range(
                (leaf * len(tree.sets)) >> tree.depth, ((leaf + 1) * len(tree.sets)) >> tree.depth
            ):
                if boxes_meet(query.box, tree.boxes, index) and meets(
                    vertices, query.planes, tree, index, tolerance, work
                ):
                    if count == len(pairs):
                        return position, before
                    pairs[count, 0], pairs[count, 1] = visits[position], index
                    count += 1
    return len(visits), count


@subkernel
def meets(
    vertices: Floats, planes: Floats, tree: Tree, index: int, tolerance: float, work: Workspace
) -> bool:
    other, dim = tree.sets[index], vertices.shape[1]
    for axis in range(dim):  # The set's own tolerance, from its box.
        tolerance = max(
            tolerance, 2 * SLACK * max(-tree.boxes[index, 0, axis], tree.boxes[index, 1, axis])
        )
    tried = 0
    if len(tree.planes) and not np.isnan(tree.planes[index, 0, 0]):
        verdict, tried = against_facets(tree.planes[index], vertices, tolerance), 1
        if verdict:
            return verdict > 0
    if len(planes) and not np.isnan(planes[0, 0]):
        verdict, tried = against_facets(planes, other, tolerance), tried + 1
        if verdict:
            return verdict > 0
    # Two triangles that are apart have an edge of one between them.
    return (dim == 2 and tried == 2) or hulls_meet(vertices, other, tolerance, work)
