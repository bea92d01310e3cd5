"""A mesh in any dimension, with named groups."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, as_floats, as_indices
from ..components.pictures import notebook_png
from ..errors import InputError, format_point, unknown
from . import geometry, shaped_topology, topology
from .cell_checks import checked_cells, checked_measures
from .cell_maps import Bends, CellMaps
from .face_maps import face_measures
from .shapes import simplex_shape
from .team import ALONE, Team

GroupNames = str | int | Iterable[str | int]


@dataclass(frozen=True, eq=False)
class Group:
    """A named part of a mesh.

    `members` holds cell numbers if `dim` is the mesh's own. For facets, edges or points it holds
    rows of vertex numbers. Either way they are ascending and distinct. So a quadrilateral's row
    does not go round it, and among such rows a triangle's repeats its last vertex.
    """

    dim: int
    members: Indices

    def __len__(self) -> int:
        return len(self.members)


class Mesh:
    """Points and the cells between them. A mesh never changes.

    Points and cells keep the order in which they are given. The vertices within each simplex are
    sorted, so that neighbours agree on the orientation of every face that they share.

    Args:
        points: Shape (points, n). A flat array is a line.
        cells: Simplices of shape (cells, dim + 1), counted from 0. With dim < n the mesh is a
            surface or curve. Or rows for each shape, as in {"hexahedron": rows, "prism": rows}.
        boundary_facets: Rows of dim vertex numbers, which become the group "boundary".
        neumann_facets: Likewise the group "neumann". The rest of the boundary becomes "dirichlet".
        groups: By name, either a flat array of cell numbers, or rows of vertex numbers for
            facets, edges or points.
        fit: For a curved shape. It takes each refinement of this mesh, and returns an array like
            its `points` with their places on the true shape.
        bends: For curved cells, with the nodes of each in the order that its given vertices imply.

    Attributes:
        points: Read-only, as are the next two.
        cells: Their vertices. A cell with fewer vertices than others repeats its last one.
        cell_measures: The length, area or volume of each cell.
        groups: Each `Group` by name.
    """

    team: Team = ALONE
    """The processes that have the other parts, if this is one part of a distributed mesh."""

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike | Mapping[str, ArrayLike],
        boundary_facets: ArrayLike | None = None,
        neumann_facets: ArrayLike | None = None,
        *,
        groups: Mapping[str, ArrayLike | Group] | None = None,
        fit: Callable[["Mesh"], ArrayLike] | None = None,
        bends: Bends | None = None,
    ) -> None:
        self.fit = fit
        coordinates = as_floats(points, "points")
        self.points: Floats = np.array(
            coordinates.reshape(-1, 1) if coordinates.ndim == 1 else coordinates, order="C"
        )
        if self.points.ndim != 2 or not self.points.size:
            raise InputError(f"points must have one point per row, not shape {self.points.shape}")
        self.cells: Indices
        self.cells, self.maps = checked_cells(self.points, cells, bends)
        self.cell_measures: Floats = checked_measures(self.points, self.cells, self.maps)
        self._freeze()

        self._faces: dict[int, tuple[Indices, Indices]] = {}
        self.groups: dict[str, Group] = {}
        for name, members in (groups or {}).items():
            self._add_group(str(name), members.members if isinstance(members, Group) else members)
        self._add_paper_groups(boundary_facets, neumann_facets)
        self._refuse_stray_faces()

    @cached_property
    def maps(self) -> CellMaps:
        """The shapes of the cells, and their maps from those."""
        # Only a pickle of release 0.1 comes without.
        shape = simplex_shape(self.cells.shape[1] - 1)
        return CellMaps(self.points, self.cells, {shape: slice(0, len(self.cells))})

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return next(iter(self.maps.blocks)).dim

    @property
    def ambient_dim(self) -> int:
        """The number of coordinates of a point."""
        return int(self.points.shape[1])

    @cached_property
    def boundary_facets(self) -> Indices:
        """The facets that belong to one cell only, as rows of ascending vertex numbers."""
        return shaped_topology.lone_facets(self.cells, self.maps)

    def faces(self, dim: int) -> tuple[Indices, Indices]:
        """The distinct faces of one dimension as vertex rows, and each cell's faces by number."""
        if dim == self.dim:
            return self.cells, np.arange(len(self.cells), dtype=np.int32)[:, None]
        if dim not in self._faces:
            if dim == 0:
                self._faces[0] = self._vertices()
            else:
                self._faces[dim] = shaped_topology.numbered_faces(self.cells, self.maps, dim)
        return self._faces[dim]

    def cells_around(self, group: Group) -> tuple[Indices, Indices, Indices]:
        """Every place where a cell has a member of a group of faces.

        Returns the cell, the face's number in `CellShape.faces`, and the member's position.
        """
        return shaped_topology.faces_among(self.cells, self.maps, group.dim, group.members)

    def group(self, names: GroupNames) -> Group:
        """One group, or the union of several that have the same dimension."""
        found = {name: self._group(name) for name in group_names(names)}
        if len({group.dim for group in found.values()}) > 1:
            listing = ", ".join(f'"{name}" ({group.dim}D)' for name, group in found.items())
            raise InputError(f"these groups differ in dimension, so list them apart: {listing}")
        first, *others = found.values()
        if not others:
            return first
        return Group(first.dim, _distinct(np.concatenate([g.members for g in found.values()])))

    def measure(self, on: GroupNames | None = None) -> float:
        """The length, area or volume of the mesh, or of some of its groups."""
        if on is None:
            measures = self.cell_measures
        elif (group := self.group(on)).dim == self.dim:
            measures = self.cell_measures[group.members]
        elif is_plain(self):
            measures = geometry.measures(geometry.vertices_of(self.points, group.members))
        else:
            cells, local, members = self.cells_around(group)
            first = np.unique(members, return_index=True)[1]
            measures = face_measures(self.maps, group.dim, cells[first], local[first])
        return float(self.team.total(measures.sum()))

    def __repr__(self) -> str:
        space = "" if self.dim == self.ambient_dim else f" in {self.ambient_dim}D"
        groups = f", groups: {', '.join(self.groups)}" if self.groups else ""
        cells = f"{len(self.cells)} cells"
        if not self.maps.simplicial:
            cells += f" ({', '.join(shape.name for shape in self.maps.blocks)})"
        if self.maps.degree > 1:
            cells += f" of degree {self.maps.degree}"
        return f"<Mesh {self.dim}D{space}, {len(self.points)} points, {cells}{groups}>"

    def _repr_png_(self) -> bytes | None:
        return notebook_png(self, {}) if self.team.size == 1 else None

    def __setstate__(self, state: dict[str, object]) -> None:
        """Arrays come back writable from a pickle or a deep copy."""
        vars(self).update(state)
        self._freeze()

    def _freeze(self) -> None:
        for array in (self.points, self.cells, self.cell_measures):
            array.flags.writeable = False

    def _group(self, name: str) -> Group:
        if name not in self.groups:
            raise unknown("group", name, self.groups, "The mesh has")
        return self.groups[name]

    def _vertices(self) -> tuple[Indices, Indices]:
        used = np.zeros(len(self.points), bool)
        used[self.cells] = True
        rows = np.flatnonzero(used).astype(np.int32)[:, None]
        return rows, self.cells if used.all() else (np.cumsum(used, dtype=np.int32) - 1)[self.cells]

    def _add_group(self, name: str, members: ArrayLike) -> None:
        what = f'group "{name}"'
        if name in self.groups:
            raise InputError(f"{what} is given twice")
        rows = as_indices(members, 2**31 - 1, what)
        if rows.ndim == 1:
            self.groups[name] = Group(self.dim, _distinct(as_indices(rows, len(self.cells), what)))
            return
        # A part of a mesh may lack the quadrilaterals for whose sake triangles repeat a vertex.
        if rows.ndim == 2 and rows.shape[1] == 4 and self.dim == 3 and self._has_triangles(rows):
            rows = topology.as_sets(rows, 4)[:, :3]
        widths = [shaped_topology.face_width(self.maps, dim) for dim in range(self.dim)]
        if rows.ndim != 2 or not 1 <= rows.shape[1] <= widths[-1]:
            raise InputError(
                f"{what} must be cell numbers, or rows of 1 to {widths[-1]} vertex numbers, "
                f"not shape {rows.shape}"
            )
        dim = int(np.searchsorted(widths, rows.shape[1]))
        rows = topology.as_sets(as_indices(rows, len(self.points), what), widths[dim])
        self.groups[name] = Group(dim, _distinct(rows))

    @staticmethod
    def _has_triangles(rows: Indices) -> bool:
        """Whether each of the rows has a vertex twice."""
        return bool((np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1).all())

    def _refuse_stray_faces(self) -> None:
        """All groups of a dimension are looked up at once, as each look passes over all cells."""
        for dim in {group.dim for group in self.groups.values()} - {self.dim}:
            groups = {
                name: group.members for name, group in self.groups.items() if group.dim == dim
            }
            rows = np.concatenate(list(groups.values()))
            distinct, ranks = topology.unique_rows(rows)
            found = np.bincount(self.cells_around(Group(dim, distinct))[2], minlength=len(distinct))
            for stray in np.flatnonzero(found[ranks] == 0)[:1]:
                name = np.repeat(list(groups), [len(members) for members in groups.values()])[stray]
                corners = ", ".join(map(format_point, self.points[rows[stray]]))
                raise InputError(
                    f'group "{name}": the member with vertices {corners} is not part of any cell'
                )

    def _add_paper_groups(self, boundary: ArrayLike | None, neumann: ArrayLike | None) -> None:
        for name, facets in (("boundary", boundary), ("neumann", neumann)):
            if facets is not None:
                rows = as_indices(facets, len(self.points), f"{name}_facets")
                width = shaped_topology.face_width(self.maps, self.dim - 1)
                if rows.size and rows.shape[1:] != (width,) and (self.dim, rows.ndim) != (1, 1):
                    raise InputError(f"{name}_facets must have rows of {width} vertex numbers")
                self._add_group(name, rows.reshape(-1, width))
        if neumann is not None:
            whole = self.boundary_facets if boundary is None else self.groups["boundary"].members
            rest = topology.find_rows(whole, self.groups["neumann"].members) < 0
            self._add_group("dirichlet", whole[rest])


def group_names(names: GroupNames) -> list[str]:
    """One name or several, as a list. A number stands for the unnamed group with that number."""
    listed = [
        str(name)
        for name in (
            names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        )
    ]
    if not listed:
        raise InputError("the list of groups is empty")
    return listed


def _distinct(members: Indices) -> Indices:
    if members.ndim == 1:
        ordered = np.sort(members)  # np.unique hashes, which is far slower on millions of cells.
        return ordered[np.diff(ordered, prepend=-1) > 0]
    return topology.unique_rows(members)[0]


def checked_mesh(mesh: object) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise InputError(f"expected a Mesh, not {type(mesh).__name__}")
    return mesh


def is_plain(mesh: Mesh) -> bool:
    """Whether all cells are straight simplices, which their vertices describe in full."""
    return mesh.maps.simplicial and mesh.maps.are_affine()


def submesh(mesh: Mesh, cells: Indices) -> Mesh:
    """Some ascending cells, on the same points."""
    rows, bends = mesh.maps.take(cells)
    return Mesh(mesh.points, rows, bends=bends)
