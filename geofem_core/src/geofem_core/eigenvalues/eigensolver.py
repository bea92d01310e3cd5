"""Solvers of A x = lambda M x."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..arrays.dense import Numbers
from ..components.registry import Choice, interface, make
from ..linear_algebra.linear_system import LinearSystem
from ..linear_algebra.solver import Solver


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """What an eigensolver found, and how.

    Attributes:
        values: Of shape (count,), in any order.
        vectors: Of shape (unknowns, count). Each column may have any length.
        iterations: Its own, or those of its last linear solve.
        method: What stood in for the linear solver that it was given, such as "dense".
    """

    values: Numbers
    vectors: Numbers
    iterations: int = 0
    method: str = ""


@interface("eigensolver")
class Eigensolver(ABC):
    """Finds some eigenpairs of two sparse matrices. geofem checks, sorts and normalises them."""

    @abstractmethod
    def eigenpairs(
        self,
        stiffness: LinearSystem,
        mass: LinearSystem,
        count: int,
        near: complex | None,
        solver: Solver,
    ) -> Eigenpairs:
        """The `count` pairs nearest to `near`, with every copy of a multiple eigenvalue.

        Without `near`, they are the smallest if the problem is Hermitian with a semidefinite mass
        and no multipliers, and otherwise those nearest to zero. The systems have the constraints
        taken out, and must be left as they are. `solver` is the user's choice for linear systems.
        Raise InputError for a kind of problem that the method cannot do, SolveError if it fails.
        """


def make_eigensolver(name: Choice[Eigensolver], /, **options: object) -> Eigensolver:
    """An eigensolver such as "arpack" or "lobpcg"."""
    return make("eigensolver", name, **options)
