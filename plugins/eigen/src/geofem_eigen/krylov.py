"""The eigenvalues of largest magnitude of an operator, by ARPACK's restarted Krylov methods.

ARPACK's test of convergence is absolute for tiny eigenvalues, so scale the operator to make the
wanted ones at least of about size 1.
"""

from collections.abc import Callable

from geofem_core.extend import Numbers, progress

from .pencil import UnreliableError

Operator = Callable[[Numbers], Numbers]


def dominant_pairs(
    inverse: Operator,
    mass: Operator,
    start: Numbers,
    count: int,
    tolerance: float,
    *,
    self_adjoint: bool,
) -> tuple[Numbers, Numbers]:
    """The eigenvalues of x -> inverse(mass(x)), and the vectors as columns.

    If both maps are Hermitian and the mass is semidefinite, say `self_adjoint` to get Lanczos's
    method in the inner product of the mass. Otherwise Arnoldi's runs in the Euclidean one.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

    def linear(operator: Operator) -> LinearOperator:
        return LinearOperator((len(start), len(start)), operator, dtype=start.dtype)

    options = {
        "k": count,
        "v0": start,
        "tol": tolerance,
        "maxiter": 300,
        "ncv": min(max(2 * count + 1, 12 if tolerance > 1e-6 else 20), len(start)),
    }
    try:
        with progress("eigenvalues"):
            if not self_adjoint:
                values, vectors = eigs(linear(lambda x: inverse(mass(x))), **options)
                return values, vectors
            # In this mode, SciPy takes only the shape and the type from its first argument.
            reciprocals, vectors = eigsh(
                linear(mass), M=linear(mass), sigma=0.0, OPinv=linear(inverse), **options
            )
            return 1 / reciprocals, vectors
    except ArpackError as error:
        raise UnreliableError(
            f"the eigenvalues did not converge ({error}). They may lie close together, as seen "
            "from the shift, or the operator may be far from normal; try another near."
        ) from None
