"""A mesh's groups as labels on what is drawn.

Groups overlap, so a label stands for a set of groups. In such a set, 0 is the mesh itself, and
the groups count from 1. A group of solid cells is drawn as the facets around it.
"""

from dataclasses import dataclass

import numpy as np

from geofem_core import Mesh
from geofem_core.extend import Group, Indices, as_sets, unique_rows

from .faces import Faces, faces_of, skin


class Labels:
    """The sets of groups that occur. Label 0 is the mesh itself, and label 1 the empty set."""

    def __init__(self) -> None:
        self.sets: list[tuple[int, ...]] = [(0,), ()]

    def joined(self, labels: Indices, group: int) -> Indices:
        """The labels of the same sets with one more group."""
        old, which = np.unique(labels, return_inverse=True)
        self.sets += [(*self.sets[label], group) for label in old]
        return len(self.sets) - len(old) + which


@dataclass(frozen=True, eq=False)
class Labelled:
    """The faces to draw, the label of each cell, and the set of groups that each label means."""

    faces: list[Faces]
    cells: Indices
    sets: list[tuple[int, ...]]


def labelled(mesh: Mesh, groups: list[Group]) -> Labelled:
    """The mesh's skin and these groups."""
    labels, cells = Labels(), np.zeros(len(mesh.cells), np.int32)
    lower = {0: skin(mesh)} if mesh.dim == 3 else {}
    for number, group in enumerate(groups, 1):
        if group.dim == mesh.dim:
            cells[group.members] = labels.joined(cells[group.members], number)
        if len(group) and group.dim < mesh.dim:
            lower[number] = group
        elif len(group) and group.dim == 3:
            lower[number] = _around(mesh, group)
    faces = [] if mesh.dim == 3 else faces_of(mesh, skin(mesh), cells)
    for dim in sorted({group.dim for group in lower.values()}, reverse=True):
        own = {number: group.members for number, group in lower.items() if group.dim == dim}
        width = max(rows.shape[1] for rows in own.values())
        union, positions = unique_rows(np.concatenate([as_sets(r, width) for r in own.values()]))
        ends = np.cumsum([len(rows) for rows in own.values()])
        of_union = np.ones(len(union), np.int32)
        for number, members in zip(own, np.split(positions, ends[:-1]), strict=True):
            of_union[members] = labels.joined(of_union[members], number) if number else 0
        faces += faces_of(mesh, Group(dim, union), of_union)
    return Labelled(faces, cells, labels.sets)


def _around(mesh: Mesh, cells: Group) -> Group:
    if len(cells) == len(mesh.cells):
        return skin(mesh)
    rows, bends = mesh.maps.take(cells.members)
    return skin(Mesh(mesh.points, rows, bends=bends))
