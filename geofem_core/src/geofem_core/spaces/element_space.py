"""Spaces of functions, each given by a basis.

A basis function is a support and an evaluation (Green and Antil, section 3). That view is all that
a space must offer. `MeshSpace` adds the batch view that fast operators use.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ..arrays.dense import Floats
from ..components.registry import Choice, component_for, interface, make, unpacked
from ..meshes.mesh import Mesh, checked_mesh
from .cell_support import check_cells


class BasisFunction(Protocol):
    """Any object with these two members."""

    @property
    def support(self) -> Floats:
        """Shape (s, k + 1, n): simplices that do not overlap, on each of which it is smooth."""

    def evaluate(self, points: Floats, directions: Sequence[Floats]) -> Floats:
        """The derivative along the directions, at points (p, n) of the support.

        No direction asks for values, and one vector (n,) for the first derivative along it. Two
        are given only to a space whose `highest_derivative` is 2. The result has shape (p,), or
        (p, *shape) in a space of vectors.
        """


@interface("space")
class ElementSpace(ABC):
    """A space with `size` basis functions.

    A plugin's constructor takes the mesh first, then its options.
    """

    size: int
    """The number of basis functions."""

    degree: int
    """The highest polynomial degree on a simplex of a support. It sets the quadrature."""

    shape: tuple[int, ...] = ()
    """The shape of a value: () for scalars, (n,) for vectors."""

    highest_derivative: int = 1
    """2 if its basis functions give second derivatives. Otherwise a form with those is refused."""

    takes_any_cells: bool = False
    """Whether it heeds `mesh.maps`. If not, it is refused on cells that are no simplices."""

    recipe: tuple[str, Mapping[str, Any]] | None = None
    """The name and options from which `make_space` built it, and can build it again."""

    @abstractmethod
    def basis(self, index: int) -> BasisFunction:
        """One basis function."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} degree {self.degree}, {self.size} unknowns>"


def make_space(name: Choice[ElementSpace], mesh: Mesh, /, **options: object) -> ElementSpace:
    """A space such as "lagrange" on a mesh."""
    name, options = unpacked(name, options)
    if not (isinstance(name, ElementSpace) or checked_mesh(mesh).maps.simplicial):
        check_cells("space", component_for("space", name).factory, [mesh])
    space: ElementSpace = make("space", name, checked_mesh(mesh), **options)
    if not hasattr(space, "cell_nodes"):  # A MeshSpace leaves the geometry to the core.
        check_cells("space", space, [mesh])
    if isinstance(name, str):
        space.recipe = (name, options)
    return space
