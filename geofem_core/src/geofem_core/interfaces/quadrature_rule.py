"""How to integrate over one simplex."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True, eq=False)
class Rule:
    """`points` (q, dim) on the standard simplex, and `weights` (q,) that sum to 1 / dim!."""

    points: Floats
    weights: Floats


class QuadratureRule(ABC):
    """A family of rules, one for each dimension and degree."""

    positive: bool = False
    """Whether every weight of every rule is positive."""

    @abstractmethod
    def rule(self, dim: int, degree: int) -> Rule:
        """A rule that is exact for all polynomials up to that total degree, for dim >= 1."""
