"""Everything about an integral other than its form and spaces."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..components.defaults import DEFAULTS
from ..components.registry import installed, make, name_of
from ..errors import InputError, located
from ..meshes.mesh import Mesh
from ..meshes.parts import region_of_cells
from ..meshes.pieces import Pieces, Region, support_region
from ..meshes.product_rules import PointsAndWeights, product_rule
from ..meshes.seams import Seam
from ..meshes.shapes import CellShape
from ..runtime.limits import require_memory
from ..search.detector import Pattern, SparsityDetector
from ..search.locate import geometric_detector
from ..spaces.cell_support import check_cells
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace, is_global
from .quadrature_rule import QuadratureRule, Rule

Stored = TypeVar("Stored")

# Above this degree the alternating weights of Grundmann-Moller cost more than a digit or two.
_HIGHEST_ALTERNATING = 11


@dataclass(eq=False)
class Stages:
    """The chosen quadrature and detector, and what they have produced so far.

    Attributes:
        quadrature: The user's choice, or None. So are `degree` and `detector`.
        reused: Patterns are kept for later integrals, so a matrix must not share their arrays.
        used: By stage, the names of what has run.
    """

    quadrature: QuadratureRule | None = None
    degree: int | None = None
    detector: SparsityDetector | None = None
    reused: bool = False
    used: dict[str, dict[str, None]] = field(default_factory=dict)
    _patterns: dict[tuple[ElementSpace, ElementSpace], Pattern] = field(default_factory=dict)

    def note(self, stage: str, component: Stored) -> Stored:
        """Record for the summary that a component ran."""
        self.used.setdefault(stage, {})[name_of(component)] = None
        return component

    def rule(self, dim: int, degree: int, exact: bool) -> Rule:
        """The rule for an integrand of that degree, which is `exact` if it is a polynomial.

        Negative weights can turn a positive coefficient negative, so unless the user chose a rule
        they are taken only where they are exact, or where positive rules have too many points.
        """
        if dim == 0:
            return Rule(np.zeros((1, 0)), np.ones(1))
        if self.degree is not None:
            exact, degree = exact and self.degree >= degree, self.degree
        family = self.quadrature
        if family is None:
            alternating = dim > 3 or (exact and degree <= _HIGHEST_ALTERNATING)
            family = default_quadrature(positive=not alternating)
        # Operators hold some dozen arrays over a few pieces' points.
        if family.positive or dim == 1:
            require_memory(
                4000 * (degree // 2 + 1) ** min(dim, 3), f"a quadrature of degree {degree}"
            )
        return self.note("quadrature", family).rule(dim, degree)

    def product_rule(self, shape: CellShape, degree: int) -> Rule:
        """The rule on another shape than a simplex, for that degree in each of its factors."""
        chosen = degree if self.degree is None else self.degree
        require_memory(4000 * (chosen // 2 + 1) ** shape.dim, f"a quadrature of degree {chosen}")

        def on_simplex(dim: int, own: int) -> PointsAndWeights:
            rule = replace(self, degree=None).rule(dim, own, exact=False)
            return rule.points, rule.weights

        with located(
            f"on a pyramid, degree {chosen} needs a rule of degree {chosen + 2}"
            * (shape.name == "pyramid")
        ):
            return Rule(*product_rule(shape, chosen, on_simplex))

    def geometric_detector(self) -> SparsityDetector:
        """A detector for unrelated sets: the chosen one, if it can."""
        return self.note("detector", geometric_detector(self.detector))

    def pattern(self, trial: ElementSpace, test: ElementSpace) -> Pattern:
        """The sparsity pattern, from the chosen detector or the default one."""
        pattern = self._patterns.get((trial, test)) or self.detector_for(trial, test).pattern(
            trial, test
        )
        if self.reused:
            self._patterns[trial, test] = pattern
        return pattern

    def detector_for(self, trial: ElementSpace, test: ElementSpace) -> SparsityDetector:
        """The chosen detector or the default one, once it is known to suit these spaces."""
        one_mesh = (
            isinstance(trial, MeshSpace) and isinstance(test, MeshSpace) and trial.mesh is test.mesh
        )
        default = DEFAULTS["detector on one mesh" if one_mesh else "detector across meshes"]
        detector: SparsityDetector = make("detector", self.detector or default)
        if not (one_mesh or detector.geometric):
            raise InputError(
                f'the detector "{name_of(detector)}" works within one mesh only, and these spaces '
                f'do not share one; use "{default}"'
            )
        if type(detector).pattern is not SparsityDetector.pattern:
            meshes = (space.mesh for space in (trial, test) if isinstance(space, MeshSpace))
            check_cells("detector", detector, meshes, warn=False)
        return self.note("detector", detector)


@dataclass(frozen=True, eq=False)
class Integration:
    """What an operator is told.

    Attributes:
        stages: The quadrature and the detector.
        region: Where to integrate. None is everywhere that trial and test functions overlap.
        coefficients: What the form finds on `at`.
        within: Further meshes, outside which nothing counts.
        accuracy: A degree, and whether it is exact, that replace the form's own.
        seams: The periodic sides of a problem's discontinuous fields.
    """

    stages: Stages = field(default_factory=Stages)
    region: Region | None = None
    coefficients: Mapping[str, Any] = field(default_factory=dict)
    within: tuple[Mesh, ...] = ()
    accuracy: tuple[int, bool] | None = None
    seams: tuple[Seam, ...] = ()

    def region_for(self, *spaces: ElementSpace) -> Region | None:
        """The region; by default the cells of the spaces' first mesh of least dimension."""
        meshes = [space.mesh for space in spaces if isinstance(space, MeshSpace)]
        if self.region is not None or not meshes:
            return self.region
        # A global unknown goes wherever the fields beside it are.
        local = [s.mesh for s in spaces if isinstance(s, MeshSpace) and not is_global(s)]
        mesh = min(local or self.within or meshes, key=lambda mesh: mesh.dim)
        return region_of_cells(mesh, None, [*self.within, *meshes])

    def meshes(self, *spaces: ElementSpace) -> list[Mesh]:
        """Those of the spaces, of the region, and of `within`."""
        placed = (placed.mesh for pieces in self.region or () for placed in pieces.placements)
        own = (space.mesh for space in spaces if isinstance(space, MeshSpace))
        return list(dict.fromkeys([*own, *placed, *self.within]))

    def example(self, *spaces: ElementSpace) -> Pieces:
        """Some pieces of the integral, to try the form on."""
        return (self.region_for(*spaces) or support_region(spaces[0].basis(0).support))[0]


def default_quadrature(positive: bool) -> QuadratureRule:
    """The default rule of one sort, or the other sort if that alone is installed."""
    sorts = ("positive", "exact") if positive else ("exact", "positive")
    names = [DEFAULTS[f"{sort} quadrature"] for sort in sorts]
    family: QuadratureRule = make(
        "quadrature", next((n for n in names if installed("quadrature", n)), names[0])
    )
    return family
