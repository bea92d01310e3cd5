"""Direct, Krylov and Newton solvers on SciPy, and one that chooses among them."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .auto import Auto
from .direct import Direct
from .krylov import ConjugateGradients, Gmres, Minres
from .newton import Newton


@hookimpl
def geofem_components() -> Components:
    return {
        "solver": {
            "auto": Auto,
            "direct": Direct,
            "cg": ConjugateGradients,
            "minres": Minres,
            "gmres": Gmres,
            "newton": Newton,
        }
    }
