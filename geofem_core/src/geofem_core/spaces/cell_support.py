"""Keeping a component from cells that it would misread."""

from collections.abc import Iterable

from ..components.registry import name_of
from ..errors import warn_at_caller
from ..meshes.cell_maps import simplices_only
from ..meshes.mesh import Mesh


def check_cells(kind: str, component: object, meshes: Iterable[Mesh], warn: bool = True) -> None:
    """Refuse other shapes than simplices to a component, or its class, that does not take them.

    Curved simplices are given to it as they always were, by their vertices, but with a warning.
    """
    if getattr(component, "takes_any_cells", False):
        return
    for mesh in meshes:
        if not mesh.maps.simplicial:
            raise simplices_only(mesh.maps, f'the {kind} "{name_of(component)}"')
        if warn and not mesh.maps.are_affine():
            warn_at_caller(
                f'the {kind} "{name_of(component)}" does not say that it takes curved cells, so it '
                "may treat them as straight while the rest follows their shape; read the mesh "
                "with curved = false to make all cells straight"
            )
