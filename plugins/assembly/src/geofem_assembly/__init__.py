"""Operators that integrate forms, and the detector for spaces on one mesh.

Modules that need numba are imported on first use, so that listing plugins stays quick.
"""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .connectivity import Connectivity
from .generic import Generic
from .named import Convection, Divergence, Elasticity, Laplace, Load, Mass
from .pairwise import Pairwise


@hookimpl
def geofem_components() -> Components:
    return {
        "detector": {"connectivity": Connectivity},
        "operator": {
            "generic": Generic,
            "pairwise": Pairwise,
            "mass": Mass,
            "laplace": Laplace,
            "convection": Convection,
            "divergence": Divergence,
            "elasticity": Elasticity,
            "load": Load,
        },
    }
