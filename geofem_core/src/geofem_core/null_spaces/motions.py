"""The members of a space that cost no energy: constants, and rigid motions."""

import itertools
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays.dense import Floats
from ..errors import InputError
from ..fields.function import Function
from ..interpolation.interpolate import interpolate
from ..interpolation.sites import has_functionals
from ..linear_algebra.linear_system import Unknowns
from ..spaces.cellwise_space import CellwiseSpace
from ..spaces.element_space import ElementSpace
from ..spaces.layout import copies_of, nodes_of
from ..spaces.mesh_space import MeshSpace, is_global

_constants: WeakKeyDictionary[ElementSpace, Floats | None] = WeakKeyDictionary()


def constants_in(space: ElementSpace) -> list[Floats]:
    """The coefficients of the constant 1, in each component that has copies of its own.

    For a bare basis that is a guess, which `true_constant` would take long to confirm.
    """
    if not isinstance(space, MeshSpace):
        return [] if space.shape else [np.ones(space.size)]
    if space.copies != np.prod(space.shape):
        return []
    ones = np.ones(space.node_count)
    if isinstance(space, CellwiseSpace):
        if (found := true_constant(space)) is None:
            return []
        ones = found[:: space.copies]
    elif (weights := space.functionals()[1]) is not None:
        ones[space.cell_nodes] = weights.sum(axis=(1, 2)).round(12)
    return [np.outer(ones, unit).ravel() for unit in np.eye(space.copies)]


def true_constant(space: ElementSpace) -> Floats | None:
    """For a space on a mesh with no reference element: the function 1, or None if it lacks that."""
    if space not in _constants:
        ones: Floats | None = np.ones(space.size)
        if has_functionals(space):
            ones = interpolate(np.ones(space.shape), space).coefficients
        elif not _is_one(Function(space, ones)):
            ones = interpolate(np.ones(space.shape), space).coefficients
            whole = np.where(np.abs(ones - np.rint(ones)) < 1e-7, np.rint(ones), ones)
            ones = next((c for c in (whole, ones) if _is_one(Function(space, c))), None)
        _constants[space] = ones
    return _constants[space]


def _is_one(u: Function) -> bool:
    """At one point of each cell, or of each support."""
    shares = np.sqrt(np.arange(2, 12))
    if not isinstance(u.space, MeshSpace):
        simplices = np.array([u.space.basis(i).support[0] for i in range(u.space.size)])
        shares = shares[: simplices.shape[1]]
        return bool(np.abs(u(shares / shares.sum() @ simplices) - 1).max() < 1e-10)
    mesh = u.space.mesh
    point = (shares[: mesh.dim] / shares[: mesh.dim + 1].sum())[:, None, None]
    blocks = np.array_split(np.arange(len(mesh.cells)), 1 + len(mesh.cells) // 8192)
    return all(np.abs(u.in_cells(cells, point) - 1).max() < 1e-10 for cells in blocks)


def rigid_motions(space: ElementSpace) -> Floats | None:
    """The translations, then the rotations, as columns; None if the field is no displacement."""
    if (
        not isinstance(space, MeshSpace)
        or space.shape != (space.copies,)
        or space.copies != space.mesh.ambient_dim
        or is_global(space)
    ):
        return None
    points, dim = space.mesh.points, space.copies
    low, high = (sign * space.mesh.team.largest((sign * points).max(axis=0)) for sign in (-1, 1))
    centre, size = (low + high) / 2, (high - low).max()
    if isinstance(space, CellwiseSpace) and not (has_functionals(space) and constants_in(space)):
        return None
    position: Function = interpolate(
        lambda x: [(x[i] - centre[i]) / size for i in range(dim)], space
    )
    x = position.coefficients.reshape(-1, dim)
    motions = constants_in(space)
    for i, j in itertools.combinations(range(dim), 2):
        turn = np.zeros_like(x)
        turn[:, i], turn[:, j] = -x[:, j], x[:, i]
        motions.append(turn.ravel())
    return np.array(motions).T


def near_null_modes(field: Unknowns) -> Floats:
    """As columns on the free unknowns: the rigid motions, or else a constant in each copy."""
    if (motions := rigid_motions(field.space)) is not None:
        return motions[field.free]
    return np.eye(copies_of(field.space))[nodes_of(field.space, field.free)[1]]


def reaction_units(space: ElementSpace) -> Floats:
    """As rows, the constants against which a residual gives a total force or flux."""
    units = constants_in(space)
    if units and not isinstance(space, MeshSpace):
        units = [] if (ones := true_constant(space)) is None else [ones]
    if not units:
        raise InputError(
            "a reaction needs a space with unknowns for each component, as lagrange, that holds "
            "the constants"
        )
    return np.array(units)
