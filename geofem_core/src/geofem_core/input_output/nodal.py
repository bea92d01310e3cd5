"""Functions as values at the nodes of one Lagrange mesh, which is what file formats hold."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays.dense import Floats, Indices
from ..components.defaults import DEFAULTS
from ..fields.function import Function
from ..interpolation.interpolate import mesh_space, sites
from ..meshes import topology
from ..meshes.mesh import Mesh
from ..meshes.simplex import lattice, subdivision
from ..spaces.element_space import make_space
from ..spaces.mesh_space import MeshSpace


@dataclass(frozen=True, eq=False)
class NodalValues:
    """What `nodal_values` gives.

    Attributes:
        dim: That of the cells.
        degree: The highest among the fields, and at least 1. No field loses anything at it.
        points: The nodes (p, n). If a field is discontinuous, each cell has its own.
        cell_nodes: Shape (cells, b). Node j of a cell has the barycentric coordinates
            lattice(dim, degree)[j] / degree.
        point_data: By name, (p, *shape).
        cell_data: The fields of degree 0, by name, (cells, *shape).
    """

    dim: int
    degree: int
    points: Floats
    cell_nodes: Indices
    point_data: dict[str, Floats]
    cell_data: dict[str, Floats]

    def simplices(self) -> Indices:
        """The cells cut into degree**dim straight simplices each, whose vertices are the nodes."""
        return self.cell_nodes[:, subdivision(self.dim, self.degree)].reshape(-1, self.dim + 1)


def nodal_values(mesh: Mesh, fields: Mapping[str, Function], least_degree: int = 1) -> NodalValues:
    """The fields at the nodes of the least Lagrange space on `mesh` that holds them all."""
    cellwise = {name: f for name, f in fields.items() if f.space.degree == 0}
    nodal = {name: f for name, f in fields.items() if name not in cellwise}
    degree = max([least_degree, *(f.space.degree for f in nodal.values())])
    continuous = all(
        not isinstance(f.space, MeshSpace) or f.space.continuous for f in nodal.values()
    )

    def read(functions: Mapping[str, Function], space: MeshSpace) -> dict[str, Floats]:
        where = sites(space)
        return {
            n: where.read(f, f.space.shape).reshape(-1, *f.space.shape)
            for n, f in functions.items()
        }

    space = mesh_space(
        make_space(DEFAULTS["space"], mesh, degree=degree, continuous=continuous), "output"
    )
    cells = mesh_space(make_space(DEFAULTS["space"], mesh, degree=0), "output")
    indices = np.rint(space.functionals()[0].T * degree).astype(int)
    order = topology.find_rows(lattice(mesh.dim, degree)[:, 1:], indices)
    return NodalValues(
        mesh.dim, degree, sites(space).points(), space.cell_nodes[:, order],
        read(nodal, space), read(cellwise, cells) if cellwise else {},
    )  # fmt: skip
