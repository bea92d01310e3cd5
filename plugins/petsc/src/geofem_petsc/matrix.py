"""A system's parts, added up into one distributed PETSc matrix."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from geofem_core import LinearSystem, SolveError
from geofem_core.extend import Floats, Indices, copies_of, near_null_modes, nodes_of

_ROWS_AT_ONCE = 1 << 16


class Distributed:
    """Each process has the rows that it owns, in the system's order: field by field.

    Attributes:
        matrix: The Mat.
        fields: For each field the IS of its rows, which carries its near null space.
    """

    def __init__(self, system: LinearSystem) -> None:
        self.sharing = sharing = system.sharing
        self.comm = PETSc.COMM_WORLD if sharing.team.size > 1 else PETSc.COMM_SELF
        size = system.matrix.shape[0]
        self._owned = np.ones(size, bool) if sharing.owned is None else sharing.owned
        counts = sharing.team.gather(int(self._owned.sum()))
        if sum(counts) > np.iinfo(PETSc.IntType).max:
            raise SolveError("so many unknowns need a PETSc that is built --with-64-bit-indices")
        first = sum(counts[: sharing.team.rank])
        numbers = self.from_owners(first + np.arange(counts[sharing.team.rank], dtype=float))
        self._numbers = numbers.astype(PETSc.IntType)
        described = [self._field(field) for field in system.fields]
        self.fields = [rows for rows, _ in described]
        block = self.fields[0].getBlockSize() if len(described) == 1 else 1
        self.matrix = self._assembled(system, counts[sharing.team.rank], sum(counts), block)
        if len(described) == 1 and described[0][1] is not None:
            self.matrix.setNearNullSpace(described[0][1])

    def vector(self, consistent: Floats) -> Any:
        vector = self.matrix.createVecRight()
        vector.array[:] = consistent[self._owned]
        return vector

    def from_owners(self, values: Floats) -> Floats:
        whole = np.zeros(len(self._owned))
        whole[self._owned] = values
        return self.sharing.summed(whole)

    def _assembled(self, system: LinearSystem, count: int, total: int, block: int) -> Any:
        local, owned = system.matrix, self._owned
        lengths = np.diff(local.indptr)
        to_ghosts = np.zeros(len(owned))
        if not owned.all():
            rows = np.searchsorted(local.indptr, np.flatnonzero(~owned[local.indices]), "right") - 1
            to_ghosts += np.bincount(rows, minlength=len(owned))
        # What other processes add to a row may fall in either block, so both get room for it.
        others = self.sharing.summed(1.0 * lengths) - lengths
        room = [
            np.minimum(wanted[owned] + 1, limit).astype(PETSc.IntType)
            for wanted, limit in (
                (lengths - to_ghosts + others, count),
                (to_ghosts + others, total - count),
            )
        ]
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes(((count, total), (count, total)), bsize=block)
        matrix.setType("aij")
        matrix.setPreallocationNNZ(tuple(room))
        add = PETSc.InsertMode.ADD_VALUES
        for start in range(0, len(owned), _ROWS_AT_ONCE):
            rows = self._numbers[start : start + _ROWS_AT_ONCE]
            # PETSc's factors and smoothers want every diagonal entry to exist, if only as a zero.
            band, each = local[start : start + _ROWS_AT_ONCE], np.arange(len(rows) + 1)
            for indptr, columns, values in (
                (band.indptr, self._numbers[band.indices], band.data),
                (each, rows, np.zeros(len(rows))),
            ):
                matrix.setValuesIJV(indptr.astype(PETSc.IntType), columns, values, add, rows)
        matrix.assemble()
        return matrix

    def _field(self, field: Any) -> tuple[Any, Any]:
        """Its rows, in blocks if whole nodes are free, and the motions that cost it no energy."""
        own, copies = self._owned[field.rows], copies_of(field.space)
        free: Indices = field.free[own]
        copy = nodes_of(field.space, free)[1]
        whole = np.array_equal(copy, np.arange(len(free) + -len(free) % copies) % copies)
        block = 1 if self.sharing.team.any(not whole) else copies
        rows = PETSc.IS().createGeneral(self._numbers[field.rows][own], self.comm)
        rows.setBlockSize(block)
        if copies == 1:
            return rows, None
        vectors: list[Any] = []
        for values in near_null_modes(field)[own].T:
            vector = PETSc.Vec().createWithArray(values.copy(), bsize=block, comm=self.comm)
            for earlier in vectors:
                vector.axpy(-vector.dot(earlier), earlier)
            if vector.normalize() > 1e-8:
                vectors.append(vector)
        near_null = PETSc.NullSpace().create(vectors=vectors, comm=self.comm)
        rows.compose("nearnullspace", near_null)
        return rows, near_null
