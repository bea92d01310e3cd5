"""The parts of the benchmark `parts`, drawn in metres and meshed by Gmsh at its default settings.

Each is handed to every library as the same arrays. Meshes are kept on disk, as they take minutes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from meshes import CACHE, box
from numpy.typing import NDArray

MM = 1e-3
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Part:
    """Cells in named materials, and the boundary in named faces."""

    points: NDArray[np.float64]
    materials: dict[str, NDArray[np.int32]]
    faces: dict[str, NDArray[np.int32]]


def fins(size: float) -> Part:
    """A heat sink: sixteen fins of 1 mm, 30 mm high, on a base of 61 by 50 by 5 mm."""

    def draw(shapes: Any) -> None:
        base = shapes.addBox(0, 0, 0, 61, 50, 5)
        shapes.fuse([(3, base)], [(3, shapes.addBox(4 * i, 0, 5, 1, 50, 30)) for i in range(16)])

    points, cells, boundary = _meshed("fins", draw, size)
    below = (points[boundary, 2] < 1e-9).all(axis=1)
    return Part(points, {"metal": cells}, {"chip": boundary[below], "air": boundary[~below]})


def channel(size: float) -> Part:
    """A U-section, 400 by 80 by 40 mm, with walls of 3 mm and five holes in its web."""

    def draw(shapes: Any) -> None:
        outer, inner = shapes.addBox(0, 0, 0, 400, 80, 40), shapes.addBox(0, 3, 3, 400, 74, 40)
        holes = [shapes.addCylinder(40 + 80 * i, 40, -1, 0, 0, 5, 15) for i in range(5)]
        shapes.cut([(3, outer)], [(3, tag) for tag in (inner, *holes)])

    points, cells, boundary = _meshed("channel", draw, size)
    wall = (points[boundary, 0] < 1e-9).all(axis=1)
    return Part(points, {"steel": cells}, {"wall": boundary[wall], "free": boundary[~wall]})


def core(size: float) -> Part:
    """A C-shaped iron core with an air gap and a round coil on its back, in a box of air."""

    def draw(shapes: Any) -> None:
        frame = shapes.addBox(-15, -15, -50, 100, 30, 100)
        cuts = shapes.addBox(15, -20, -25, 45, 40, 50), shapes.addBox(55, -20, -4, 40, 40, 8)
        iron, _ = shapes.cut([(3, frame)], [(3, tag) for tag in cuts])
        outer, bore = (shapes.addCylinder(0, 0, -18, 0, 0, 36, radius) for radius in (38, 27))
        coil, _ = shapes.cut([(3, outer)], [(3, bore)])
        shapes.fragment([(3, shapes.addBox(-75, -75, -90, 200, 150, 180))], iron + coil)

    points, cells, boundary = _meshed("core", draw, size)
    x, y, z = np.abs(points[cells].mean(axis=1) / MM - [35, 0, 0]).T
    east, radius = points[cells, 0].mean(axis=1) / MM, np.hypot(*points[cells, :2].T / MM)
    window = ((east > 15) & (east < 60) & (z < 25)) | ((east > 55) & (z < 4))
    iron = (x < 50) & (y < 15) & (z < 50) & ~window
    inside = (radius > 27 - 1e-6) & (radius < 38 + 1e-6)
    coil = inside.all(axis=0) & (z < 18) & (radius.mean(axis=0) > 27 + 1e-6)
    materials = {"iron": cells[iron], "coil": cells[coil], "air": cells[~iron & ~coil]}
    return Part(points, materials, {"wall": boundary})


def cube(size: float) -> Part:
    """A cube of 1 m, whose top is the lid."""
    points, cells, boundary = _meshed(
        "cube", lambda shapes: shapes.addBox(0, 0, 0, 1000, 1000, 1000), size
    )
    lid = (points[boundary, 2] > 1 - 1e-9).all(axis=1)
    return Part(points, {"inside": cells}, {"lid": boundary[lid], "wall": boundary[~lid]})


def room(size: float) -> Part:
    """An L-shaped room of 5 by 4 by 2.5 m with a pillar. One end wall vibrates."""

    def draw(shapes: Any) -> None:
        corner = shapes.addBox(3000, 2500, 0, 2000, 1500, 2500)
        pillar = shapes.addCylinder(1800, 1600, 0, 0, 0, 2500, 300)
        shapes.cut([(3, shapes.addBox(0, 0, 0, 5000, 4000, 2500))], [(3, corner), (3, pillar)])

    points, cells, boundary = _meshed("room", draw, size)
    source = (points[boundary, 0] > 5 - 1e-9).all(axis=1)
    return Part(points, {"air": cells}, {"source": boundary[source], "wall": boundary[~source]})


def square(size: float) -> Part:
    """A square of 1 m in right triangles."""
    points, cells = box(2, (round(1000 / size) + 1) ** 2)
    return Part(points, {"inside": cells}, {})


def _meshed(name: str, draw: Callable[[Any], object], size: float) -> tuple[NDArray[Any], ...]:
    """The points, the cells and the boundary's facets. `draw` and `size` are in millimetres."""
    path = CACHE / f"part-{name}-{size:g}.npz"
    if not path.exists():
        import gmsh

        import geofem_core as gf

        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        _, corners = gmsh.model.mesh.getElementsByType(4)
        gmsh.finalize()
        points = np.empty((int(tags.max()) + 1, 3))
        points[tags] = coordinates.reshape(-1, 3) * MM
        used, numbers = np.unique(corners, return_inverse=True)
        cells = numbers.reshape(-1, 4).astype(np.int32)
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, points[used], cells, gf.Mesh(points[used], cells).boundary_facets)
        partial.replace(path)
    with np.load(path) as stored:
        return tuple(stored.values())
