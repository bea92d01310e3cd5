"""From a matrix to factors that can be trusted.

rslab pivots within a supernode only. That is stable for a definite matrix, but a saddle point
problem may run out of pivots. Those are then raised to a floor, and refinement makes up for the
change. Any such factors are tried on a known solution first, and if they fail, rows are matched to
large entries for a second try.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from geofem_core import LinearSystem, MeshSpace, SolveError
from geofem_core.extend import Factors, Forecast, Indices, Numbers, memory_limit, solve_by_factors

from .costs import Fill, fill_by_vertices, forecast_of, worth_dissecting
from .library import Analysis, Handle, Kind, analysed, factored, is_definite, solved

_FLOOR = 1e-8  # Of a pivot, in a matrix whose rows are of size 1.
_LEAST_PIVOT = 1e-12  # With full pivoting, only a singular matrix comes down to this.


@dataclass(frozen=True, eq=False)
class _Analysed:
    """An analysis, with the pattern that it holds for."""

    analysis: Analysis
    kind: Kind
    indptr: Indices
    indices: Indices

    @classmethod
    def of(cls, matrix: csc_array, kind: Kind, dissect: bool) -> "_Analysed":
        return cls(analysed(matrix, kind, dissect), kind, matrix.indptr, matrix.indices)

    def serves(self, matrix: csc_array, kind: Kind) -> bool:
        """A matching depends on the entries too, so it is never used again."""
        return (
            self.kind == kind != "matched"
            and np.array_equal(self.indptr, matrix.indptr)
            and np.array_equal(self.indices, matrix.indices)
        )


class Factoriser:
    """For matrices on the same unknowns. It keeps an analysis for as long as the pattern stays."""

    def __init__(self) -> None:
        self._fill: Fill | None = None
        self._kept: _Analysed | None = None
        self._unstable: set[Kind] = set()

    def forecast(self, system: LinearSystem) -> Forecast:
        symmetric = _equals_its_transpose(system)
        forecast = forecast_of(system, self._fill_of(system, symmetric), symmetric)
        for field in system.fields:
            # A discontinuous multiplier has few neighbours, so it is ordered first, with no pivot.
            broken = isinstance(field.space, MeshSpace) and not field.space.continuous
            if broken and len(system.fields) > 1 and not system.diagonal[field.rows].any():
                return Forecast(4 * forecast.setup, 3 * forecast.step, memory=3 * forecast.memory)
        return forecast

    def factors(self, system: LinearSystem) -> tuple[Factors, bool | None]:
        """And whether the matrix is positive definite, if it is real and symmetric."""
        symmetric, definite = _equals_its_transpose(system), None

        def factorise(scaled: csr_array) -> Callable[[Numbers], Numbers]:
            nonlocal definite
            kind: Kind = "ldlt" if symmetric else "lu"
            if kind not in self._unstable:
                stored = _cut_to_a_triangle(scaled) if symmetric else scaled.tocsc()
                handle = self._factored(system, stored, kind)
                if symmetric and np.isrealobj(scaled.data) and (definite := is_definite(handle)):
                    return partial(solved, handle)
                if symmetric:
                    scaled = csr_array(scaled + stored - diags_array(scaled.diagonal()))
                if _accurate(scaled, partial(solved, handle)):
                    return partial(solved, handle)
                self._unstable.add(kind)
                del handle, stored
            inverse = partial(solved, self._factored(system, scaled.tocsc(), "matched"))
            if not _accurate(scaled, inverse, 1e-10):
                raise SolveError(
                    'the system is singular, or rslab\'s pivots do not suit it; "direct" can tell'
                )
            return inverse

        return solve_by_factors(system, factorise, "rslab"), definite

    def _fill_of(
        self, system: LinearSystem, symmetric: bool, stored: csc_array | None = None
    ) -> Fill:
        self._fill = self._fill or fill_by_vertices(system)
        if self._fill is None:
            if stored is None:
                stored = system.matrix.tocsc()
                stored.sum_duplicates()
                stored = _cut_to_a_triangle(stored.T) if symmetric else stored
            first = _Analysed.of(stored, "ldlt" if symmetric else "lu", dissect=False)
            self._fill = Fill.of(first.analysis, symmetric)
            self._kept = None if worth_dissecting(system, self._fill, symmetric) else first
        return self._fill

    def _factored(self, system: LinearSystem, stored: csc_array, kind: Kind) -> Handle:
        symmetric = kind == "ldlt"
        dissect = worth_dissecting(system, self._fill_of(system, symmetric, stored), symmetric)
        if self._kept is None or not self._kept.serves(stored, kind):
            self._kept = None
            self._kept = _Analysed.of(stored, kind, dissect)
        analysis = self._kept.analysis
        # The matrix is there three times: as assembled, without its constraints, and scaled.
        held = 3 * (system.matrix.data.nbytes + system.matrix.indices.nbytes)
        needed = analysis.memory_plan(stored.dtype.name)["peak_bytes"] + held
        if needed > (limit := memory_limit()):
            raise SolveError(
                f"the factors would need about {needed / 2**30:.3g} GiB of memory, but the limit "
                f"is {limit / 2**30:.3g} GiB"
            )
        # Most matrices need no floor, and a slender part has true pivots below it.
        floors: list[float | None] = [None, _FLOOR] if system.diagonal.all() else [_FLOOR]
        for floor in [_LEAST_PIVOT] if kind == "matched" else floors:
            with suppress(RuntimeError):
                return factored(analysis, stored.data, floor)
        raise SolveError('rslab has found no pivots for this matrix; use "direct"')


def _cut_to_a_triangle(matrix: csr_array) -> csc_array:
    """Leave it its upper triangle, which frees the rest, and return the transpose of that."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    upper = matrix.indices >= np.repeat(rows, np.diff(matrix.indptr))
    counts, filled = np.zeros(len(rows), matrix.indptr.dtype), np.diff(matrix.indptr) > 0
    counts[filled] = np.add.reduceat(upper, matrix.indptr[:-1][filled], dtype=counts.dtype)
    matrix.data, matrix.indices = matrix.data[upper], matrix.indices[upper]
    matrix.indptr = np.cumulative_sum(counts, include_initial=True, dtype=counts.dtype)
    return matrix.T


def _accurate(
    matrix: csr_array, inverse: Callable[[Numbers], Numbers], enough: float = 1e-14
) -> bool:
    """Whether refinement takes the residual to round-off, at a good pace."""
    residual = matrix @ np.random.default_rng(0).uniform(-1, 1, matrix.shape[0])
    size = before = np.inf
    with np.errstate(all="ignore"):
        while size > enough and size <= before / 30:
            residual, before = residual - matrix @ inverse(residual), size
            size = np.abs(residual).max()
    return bool(size <= enough)


def _equals_its_transpose(system: LinearSystem) -> bool:
    """LDL^T serves a complex matrix that is symmetric, and not one that is Hermitian."""
    if np.isrealobj(system.matrix.data):
        return system.symmetric
    x = np.random.default_rng(0).uniform(1, 2, system.matrix.shape[0])
    return bool((np.abs(system.matrix @ x - system.matrix.T @ x) <= 1e-11 * system.row_sizes).all())
