"""Periodic sides as facets between two cells, for fields that are joined by terms on facets."""

from dataclasses import dataclass

import numpy as np

from ..arrays.dense import Floats
from ..errors import InputError, format_point
from . import topology
from .face_regions import between_cells, places_of
from .mesh import Group, Mesh
from .pieces import Region


@dataclass(frozen=True, eq=False)
class Seam:
    """The `region` joins two sides of `mesh` for the field in `space`. `facets` lists both."""

    space: object
    mesh: Mesh
    region: Region
    facets: Group


def joined_facets(
    mesh: Mesh, first: Group, second: Group, shift: Floats
) -> tuple[Mesh, Region, Group]:
    """The other members of a `Seam`, where `second` is `first` moved by `shift`."""
    from scipy.spatial import KDTree

    near, far = np.unique(first.members), np.unique(second.members)
    distances, nearest = KDTree(mesh.points[far]).query(mesh.points[near] + shift)
    images = np.arange(len(mesh.points))
    images[near] = far[nearest]
    partners = topology.find_rows(
        topology.as_sets(images[first.members], first.members.shape[1]), second.members
    )
    places = places_of(mesh, first)
    size = mesh.maps.longest_edges(places[0]).min()
    if len(first) != len(second) or (partners < 0).any() or distances.max() > 1e-5 * size:
        raise InputError(
            "a discontinuous field can be periodic only between sides that are meshed alike, and "
            f"these differ around {format_point(mesh.points[near[distances.argmax()]])}"
        )
    cells, local = (
        np.column_stack([own, other[partners]])
        for own, other in zip(places, places_of(mesh, second), strict=True)
    )
    both = topology.unique_rows(np.concatenate([first.members, second.members]))[0]
    return mesh, between_cells(mesh, cells, local, images), Group(first.dim, both)
