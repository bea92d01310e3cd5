"""The processes among which a mesh is divided. The core passes no message itself.

Each process has some of the cells, and all unknowns on them. A vector of unknowns is *consistent*:
its copies agree. An assembled vector or matrix is *additive*: the whole is the sum of the parts.
Every method here is collective, so all processes must call it, in the same order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Indices, Numbers
from ..errors import GeofemError, InputError

Value = TypeVar("Value")


class Team:
    """This class is one process alone; a parallel solver's plugin derives the real thing."""

    rank = 0
    """This process's number, from 0."""
    size = 1
    """The number of processes."""
    apart = False
    """Whether this process is at work that the others may not be doing."""

    def gather(self, value: Value) -> list[Value]:
        """Every process's value, by rank."""
        return [value]

    def distribute(self, provider: Any) -> Any:
        """This process's part of the mesh of a MeshProvider."""
        return provider.mesh()

    def sharing(self, space: Any) -> "Sharing":
        """For the unknowns of a MeshSpace on such a part."""
        return Sharing(self)

    def fail(self, message: str, status: int) -> bool:
        """Call this, not collectively, on an error. It tells one process to show its message.

        If others do not call it soon, it shows the message itself and ends all with that status.
        """
        return True

    def total(self, value: ArrayLike) -> Any:
        """The sum over the processes."""
        first, *others = self.gather(cast(Any, value))
        return sum(others, first)

    def any(self, truth: ArrayLike) -> bool:
        """Whether any entry is true on any process."""
        return any(self.gather(bool(np.any(truth))))

    def largest(self, value: ArrayLike) -> Any:
        """The maximum over the processes, entry by entry."""
        return np.max(np.array(self.gather(value)), axis=0)

    def agreed(self, work: Callable[[], Value]) -> Value:
        """Do local work. If it fails on any process, raise that error on all."""
        if self.size == 1:
            return work()
        failure, self.apart = None, True
        try:
            result = work()
        except GeofemError as error:
            failure = error
        finally:
            self.apart = False
        for first in filter(None, self.gather(failure)):
            raise first
        return result

    def refuse(self, what: str) -> None:
        """Raise if there are several processes."""
        if self.size > 1:
            raise InputError(f"not supported under MPI: {what}")


ALONE = Team()


@dataclass(frozen=True, eq=False)
class Sharing:
    """Which of some unknowns other processes have too.

    Attributes:
        owned: A mask that marks each unknown on exactly one process. None if there is only one.
        summed: Takes an additive vector to the consistent one.
    """

    team: Team = ALONE
    owned: Indices | None = None
    summed: Callable[[Numbers], Numbers] = lambda additive: additive

    def own(self, consistent: Numbers) -> Numbers:
        """The entries that this process owns."""
        return consistent if self.owned is None else consistent[self.owned]

    def consistent(self, x: Numbers) -> Numbers:
        """x, with the owner's value in every copy."""
        return x if self.owned is None else self.summed(x * self.owned)

    def norm(self, consistent: Numbers) -> float:
        """Not by BLAS, whose threads would then spin on the cores that the kernels need."""
        own = self.own(consistent)
        square = np.einsum("i,i", own.conj() if own.dtype.kind == "c" else own, own).real
        return float(np.sqrt(self.team.total(square)))

    def take(self, which: Indices) -> "Sharing":
        """For a subset on which the processes agree."""
        if (owned := self.owned) is None:
            return self

        def summed(part: Numbers) -> Numbers:
            whole = np.zeros(len(owned), part.dtype)
            whole[which] = part
            return self.summed(whole)[which]

        return Sharing(self.team, owned[which], summed)

    @staticmethod
    def joined(parts: Sequence["Sharing"]) -> "Sharing":
        """For several vectors, one after the other."""
        masks = [part.owned for part in parts if part.owned is not None]
        if not masks:
            return parts[0]
        if len(masks) < len(parts):
            raise InputError("the fields must all be on a distributed mesh, or none")
        cuts = np.cumsum([len(mask) for mask in masks])[:-1]

        def summed(x: Numbers) -> Numbers:
            return np.concatenate(
                [p.summed(v) for p, v in zip(parts, np.split(x, cuts), strict=True)]
            )

        return Sharing(parts[0].team, np.concatenate(masks), summed)
