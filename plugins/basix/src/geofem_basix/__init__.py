"""Element families from FEniCS's basix, which is imported on first use."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .nodal import CrouzeixRaviart, Mini
from .piola import BrezziDouglasMarini, Nedelec, RaviartThomas


@hookimpl
def geofem_components() -> Components:
    return {
        "space": {
            "rt": RaviartThomas,
            "bdm": BrezziDouglasMarini,
            "nedelec": Nedelec,
            "cr": CrouzeixRaviart,
            "mini": Mini,
        }
    }
