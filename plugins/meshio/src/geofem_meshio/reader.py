"""The mesh provider for files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from geofem_core import (
    Function,
    GeofemWarning,
    InputError,
    Mesh,
    MeshProvider,
    MeshSpace,
    make_space,
)
from geofem_core.extend import Floats, find_rows, located, progress, read_bytes

from .abaqus import read_abaqus
from .building import Builder, Options
from .gmsh import is_gmsh, read_gmsh
from .matlab import from_arrays, read_matlab
from .other_formats import read_with_meshio


class MeshFile(MeshProvider):
    """A mesh from a file: Gmsh, any format that meshio reads, or the paper's MATLAB arrays.

    Args:
        path: The file. Or a dict of Points, ConnectivityList, BoundaryFacets and ActiveBoundary.
        merge: Join nodes that coincide.
        tags: The array on cells that holds group numbers, if it has no customary name.
        flatten: Drop a coordinate that is constant.
        curved: Follow the further nodes of elements of higher order. Otherwise cells are straight.
        split: Cut quadrilaterals, hexahedra, prisms and pyramids into simplices.
    """

    sample_options = ({"path": Path(__file__).with_name("sample.vtk")},)

    def __init__(
        self,
        path: Path | dict[str, Any],
        merge: bool = False,
        tags: str | None = None,
        flatten: bool = True,
        curved: bool = True,
        split: bool = True,
    ) -> None:
        self.path, self.tags, self._options = path, tags, Options(merge, flatten, curved, split)
        self._builder: Builder | None = None

    def mesh(self) -> Mesh:
        if isinstance(self.path, dict):
            return from_arrays(self.path)
        path = Path(self.path)
        with located(path), progress(f"reading {path.name}"):
            data = read_bytes(path)
            if not data.strip():
                raise InputError("the file is empty")
            if path.suffix.lower() == ".mat":
                return read_matlab(path)
            if is_gmsh(data):
                contents = read_gmsh(data, path)
            elif path.suffix.lower() == ".inp":
                contents = read_abaqus(path)
            else:
                contents = read_with_meshio(path, data, self.tags)
            del data
            self._builder = Builder(
                contents,
                self._options,
                lambda text: warnings.warn(f"{path}: {text}", GeofemWarning, stacklevel=2),
            )
            return self._builder.mesh

    def fields(self, mesh: Mesh) -> dict[str, Function]:
        """Data on points as degree 1, or 2 on whole quadratic cells; on cells as degree 0."""
        built = self._builder
        if built is None:
            return {}
        degrees = {block.layout and block.layout.degree for block in built.cell_blocks}
        found = {
            name: (2, _quadratic(built, values))
            if built.whole and degrees == {2}
            else (1, values[built.used])
            for name, values in built.contents.point_data.items()
        }
        for name in built.cell_blocks[0].data:
            found[f"{name} (cells)" if name in found else name] = 0, built.on_cells(name)
        with located(self.path):
            return {name: _function(mesh, name, *entry) for name, entry in found.items()}


def _quadratic(built: Builder, data: Floats) -> Floats:
    """Data on the file's points, at the nodes of the Lagrange space of degree 2."""
    space = make_space("lagrange", built.mesh, degree=2)
    assert isinstance(space, MeshSpace)
    on_cells = built.sources.at_nodes(data.reshape(len(data), -1), 2)
    values = np.empty((space.node_count, on_cells.shape[2]), on_cells.dtype)
    for shape, block in built.mesh.maps.blocks.items():
        own = np.rint(2 * space.on_shape(shape).functionals()[0].T).astype(int)
        values[space.cell_nodes[block, : len(own)]] = on_cells[
            block, find_rows(own, shape.lattice(2))
        ]
    return values.reshape(-1, *data.shape[1:])


def _function(mesh: Mesh, name: str, degree: int, values: Floats) -> Function:
    if not np.isfinite(values).all():
        raise InputError(f'the data "{name}" is missing or not finite on part of the mesh')
    shape = values.shape[1:] if values[0].size > 1 else ()
    return Function(make_space("lagrange", mesh, degree=degree, shape=shape), values.ravel())
