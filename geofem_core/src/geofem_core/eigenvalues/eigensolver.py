"""Solvers of A x = lambda M x."""

from abc import ABC

from ..components.registry import Choice, interface, make


@interface("eigensolver")
class Eigensolver(ABC):  # noqa: B024
    """Finds some eigenpairs of two sparse matrices."""


def make_eigensolver(name: Choice[Eigensolver], /, **options: object) -> Eigensolver:
    """An eigensolver such as "arpack" or "lobpcg"."""
    return make("eigensolver", name, **options)
