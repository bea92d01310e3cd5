"""How to integrate over one simplex."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..arrays.dense import Floats
from ..components.registry import Choice, interface, make


@dataclass(frozen=True, eq=False)
class Rule:
    """`points` (q, dim) on the standard simplex, and `weights` (q,) that sum to 1 / dim!."""

    points: Floats
    weights: Floats


@interface("quadrature")
class QuadratureRule(ABC):
    """A family of rules, one for each dimension and degree."""

    positive: bool = False
    """Whether every weight of every rule is positive."""

    @abstractmethod
    def rule(self, dim: int, degree: int) -> Rule:
        """A rule that is exact for all polynomials up to that total degree, for dim >= 1."""


def make_quadrature(name: Choice[QuadratureRule], /, **options: object) -> QuadratureRule:
    """A family of quadrature rules such as "gm" or "tensor"."""
    return make("quadrature", name, **options)
