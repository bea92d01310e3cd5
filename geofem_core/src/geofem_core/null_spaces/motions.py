"""The members of a space that cost no energy: constants, and rigid motions."""

import itertools

import numpy as np

from ..arrays.dense import Floats
from ..fields.function import Function
from ..interpolation.interpolate import interpolate
from ..linear_algebra.linear_system import Unknowns
from ..spaces.element_space import ElementSpace
from ..spaces.layout import copies_of, nodes_of
from ..spaces.mesh_space import MeshSpace


def constants_in(space: ElementSpace) -> list[Floats]:
    """The coefficients of the constant 1, in each component that has copies of its own."""
    if not isinstance(space, MeshSpace):
        return [] if space.shape else [np.ones(space.size)]
    if space.copies != np.prod(space.shape):
        return []
    weights = space.functionals()[1]
    ones = np.ones(space.node_count)
    if weights is not None:
        ones[space.cell_nodes] = weights.sum(axis=(1, 2)).round(12)
    return [np.outer(ones, unit).ravel() for unit in np.eye(space.copies)]


def rigid_motions(space: ElementSpace) -> Floats | None:
    """The translations, then the rotations, as columns; None if the field is no displacement."""
    if (
        not isinstance(space, MeshSpace)
        or space.shape != (space.copies,)
        or space.copies != space.mesh.ambient_dim
    ):
        return None
    points, dim = space.mesh.points, space.copies
    low, high = (sign * space.mesh.team.largest((sign * points).max(axis=0)) for sign in (-1, 1))
    centre, size = (low + high)[:, None] / 2, (high - low).max()
    position: Function = interpolate(lambda x: (x - centre) / size, space)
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
