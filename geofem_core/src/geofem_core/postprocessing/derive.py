"""Gradients, fluxes and stresses as Functions, by L2 projection.

A continuous field on a part of the mesh is projected on that part alone. It jumps at the part's
border, so the result is held in the discontinuous space, of which the part's space is a subspace.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.dense import Indices, Numbers
from ..components.defaults import DEFAULTS
from ..errors import InputError
from ..fields.function import Function
from ..forms.algebra import inner
from ..forms.integrand import Form, Integrand
from ..forms.integration import Integration, Stages
from ..integrals.assemble import as_operator, vector_of
from ..integrals.keywords import Keywords
from ..integrals.regions import Where
from ..interpolation.interpolate import interpolation_operator
from ..interpolation.project import MassInverse
from ..interpolation.sites import mesh_space
from ..meshes.mesh import GroupNames, Mesh, checked_mesh, submesh
from ..spaces.element_space import make_space
from ..spaces.mesh_space import MeshSpace
from ..spaces.point_space import point_spaces


def derive(
    form: Form,
    mesh: Mesh,
    /,
    *,
    on: GroupNames | None = None,
    degree: int | None = None,
    continuous: bool = False,
    **coefficients: object,
) -> Function:
    """The values of a form `(at)` as a Lagrange Function, such as a flux -k grad u.

    Args:
        on: Groups of cells. Elsewhere the result is zero.
        degree: By default the form's own, but no more than that of its Functions.
        continuous: Smooth the result over the borders between the cells of `on`.
        coefficients: As in `integrate`.
    """
    with Keywords(coefficients) as keywords:
        return Derivation([(form, on)], checked_mesh(mesh), degree, continuous, keywords)(keywords)


class Derivation:
    """The sum of some forms, each on its groups, for any values of their coefficients."""

    def __init__(
        self,
        parts: Sequence[tuple[Form, GroupNames | None]],
        mesh: Mesh,
        degree: int | None,
        continuous: bool,
        example: Mapping[str, Any],
    ) -> None:
        self._parts, shapes, degrees = [], set(), [int(continuous)]
        for form, on in parts:
            if on is not None and mesh.group(on).dim != mesh.dim:
                raise InputError(f"a derived field lives on cells, and {on!r} is no group of cells")
            region = Where(on=on, mesh=mesh).region((), Stages())
            integration = Integration(Stages(), region, example)
            integrand = Integrand(form, (), integration, integration.example())
            highest = max((f.space.degree for f in integrand.functions.values()), default=2)
            if point_spaces(f.space for f in integrand.functions.values()):
                degrees.append(0)  # A cell's mean stays within the values at its points.
            else:
                degrees.append(min(integrand.accuracy[0], max(highest, not integrand.accuracy[1])))
            shapes.add(integrand.shape)
            self._parts.append((form, region))
        if len(shapes) != 1:
            raise InputError("the parts of a derived field must have one shape")
        if continuous:
            mesh.team.refuse("continuous derived fields")
        self._groups = [None if on is None else mesh.group(on).members for _, on in parts]
        partial = any(cells is not None and len(cells) < len(mesh.cells) for cells in self._groups)
        degree = max(degrees) if degree is None else degree
        self.space = _lagrange(mesh, degree, shapes.pop(), continuous and not partial)
        self._smooth_each = continuous and partial

    def __call__(self, coefficients: Mapping[str, Any]) -> Function:
        loads = (
            vector_of(
                as_operator(lambda v, at, form=form: inner(form(at), v)),
                self.space,
                Integration(Stages(), region, coefficients),
            )
            for form, region in self._parts
        )
        if not self._smooth_each:
            return Function(self.space, self._inverse(np.asarray(sum(loads))))
        parts = (smooth(load) for smooth, load in zip(self._smoothers, loads, strict=True))
        return Function(self.space, sum(parts))

    @cached_property
    def _inverse(self) -> MassInverse:
        return MassInverse(self.space, Stages())

    @cached_property
    def _smoothers(self) -> list["_Smoother"]:
        everywhere = np.arange(len(self.space.mesh.cells))
        return [_Smoother(self.space, everywhere if g is None else g) for g in self._groups]


class _Smoother:
    """Projects onto the members of a discontinuous space that are continuous within some cells.

    With the embedding E of those members and their mass matrix M, a load b gives E M^-1 E^T b.
    """

    def __init__(self, space: MeshSpace, cells: Indices) -> None:
        part = submesh(space.mesh, cells)
        smooth, broken = (_lagrange(part, space.degree, space.shape, c) for c in (True, False))
        self._embedding = interpolation_operator(smooth, broken)
        self._inverse = MassInverse(smooth, Stages())
        self._dofs = np.empty(broken.size, np.intp)
        self._dofs[broken.dofs_of(broken.cell_nodes)] = space.dofs_of(
            space.cell_nodes[cells, : len(broken.attachments)]
        )

    def __call__(self, load: Numbers) -> Numbers:
        result = np.zeros_like(load)
        result[self._dofs] = self._embedding @ self._inverse(self._embedding.T @ load[self._dofs])
        return result


def _lagrange(mesh: Mesh, degree: int, shape: tuple[int, ...], continuous: bool) -> MeshSpace:
    space = make_space(DEFAULTS["space"], mesh, degree=degree, shape=shape, continuous=continuous)
    return mesh_space(space, "a derived field")
