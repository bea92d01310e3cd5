"""The intersection of two simplices, as simplices, in any dimension.

A cell is where its barycentric coordinates are all nonnegative. A simplex on which one of them
changes sign has an edge on which it does; cutting that edge at the zero gives two simplices, each
with fewer such edges. Repeating this, and dropping what is negative, leaves a triangulation of the
intersection. No case analysis depends on the dimension, and volumes need no determinant: cutting an
edge at t shares the volume out as t and 1 - t.

Coordinates within round-off of zero are taken as zero. So coinciding faces and shared vertices cut
nothing, and cells that only touch give no fragment.
"""

from typing import Any, NamedTuple

import numpy as np

from geofem_core.extend import Floats, Indices, kernel, subkernel

_ROUND_OFF = 8 * 2.0**-53


class Fragments(NamedTuple):
    """f simplices of dimension k."""

    pairs: Indices  # (f,): the pair that each came from.
    in_piece: Floats  # (k + 1, k, f): its vertices in the reference coordinates of the piece,
    in_cell: Floats  # (k + 1, dim, f): and of the cell.
    shares: Floats  # (f,): its share of the piece's measure.
    faces: Indices  # (f,): bit i is set if the whole piece lies in the cell's facet opposite i.


class Workspace(NamedTuple):
    vertices: Floats  # (k + 1, n): the piece's, less the cell's first.
    gradients: Floats  # (dim + 1, n): of the cell's barycentric coordinates.
    factors: Floats  # (dim, dim)
    tolerances: Floats  # (dim + 1,)
    stack: Floats  # (depth, k + 1, dim + 1 + k + 1): vertices by both barycentric coordinates.
    facets: Indices  # (depth,): the first facet that each stacked simplex may still cross.
    shares: Floats  # (depth,)


@kernel
def clip_pairs(
    points: Floats, cells: Indices, parents: Indices, corners: Floats, which: Indices,
    other_points: Floats, other_cells: Indices, targets: Indices,
    first: int, work: Workspace, out: Fragments,
) -> tuple[int, int]:  # fmt: skip
    """Clip piece which[i] to cell targets[i], from pair `first` on, until `out` is full.

    Returns the number of the first pair that is not done, and the number of fragments.
    """
    count = 0
    for pair in range(first, len(which)):
        piece, cell = which[pair], other_cells[targets[pair]]
        origin = other_points[cell[0]]
        lane = piece if corners.shape[2] > 1 else np.uint32(0)
        place_piece(points, cells[parents[piece]], corners, lane, origin, work.vertices)
        dual_basis(other_points, cell, work.gradients, work.factors)
        faces = start_stack(origin, other_points, cell, work)
        if faces >= 0:
            after = clip(work, pair, faces, out, count)
            if after < 0:
                return pair, count
            count = after
    return len(which), count


@subkernel
def place_piece(
    points: Floats, parent: Indices, corners: Floats, lane: Any, origin: Floats, vertices: Floats
) -> None:
    """The piece's vertices less `origin`. Subtracting first keeps digits far from zero."""
    for v in range(len(vertices)):
        rest = 1.0
        for d in range(corners.shape[1]):
            rest -= corners[v, d, lane]
        for axis in range(len(origin)):
            x = rest * (points[parent[0], axis] - origin[axis])
            for d in range(corners.shape[1]):
                x += corners[v, d, lane] * (points[parent[d + 1], axis] - origin[axis])
            vertices[v, axis] = x


@subkernel
def dual_basis(points: Floats, cell: Indices, gradients: Floats, factors: Floats) -> None:
    """The gradients of a cell's barycentric coordinates, by Gram-Schmidt as in assembly."""
    dim, axes = len(factors), points.shape[1]
    for i in range(dim):
        edge = gradients[i + 1]
        for axis in range(axes):
            edge[axis] = points[cell[i + 1], axis] - points[cell[0], axis]
        for sweep in range(2):
            for j in range(i):
                share = inner(edge, gradients[j + 1]) * factors[j, j]
                factors[i, j] = factors[i, j] + share if sweep else share
                for axis in range(axes):
                    edge[axis] -= share * gradients[j + 1, axis]
        factors[i, i] = 1 / inner(edge, edge)
    for axis in range(axes):
        gradients[0, axis] = 0.0
        for i in range(dim - 1, -1, -1):
            component = gradients[i + 1, axis] * factors[i, i]
            for j in range(i + 1, dim):
                component -= factors[j, i] * gradients[j + 1, axis]
            gradients[i + 1, axis] = component
            gradients[0, axis] -= component


@subkernel
def start_stack(origin: Floats, points: Floats, cell: Indices, work: Workspace) -> int:
    """Stack the piece. Returns the facets it lies in as bits, or -1 if off the cell's plane."""
    vertices, simplex, size = work.vertices, work.stack[0], len(work.gradients)
    flat, reach = len(vertices) <= len(origin), 0.0
    for axis in range(len(origin)):
        for v in range(len(vertices)):
            reach = max(reach, abs(vertices[v, axis]))
        if flat:  # Whether it lies in a face must not hinge on how its coordinates were rounded.
            reach = max(reach, 4 * abs(origin[axis]), 4 * abs(points[cell[size - 1], axis]))
    faces = 0
    for i in range(size):
        work.tolerances[i] = (
            _ROUND_OFF * reach * np.sqrt(inner(work.gradients[i], work.gradients[i]))
        )
        within = True
        for v in range(len(vertices)):
            simplex[v, i] = inner(work.gradients[i], vertices[v]) + (i == 0)
            within &= abs(simplex[v, i]) <= work.tolerances[i]
        faces |= (within and len(vertices) < size) << i
    for v in range(len(vertices)):
        for w in range(len(vertices)):
            simplex[v, size + w] = v == w
        for axis in range(len(origin) if size <= len(origin) else 0):  # Is it in a surface's plane?
            x = vertices[v, axis]
            for i in range(1, size):
                x -= simplex[v, i] * (points[cell[i], axis] - origin[axis])
            if abs(x) > 64 * _ROUND_OFF * reach:
                return -1
    work.facets[0], work.shares[0] = 0, 1.0
    return faces


@subkernel
def clip(work: Workspace, pair: int, faces: int, out: Fragments, count: int) -> int:
    """Cut up the stacked simplex. Returns the new number of fragments, or -1 if `out` is full."""
    size, top = len(work.gradients), 0
    while top >= 0:
        simplex, facet = work.stack[top], work.facets[top]
        if facet == size:
            if count == len(out.pairs):
                return -1
            emit(simplex, size, out, count)
            out.pairs[count], out.shares[count], out.faces[count] = pair, work.shares[top], faces
            count, top = count + 1, top - 1
            continue
        inside = outside = 0
        for v in range(1, len(simplex)):
            inside = v if simplex[v, facet] > simplex[inside, facet] else inside
            outside = v if simplex[v, facet] < simplex[outside, facet] else outside
        high, low = simplex[inside, facet], simplex[outside, facet]
        if low >= -work.tolerances[facet]:
            work.facets[top] = facet + 1
        elif high <= work.tolerances[facet]:
            top -= 1
        else:
            t = high / (high - low)
            split(simplex, work.stack[top + 1], inside, outside, t, facet)
            work.facets[top + 1], work.shares[top + 1] = facet, work.shares[top] * t
            work.shares[top] *= -low / (high - low)
            top += 1
    return count


@subkernel
def split(simplex: Floats, twin: Floats, inside: int, outside: int, t: float, facet: int) -> None:
    """Cut an edge at t. `twin` gets the half with the inside vertex, and `simplex` the other."""
    for v in range(len(simplex)):
        for c in range(simplex.shape[1]):
            twin[v, c] = simplex[v, c]
    for c in range(simplex.shape[1]):
        cut = simplex[inside, c] + t * (simplex[outside, c] - simplex[inside, c])
        twin[outside, c] = simplex[inside, c] = 0.0 if c == facet else cut


@subkernel
def emit(simplex: Floats, size: int, out: Fragments, count: int) -> None:
    for v in range(len(simplex)):
        for d in range(size - 1):
            out.in_cell[v, d, count] = simplex[v, 1 + d]
        for d in range(len(simplex) - 1):
            out.in_piece[v, d, count] = simplex[v, size + 1 + d]


@subkernel
def inner(left: Floats, right: Floats) -> float:
    total = 0.0
    for axis in range(len(left)):
        total += left[axis] * right[axis]
    return total
