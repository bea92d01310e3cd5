"""Time-stepping schemes: multistep, Runge-Kutta, and generalized-alpha."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .explicit import Ssprk3
from .generalized_alpha import GeneralizedAlpha
from .midpoint import CrankNicolson
from .multistep import AdaptiveBdf2, BackwardEuler, Bdf2
from .sdirk import Sdirk4

GEOFEM_INTERFACE = 2


@hookimpl
def geofem_components() -> Components:
    return {
        "scheme": {
            "backward_euler": BackwardEuler,
            "crank_nicolson": CrankNicolson,
            "bdf2": Bdf2,
            "adaptive": AdaptiveBdf2,
            "sdirk4": Sdirk4,
            "ssprk3": Ssprk3,
            "generalized_alpha": GeneralizedAlpha,
        }
    }
