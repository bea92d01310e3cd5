"""New groups, from a condition on the coordinates or from the nearest vertex to a point."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices
from ..errors import InputError, format_point, located
from ..forms import scope
from ..forms.expression import Operand, describe_shape, lift
from ..meshes.mesh import Group, Mesh, checked_mesh
from ..meshes.parts import Part
from ..meshes.topology import unique_rows
from ..search.locate import as_points

Condition = Callable[[Floats], Operand]
"""Takes the coordinates (n, points), and says which points meet it."""

_INWARD = 1e-3


def with_group(
    mesh: Mesh,
    name: str,
    *,
    cells: Condition | None = None,
    boundary: Condition | None = None,
    facets: Condition | None = None,
    edges: Condition | None = None,
    vertices: Condition | None = None,
    near: ArrayLike | None = None,
) -> Mesh:
    """The same mesh with one more group. Make spaces on the result, and give one keyword.

    Args:
        cells: A function of x. It selects the cells whose centres meet it.
        boundary: It selects the boundary's facets that meet it all over, but for their rims.
        facets: The same among all facets. So are `edges` and `vertices` among those.
        near: A point. The group is the one vertex that is nearest to it.
    """
    checked_mesh(mesh).team.refuse("with_group after distribute")
    kinds = {
        "cells": cells,
        "boundary": boundary,
        "facets": facets,
        "edges": edges,
        "vertices": vertices,
    }
    given = {kind: condition for kind, condition in kinds.items() if condition is not None}
    if len(given) + (near is not None) != 1:
        raise InputError(f"give exactly one of {', '.join(kinds)} and near")
    if isinstance(mesh, Part):
        raise InputError("add the group to the whole mesh, and then take its part")
    if (name := str(name)) in mesh.groups:
        raise InputError(f'the mesh has a group "{name}" already')
    if near is not None:
        with located("near"):
            group = _nearest(mesh, near)
    else:
        ((kind, condition),) = given.items()
        with located(kind):
            group = _selected(mesh, kind, condition)
    other = copy.copy(mesh)
    other.groups = {**mesh.groups, name: group}
    return other


def _nearest(mesh: Mesh, point: ArrayLike) -> Group:
    points, used = as_points(point, mesh.ambient_dim), mesh.faces(0)[0]
    if len(points) != 1:
        raise InputError(f"expected one point, not {len(points)}")
    distances = np.linalg.norm(mesh.points[used[:, 0]] - points, axis=1)
    return Group(0, used[[distances.argmin()]])


def _selected(mesh: Mesh, kind: str, condition: Condition) -> Group:
    if not callable(condition):
        raise InputError(f"expected a function of x, not {type(condition).__name__}")
    dim = {"cells": mesh.dim, "edges": 1, "vertices": 0}.get(kind, mesh.dim - 1)
    rows = mesh.boundary_facets if kind == "boundary" else mesh.faces(dim)[0]
    corners = mesh.points[rows]
    # A row with fewer vertices than others repeats its last one.
    counted = np.diff(rows, prepend=-1) != 0
    centres = (corners * counted[:, :, None]).sum(axis=1) / counted.sum(axis=1, keepdims=True)
    if dim == mesh.dim:
        chosen = _meets(condition, centres)
    else:
        # Either alone would miss some: the vertices for x > 0, and the others for x^2 + y^2 = 1.
        within = corners + _INWARD * (centres[:, None] - corners)
        chosen = np.any([_meets(condition, x).all(axis=1) for x in (corners, within)], axis=0)
    if not chosen.any():
        low, high = map(format_point, (mesh.points.min(axis=0), mesh.points.max(axis=0)))
        raise InputError(f"the condition selects nothing. The mesh reaches from {low} to {high}")
    if dim == mesh.dim:
        return Group(dim, np.flatnonzero(chosen).astype(np.int32))
    return Group(dim, unique_rows(rows[chosen])[0])


def _meets(condition: Condition, points: Floats) -> Indices:
    """A mask, for points (..., n)."""
    flat = points.reshape(-1, points.shape[-1])
    if not len(flat):
        return np.zeros(points.shape[:-1], bool)
    with scope.entered(points=scope.padded_count(len(flat)), dim=flat.shape[1]):
        result = lift(condition(scope.padded(np.array(flat.T, order="C"))))
        values = np.asarray(result)
    if result.shape or not np.isin(values, (0, 1)).all():
        found = describe_shape(result.shape) if result.shape else "other numbers"
        raise InputError(
            f"a condition is true or false at each point, such as x > 0, and this gives {found}"
        )
    return np.asarray(values[: len(flat)] != 0).reshape(points.shape[:-1])
