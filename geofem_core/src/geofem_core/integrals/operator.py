"""What turns spaces into matrices and vectors."""

from collections.abc import Mapping

from scipy.sparse import csr_array

from ..arrays.dense import Floats
from ..components.registry import Choice, interface, make
from ..errors import InputError
from ..forms.integrand import Form
from ..forms.integration import Integration
from ..meshes.mesh import Mesh
from ..spaces.element_space import ElementSpace


@interface("operator")
class Operator:
    """A bilinear form a(u, v), a linear form l(v), or both: one term of a(u, v) = l(v).

    A subclass overrides the methods that apply to it. One that integrates any form takes it as the
    option `form`; it can then be named wherever `generic` can, in nonlinear and mixed problems too.
    `integration` says where to integrate, and with which rule, detector and coefficients.
    """

    takes_any_cells: bool = False
    """Whether it heeds `mesh.maps`. If not, other shapes are refused and curved cells warned of."""

    def matrix(
        self, trial: ElementSpace, test: ElementSpace, integration: Integration
    ) -> csr_array:
        """A[i, j] = a(trial function j, test function i)."""
        raise InputError(f"the operator {type(self).__name__} gives no matrix")

    def vector(self, test: ElementSpace, integration: Integration) -> Floats:
        """b[i] = l(test function i)."""
        raise InputError(f"the operator {type(self).__name__} gives no vector")

    def integral(self, mesh: Mesh, integration: Integration) -> Floats:
        """The integral of a form without trial and test functions. It may be a tensor."""
        raise InputError(f"the operator {type(self).__name__} gives no plain integral")

    def as_form(self) -> tuple[Form, Mapping[str, object]] | None:
        """Optional: a(u, v) - l(v) as a form `(u, v, at)`, and the keywords that this reads.

        With it, gradients can follow the operator's options and the mesh's points.
        """
        return None


FormOrOperator = Form | Choice[Operator]


def gives(operator: Operator, method: str) -> bool:
    """Whether it overrides "matrix", "vector" or "integral"."""
    return getattr(type(operator), method) is not getattr(Operator, method)


def make_operator(name: Choice[Operator], /, **options: object) -> Operator:
    """An operator such as "laplace", or "pairwise" with the option `form`."""
    return make("operator", name, **options)
