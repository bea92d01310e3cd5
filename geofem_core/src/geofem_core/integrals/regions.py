"""From a user's `on`, `over` or `at` to the pieces that an integral runs over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, located, unknown
from ..forms.integration import Stages
from ..meshes.face_regions import cell_boundary_region, group_region, interior_facet_region
from ..meshes.mesh import Group, GroupNames, Mesh, checked_mesh, group_names
from ..meshes.parts import Part, is_of_facets, region_of_cells
from ..meshes.pieces import Pieces, Placement, Region, support_region
from ..meshes.seams import Seam
from ..meshes.topology import find_rows
from ..search.locate import as_points, located_once, refuse_outside
from ..spaces.element_space import ElementSpace, mesh_of
from ..spaces.mesh_space import MeshSpace, is_global

OVER = ("boundary", "interior_facets", "cell_boundaries")


@dataclass(frozen=True, eq=False)
class Where:
    """At most one of: `on` groups, `over` all facets of one sort, `at` points.

    Periodic sides that are among the `seams` count as interior facets, and not as boundary.
    """

    on: GroupNames | None = None
    over: str | None = None
    at: ArrayLike | None = None
    mesh: Mesh | None = None
    seams: tuple[Seam, ...] = ()

    def __post_init__(self) -> None:
        if self.over is not None and self.over not in OVER:
            raise unknown(
                "choice of over called", self.over, OVER, "Groups are named with on; over takes"
            )
        if sum(given is not None for given in (self.on, self.over, self.at)) > 1:
            raise InputError("give only one of on, over and at")

    def region(self, spaces: Sequence[ElementSpace], stages: Stages) -> Region | None:
        """The region on `mesh`, or else on the first of the spaces' meshes that suits it.

        None stands for everywhere.
        """
        if all(given is None for given in (self.on, self.over, self.at, self.mesh)):
            return None
        mesh = self.mesh_among(spaces)
        if self.at is not None:
            return self._points(mesh, stages)
        if mesh is None:
            raise InputError("these spaces have no mesh, so say which one is meant with mesh=")
        if self.over is not None and isinstance(mesh, Part):
            mesh = mesh.skeleton_of or mesh
        if self.over in ("boundary", "cell_boundaries") and is_of_facets(mesh) and not self.mesh:
            raise InputError(
                f'for a field on facets, over = "{self.over}" could mean those facets or their '
                "rim; leave it out to integrate where the field lives, or name the mesh"
            )
        if self.over == "cell_boundaries":
            return cell_boundary_region(mesh)
        seams = [seam for seam in self.seams if seam.mesh is mesh]
        if len(seams) < len(self.seams) and self.over is not None:
            raise InputError("a periodic discontinuous field has its facet terms on its own mesh")
        if self.over == "boundary" and seams:
            joined = np.concatenate([seam.facets.members for seam in seams])
            rest = mesh.boundary_facets[find_rows(mesh.boundary_facets, joined) < 0]
            if not len(rest):
                raise InputError(
                    "all sides are periodic, so there is no boundary to integrate over"
                )
            return group_region(mesh, Group(mesh.dim - 1, rest))
        if self.over == "interior_facets":
            across = (pieces for seam in seams for pieces in seam.region)
            if not (region := (*interior_facet_region(mesh), *across)):
                raise InputError("the mesh has no interior facets")
            return region
        if self.on is None and self.over is None:
            return region_of_cells(mesh, None, _meshes_of(spaces))
        if (group := named_group(mesh, self.on)).dim == mesh.dim:
            return region_of_cells(mesh, group.members, _meshes_of(spaces))
        return group_region(mesh, group)

    def mesh_among(self, spaces: Sequence[ElementSpace]) -> Mesh | None:
        if self.mesh is not None:
            return checked_mesh(self.mesh)
        if self.at is not None and not any(isinstance(s, MeshSpace) for s in spaces):
            return None  # A bare basis may reach beyond its mesh.
        meshes, names = _meshes_of(spaces), set() if self.on is None else set(group_names(self.on))
        suitable = [mesh for mesh in meshes if names <= mesh.groups.keys()]
        if not (suitable and self.on is not None):
            return next(iter(meshes), None)
        # A part that has all of the group sees it from one side, and so gives its normal a meaning.
        size = len(suitable[0].group(self.on))
        parts = (m for m in suitable if isinstance(m, Part) and m.whole is suitable[0])
        whole = (m for m in parts if not m.of_facets and len(m.group(self.on)) == size)
        return next(whole, suitable[0])

    def _points(self, mesh: Mesh | None, stages: Stages) -> Region:
        assert self.at is not None
        if mesh is None:  # With no mesh at all, any simplex around the points can be their parent.
            points = np.atleast_2d(np.asarray(self.at, float))
            dim, size = points.shape[1], np.ptp(points) + np.abs(points).max() + 1e-300
            around = points.min(axis=0) - size + 3 * dim * size * np.eye(dim + 1, dim, k=-1)
            mesh = support_region(around[None])[0].placements[0].mesh
        with located("at"):
            points = as_points(self.at, mesh.ambient_dim)
            if not len(points):
                raise InputError("the list of points is empty")
            placed, outside = located_once(mesh, points, stages.geometric_detector())
            refuse_outside(points, outside)
        mine = placed.cells >= 0
        return (Pieces((Placement(mesh, placed.cells[mine], placed.corners[:, :, mine]),)),)


def _meshes_of(spaces: Sequence[ElementSpace]) -> list[Mesh]:
    """In the order in which `on` and `over` refer to them: first those of fields on cells."""

    def rank(space: ElementSpace) -> int:
        if not isinstance(space, MeshSpace):
            return 3
        return 2 if is_global(space) else int(is_of_facets(space.mesh))

    return [mesh for mesh in map(mesh_of, sorted(spaces, key=rank)) if mesh is not None]


def named_group(mesh: Mesh, on: GroupNames | None) -> Group:
    """The groups' union, or the whole boundary for None. It is never empty."""
    if on is None and isinstance(mesh, Part) and mesh.skeleton_of:
        return mesh.outer_facets()
    group = Group(mesh.dim - 1, mesh.boundary_facets) if on is None else mesh.group(on)
    if not mesh.team.any(len(group)):
        raise InputError("the mesh has no boundary" if on is None else f"the group {on!r} is empty")
    return group
