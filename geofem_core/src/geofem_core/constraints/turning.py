"""The rotation and the phase of a periodic condition."""

import cmath
from collections.abc import Sequence

import numpy as np

from ..arrays.dense import Floats, as_floats
from ..components.options import fits
from ..components.registry import name_of
from ..errors import InputError
from ..forms.block import Block
from ..forms.quadrature_rule import Rule
from ..meshes.face_regions import group_region
from ..meshes.mesh import Group, Mesh
from ..meshes.product_rules import rule_for_measures
from ..spaces.mesh_space import MeshSpace
from ..spaces.transformed_space import TransformedSpace


def rotation(dim: int, angle: float, axis: Sequence[float] | None) -> Floats:
    """Its matrix, by Rodrigues's formula."""
    if not (fits(angle, float) and abs(angle) < 2 * np.pi):
        raise InputError(f"angle must be in radians, and less than a full turn; it is {angle!r}")
    if axis is not None and not (angle and dim == 3):
        raise InputError("an axis goes with an angle, in 3D")
    if not angle:
        return np.eye(dim)
    if dim not in (2, 3):
        raise InputError(f"an angle needs 2 or 3 coordinates, and there are {dim}")
    direction = as_floats([0, 0, 1] if axis is None else axis, "axis")
    if direction.shape != (3,) or not direction.any():
        raise InputError("axis must be three numbers that are not all zero")
    cross = np.cross(np.eye(3), direction / np.linalg.norm(direction))
    matrix = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return np.where(np.abs(matrix) < 1e-15, 0, matrix)[:dim, :dim]


def phase_factor(phase: float) -> complex:
    """exp(i phase), which stays a real number where it is 1 or -1."""
    if not (fits(phase, float) and np.isfinite(phase)):
        raise InputError(f"phase must be a real number, in radians, not {phase!r}")
    factor = cmath.exp(1j * phase)
    return factor if abs(factor.imag) > 1e-14 else float(round(factor.real))


def check_sense(mesh: Mesh, first: Group, second: Group, turn: Floats) -> None:
    """A flat side can fit its image when it is turned the wrong way too. Its normal tells."""
    near, far = (_mean_normal(mesh, group) for group in (first, second))
    if np.linalg.norm(turn @ near + far) > 0.01 and np.linalg.norm(turn.T @ near + far) < 0.01:
        raise InputError(
            "the second group lies the other way round the axis; give the angle the opposite sign"
        )


def turn_of_values(space: MeshSpace, turn: Floats) -> Floats | None:
    """What turns the components of one value. None for a field that is no vector and no matrix."""
    if isinstance(space, TransformedSpace):
        raise InputError(f'the space "{name_of(space)}" has slopes, which an angle cannot turn')
    if space.shape == turn.shape:
        return np.asarray(np.kron(turn, turn))
    return turn if space.shape == turn.shape[:1] else None


def _mean_normal(mesh: Mesh, group: Group) -> Floats:
    blocks = [
        Block(pieces, Rule(*rule_for_measures(pieces.cell_shape, 2 * mesh.maps.degree)))
        for pieces in group_region(mesh, group)
    ]
    total = sum((block.normal * block.weights).sum(axis=(1, 2)) for block in blocks)
    return np.asarray(total / sum(block.weights.sum() for block in blocks))
