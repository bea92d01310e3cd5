"""Dirichlet conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays.dense import Indices, Numbers
from ..components.options import fits
from ..errors import InputError, warn_at_caller
from ..fields.function import Function
from ..fields.snapshot import Snapshot
from ..forms.sampling import Data, at_time, takes_time
from ..integrals.regions import named_group
from ..interpolation.interpolate import mesh_space, sites
from ..meshes.mesh import GroupNames
from ..spaces.basis_list import Space
from ..spaces.element_space import ElementSpace
from ..spaces.layout import copies_of
from ..spaces.mesh_space import team_of


@dataclass(frozen=True, eq=False)
class Constraint:
    """The unknowns `dofs` of `space` are to have these `values`, or values(t)."""

    space: ElementSpace
    dofs: Indices
    values: Numbers | Callable[[float], Numbers]


# The Function that a constraint's values came from, and how they were read. This is kept outside
# the constraint, which stays plain data that can be pickled.
_sources: WeakKeyDictionary[Constraint, tuple[Snapshot, Callable[[Function], Numbers]]] = (
    WeakKeyDictionary()
)


def dirichlet(
    space: Space, value: Data = 0.0, on: GroupNames | None = None, component: int | None = None
) -> Constraint:
    """Fix a field's values. Where constraints overlap, the later one holds.

    Args:
        space: The field's space.
        value: A number, a function of x or of (x, t), a list of these, or a Function. The
            values of a Function are taken now.
        on: Groups of any dimension. Left out: the whole boundary.
        component: Fix only this component, counted from 0. The value is then a scalar.
    """
    space = mesh_space(space, "a Dirichlet condition")
    if component is not None and not (fits(component, int) and 0 <= component < space.copies > 1):
        choice = f"0 to {space.copies - 1}" if space.copies > 1 else "left out for this space"
        raise InputError(f"component must be {choice}, not {component!r}")
    cells, local = space.nodes_on(named_group(space.mesh, on))
    if not space.mesh.team.any(len(cells)):
        raise InputError(
            "the space has no unknowns there to fix; a discontinuous space takes boundary values "
            "through a term on the boundary"
        )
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

    def read(given: Any) -> Numbers:
        if component is None or where.weights is None:
            return where.read(given, space.shape if component is None else ())
        return where.read(given, space.shape)[component :: space.copies]

    def values(given: Any) -> Numbers:
        found = sharing.team.agreed(lambda: read(given))
        return found if sharing.owned is None else spread(found)[dofs] / counts[dofs]

    if takes_time(value):
        return Constraint(space, dofs, lambda t: values(at_time(value, t)))
    constraint = Constraint(space, dofs, values(value))
    if isinstance(value, Function):
        _sources[constraint] = Snapshot(value), values
    return constraint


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
    if not team.any((np.abs(read(now) - np.asarray(constraint.values)) > noise).any()):
        return
    del _sources[constraint]
    warn_at_caller(
        "a Function was changed after dirichlet took its values, and the condition keeps the old "
        "ones; call dirichlet again and solve with the new condition, or for values that change "
        "in time give a function of (x, t)"
    )
