"""The levels, from the finest down, each with the Galerkin matrix P^T A P of the one above."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from geofem_core import LinearSystem, Mesh, SparsityDetector
from geofem_core.extend import Unknowns, memory_limit

from .auxiliary import potential_part, vector_part
from .cycle import Correction, Cycle, Level
from .exact import Exact, forecast_of_factors
from .grids import Cloud, coarsened
from .roles import has_potentials
from .separation import separated
from .smoothing import Smoother
from .spaces import (
    Part,
    Projection,
    cloud_of,
    is_linear,
    joined,
    lagrange_part,
    lower_degree,
    projections,
)
from .sparse import Sparse, galerkin
from .traits import Traits

_MOST_ON_COARSEST = 400
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Choices:
    """What holds for a level and those below it.

    Attributes:
        meshes: The given meshes that are still to come.
        projected: Whether their transfers are projections.
        for_factors: The modelled seconds that factors may take, to end the hierarchy early.
        convective: Whether the matrix may be far from symmetric.
        auxiliary: Whether the functions may be dependent on the fine mesh, as potentials are.
    """

    meshes: tuple[Mesh, ...] = ()
    projected: bool = False
    detector: SparsityDetector | None = None
    for_factors: float = 0.0
    convective: bool = False
    auxiliary: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    """From a level to a coarser one. Any `projections` replace the interpolation in the cycle."""

    prolongation: Sparse
    restriction: Sparse
    plan: "Plan"
    projections: tuple[Projection, Projection] | None = None
    of_potentials: bool = False


class Plan:
    """One level's unknowns and its transfers. They serve every matrix on those unknowns.

    Args:
        unknowns: Parts of spaces, or the vertices of grids.
        traits: Those of the unknowns; for the finest level they are found from the mesh.
    """

    def __init__(
        self, unknowns: Sequence[Part] | Cloud, choices: Choices, traits: Traits | None = None
    ) -> None:
        self._unknowns, self._choices = unknowns, choices
        if traits is None:
            assert not isinstance(unknowns, Cloud)
            traits = Traits.of(unknowns)
        self._traits = traits
        self._steps: list[Step] | None = None
        self._factored: LinearSystem | None = None

    def cycle(self, matrix: Sparse, sweeps: int, coarse: bool = False) -> Cycle:
        if self._steps is None:
            last = matrix.shape[0] <= _MOST_ON_COARSEST or (coarse and self._affordable(matrix))
            self._steps = [] if last else self._coarser(matrix)
        if not self._steps:
            is_basis = not (isinstance(self._unknowns, Cloud) or self._choices.auxiliary)
            return Exact(matrix.scipy(), self._factored if is_basis else None)
        corrections = {step: _correction(step, matrix) for step in dict.fromkeys(self._steps)}
        smoother = Smoother(
            matrix, sweeps, self._traits.fields, self._traits.tied(), self._choices.convective
        )
        return Level(matrix, smoother, [corrections[step] for step in self._steps])

    def _affordable(self, matrix: Sparse) -> bool:
        budget, fields, start = self._choices.for_factors, [], 0
        if budget < 2e-6 * matrix.shape[0]:  # Not even an ordering can be had for that.
            return False
        for part in () if isinstance(self._unknowns, Cloud) else self._unknowns:
            fields.append(Unknowns(part.space, part.kept, start, part.fixed))
            start += len(part.kept)
        system = LinearSystem(matrix.scipy(), tuple(fields))
        forecast = forecast_of_factors(system)
        if forecast and forecast.setup <= budget and forecast.memory <= memory_limit() / 3:
            self._factored = system
        return self._factored is not None

    def _coarser(self, matrix: Sparse) -> list[Step]:
        parts, choices = self._unknowns, self._choices
        if isinstance(parts, Cloud):
            return self._to_grids(parts, matrix)
        if any(has_potentials(part.space) for part in parts):
            return self._to_auxiliary_spaces(parts)
        if not all(is_linear(part.space) for part in parts):
            found = [lagrange_part(p, p.space.mesh, lower_degree(p), None) for p in parts]
            return self._to_parts(*joined(found), choices)
        if choices.meshes:
            mesh, *rest = choices.meshes
            transfer, coarser = joined([lagrange_part(p, mesh, 1, choices.detector) for p in parts])
            exact = projections(parts, coarser, choices.detector) if choices.projected else None
            steps = self._to_parts(
                transfer, coarser, replace(choices, meshes=tuple(rest), auxiliary=True)
            )
            return [replace(step, projections=exact) for step in steps]
        return self._to_grids(cloud_of(parts), matrix)

    def _to_parts(self, transfer: csr_array, parts: Sequence[Part], choices: Choices) -> list[Step]:
        if not transfer.shape[1]:
            return []
        restriction = csr_array(transfer.T)
        plan = Plan(parts, choices, self._traits.passed_on(restriction, on_grid=False))
        return [Step(Sparse.of(transfer), Sparse.of(restriction), plan)]

    def _to_grids(self, cloud: Cloud, matrix: Sparse) -> list[Step]:
        transfer, coarse = coarsened(cloud)
        whole = csr_array(transfer.T)
        restriction, coarse = separated(whole, coarse, matrix)
        # In high dimensions one box has that many corners; or the part has that many pieces.
        if restriction.shape[0] > 0.9 * restriction.shape[1]:
            return []
        transfer = transfer if restriction is whole else csr_array(restriction.T)
        plan = Plan(coarse, self._choices, self._traits.passed_on(restriction, on_grid=True))
        return [Step(Sparse.of(transfer), Sparse.of(restriction), plan)]

    def _to_auxiliary_spaces(self, parts: Sequence[Part]) -> list[Step]:
        choices = replace(self._choices, auxiliary=True)
        found = [
            vector_part(p) if has_potentials(p.space) else lagrange_part(p, p.space.mesh, 1, None)
            for p in parts
        ]
        vectors = self._to_parts(*joined(found), choices)
        if self._choices.auxiliary:  # These are potentials already, and their gradients do nothing.
            return vectors
        derivatives = [
            potential_part(p) if has_potentials(p.space) else (csr_array((len(p.kept), 0)), None)
            for p in parts
        ]
        potentials = [
            replace(step, of_potentials=True)
            for step in self._to_parts(*joined(derivatives), choices)
        ]
        return [*potentials, *vectors, *potentials]


def _correction(step: Step, fine: Sparse) -> Correction:
    matrix = galerkin(step.restriction, fine, step.prolongation)
    if step.of_potentials:
        # The curl's share of this matrix is round-off alone, which a weak mass term may not
        # outweigh. A floor of that size keeps it positive.
        sizes = step.restriction.scipy().power(2) @ np.abs(fine.scipy().diagonal())
        matrix = Sparse.of(csr_array(matrix.scipy() + diags_array(_ROUND_OFF * sizes)))
    up, down = step.projections or (step.prolongation, step.restriction)
    sweeps = 3 if 2 * len(matrix.arrays[2]) < len(fine.arrays[2]) else 2
    return Correction(up, down, step.plan.cycle(matrix, sweeps, coarse=True))
