"""The smallest and the largest value of an expression, and where they lie.

The expression is sampled on a lattice in every cell. In the few best cells the lattice is then
drawn together round its best point, so an extreme between the nodes is found too.
"""

from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays.dense import Floats
from ..errors import FormError, format_point
from ..forms import scope
from ..forms.at import At
from ..forms.block import Block
from ..forms.expression import describe_shape
from ..forms.integrand import Form, Integrand, NotFiniteError, returned
from ..forms.integration import Integration, Stages
from ..forms.quadrature_rule import QuadratureRule, Rule
from ..integrals.assemble import as_operator
from ..integrals.keywords import Keywords
from ..integrals.regions import Where
from ..meshes.mesh import GroupNames, Mesh, checked_mesh
from ..meshes.pieces import Pieces
from ..meshes.product_rules import product_rule
from ..meshes.simplex import lattice
from ..spaces.point_space import point_spaces

_PIECES, _CANDIDATES, _ROUNDS = 32, 3, 9


class Extremes(NamedTuple):
    """Two values, and the coordinates of the points that have them."""

    smallest: float
    largest: float
    smallest_at: Floats
    largest_at: Floats


def extremes(
    form: Form,
    mesh: Mesh,
    /,
    *,
    on: GroupNames | None = None,
    over: str | None = None,
    **coefficients: object,
) -> Extremes:
    """Those of a real scalar form `(at)`. The keywords are as in `integrate`.

    A form that reads a history variable is looked at in that variable's points only.
    """
    with Keywords(coefficients) as keywords:
        region = Where(on, over, None, checked_mesh(mesh)).region((), Stages())
        (low, low_at), (high, high_at) = peaks(
            form, mesh, Integration(Stages(), region, keywords), (-1, 1)
        )
    return Extremes(low, high, low_at, high_at)


def checked_integrand(form: Form, integration: Integration) -> Integrand:
    integrand = Integrand(form, (), integration, integration.example())
    if integrand.shape or integrand.dtype is complex:
        what = describe_shape(integrand.shape) if integrand.shape else "a complex number"
        raise FormError(f"{what} has no largest value; take its norm, abs or a component")
    return integrand


def peaks(
    form: Form, mesh: Mesh, integration: Integration, signs: tuple[int, ...]
) -> list[tuple[float, Floats]]:
    """For the sign 1 the largest value and its place, and for -1 the smallest."""
    integrand = checked_integrand(form, integration)
    spaces = [function.space for function in integrand.functions.values()]
    parts = max([2, *(space.degree for space in spaces)])
    found: dict[int, list[_Candidate]] = {sign: [] for sign in signs}

    def noting(at: At) -> float:
        values, block = np.asarray(returned(form(at))), at._arguments.block
        if not scope.current().probing:
            values = values[: at._arguments.count].reshape(block.shape)
            for q, m in np.argwhere(~np.isfinite(values))[:1]:
                raise NotFiniteError(f"this is NaN or infinite at {format_point(block.x[:, q, m])}")
            for sign in signs:
                found[sign].append(_best_of(block, sign * values))
        return 0.0

    stages = Stages(_Lattice(parts), detector=integration.stages.detector)
    mesh.team.agreed(
        lambda: as_operator(noting).integral(mesh, replace(integration, stages=stages))
    )
    results = []
    for sign in signs:
        best = sorted(found[sign], key=_Candidate.rank)[:_CANDIDATES]
        if not point_spaces(spaces):
            best += [closer for each in best for closer in _closer(each, integrand, sign)]
        own = [each.rank() for each in best]
        value, *place = min(rank for ranks in mesh.team.gather(own) for rank in ranks)
        digits = 10 - int(np.log10(np.ptp(mesh.points, axis=0).max()))
        results.append((-sign * value + 0.0, np.round(place, digits) + 0.0))
    return results


class _Lattice(QuadratureRule):
    """Equally spaced points, a hair inside the simplex: on its rim a formula may be 0 / 0."""

    positive = True

    def __init__(self, parts: int) -> None:
        self._parts = parts

    def rule(self, dim: int, degree: int) -> Rule:
        points = lattice(dim, self._parts)[:, 1:] / self._parts
        return Rule(points + 1e-13 * (1 / (dim + 1) - points), np.zeros(len(points)))


@dataclass(frozen=True, eq=False)
class _Candidate:
    """The best point of a block: its signed value, its place, and its `point` in its piece.

    That piece is the first of the `pieces`, and the others are the next best.
    """

    value: float
    place: Floats
    point: Floats
    pieces: Pieces

    def rank(self) -> tuple[float, ...]:
        """Threads finish in any order, so a tie goes by the place."""
        return (-self.value, *self.place.tolist())


def _best_of(block: Block, values: Floats) -> _Candidate:
    order = np.argsort(-values.max(axis=0), kind="stable")[:_PIECES]
    q, m = values[:, order[0]].argmax(), order[0]
    place = block.x[:, q, m].copy()
    return _Candidate(float(values[q, m]), place, block.rule.points[q], block.pieces.take(order))


def _closer(first: _Candidate, integrand: Integrand, sign: int) -> list[_Candidate]:
    """A finer lattice picks some pieces. In each it shrinks about its best point."""
    if not 0 < first.pieces.dim <= 3:
        return []
    finer = _Lattice(8).rule
    whole = product_rule(first.pieces.cell_shape, 0, lambda dim, _: astuple(finer(dim, 0)))[0]

    def best_at(pieces: Pieces, points: Floats) -> _Candidate:
        block = Block(pieces, Rule(points, np.zeros(len(points))))
        return _best_of(block, sign * integrand.values(block))

    chosen, found = best_at(first.pieces, whole).pieces, []
    for index in range(min(len(chosen), _CANDIDATES)):
        best = best_at(chosen.take(np.array([index])), whole)
        for count in range(1, _ROUNDS):
            best = best_at(best.pieces, best.point + 0.4**count * (whole - best.point))
            if count == 2 and best.value <= first.value + 1e-12 * abs(first.value):
                break
        found.append(best)
    return [best for best in found if best.value > first.value + 1e-12 * abs(first.value)]
