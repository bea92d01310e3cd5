"""The benchmarks' meshes, as plain arrays that every library receives unchanged.

Unstructured meshes come from Gmsh with its own numbering, which scatters neighbours through
memory as users' files do. They take minutes to make, so they are kept on disk.
"""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "geofem-benchmarks"
Arrays = tuple[NDArray[np.float64], NDArray[np.int32]]


def box(dim: int, vertices: int) -> Arrays:
    """The unit cube in Kuhn simplices, with about that many vertices."""
    import geofem_core as gf

    cells = int(vertices ** (1 / dim) + 1e-9) - 1
    mesh = gf.make_mesh("box", lower=[0] * dim, upper=[1] * dim, cells=cells)
    return mesh.points, mesh.cells


def unstructured(dim: int, vertices: int) -> Arrays:
    """The unit cube less a ball, with roughly that many vertices."""
    path = CACHE / f"gmsh-{dim}d-{vertices}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        points, cells = _run_gmsh(dim, vertices)
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, points=points, cells=cells)
        partial.replace(path)
    with np.load(path) as stored:
        return stored["points"], stored["cells"]


def _run_gmsh(dim: int, vertices: int) -> Arrays:
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    if dim == 2:
        whole, hole = shapes.addRectangle(0, 0, 0, 1, 1), shapes.addDisk(0.5, 0.5, 0, 0.2, 0.2)
        size = (1.02 / vertices) ** (1 / 2)
    else:
        whole, hole = shapes.addBox(0, 0, 0, 1, 1, 1), shapes.addSphere(0.5, 0.5, 0.5, 0.2)
        size = (0.72 / vertices) ** (1 / 3) * (1 + 1.5 / vertices ** (1 / 3))
    shapes.cut([(dim, whole)], [(dim, hole)])
    shapes.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(dim)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    _, corners = gmsh.model.mesh.getElementsByType(2 if dim == 2 else 4)
    gmsh.finalize()
    points = np.empty((int(tags.max()) + 1, dim))
    points[tags] = coordinates.reshape(-1, 3)[:, :dim]
    used, cells = np.unique(corners, return_inverse=True)
    return points[used], cells.reshape(-1, dim + 1).astype(np.int32)
