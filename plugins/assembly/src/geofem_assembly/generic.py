"""The operator for any form."""

import numpy as np
from scipy.sparse import csr_array

from geofem_core import ElementSpace, Mesh, MeshSpace, Operator
from geofem_core.extend import Floats, Form, Integration

from .pairwise import Pairwise


class Generic(Operator):
    """Any form, in threaded kernels, on one mesh or across several.

    A space that has no mesh offers no batch view, so it is handed to `pairwise`.
    """

    takes_any_cells = True

    def __init__(self, form: Form) -> None:
        self.form = form

    def matrix(
        self, trial: ElementSpace, test: ElementSpace, integration: Integration
    ) -> csr_array:
        from .assembler import assemble_matrix

        if isinstance(trial, MeshSpace) and isinstance(test, MeshSpace):
            return assemble_matrix(self.form, trial, test, integration)
        return integration.stages.note("operator", Pairwise(self.form)).matrix(
            trial, test, integration
        )

    def vector(self, test: ElementSpace, integration: Integration) -> Floats:
        from .assembler import assemble_vector

        if isinstance(test, MeshSpace):
            return assemble_vector(self.form, test, integration)
        return integration.stages.note("operator", Pairwise(self.form)).vector(test, integration)

    def integral(self, mesh: Mesh, integration: Integration) -> Floats:
        from .assembler import integrate

        return np.asarray(integrate(self.form, integration))
