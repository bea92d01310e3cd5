"""The same arrays as the other libraries' meshes."""

from typing import Any

import numpy as np
from measuring import THREADS
from meshes import Arrays


def ngsolve_mesh(arrays: Arrays, boundary: Any = None) -> Any:
    import netgen.meshing
    import ngsolve

    ngsolve.SetNumThreads(THREADS)
    points, cells = arrays
    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.array(points))
    mesh.AddElements(
        dim=dim, index=mesh.AddRegion("domain", dim=dim), data=np.array(cells, np.int32), base=0
    )
    if boundary is not None:
        mesh.AddElements(
            dim=dim - 1,
            index=mesh.AddRegion("wall", dim=dim - 1),
            data=np.array(boundary, np.int32),
            base=0,
        )
    return ngsolve.Mesh(mesh)


def skfem_mesh(arrays: Arrays) -> Any:
    import skfem

    points, cells = (np.ascontiguousarray(array.T) for array in arrays)
    return (skfem.MeshTri if len(points) == 2 else skfem.MeshTet)(points, cells)


def skfem_element(dim: int, degree: int) -> Any:
    import skfem

    return getattr(skfem, f"Element{'Tri' if dim == 2 else 'Tet'}P{degree}")()
