"""Threaded kernels on CSR matrices, real or complex.

Rows are cut into blocks whose length does not depend on the threads, and each block is worked by
one thread. So every result has the same bits for any number of threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geofem_core.extend import Floats, Indices, Numbers, in_threads, inlined, kernel, thread_count

_ROWS_PER_BLOCK = 1 << 14
_ENTRIES_PER_THREAD = 1 << 17  # Starting a thread takes about as long as this many.
ONE = np.uint64(1)  # With a plain 1, numba would turn an unsigned index into a signed one.


class Sparse:
    """A matrix in the kernels' types. Columns need not be sorted."""

    def __init__(self, indptr: Indices, indices: Indices, data: Floats, columns: int) -> None:
        unsigned = (
            np.ascontiguousarray(indices).view(np.uint32)
            if indices.dtype.itemsize == 4
            else indices.astype(np.uint32)
        )
        self.arrays = (indptr.astype(np.uint64), unsigned, np.ascontiguousarray(data))
        self.dtype = data.dtype
        self.shape = (len(indptr) - 1, columns)
        blocks = self.shape[0] // _ROWS_PER_BLOCK
        blocks = max(blocks - blocks % 2, 1 + (len(data) > 3 * _ENTRIES_PER_THREAD))
        self.cuts = np.arange(blocks + 1) * self.shape[0] // blocks

    @classmethod
    def of(cls, matrix: csr_array) -> "Sparse":
        return cls(matrix.indptr, matrix.indices, matrix.data, matrix.shape[1])

    def scipy(self) -> csr_array:
        indptr, indices, data = self.arrays
        return csr_array(
            (
                data,
                indices.view(np.int32),
                indptr.astype(np.int32 if len(data) < 2**31 else np.int64),
            ),
            self.shape,
        )

    def on_blocks(self, work: Callable[[Indices], Any], entries: int = 0) -> list[Any]:
        """work(cuts) on each thread, with the boundaries of that thread's blocks.

        `entries` is the amount of work, if it is not a pass over the matrix.
        """
        blocks, shares = len(self.cuts) - 1, (entries or len(self.arrays[2])) // _ENTRIES_PER_THREAD
        threads = max(1, min(thread_count(), blocks, shares))
        return in_threads(
            work,
            (
                self.cuts[blocks * t // threads : blocks * (t + 1) // threads + 1]
                for t in range(threads)
            ),
        )

    def __matmul__(self, x: Floats) -> Floats:
        return self.times(x, np.empty(self.shape[0], np.result_type(self.dtype, x)))

    def times(
        self, x: Floats, out: Floats, plus: Floats | None = None, sign: float = 1.0
    ) -> Floats:
        """out = plus + sign * A x."""
        base = out[:0] if plus is None else plus
        self.on_blocks(lambda cuts: multiply(*self.arrays, cuts[0], cuts[-1], x, sign, base, out))
        return out

    def dots(self, rows: Numbers, y: Numbers) -> Numbers:
        """conj(rows) @ y, for vectors as long as a column."""

        def sums(cuts: Indices) -> Numbers:
            parts = np.empty((len(cuts) - 1, len(rows)), y.dtype)
            block_dots(cuts, rows, y, parts)
            return parts

        return np.asarray(np.concatenate(self.on_blocks(sums, rows.size)).sum(axis=0))

    def dot(self, x: Numbers, y: Numbers) -> float:
        """The real part of conj(x) . y."""
        return float(self.dots(x[None], y)[0].real)

    def add_rows(self, x: Numbers, shares: Numbers, rows: Numbers) -> None:
        """x += shares @ rows."""
        self.on_blocks(lambda cuts: add_rows(cuts, x, shares, rows), rows.size)

    def combine(self, a: float, x: Floats, b: float, y: Floats) -> None:
        """x = a x + b y, for vectors as long as a column."""
        self.on_blocks(
            lambda cuts: combine(a, x[cuts[0] : cuts[-1]], b, y[cuts[0] : cuts[-1]]), len(x)
        )


def galerkin(restriction: Sparse, matrix: Sparse, prolongation: Sparse) -> Sparse:
    """R A P, a row at a time, so that neither R A nor A P is ever stored."""
    lengths = np.zeros(restriction.shape[0] + 1, np.int64)
    share = len(matrix.arrays[2]) / max(restriction.shape[0], 1)

    def rows(part: Indices) -> list[tuple[Indices, Floats]]:
        fine, coarse = (
            (np.zeros(n, matrix.dtype), np.zeros(n, np.uint8), np.empty(n + 1, np.uint32))
            for n in prolongation.shape
        )
        done = part[0]
        room = int(share * (part[1] - part[0])) // 2 + prolongation.shape[1]
        parts = []
        while done < part[1]:
            indices, data = np.empty(room, np.uint32), np.empty(room, matrix.dtype)
            done, count = triple_product(
                restriction.arrays,
                matrix.arrays,
                prolongation.arrays,
                done,
                part[1],
                fine,
                coarse,
                lengths[1:],
                indices,
                data,
            )
            parts.append((indices[:count], data[:count]))
        return parts

    threads = max(1, min(thread_count(), len(matrix.arrays[2]) // _ENTRIES_PER_THREAD))
    cuts = np.arange(threads + 1) * restriction.shape[0] // threads
    parts = [
        part for own in in_threads(rows, np.column_stack([cuts[:-1], cuts[1:]])) for part in own
    ]
    indices, data = map(np.concatenate, zip(*parts, strict=True))
    return Sparse(np.cumsum(lengths), indices, data, prolongation.shape[1])


@kernel
def multiply(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    first: int,
    end: int,
    x: Floats,
    sign: float,
    plus: Floats,
    out: Floats,
) -> None:
    """out = plus + sign * A x in some rows. An empty `plus` is zero."""
    for row in range(np.uint64(first), np.uint64(end)):
        k, stop, two = indptr[row], indptr[row + ONE], ONE + ONE
        even = odd = 0.0  # Two sums, since each addition must wait for the one before.
        while k + ONE < stop:
            even += data[k] * x[indices[k]]
            odd += data[k + ONE] * x[indices[k + ONE]]
            k += two
        if k < stop:
            even += data[k] * x[indices[k]]
        out[row] = plus[row] + sign * (even + odd) if len(plus) else sign * (even + odd)


@kernel
def block_dots(cuts: Indices, rows: Numbers, y: Numbers, sums: Numbers) -> None:
    """sums[block, j] = conj(rows[j]) . y within the block."""
    for block in range(len(sums)):
        right = y[cuts[block] : cuts[block + 1]]
        for j in range(len(rows)):
            left, a, b, c, d = rows[j, cuts[block] :], 0.0, 0.0, 0.0, 0.0
            for i in range(len(right) // 4):
                a += np.conj(left[4 * i]) * right[4 * i]
                b += np.conj(left[4 * i + 1]) * right[4 * i + 1]
                c += np.conj(left[4 * i + 2]) * right[4 * i + 2]
                d += np.conj(left[4 * i + 3]) * right[4 * i + 3]
            for i in range(len(right) // 4 * 4, len(right)):
                a += np.conj(left[i]) * right[i]
            sums[block, j] = (a + b) + (c + d)


@kernel
def add_rows(cuts: Indices, x: Numbers, shares: Numbers, rows: Numbers) -> None:
    for block in range(len(cuts) - 1):
        left = x[cuts[block] : cuts[block + 1]]
        for j in range(len(rows)):
            right, share = rows[j, cuts[block] :], shares[j]
            for i in range(len(left)):
                left[i] += share * right[i]


@kernel
def combine(a: float, x: Floats, b: float, y: Floats) -> None:
    for i in range(len(x)):
        x[i] = a * x[i] + b * y[i]


@kernel
def triple_product(
    restriction: Any,
    matrix: Any,
    prolongation: Any,
    first: int,
    end: int,
    fine: Any,
    coarse: Any,
    lengths: Indices,
    indices: Indices,
    data: Floats,
) -> tuple[int, int]:
    """Rows of R A P from `first` on, while there is room. Returns the next row and the count.

    `fine` and `coarse` are sparse accumulators (Gustavson): sums, marks, and the marked columns.
    """
    count = 0
    for row in range(first, end):
        fine_count = coarse_count = np.uint64(0)
        for k in range(restriction[0][row], restriction[0][row + 1]):
            fine_count = add_row(matrix, restriction[1][k], restriction[2][k], fine, fine_count)
        for column in fine[2][:fine_count]:
            coarse_count = add_row(prolongation, column, fine[0][column], coarse, coarse_count)
            fine[0][column], fine[1][column] = 0.0, 0
        fits = count + np.int64(coarse_count) <= len(data)
        for column in coarse[2][:coarse_count]:
            if fits:
                indices[count], data[count] = column, coarse[0][column]
                count += 1
            coarse[0][column], coarse[1][column] = 0.0, 0
        if not fits:
            return row, count
        lengths[row] = coarse_count
    return end, count


@inlined
def add_row(matrix: Any, row: int, weight: float, accumulator: Any, count: Any) -> Any:
    (indptr, indices, data), (sums, marks, columns) = matrix, accumulator
    for k in range(indptr[row], indptr[row + 1]):
        column = indices[k]
        sums[column] += weight * data[k]
        columns[count] = column  # Kept only if new. A branch here would be a guess each time.
        count += np.uint64(marks[column] ^ 1)
        marks[column] = 1
    return count
