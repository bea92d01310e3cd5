"""The L2 and H1 inner products of a field, in which a gradient does not depend on the mesh."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays.dense import Floats, Indices
from ..errors import InputError, unknown
from ..fields.function import Function
from ..forms.algebra import grad, inner
from ..forms.at import At
from ..forms.expression import Expression
from ..forms.integration import Stages
from ..integrals.assemble import assemble_matrix
from ..interpolation.project import MassInverse
from ..solving.linear import solve
from ..spaces.mesh_space import MeshSpace

METRICS = ("L2", "H1")


class Metric:
    """The matrix G of an inner product, and variables z in which that is nearly the Euclidean one.

    Without a `kind`, G is the identity. In H1 the gradients count times the mesh's longest side,
    so that both parts have one unit.
    """

    def __init__(self, space: MeshSpace, kind: str | None) -> None:
        if kind is not None and kind not in METRICS:
            raise unknown("metric", kind, METRICS)
        if kind == "H1" and not space.continuous:
            raise InputError('the metric "H1" needs a continuous field; take "L2" for this one')
        self._space, self._kind = space, kind

    def representative(self, derivative: Floats) -> Function:
        """The g with G g = derivative."""
        if self._kind == "H1":
            return Function(self._space, solve(self._matrix, derivative, self._space).coefficients)
        return Function(
            self._space,
            MassInverse(self._space, Stages())(derivative) if self._kind else derivative,
        )

    def variables(self, coefficients: Floats) -> Floats:
        """z = R m, where R^T R is G, or for L2 its diagonal."""
        if self._kind != "H1":
            return np.asarray(self._roots * coefficients)
        return np.asarray(self._triangle[0] @ coefficients[self._triangle[1]])

    def coefficients(self, variables: Floats) -> Floats:
        return self._solved(variables, transposed=False)

    def by_variables(self, derivative: Floats) -> Floats:
        """From the derivative by the coefficients."""
        return self._solved(derivative, transposed=True)

    def _solved(self, rhs: Floats, transposed: bool) -> Floats:
        from scipy.sparse.linalg import spsolve_triangular

        if self._kind != "H1":
            return np.asarray(rhs / self._roots)
        upper, order = self._triangle
        if transposed:
            return np.asarray(spsolve_triangular(upper.T, rhs[order], lower=True))
        return np.asarray(spsolve_triangular(upper, rhs, lower=False)[np.argsort(order)])

    @cached_property
    def _matrix(self) -> csr_array:
        square = np.ptp(self._space.mesh.points, axis=0).max() ** 2

        def form(u: Expression, v: Expression, at: At) -> Expression:
            return (
                inner(u, v) + square * inner(grad(u), grad(v))
                if self._kind == "H1"
                else inner(u, v)
            )

        return assemble_matrix(form, self._space, self._space)

    @cached_property
    def _roots(self) -> Floats | float:
        """A diagonal keeps bounds on the coefficients bounds on the variables."""
        if self._kind is None:
            return 1.0
        diagonal = self._matrix.diagonal()
        return np.asarray(np.sqrt(diagonal * abs(self._matrix).sum() / diagonal.sum()))

    @cached_property
    def _triangle(self) -> tuple[csr_array, Indices]:
        """Cholesky's factor, from LU factors without pivoting, and the order of its unknowns."""
        from scipy.sparse.linalg import splu

        factors = splu(self._matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return csr_array(diags_array(factors.U.diagonal() ** -0.5) @ factors.U), np.argsort(
            factors.perm_c
        )
