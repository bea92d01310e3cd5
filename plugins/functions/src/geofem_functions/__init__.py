"""Functions for forms and expressions: SciPy's special functions, and tables from CSV files."""

from geofem_core import hookimpl
from geofem_core.extend import Components

from .bessel import BESSEL
from .special import SPECIAL
from .table import Table

GEOFEM_INTERFACE = 2


@hookimpl
def geofem_components() -> Components:
    return {"function": {"table": Table, **{kind.name: kind for kind in (*SPECIAL, *BESSEL)}}}
