"""The assembly kernel. For each piece it adds to the matrix

    A[i, j] += sum over points q and jets (a, b) of  w_q C_ab(q) D_a psi_i(q) D_b phi_j(q),

where D_a picks a value or a physical derivative, and C holds the form's nonzero coefficients. An
affine cell has one Jacobian, from its vertices. Any other has one at each point. Second derivatives
are further rows of the same tables.

The arithmetic is on packs, which hold one number for each of LANES pieces. So it is vectorised
without knowing the dimension or the element, and one compiled kernel serves them all. An array that
is marked (..., L) below is used as an array of packs.
"""

from typing import Any, NamedTuple

import numpy as np

from geofem_core.extend import Floats, Indices, inlined, kernel, orthogonalise, subkernel

from .instructions import WIDTH, count_below, prefetch
from .packs import LANES, pack, pack_at, packs

Packs = Any


class Side(NamedTuple):
    """The trial or the test functions on m pieces; m is a multiple of LANES."""

    points: Floats  # The mesh's.
    cells: Indices  # The frames of the mesh's.
    cell_nodes: Indices  # The space's.
    parents: Indices  # (m,)
    table: Floats  # (r, q, b, 1 + dim, m or 1): the reference functions at the points.
    maps: Floats  # (components, r, m): from reference values to physical ones; empty if the same.
    inverses: Floats  # (m / L, q or 1, dim, n, L), off affine cells or for second derivatives.
    slots: Indices  # (s, 2): the component and the derivative of each jet that is needed.
    gradients: Floats  # Scratch (dim, n, L); empty if no derivative is needed, or with `inverses`.
    shares: Floats  # Scratch (dim, dim, L).
    jets: Floats  # Scratch (b, s, points at once, L).
    nodes: Indices  # Scratch (LANES, b), with WIDTH entries to spare behind it.


class Terms(NamedTuple):
    """C = factors[e] * arrays[entries[e, 2]], or the factor alone where that index is -1.

    The entries are in blocks, of which each gives one matrix. Those make up the element matrices.
    """

    blocks: Indices  # (blocks, 5): ranges of test slots and of entries, and 1 if symmetric.
    entries: Indices  # (e, 3), sorted within a block: test slot, trial slot, array.
    factors: Floats  # (e,)
    arrays: Floats  # (arrays, q, m)
    weights: Floats  # (q,)
    measures: Floats  # (q or 1, m): the physical weights over `weights`.
    sums: Indices  # (s, 3), sorted: a pair of copies, a block in it, and 1 if that is transposed.
    multiples: Floats  # (s,): how often the pair has the block. Both are empty for a lone block.


class Target(NamedTuple):
    """A CSR matrix whose pattern is by nodes, while its data has all copies of each."""

    indptr: Indices
    indices: Indices
    data: Floats
    owner: Indices
    thread: int


class Scratch(NamedTuple):
    blocks: Floats  # (blocks, test b, trial b, L)
    local: Floats  # (test b, trial b, test copies, trial copies, L): the element matrices.
    places: Indices  # (trial b,), and at least WIDTH.
    directory: Indices  # (trial nodes,), for elements of more than WIDTH functions.
    flux: Floats  # (trial b, test slots, points at once, L)


@kernel
def add_pieces(
    count: int, test: Side, trial: Side, both: bool, terms: Terms, target: Target, scratch: Scratch
) -> int:
    """Add the first `count` pieces. Returns -1, or a row that has an entry outside the pattern.

    Without `both`, the trial side is the test side, scratch included, or is filled in already.
    """
    sides, at_once = (test, trial), test.jets.shape[2]
    copies = scratch.local.shape[2] * scratch.local.shape[3]
    for start in range(0, count, LANES):
        for side in range(1 + both):
            enter_cells(sides[side], start)
            if len(sides[side].gradients):
                invert(packs(sides[side].gradients), packs(sides[side].shares))
        prefetch_rows(test.nodes, target, copies)
        for first_point in range(0, len(terms.weights), at_once):
            for side in range(1 + both):
                push_forward(sides[side], first_point, start)
            for number, block in enumerate(terms.blocks):
                flux, matrix = packs(scratch.flux), packs(scratch.blocks)[number]
                apply_coefficients(
                    packs(trial.jets), terms, block[2], block[3], first_point, start, flux
                )
                multiply(
                    packs(test.jets), flux, block[0], block[1], first_point > 0, block[4], matrix
                )
        for number, block in enumerate(terms.blocks):
            if block[4]:
                mirror(packs(scratch.blocks)[number])
        if len(terms.sums):
            combine(packs(scratch.blocks), terms, packs(scratch.local))
        stray = scatter(scratch, test.nodes, trial.nodes, min(LANES, count - start), target)
        if stray >= 0:
            return stray
    return -1


@inlined
def enter_cells(side: Side, start: int) -> None:
    """Fetch the parents' nodes and, if gradients are needed, their edges."""
    edges, nodes, parents = side.gradients, side.nodes, side.parents[start:]
    for i in range(nodes.shape[1]):
        for t in range(LANES):
            nodes[t, i] = side.cell_nodes[parents[t], i]
    for d in range(len(edges)):
        for t in range(LANES):
            first, other = side.cells[parents[t], 0], side.cells[parents[t], d + 1]
            for axis in range(edges.shape[1]):
                edges[d, axis, t] = side.points[other, axis] - side.points[first, axis]
    for soon in parents[2 * LANES : 3 * LANES]:
        prefetch(side.cells, soon * side.cells.shape[1])
        prefetch(side.cell_nodes, soon * side.cell_nodes.shape[1])


subkernel(orthogonalise)


@subkernel
def invert(vectors: Packs, shares: Packs) -> None:
    """Turn edges e_i (dim, n) into the vectors g_i in their span with g_i . e_j = delta_ij.

    Gram-Schmidt gives e_i = q_i + sum_{j<i} r_ij q_j; then g_i = q_i / |q_i|^2 - sum_{j>i} r_ji
    g_j. `shares` holds r, with 1 / |q_i|^2 on its diagonal.
    """
    dim, axes = vectors.shape
    orthogonalise(vectors, shares)
    for i in range(dim - 1, -1, -1):
        for axis in range(axes):
            gradient = vectors[i, axis] * shares[i, i]
            for j in range(i + 1, dim):
                gradient -= shares[j, i] * vectors[j, axis]
            vectors[i, axis] = gradient


@inlined
def push_forward(side: Side, first_point: int, start: int) -> None:
    """The jets at some points: d phi / dx_axis = sum_d (d phi / d xi_d) gradients[d, axis].

    Under a Piola map, component c is the sum over r of maps[c, r] times reference component r.
    """
    jets, gradients, shared = packs(side.jets), packs(side.gradients), side.table.shape[4] == 1
    mapped = len(side.maps) > 0
    for slot in range(len(side.slots)):
        component, derivative = side.slots[slot, 0], side.slots[slot, 1]
        for r in range(0 if mapped else component, len(side.table) if mapped else component + 1):
            share = pack_at(side.maps[component, r], start) if mapped else pack(1.0)
            for q in range(jets.shape[2]):
                table = side.table[r, first_point + q]
                if len(side.inverses):
                    point = min(first_point + q, side.inverses.shape[1] - 1)
                    gradients = packs(side.inverses)[start // LANES, point]
                if derivative and shared and len(gradients) == 3 and not mapped:
                    push_in_3d(table, gradients[:, derivative - 1], jets[:, slot, q])
                    continue
                for i in range(len(jets)):
                    if derivative == 0:
                        jet = pack(table[i, 0, 0]) if shared else pack_at(table[i, 0], start)
                    else:
                        jet = pack(0.0)
                        for d in range(len(gradients)):
                            row = table[i, 1 + d]
                            slope = pack(row[0]) if shared else pack_at(row, start)
                            jet += slope * gradients[d, derivative - 1]
                    if mapped:
                        jet = share * jet + jets[i, slot, q] if r else share * jet
                    jets[i, slot, q] = jet


@inlined
def push_in_3d(table: Floats, slopes: Packs, jets: Packs) -> None:
    """The commonest case of that, whose sum over d is too short to be worth a loop."""
    first, second, third = slopes[0], slopes[1], slopes[2]
    for i in range(len(jets)):
        jets[i] = table[i, 1, 0] * first + table[i, 2, 0] * second + table[i, 3, 0] * third


@inlined
def apply_coefficients(
    trial: Packs, terms: Terms, first: int, end: int, first_point: int, start: int, flux: Packs
) -> None:
    """flux[j, a, q] = sum_b w_q C_ab(q) D_b phi_j(q), for the entries of one block."""
    entries, last = terms.entries, len(terms.measures) - 1
    for e in range(first, end):
        a, b, array = entries[e, 0], entries[e, 1], entries[e, 2]
        again = e > first and entries[e - 1, 0] == a
        for q in range(flux.shape[2]):
            measure = pack_at(terms.measures[min(first_point + q, last)], start)
            scale = (terms.weights[first_point + q] * terms.factors[e]) * measure
            if array >= 0:
                values = terms.arrays[array, first_point + q]
                scale *= pack_at(values, start)
                # There are too many rows for the processor to guess.
                prefetch(values, start + 2 * LANES)
            for j in range(len(flux)):
                term = scale * trial[j, b, q]
                flux[j, a, q] = flux[j, a, q] + term if again else term


@inlined
def multiply(
    test: Packs, flux: Packs, first: int, end: int, add: bool, lower: int, local: Packs
) -> None:
    """Set or add local[i, j] = sum_{a, q} test[i, a, q] flux[j, a, q], over the slots a in a range.

    Six sums are made together, which saves loads; a last row or column may be made again. With
    `lower`, what lies above the diagonal may be left out.
    """
    for i in range(len(test) if len(flux) == 1 else 0):  # A vector has one column.
        total = local[i, 0] if add else pack(0.0)
        for a in range(first, end):
            for q in range(flux.shape[2]):
                total += test[i, a, q] * flux[0, a, q]
        local[i, 0] = total
    for i in range(0, len(test) if len(flux) > 1 else 0, 2):
        k = min(i + 1, len(test) - 1)
        for j in range(0, k + 1 if lower else len(flux), 3):
            m, n = min(j + 1, len(flux) - 1), min(j + 2, len(flux) - 1)
            ij = im = i_n = kj = km = kn = pack(0.0)
            if add:
                ij, im, i_n = local[i, j], local[i, m], local[i, n]
                kj, km, kn = local[k, j], local[k, m], local[k, n]
            for a in range(first, end):
                for q in range(flux.shape[2]):
                    above, below = test[i, a, q], test[k, a, q]
                    left, middle, right = flux[j, a, q], flux[m, a, q], flux[n, a, q]
                    ij, im, i_n = ij + above * left, im + above * middle, i_n + above * right
                    kj, km, kn = kj + below * left, km + below * middle, kn + below * right
            local[i, j], local[i, m], local[i, n] = ij, im, i_n
            local[k, j], local[k, m], local[k, n] = kj, km, kn


@inlined
def mirror(matrix: Packs) -> None:
    """Copy the lower triangle to the upper one."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@subkernel
def combine(blocks: Packs, terms: Terms, local: Packs) -> None:
    """local[i, j, c, d] = the sum of multiples of blocks[k, i, j], or of their transposes."""
    for i in range(local.shape[0]):
        for s in range(len(terms.sums)):
            c, d = divmod(terms.sums[s, 0], local.shape[3])
            block, again = (
                blocks[terms.sums[s, 1]],
                s > 0 and terms.sums[s - 1, 0] == terms.sums[s, 0],
            )
            for j in range(local.shape[1]):
                term = terms.multiples[s] * (block[j, i] if terms.sums[s, 2] else block[i, j])
                local[i, j, c, d] = local[i, j, c, d] + term if again else term


@inlined
def prefetch_rows(rows: Indices, target: Target, copies: int) -> None:
    """Ask memory for the rows now, so that they are there when the element matrices are."""
    for t in range(LANES):
        for i in range(rows.shape[1]):
            first = target.indptr[rows[t, i]]
            prefetch(target.indices, first)
            prefetch(target.data, first * copies)
            prefetch(target.data, first * copies + 8)


@inlined
def scatter(scratch: Scratch, rows: Indices, columns: Indices, count: int, target: Target) -> int:
    """Add the element matrices to the rows that this thread owns. Returns a stray row, or -1."""
    indices, data, places, missing = target.indices, target.data, scratch.places, np.uint32(0)
    row_copies, column_copies = scratch.local.shape[2:4]
    for t in range(count):
        for i in range(rows.shape[1]):
            row = rows[t, i]
            if target.owner[row] != target.thread:
                continue
            first, end, values = target.indptr[row], target.indptr[row + 1], scratch.local[i]
            if first == end:
                return np.int64(row)  # type: ignore[return-value]
            find(indices, first, end, columns[t], scratch.directory, places)
            for j in range(columns.shape[1]):
                missing |= indices[np.uint64(first + places[j])] ^ columns[t, j]
            if row_copies == column_copies == 1:
                for j in range(columns.shape[1]):
                    data[np.uint64(first + places[j])] += values[j, 0, 0, t]
            else:
                add_copies(values, t, places, first, end, data)
            if missing:
                return np.int64(row)  # type: ignore[return-value]
    return -1


@inlined
def add_copies(values: Floats, t: int, places: Indices, first: int, end: int, data: Floats) -> None:
    """Each entry of the pattern's row stands for a block of copies."""
    row_copies, column_copies = values.shape[1:3]
    for c in range(row_copies):
        start = (first * row_copies + c * (end - first)) * column_copies
        for j in range(len(values)):
            for d in range(column_copies):
                data[np.uint64(start + places[j] * column_copies + d)] += values[j, c, d, t]


@inlined
def find(
    indices: Indices, first: int, end: int, columns: Indices, directory: Indices, places: Indices
) -> None:
    """Where each column is within the ascending indices[first:end]; if absent, some place there."""
    if end - first == len(columns) == 1:  # As in a vector.
        places[0] = 0
        return
    if len(columns) <= WIDTH:
        count_below(indices, first, end - 1, columns, 0, places)
        return
    for k in range(end - first):
        directory[indices[np.uint64(first + k)]] = k
    for j in range(len(columns)):
        places[j] = min(directory[columns[j]], end - first - 1)
