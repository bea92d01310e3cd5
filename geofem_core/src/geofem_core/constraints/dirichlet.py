"""Dirichlet conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ..arrays.dense import Indices, Numbers
from ..components.options import fits
from ..components.registry import name_of
from ..errors import InputError, unknown, warn_at_caller
from ..fields.function import Function
from ..fields.snapshot import Snapshot
from ..forms.sampling import Coefficient, Data, at_time, shape_of_data, takes_time
from ..integrals.regions import named_group
from ..interpolation.sites import has_functionals, sites
from ..meshes.mesh import Group, GroupNames, Mesh, checked_mesh
from ..spaces.basis_list import Space, as_space
from ..spaces.element_space import ElementSpace, mesh_of
from ..spaces.layout import copies_of
from ..spaces.mesh_space import MeshSpace, team_of
from ..spaces.transformed_space import TransformedSpace
from .clamping import implied_equations, warn_of_polygons
from .directions import directions_on, is_direction
from .elimination import eliminated
from .traces import fitted_trace


@dataclass(frozen=True, eq=False)
class Constraint:
    """The unknowns `dofs` of `space` are to have these `values`, or values(t).

    If there are `weights`, it is `weights @ coefficients[dofs]` that is to have them. A slope along
    an oblique edge is such a combination.
    """

    space: ElementSpace
    dofs: Indices
    values: Numbers | Callable[[float], Numbers]
    weights: csr_array | None = None
    _gram: csr_array | None = None  # Of the functions on the group, if the values are a fit there.
    _follows_wall: bool = False  # The weights are normals or tangents, and so only approximate.
    _exact: bool = False  # It yields to all others, and must hold all the same.


_Read = Callable[[Data], Numbers]
_STEPS = {"value": [0], "slope": [1]}  # The derivatives across the group that are given.

# The Function that a constraint's values came from, and how they were read. This is kept outside
# the constraint, which stays plain data that can be pickled.
_sources: WeakKeyDictionary[Constraint, tuple[Snapshot, _Read]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Origin:
    """How `dirichlet` made a constraint. `again` makes it anew, from the data as it is now."""

    value: Data
    group: Group
    component: int | str | Coefficient | None
    again: Callable[[], Constraint]


origins: WeakKeyDictionary[Constraint, Origin] = WeakKeyDictionary()


def dirichlet(
    space: Space,
    value: Data = 0.0,
    on: GroupNames | None = None,
    component: int | str | Coefficient | None = None,
    *,
    only: str | None = None,
    mesh: Mesh | None = None,
) -> Constraint:
    """Fix a field's values. Where constraints overlap, the later one holds.

    Args:
        space: The field's space.
        value: A number, a function of x or of (x, t), a list of these, or a Function. The
            values of a Function are taken now.
        on: Groups of any dimension. Left out: the whole boundary.
        component: Fix only this component, counted from 0; the value is then a scalar. Of a
            vector, it may also be "normal", "tangential", or a direction as a list or a function
            of x. Then the value is a scalar, or a vector of which that part is taken.
        only: A space whose unknowns are derivatives too is clamped, with the slope of `value`.
            Give "value" for a simple support, or "slope" for a line of symmetry.
        mesh: For a basis that has no mesh, the one that has the groups and the boundary.
    """
    space = as_space(space)
    index = None if is_direction(component) else checked_component(space, component)
    if only is not None and only not in _STEPS:
        raise unknown("choice of only called", only, _STEPS)
    if only == "slope" and not isinstance(space, TransformedSpace):
        raise InputError(f'the space "{name_of(space)}" has no slopes among its unknowns to fix')
    given_mesh, mesh = mesh, _mesh_for(space, mesh)
    group, weights, gram = named_group(mesh, on), None, None
    if component is not None and is_direction(component):
        dofs, read, weights = along_directions(space, group, component)
    elif isinstance(space, TransformedSpace):
        dofs, read, weights = _clamped(space, group, index, only)
    elif isinstance(space, MeshSpace) and has_functionals(space):
        dofs, read = interpolated(space, group, index)
    else:
        dofs, read, gram = fitted_trace(space, mesh, group, index)
    if not mesh.team.any(len(dofs)):
        raise InputError(
            "the space has no unknowns there to fix; a discontinuous space takes boundary values "
            "through a term on the boundary"
        )
    values = (lambda t: read(at_time(value, t))) if takes_time(value) else read(value)
    constraint = Constraint(space, dofs, values, weights, gram, isinstance(component, str))
    origins[constraint] = Origin(
        value,
        group,
        component,
        partial(dirichlet, space, value, on, component, only=only, mesh=given_mesh),
    )
    if isinstance(value, Function):
        _sources[constraint] = Snapshot(value), read
    return constraint


def checked_component(space: ElementSpace, component: object) -> int | None:
    if component is None:
        return None
    copies = copies_of(space)
    if not (
        fits(component, int)
        and (index := int(np.asarray(component))) in range(copies)
        and copies > 1
    ):
        choice = f"0 to {copies - 1}" if copies > 1 else "left out for this space"
        raise InputError(f"component must be {choice}, not {component!r}")
    return index


def along_directions(
    space: ElementSpace, group: Group, component: str | Coefficient
) -> tuple[Indices, _Read, csr_array]:
    """All unknowns on the group, what gives a value for each direction there, and its weights."""
    directions = directions_on(space, group, component)
    assert isinstance(space, MeshSpace)
    rows, (dofs, read_vector) = directions.rows(), interpolated(space, group, None)
    read_scalar = interpolated(space, group, 0)[1]

    def read(given: Data) -> Numbers:
        if shape_of_data(given, space.mesh):
            return rows @ read_vector(given)
        values = read_scalar(given)[directions.positions]
        if (
            isinstance(component, str)
            and component == "tangential"
            and space.copies > 2
            and values.any()
        ):
            raise InputError("a wall has several tangents here, so give the value as a vector")
        return values

    return dofs, read, rows


def _mesh_for(space: ElementSpace, given: Mesh | None) -> Mesh:
    own = mesh_of(space)
    if given is not None and given is not own and isinstance(space, MeshSpace):
        raise InputError("this space is bound to its own mesh, so leave out mesh=")
    if given is None and own is None:
        raise InputError("this space has no mesh, so say whose boundary is meant with mesh=")
    return checked_mesh(own if given is None else given)


def interpolated(space: MeshSpace, group: Group, component: int | None) -> tuple[Indices, _Read]:
    """The unknowns on the group, and what gives their values."""
    cells, local = space.nodes_on(group)
    dofs = space.dofs_of(space.cell_nodes[cells, local])
    dofs = dofs.ravel() if component is None else dofs[:, component]
    where = sites(space, cells, local)
    sharing, own = space.mesh.team.sharing(space), dofs

    def spread(values: Numbers) -> Numbers:
        whole = np.zeros(space.size, values.dtype)
        whole[own] = values
        return sharing.summed(whole)

    if sharing.owned is not None:  # A process may have a node, but none of the group around it.
        counts = spread(np.ones(len(own)))
        dofs = np.flatnonzero(counts)

    def read(given: Data) -> Numbers:
        if component is None or where.weights is None:
            return where.read(given, space.shape if component is None else ())
        return where.read(given, space.shape)[component :: space.copies]

    def values(given: Data) -> Numbers:
        found = sharing.team.agreed(lambda: read(given))
        return found if sharing.owned is None else spread(found)[dofs] / counts[dofs]

    return dofs, values


def _clamped(
    space: TransformedSpace, group: Group, component: int | None, only: str | None
) -> tuple[Indices, _Read, csr_array | None]:
    """The same, with the weights of the equations unless each fixes one unknown."""
    equations = implied_equations(space, group, _STEPS[only] if only else [0, 1])
    if not equations.shape[0]:
        return np.zeros(0, int), np.asarray, None
    if only:
        warn_of_polygons(space, group)
    copies = space.copies if component is None else 1
    found = eliminated(csr_array(kron(equations, eye_array(copies))))
    dofs, read = interpolated(space, group, component)
    columns = dofs if component is None else dofs // space.copies
    weights = csr_array(found.rest + eye_array(found.rest.shape[1]).tocsr()[found.pivots])
    weights = csr_array(weights[:, columns])
    used = np.unique(weights.indices) if found.rest.nnz else weights.indices
    kept = csr_array(weights[:, used]) if found.rest.nnz else None
    return dofs[used], lambda given: weights @ read(given), kept


def warn_if_stale(constraint: Constraint) -> None:
    """Warn once if the Function that gave the values now has others on the fixed unknowns."""
    if constraint not in _sources:
        return
    (snapshot, read), team = _sources[constraint], team_of(constraint.space)
    if not team.any(snapshot.changed()):
        return
    now = snapshot.function
    # Reading mixes in round-off from the coefficients nearby, in the units of each component.
    copies = copies_of(now.space)
    sizes = np.abs(now.coefficients).reshape(-1, copies).max(axis=0)
    noise = 1e-13 * np.abs(read(Function(now.space, np.tile(sizes, now.space.size // copies))))
    if isinstance(constraint.space, TransformedSpace):  # A constant has no slope.
        noise = 100 * noise.max()
    if not team.any((np.abs(read(now) - np.asarray(constraint.values)) > noise).any()):
        return
    del _sources[constraint]
    warn_at_caller(
        "a Function was changed after dirichlet took its values, and the condition keeps the old "
        "ones; call dirichlet again and solve with the new condition, or for values that change "
        "in time give a function of (x, t)"
    )
