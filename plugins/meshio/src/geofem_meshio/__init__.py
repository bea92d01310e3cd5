"""Mesh files in, result files out. meshio is imported on first use, as it takes a while."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .reader import MeshFile
from .series import Pvd
from .writers import Vtk, Vtu, Xdmf


@hookimpl
def geofem_components() -> Components:
    return {
        "mesh": {"file": MeshFile},
        "writer": {"vtu": Vtu, "vtk": Vtk, "xdmf": Xdmf, "pvd": Pvd},
    }
