"""Solvers of A x = lambda M x: ARPACK on the shifted inverse, and LOBPCG."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .arpack import Arpack
from .lobpcg import Lobpcg

GEOFEM_INTERFACE = 2


@hookimpl
def geofem_components() -> Components:
    return {"eigensolver": {"arpack": Arpack, "lobpcg": Lobpcg}}
