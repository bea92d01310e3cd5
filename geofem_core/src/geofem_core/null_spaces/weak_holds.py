"""Levels that a term does hold, but too weakly to show in the matrix.

Beside grad u . grad v, the term 1e-10 u v is round-off in each row, so the level of u looks open.
On its own it still assembles to all digits. The sum of all equations, in which the strong terms
cancel, then gives the level.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Indices, Numbers
from ..constraints.partition import DofPartition
from ..errors import SolveError
from ..linear_algebra.linear_system import LinearSystem
from .open_constants import ROUND_OFF, NullTest, OpenConstant, all_constants

Reaction = Callable[[OpenConstant], Numbers]
"""What the terms without derivatives make of a constant, in the equations of its own field."""

_EPSILON = 2e-16
_FEW_DIGITS = 1e-9  # Of the matrix. The level that so weak a hold gives has seven digits.
_MOST_DOUBT = 0.01  # Of the field's largest value.


@dataclass(eq=False)
class WeaklyHeld(OpenConstant):
    """
    Attributes:
        hold: The exact matrix times `vector`.
        blur: The round-off in the sum of that, as a share of it.
    """

    hold: Numbers
    blur: float
    like: OpenConstant

    @cached_property
    def weights(self) -> Numbers:
        return np.asarray(self.hold / self.net(self.hold))

    @cached_property
    def pin(self) -> Indices:
        return self.like.pin

    def judge(self, imbalance: complex, size: float) -> str:
        return (
            f"the level of {self.name} is held only by a term that is tiny beside the others, "
            "and was found from the balance of its sources"
        )

    def levelled(self, x: Numbers, source: complex, size: float) -> Numbers:
        strength = self.net(self.hold)
        x = self.removed_from(x) + source / strength * self.vector
        doubt = (_EPSILON * size + 10 * self.blur * abs(source)) / abs(strength)
        if doubt > _MOST_DOUBT * self.partition.team.largest(np.abs(x[self.rows]).max()):
            raise lost_in_round_off(self)
        return x


def lost_in_round_off(constant: OpenConstant) -> SolveError:
    return SolveError(
        f"the only term that fixes the level of {constant.name} is lost in round-off beside the "
        "others. Add a Dirichlet condition or make that term larger; in time, take shorter steps. "
        "Without the term, the solution gets zero mean."
    )


def conserves(constants: list[OpenConstant], system: LinearSystem) -> bool:
    """Whether the equations of each constant's rows add up to zero for any x, but for its hold."""
    transposed, partition = NullTest(csr_array(system.matrix.T), system), constants[0].partition
    return not partition.team.any([_unexplained(constant, transposed) for constant in constants])


def _unexplained(constant: OpenConstant, test: NullTest) -> Indices:
    """The rows in which the matrix makes more of a constant than round-off, beside its hold."""
    partition, z = constant.partition, constant.vector[constant.partition.free]
    image = test.sharing.summed(test.matrix @ z)
    if isinstance(constant, WeaklyHeld):
        image = image - partition.restricted(constant.hold)
    return np.asarray(np.abs(image) > ROUND_OFF * test.sizes(z, constant.field))


def barely_held(
    partition: DofPartition, system: LinearSystem, reaction: Reaction
) -> list[OpenConstant]:
    """The constants whose hold does show in the matrix, but with few digits."""
    test, team = NullTest(system.matrix, system), partition.team
    found: list[OpenConstant] = []
    for constant in all_constants(partition):
        if team.any(constant.vector[partition.fixed]) or not team.any(constant.vector):
            continue
        z, own = constant.vector[partition.free], system.fields[constant.field].rows
        image, sizes = system.sharing.summed(system.matrix @ z), test.sizes(z, constant.field)
        if team.total(np.abs(image[own]).sum() - _FEW_DIGITS * sizes[own].sum()) >= 0:
            continue
        held = _held(constant, reaction(constant), 0.0)
        whole = team.size > 1 or not np.ptp(test.parts[z != 0])
        if held and whole and not team.any(_unexplained(held, test)):
            found += [held] * conserves([held], system)
    return found


def _held(constant: OpenConstant, hold: Numbers, noise: float) -> WeaklyHeld | None:
    strength = abs(constant.net(hold))
    if strength <= max(10 * noise, 0.1 * constant.share_of(np.abs(hold))):
        return None
    given = (getattr(constant, field.name) for field in fields(OpenConstant))
    return WeaklyHeld(*given, hold, noise / strength, constant)  # type: ignore[call-arg]


def with_hold(
    constant: OpenConstant, system: LinearSystem, reaction: Reaction | None
) -> OpenConstant:
    """The constant as it is if it is truly open. Without a `reaction`, only the matrix can tell."""
    partition, z = constant.partition, constant.vector[constant.partition.free]
    sizes = NullTest(system.matrix, system).sizes(z, constant.field)
    if reaction is None:
        image = system.matrix @ z
        hold = np.zeros(len(constant.vector), image.dtype)
        hold[partition.free] = image
        noise = _EPSILON * partition.team.total(
            partition.sharing.take(partition.free).own(sizes * z).sum()
        )
    else:
        hold, noise = reaction(constant), 0.0
    # A term that would show in the matrix has been cancelled by another.
    cancelled = partition.team.any(np.abs(partition.restricted(hold)) > 4 * ROUND_OFF * sizes)
    if cancelled or (held := _held(constant, hold, noise)) is None:
        return constant
    if not conserves([constant], system):
        raise lost_in_round_off(constant)
    return held


def truly_open(constants: list[OpenConstant]) -> list[OpenConstant]:
    return [constant for constant in constants if not isinstance(constant, WeaklyHeld)]
