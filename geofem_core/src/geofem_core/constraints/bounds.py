"""Bounds on a field, and what they ask of the free unknowns y: B y >= c.

At a solution the residual is F = B^T mu, with mu >= 0 and mu = 0 wherever B y > c. The *active*
bounds are Dirichlet conditions, and are taken out by the same elimination.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from ..arrays.dense import Floats, Indices, Numbers
from ..arrays.sparse import stacked
from ..components.registry import name_of
from ..errors import InputError
from ..forms.sampling import Coefficient, Data, at_time, takes_time
from ..integrals.regions import named_group
from ..interpolation.sites import with_functionals
from ..meshes.mesh import Group, GroupNames
from ..spaces.basis_list import Space
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace
from .directions import is_direction
from .dirichlet import along_directions, checked_component, interpolated
from .elimination import eliminated


@dataclass(frozen=True, eq=False)
class Bound:
    """`weights @ coefficients[dofs]` is to be at least `limits(t)`. Upper bounds are negated."""

    space: ElementSpace
    dofs: Indices
    weights: csr_array
    limits: Callable[[float | None], Floats]


def bounds(
    space: Space,
    lower: Data | None = None,
    upper: Data | None = None,
    on: GroupNames | None = None,
    component: int | str | Coefficient | None = None,
) -> Bound:
    """Keep a field's values at its nodes between two limits. It goes among the constraints.

    Args:
        space: The field's space.
        lower: Like the value of `dirichlet`, or None. So is `upper`.
        on: Groups of any dimension. Left out: everywhere, or for "normal" the whole boundary.
        component: As in `dirichlet`.
    """
    checked = with_functionals(space, "a bound")
    mesh = checked.mesh
    mesh.team.refuse("bounds")
    if lower is None and upper is None:
        raise InputError("give lower, upper or both")
    everywhere = on is None and not isinstance(component, str)
    group = Group(mesh.dim, np.arange(len(mesh.cells))) if everywhere else named_group(mesh, on)
    if component is not None and is_direction(component):
        if isinstance(component, str) and component == "tangential" and mesh.ambient_dim > 2:
            raise InputError("a wall has several tangents here, so give the direction of a bound")
        dofs, read, rows = along_directions(checked, group, component)
    else:
        dofs, read, rows = _of_values(checked, group, checked_component(checked, component))
    sides = [(sign, given) for sign, given in ((1, lower), (-1, upper)) if given is not None]
    varies = any(takes_time(given) for _, given in sides)

    def limits(time: float | None) -> Floats:
        if varies and time is None:
            raise InputError("bounds that depend on t need Problem.evolve or Problem.sweep")
        found = [sign * read(at_time(given, time)) for sign, given in sides]
        if any(map(np.iscomplexobj, found)):
            raise InputError("a bound must be real")
        if len(found) == 2 and (excess := found[0] + found[1]).max() > 1e-12 * np.abs(found).max():
            raise InputError(f"lower exceeds upper, by up to {excess.max():.3g}")
        return np.concatenate(found)

    weights = stacked([sign * rows for sign, _ in sides])
    if varies:
        return Bound(checked, dofs, weights, limits)
    steady = limits(None)
    return Bound(checked, dofs, weights, lambda time: steady)


def _of_values(
    space: MeshSpace, group: Group, component: int | None
) -> tuple[Indices, Callable[[Data], Numbers], csr_array]:
    """The unknowns that are values of the field. A plate's slopes are not."""
    if space.copies != np.prod(space.shape):
        raise InputError(f'the unknowns of "{name_of(space)}" are no values, and take no bounds')
    dofs, read = interpolated(space, group, component)
    kept = np.flatnonzero(np.abs(read(1.0) - 1) < 1e-9) if len(dofs) else dofs
    if not len(kept):
        raise InputError("the space has no unknowns there to bound")
    return dofs[kept], lambda given: read(given)[kept], csr_array(eye_array(len(kept)))


@dataclass(frozen=True, eq=False)
class Inequalities:
    """`rows @ y >= limits`, for a nonlinear solver's unknowns y. Each row has length 1."""

    rows: csr_array
    limits: Floats

    def gaps(self, y: Floats) -> Floats:
        """How far each is from being broken."""
        return np.asarray(self.rows @ y - self.limits)

    def holding(self, active: Indices) -> tuple[csr_array, csr_array]:
        """Z and L, such that all changes Z w + L g move the `active` rows by g.

        Z is square, with an empty column for each unknown that the rows determine. For a residual
        F, the multipliers are L^T F. A row that follows from earlier ones has an empty column of L.
        """
        identity = eye_array(self.rows.shape[1], format="csr")
        if not len(active):
            return identity, csr_array((identity.shape[0], 0))
        found = eliminated(self.rows[active])
        pivots = identity[found.pivots]
        free = csr_array(identity - pivots.T @ (pivots + found.rest))
        free.eliminate_zeros()
        return free, csr_array(pivots.T @ found.combination)

    def balance(self, y: Floats, force: Floats, diagonal: Floats) -> tuple[Floats, Indices]:
        """What is left of the residual `force` beside the bounds' own, and the active rows.

        The first vanishes at a solution and nowhere else. In it, a gap that should be closed
        counts with the stiffness from the Jacobian's `diagonal`.
        """
        springs = self.stiffness(diagonal) * self.gaps(y)
        pressure = self.rows @ force - springs
        active = np.flatnonzero(abs(self.rows) @ np.abs(force) >= springs)
        active = active[np.argsort(-pressure[active], kind="stable")]
        while True:
            lift = self.holding(active)[1]
            excess = lift.T @ force - springs[active]
            released = (excess < 0) & (abs(lift).sum(axis=0) > 0)
            if not released.any():
                left = force - self.rows[active].T @ np.maximum(excess, 0)
                return left, active[excess >= 0]
            active = active[~released]

    def stiffness(self, diagonal: Floats) -> Floats:
        """That along each row, by a Jacobian's diagonal."""
        sizes = self.rows.power(2) @ np.abs(diagonal)
        return np.where(sizes > 0, sizes, sizes.max(initial=0) or 1.0)

    def springs(self, stiffness: Floats) -> csr_array:
        """The matrix of a spring along each row."""
        return csr_array(self.rows.T @ diags_array(stiffness) @ self.rows)
