"""Meshes of CAD files, by Gmsh. Gmsh is under the GPL, and runs in a process of its own."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .provider import Gmsh

GEOFEM_INTERFACE = 2


@hookimpl
def geofem_components() -> Components:
    return {"mesh": {"gmsh": Gmsh}}
