"""Stepping in time (multistep, Runge-Kutta, generalized-alpha) and along a parameter."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .arc_length import ArcLength
from .explicit import Ssprk3
from .generalized_alpha import GeneralizedAlpha
from .load_steps import LoadSteps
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
        },
        "continuation": {"load_steps": LoadSteps, "arc_length": ArcLength},
    }
