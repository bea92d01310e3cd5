"""What a space on a mesh has on the cells of one shape."""

from collections.abc import Sequence
from typing import Protocol

from ..arrays.dense import Floats


class ReferenceElement(Protocol):
    """Any object with these members of a `MeshSpace`, which is its own element on simplices."""

    @property
    def attachments(self) -> Sequence[tuple[int, ...]]:
        """For each function, the ascending local vertices of the face that it belongs to."""

    def tabulate(self, points: Floats) -> Floats:
        """The functions at reference points (dim, p). Shape (r, 1 + dim, b, p)."""

    def functionals(self) -> tuple[Floats, Floats | None]:
        """The points (dim, b) whose values are the unknowns, and None."""
