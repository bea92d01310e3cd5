"""Meshes of polygons, and a detector for the plane. shapely is imported on first use."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .polygon import PolygonMesh
from .strtree import StrTree


@hookimpl
def geofem_components() -> Components:
    return {"mesh": {"polygon": PolygonMesh}, "detector": {"strtree": StrTree}}
