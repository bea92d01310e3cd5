"""A problem: terms that sum to zero for every test function. If it is linear is found out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..arrays import Floats
from ..defaults import DEFAULTS
from ..errors import InputError
from ..fields.basis_list import as_spaces
from ..fields.function import Function
from ..forms.integration import Integration
from ..interfaces.solver import NonlinearSolver, as_square_matrix, as_vector
from ..registry import make, name_of
from .assemble import chosen_stages
from .constraints import Constraint
from .interpolate import interpolate
from .keywords import Keywords
from .nonlinear import NonlinearSystem
from .solve import Inverse, field_names, linear_solver, results
from .split import Constraints, Split
from .terms import Sum


@dataclass(frozen=True)
class Record:
    """What the last solve did.

    Attributes:
        components: By stage, the names of what ran.
        zero_mean: The (field, component) pairs that the equations fix only up to a constant.
        assembly_seconds: The part of the time that went into matrices and vectors.
    """

    components: dict[str, list[str]] = field(default_factory=dict)
    zero_mean: list[tuple[int, int]] = field(default_factory=list)
    assembly_seconds: float = 0.0


class Problem:
    """Find u such that the terms sum to zero for all v.

    Args:
        terms: A residual form `(u, v, at)`, a `Term`, or a list of these.
        space: A space, or a list of spaces; then u, v and the solution are tuples.
        constraints: From `dirichlet`.
        names: What messages call the fields.
        quadrature, quadrature_degree, detector, coefficients: As in `assemble_matrix`.
    """

    def __init__(
        self,
        terms: Any,
        space: Any,
        constraints: Constraints = None,
        *,
        names: Sequence[str] = (),
        quadrature: Any = None,
        quadrature_degree: int | None = None,
        detector: Any = None,
        **coefficients: Any,
    ) -> None:
        self._spaces, self._many = as_spaces(space)
        self._split = Split(self._spaces, constraints)
        self._names = list(names) or field_names(len(self._spaces))
        stages = chosen_stages(quadrature, quadrature_degree, detector)
        stages.reused = True
        self._terms, self._keywords = terms, Keywords(coefficients)
        self._base = Integration(stages, None, self._keywords)
        self._size = len(self._split.fixed)
        self.record = Record()
        self.linear = not self._sum().nonlinear
        for name, value in coefficients.items():
            listed = value if isinstance(value, list | tuple) else [value]
            if name in ("on", "over", "at") or any(isinstance(item, Constraint) for item in listed):
                raise InputError(f'a Problem has no argument "{name}"; see `constraints`, and Term')

    def residual(self, u: Any = 0.0) -> Floats:
        """The sum of the terms at u, for each test function. Constraints play no part."""
        return self._sum().residual(self._vector(u))

    def jacobian(self, u: Any = 0.0) -> csr_array:
        """The derivative of `residual` at u. For a linear problem, its matrix."""
        return self._sum().jacobian(self._vector(u))

    def blocks(self, u: Any = 0.0) -> list[list[csr_array]]:
        """`jacobian` by fields: blocks[test][trial]."""
        return self._sum().blocks(self._vector(u)).grid()

    def solve(self, solver: Any = None, *, guess: Any = 0.0, jacobian: Any = None) -> Any:
        """The solution, as a Function or a tuple of them.

        Args:
            solver: A linear solver, which a nonlinear problem uses inside "newton", or a nonlinear
                one.
            guess: Where a nonlinear solver starts: what `interpolate` takes, or a list of that.
            jacobian: Replaces the exact Jacobian. A matrix, or terms whose derivative is taken;
                these find the present iterate as `at.u`.
        """
        terms = self._sum()
        if not terms.nonlinear:
            zero = np.zeros(self._size)
            rhs = -terms.residual(zero)
            inverse = Inverse(terms.jacobian(zero), self._split, linear_solver(solver), self._names)
            solution, constants = inverse.solution(rhs, self._split.values), inverse.constants
            solvers = {"solver": [solution.method]}
        else:
            chosen = make("solver", DEFAULTS["nonlinear solver"] if solver is None else solver)
            if not isinstance(chosen, NonlinearSolver):
                chosen = make("solver", DEFAULTS["nonlinear solver"], linear=chosen)
            system = NonlinearSystem(
                terms.residual, self._derivative(jacobian, terms), self._split, self._names
            )
            solution, constants = system.solve(chosen, self._vector(guess)), system.constants
            solvers = {"solver": [name_of(chosen)], "linear_solver": [solution.method]}
        self._keywords.warn_of_unread()
        self.record = Record(
            {**{stage: list(names) for stage, names in self._base.stages.used.items()}, **solvers},
            [(constant.field, constant.component) for constant in constants],
            terms.seconds,
        )
        return results(self._split, solution, self._many)

    def _sum(self) -> Sum:
        """Made anew for each call, since the data that the forms use may have changed."""
        return Sum(self._terms, self._spaces, self._many, self._base)

    def _derivative(self, given: Any, terms: Sum) -> Callable[[Floats], csr_array]:
        if given is None:
            return terms.jacobian
        if not (issparse(given) or isinstance(given, np.ndarray)):
            return Sum(given, self._spaces, self._many, self._base, offers_state=True).jacobian
        matrix = as_square_matrix(given)
        if matrix.shape[0] != self._size:
            raise InputError(
                f"the Jacobian has {matrix.shape[0]} rows, but there are {self._size} unknowns"
            )
        return lambda x: matrix

    def _vector(self, u: Any) -> Floats:
        if isinstance(u, np.ndarray) and u.shape == (self._size,):
            return as_vector(u, self._size, "u")
        each = u if self._many and isinstance(u, list | tuple) else [u] * len(self._spaces)
        if len(each) != len(self._spaces):
            raise InputError(
                f"expected one value for each of the {len(self._spaces)} fields, not {len(each)}"
            )
        parts = []
        for given, space in zip(each, self._spaces, strict=True):
            if isinstance(given, Function) and given.space is space:
                parts.append(given.coefficients)
            elif isinstance(given, float | int) and given == 0:
                parts.append(np.zeros(space.size))
            else:
                parts.append(interpolate(given, space).coefficients)
        return np.concatenate(parts)
