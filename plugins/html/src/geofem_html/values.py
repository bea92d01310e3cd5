"""Fields and positions at points that are given by a cell and reference coordinates."""

from dataclasses import dataclass

import numpy as np

from geofem_core import Function, Mesh, MeshSpace
from geofem_core.extend import Floats, Indices, Numbers

_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False)
class Places:
    """p points: their cells (p,), reference coordinates (p, dim) and positions (p, n)."""

    cells: Indices
    reference: Floats
    positions: Floats

    def take(self, which: Indices) -> "Places":
        return Places(self.cells[which], self.reference[which], self.positions[which])


def places_in(mesh: Mesh, cells: Indices, reference: Floats) -> Places:
    parts = [
        mesh.maps.positions(cells[some], reference[some].T[:, None])[:, 0].T
        for some in _blocks(len(cells))
    ]
    return Places(cells, reference, np.concatenate(parts))


def values_at(u: Function, mesh: Mesh, places: Places) -> Numbers:
    """Shape (p, *u.space.shape)."""
    if not (isinstance(u.space, MeshSpace) and u.space.mesh is mesh):
        return u(places.positions)
    parts = [
        u.in_cells(places.cells[some], places.reference[some].T[:, None])[:, 0].T
        for some in _blocks(len(places.cells))
    ]
    return np.concatenate(parts).reshape(-1, *u.space.shape)


def is_continuous(u: Function) -> bool:
    return not isinstance(u.space, MeshSpace) or u.space.continuous


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
