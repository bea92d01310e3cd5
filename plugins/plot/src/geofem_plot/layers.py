"""A mesh's groups, sorted into layers in which none overlaps another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import Group, find_rows

from .patches import Faces, boundary_of, faces_of

MOST_GROUPS = 18  # In a layer, as there are so many colours.
MOST_LAYERS = 8


@dataclass(frozen=True, eq=False)
class Layer:
    """Groups that do not overlap. If it is `bare`, the rest of the mesh is only an outline."""

    mesh: Mesh
    names: Sequence[str]
    bare: bool = False

    @cached_property
    def faces(self) -> dict[int, Faces]:
        """What is seen of each group by its number, and at -1 the rest of the mesh."""
        groups = dict(enumerate(self.mesh.groups[name] for name in self.names))
        if not self.bare and len(rest := self._rest()):
            groups = {-1: rest, **groups}
        return {number: _skin(self.mesh, group) for number, group in groups.items()}

    def _rest(self) -> Group:
        mesh, groups = self.mesh, [self.mesh.groups[name] for name in self.names]
        cells = [group.members for group in groups if group.dim == mesh.dim]
        if mesh.dim < 3 or cells or not groups:
            others = np.ones(len(mesh.cells), bool)
            for members in cells:
                others[members] = False
            return Group(mesh.dim, np.flatnonzero(others))
        taken = np.concatenate([group.members for group in groups])
        return Group(2, mesh.boundary_facets[find_rows(mesh.boundary_facets, taken) < 0])


def apart(mesh: Mesh, names: Sequence[str]) -> list[list[str]]:
    """Lists of groups that do not overlap, each short enough for the colours.

    The small groups go first, so that the sides of a box stay together, and not with the whole.
    """
    layers: list[list[str]] = []
    for name in sorted(names, key=lambda name: len(mesh.groups[name])):
        free = (
            own
            for own in layers[:MOST_LAYERS]
            if len(own) < MOST_GROUPS and not _overlaps(mesh, name, own)
        )
        if (layer := next(free, None)) is None:
            layers.append(layer := [])
        layer.append(name)
    order = {name: number for number, name in enumerate(names)}
    return [sorted(layer, key=order.__getitem__) for layer in layers[:MOST_LAYERS]]


def _overlaps(mesh: Mesh, name: str, others: Sequence[str]) -> bool:
    group = mesh.groups[name]
    taken = [mesh.groups[other].members for other in others if mesh.groups[other].dim == group.dim]
    if not taken:
        return False
    if group.dim == mesh.dim:
        return bool(np.isin(group.members, np.concatenate(taken)).any())
    return bool((find_rows(group.members, np.concatenate(taken)) >= 0).any())


def _skin(mesh: Mesh, group: Group) -> Faces:
    """The group itself, or the boundary of a group of solid cells."""
    if group.dim < 3:
        return faces_of(mesh, group)
    if len(group) == len(mesh.cells):
        return boundary_of(mesh)
    cells, bends = mesh.maps.take(group.members)
    return boundary_of(Mesh(mesh.points, cells, bends=bends))
