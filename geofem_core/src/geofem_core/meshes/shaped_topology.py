"""Which cells share which faces, on cells of any shape.

A face is known by the set of its vertices. Simplices have theirs sorted already, and go the quicker
way of `topology`.
"""

import numpy as np

from ..arrays.dense import Indices
from . import topology
from .cell_maps import CellMaps
from .shapes import CellShape


def face_width(maps: CellMaps, dim: int) -> int:
    """The most vertices that a face of that dimension has."""
    if maps.simplicial:
        return dim + 1
    return max(len(face.vertices) for shape in maps.blocks for face in shape.faces(dim))


def numbered_faces(cells: Indices, maps: CellMaps, dim: int) -> tuple[Indices, Indices]:
    """The distinct faces, and each cell's. A cell with fewer faces than others repeats its last."""
    parts = [_faces_of(cells[block], shape, maps, dim) for shape, block in maps.blocks.items()]
    rows, numbers = topology.unique_rows(parts[0] if len(parts) == 1 else np.concatenate(parts))
    each = [len(shape.faces(dim)) for shape in maps.blocks]
    if len(parts) == 1:
        return rows, numbers.reshape(-1, each[0])
    split = np.split(numbers, np.cumsum([len(part) for part in parts])[:-1])
    tables = (own.reshape(-1, count) for own, count in zip(split, each, strict=True))
    return rows, np.concatenate([topology.widened(table, max(each)) for table in tables])


def lone_facets(cells: Indices, maps: CellMaps) -> Indices:
    """The facets that belong to one cell only."""
    if maps.simplicial:
        return topology.lone_facets(cells)
    parts = [_faces_of(cells[block], s, maps, s.dim - 1) for s, block in maps.blocks.items()]
    return topology.lone_rows(np.concatenate(parts))


def faces_among(
    cells: Indices, maps: CellMaps, dim: int, wanted: Indices
) -> tuple[Indices, Indices, Indices]:
    """As `topology.faces_among`."""
    if maps.simplicial:
        return topology.faces_among(cells, wanted)
    marked = np.zeros(max(cells.max(), wanted.max(initial=0)) + 1, np.int16)
    marked[wanted] = 1
    near, found = np.flatnonzero(sum(marked[column] for column in cells.T) > dim), []
    for shape, own in maps.by_shape(near):
        position = topology.find_rows(_faces_of(cells[near[own]], shape, maps, dim), wanted)
        hits = np.flatnonzero(position >= 0)
        cell, local = np.divmod(hits, len(shape.faces(dim)))
        found.append((near[own][cell], local, position[hits]))
    holders, local, position = map(np.concatenate, zip(*found, strict=True))
    return holders, local, position


def _faces_of(cells: Indices, shape: CellShape, maps: CellMaps, dim: int) -> Indices:
    """Every face of every cell, as ascending rows."""
    if maps.simplicial:
        return topology.cell_faces(cells, dim)
    width = face_width(maps, dim)
    rows = np.empty((len(cells), len(shape.faces(dim)), width), cells.dtype)
    for number, face in enumerate(shape.faces(dim)):
        rows[:, number] = topology.widened(np.sort(cells[:, face.vertices], axis=1), width)
    return rows.reshape(-1, width)
