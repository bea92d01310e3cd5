"""Values that are kept at the quadrature points of each cell.

Function j of a cell is 1 where point j is the nearest one, and 0 elsewhere. So a member can be read
anywhere, and never leaves the range of the values that it stores.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays.dense import Floats
from ..meshes.mesh import Mesh
from ..meshes.product_rules import PointsAndWeights
from ..meshes.shapes import CellShape
from .mesh_space import MeshSpace


class _Element:
    def __init__(self, shape: CellShape, points: Floats) -> None:
        self.attachments = [tuple(range(len(shape.vertices)))] * len(points)
        self._points = points

    def tabulate(self, points: Floats) -> Floats:
        table = np.zeros((1, 1 + len(points), len(self._points), points.shape[1]))
        squares = (self._points**2).sum(axis=1)[:, None] - 2 * self._points @ points
        table[0, 0, squares.argmin(axis=0), np.arange(points.shape[1])] = 1
        return table

    def functionals(self) -> tuple[Floats, None]:
        return self._points.T, None


class PointSpace(MeshSpace):
    """`rules` holds the quadrature on each shape of the mesh, and `exactness` is their degree."""

    takes_any_cells, is_polynomial, highest_derivative = True, False, 1

    def __init__(
        self,
        mesh: Mesh,
        rules: Mapping[CellShape, PointsAndWeights],
        exactness: int,
        shape: tuple[int, ...],
    ) -> None:
        self.rules, self.exactness = rules, exactness
        elements = {cell: _Element(cell, points) for cell, (points, _) in rules.items()}
        self._largest = max(elements.values(), key=lambda element: len(element.attachments))
        attachments = self._largest.attachments
        degree = int(len(attachments) > 1)
        super().__init__(mesh, degree, attachments, shape, math.prod(shape), elements=elements)

    def tabulate(self, points: Floats) -> Floats:
        return self._largest.tabulate(points)

    def functionals(self) -> tuple[Floats, None]:
        return self._largest.functionals()


def point_spaces(spaces: Iterable[object]) -> list[PointSpace]:
    return [space for space in spaces if isinstance(space, PointSpace)]
