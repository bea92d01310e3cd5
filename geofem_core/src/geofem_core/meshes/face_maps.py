"""Faces and other pieces of cells, as affine images of their own shapes in the reference cell."""

from collections.abc import Iterator

import numpy as np

from ..arrays.dense import Floats, Indices
from . import geometry
from .cell_checks import measuring_degree
from .cell_maps import CellMaps
from .product_rules import rule_for_measures
from .shapes import CellShape, Face


def by_face(
    maps: CellMaps, dim: int, cells: Indices, local: Indices
) -> Iterator[tuple[CellShape, Face, Indices]]:
    """Faces given by cell and local number, in batches that lie alike: their positions."""
    for shape, own in maps.by_shape(cells):
        positions = np.arange(len(cells))[own]
        for number, face in enumerate(shape.faces(dim)):
            if len(chosen := positions[local[own] == number]):
                yield shape, face, chosen


def face_corners(shape: CellShape, face: Face) -> Floats:
    """Shape (k + 1, dim, 1): the face's frame, in the cell's reference coordinates."""
    return shape.vertices[np.take(face.vertices, face.shape.frame), :, None]


def in_parents(corners: Floats, points: Floats) -> Floats:
    """Points (q, k) of pieces with these corners, as reference points (dim, q, m) of the cells."""
    return corners[0][:, None] + np.einsum("qk,kdm->dqm", points, corners[1:] - corners[0])


def piece_stretches(jacobians: Floats, corners: Floats) -> Floats:
    """Shape (q, m): from the measure of a piece's own shape to the physical one."""
    edges = corners[1:] - corners[0]
    if len(edges) == jacobians.shape[1]:  # So a sliver of a cell keeps its digits.
        return geometry.stretches(jacobians) * geometry.stretches(edges)
    edges = np.broadcast_to(edges, (*edges.shape[:2], jacobians.shape[-1]))
    return geometry.stretches(np.einsum("ndqm,kdm->nkqm", jacobians, edges))


def piece_measures(maps: CellMaps, shape: CellShape, cells: Indices, corners: Floats) -> Floats:
    """Those of pieces of one shape, whose frames are `corners` (k + 1, dim, m or 1)."""
    points, weights = rule_for_measures(
        shape, measuring_degree(shape, maps.degree_on(cells), False)
    )
    measures, step = np.empty(len(cells)), 1 + (1 << 15) // len(weights)
    for start in range(0, len(cells), step):
        some = slice(start, start + step)
        own = corners if corners.shape[-1] == 1 else corners[..., some]
        jacobians = maps.jacobians(cells[some], in_parents(own, points))
        measures[some] = weights @ piece_stretches(jacobians, own)
    return measures


def face_measures(maps: CellMaps, dim: int, cells: Indices, local: Indices) -> Floats:
    """Those of faces that are given by cell and local number."""
    measures = np.empty(len(cells))
    for shape, face, own in by_face(maps, dim, cells, local):
        measures[own] = piece_measures(maps, face.shape, cells[own], face_corners(shape, face))
    return measures
