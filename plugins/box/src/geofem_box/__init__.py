"""A box in any dimension, of cubes, or cut into simplices by Kuhn's triangulation.

Each little cube holds one simplex for every order in which its axes can be walked from the lowest
corner to the highest. All cubes are cut alike, so the mesh is conforming.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from geofem_core import InputError, Mesh, MeshProvider, hookimpl
from geofem_core.extend import Components, Indices, as_floats, cell_shape, require_memory


class Box(MeshProvider):
    """A box in any dimension, with sides xmin, xmax, ymin, ymax, zmin, zmax, x3min and so on.

    Args:
        lower: The lowest corner. Left out, it is the origin.
        upper: The highest corner. Left out, it is 1 on every axis.
        cells: The number of cubes along every axis, or along each.
        split: Cut the cubes into simplices. Otherwise they are quadrilaterals, hexahedra and so on.
    """

    sample_options = (
        {"lower": -1, "upper": 2, "cells": 3},
        {"cells": [3, 2]},
        {"lower": [0, 1, 2], "upper": [1, 3, 5], "cells": 2},
        {"cells": [2, 1, 1, 1]},
        {"cells": [2, 3, 2], "split": False},
    )

    def __init__(
        self,
        lower: float | Sequence[float] | None = None,
        upper: float | Sequence[float] | None = None,
        cells: int | Sequence[int] = 8,
        split: bool = True,
    ) -> None:
        lengths = {
            np.size(given)
            for given in (lower, upper, cells)
            if given is not None and np.ndim(given)
        }
        if len(lengths) > 1 or 0 in lengths:
            raise InputError("lower, upper and cells must each have one entry per axis")
        if not lengths and lower is None and upper is None:
            raise InputError(
                "give lower and upper, such as [0, 0] and [1, 1], to say the dimension"
            )
        self.dim, self.split = lengths.pop() if lengths else 1, split
        self.lower = np.broadcast_to(as_floats(0 if lower is None else lower, "lower"), self.dim)
        self.upper = np.broadcast_to(as_floats(1 if upper is None else upper, "upper"), self.dim)
        self.counts = [int(count) for count in np.broadcast_to(cells, self.dim)]
        if min(self.counts) < 1:
            raise InputError(f"cells must be at least 1, not {cells}")
        if not (self.lower < self.upper).all():
            raise InputError(
                f"upper must exceed lower on every axis, but they are {upper} and {lower}"
            )

    def mesh(self) -> Mesh:
        return self._block([range(count) for count in self.counts])

    def part(self, rank: int, count: int) -> tuple[Mesh, Indices] | None:
        """A block of cubes, from halving the longest side again and again."""
        if math.prod(self.counts) < 2 * count:
            return None
        cubes = [range(length) for length in self.counts]
        while count > 1:
            axis, lower = int(np.argmax([len(side) for side in cubes])), count // 2
            if len(cubes[axis]) < 2:
                raise InputError("the box has too few cells for so many processes")
            cut = max(1, len(cubes[axis]) * lower // count)
            if rank < lower:
                cubes[axis], count = cubes[axis][:cut], lower
            else:
                cubes[axis], count, rank = cubes[axis][cut:], count - lower, rank - lower
        places = np.ix_(*(range(side.start, side.stop + 1) for side in cubes))
        return self._block(cubes), np.ravel_multi_index(
            places, [n + 1 for n in self.counts]
        ).ravel()

    def _block(self, cubes: list[range]) -> Mesh:
        cells = math.prod(side.stop - side.start for side in cubes)
        cells *= math.factorial(self.dim) if self.split else 1
        each = 24 * (self.dim + 1) if self.split else 8 * 2**self.dim * (self.dim + 3)
        require_memory(cells * each, f"a box of {min(cells, 1e300):.3g} cells")
        cut = _kuhn if self.split else _cubes
        axes = [
            np.linspace(low, high, n + 1)[side.start : side.stop + 1]
            for low, high, n, side in zip(self.lower, self.upper, self.counts, cubes, strict=True)
        ]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, self.dim)
        numbers = np.arange(len(points), dtype=np.int32).reshape([len(axis) for axis in axes])
        sides = {}
        for axis, side in enumerate(cubes):
            letter = "xyz"[axis] if axis < 3 else f"x{axis}"
            for name, end, outer in (
                ("min", 0, side.start == 0),
                ("max", -1, side.stop == self.counts[axis]),
            ):
                facets = cut(np.asarray(numbers.take(end, axis)))
                sides[letter + name] = facets if outer else facets[:0]
        shape = f"{'simplex' if self.split else 'cube'}{self.dim}"
        return Mesh(points, {shape: cut(numbers)}, groups=sides)


def _kuhn(numbers: Indices) -> Indices:
    """The simplices of a grid of vertex numbers that rise in equal steps along each axis."""
    orders = itertools.permutations(_steps(numbers))
    return _in_each_cube(numbers, np.array([np.cumsum([0, *order]) for order in orders]))


def _cubes(numbers: Indices) -> Indices:
    corners = cell_shape(f"cube{numbers.ndim}").vertices @ _steps(numbers)
    return _in_each_cube(numbers, corners[None])


def _steps(numbers: Indices) -> list[int]:
    return [int(numbers.take(1, axis).flat[0] - numbers.flat[0]) for axis in range(numbers.ndim)]


def _in_each_cube(numbers: Indices, cells: Indices) -> Indices:
    """The same cells everywhere, given by their vertices less the cube's lowest."""
    lowest = np.ravel(numbers[(slice(-1),) * numbers.ndim])
    return (lowest[:, None, None] + cells.astype(np.int32)).reshape(-1, cells.shape[1])


@hookimpl
def geofem_components() -> Components:
    return {"mesh": {"box": Box}}
