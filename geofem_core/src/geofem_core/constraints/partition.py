"""The partition of a problem's unknowns into fixed, tied and free: x = values + P y."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays.dense import Indices, Numbers
from ..arrays.ordering import morton_order, ranks_in, stable_order
from ..arrays.sparse import submatrix
from ..errors import InputError
from ..fields.function import Function
from ..linear_algebra.linear_system import LinearSystem, Unknowns
from ..linear_algebra.solution import Solution
from ..meshes.team import Sharing
from ..spaces.basis_list import SpaceOrFields, as_spaces, is_same
from ..spaces.element_space import ElementSpace
from ..spaces.layout import offsets
from ..spaces.mesh_space import MeshSpace, anchors_of, is_global, team_of
from .bounds import Bound
from .combinations import Combinations
from .dirichlet import Constraint, warn_if_stale
from .linear_ties import LinearTie
from .periodic import Tie
from .ties import Ties
from .traces import refitted

Condition = Constraint | Tie | LinearTie | Bound
Constraints = Condition | Sequence[Condition] | None


class DofPartition:
    """All fields' unknowns in one vector x, and the free ones among them in a vector y.

    Attributes:
        rows: Each field's part of x.
        names: What messages call each field.
        fixed: A mask. Where a combination of unknowns is fixed, it marks one of them.
        held: The part of `fixed` whose own values are given.
        bounds: Each with its weights over all unknowns. They leave the unknowns free.
        seams: The periodic sides of discontinuous fields.
        tied: The unknowns that periodic conditions express by others.
        pins: The unknowns that are left out of y for the sake of open constants.
        sharing: Which entries of x other processes have too. x and y are consistent.
    """

    def __init__(self, fields: SpaceOrFields, constraints: Constraints) -> None:
        spaces, self.many = as_spaces(fields)
        self.spaces, self.starts = spaces, offsets(spaces)
        self.rows = [slice(*ends) for ends in itertools.pairwise(self.starts)]
        self._given_names = list(fields) if isinstance(fields, Mapping) else [""] * len(spaces)
        self.names = [
            name or (f"field {index}" if len(spaces) > 1 else "the solution")
            for index, name in enumerate(self._given_names)
        ]
        self.fixed = np.zeros(self.starts[-1], bool)
        self.sharing = Sharing.joined([team_of(space).sharing(space) for space in spaces])
        self.team = self.sharing.team
        many = isinstance(constraints, list | tuple)
        listed: Any = constraints if many else [constraints] * (constraints is not None)
        ties = [(c, self._start_of(c)) for c in listed if isinstance(c, Tie)]
        self.bounds = {c: self._over_all(c) for c in listed if isinstance(c, Bound)}
        self.seams = tuple(tie._seam for tie, _ in ties if tie._seam)
        self._given = [c for c in listed if not isinstance(c, Tie | Bound)]
        turned = np.zeros(len(self.fixed), bool)
        for tie, start in ties:
            turned[start + tie.dofs] |= tie._turns
        self._conditions = [self._placed(given, turned) for given in self._given]
        for condition, dofs in self._conditions:
            self.fixed[dofs] |= condition.weights is None
        self._ties = Ties(ties, self.fixed)
        self.tied = self._ties.dofs
        self._reread: set[Constraint] = set()
        self.pins: tuple[int, ...] = ()
        self.fixed[self._ties.held] = True
        self._combinations, self.held = None, self.fixed
        if any(condition.weights is not None for condition, _ in self._conditions):
            self._combinations = Combinations(self._conditions, self.fixed, self._ties)
            self.fixed[self._combinations.pivots] = True
            self._ties.then(csr_array(eye_array(len(self.fixed)) - self._combinations.rest))
            self.held = self.fixed & (np.diff(self._combinations.rest.indptr) == 0)

    def _placed(self, given: Constraint | LinearTie, turned: Indices) -> tuple[Constraint, Indices]:
        """A condition with its unknowns' places in x. On a turned side it acts through the tie."""
        if isinstance(given, LinearTie):
            starts = (self.starts[self._field_with(space)] for space in given.spaces)
            places = (
                np.arange(s.size) + start for s, start in zip(given.spaces, starts, strict=True)
            )
            dofs = np.concatenate(list(places))
            return Constraint(given.spaces[0], dofs, given.values, given.weights, _exact=True), dofs
        dofs = self._start_of(given) + given.dofs
        if given.weights is None and turned[dofs].any():
            return replace(given, weights=eye_array(len(dofs), format="csr")), dofs
        return given, dofs

    def _start_of(self, given: object) -> int:
        return int(self.starts[self.field_of(given)])

    def _over_all(self, bound: Bound) -> csr_array:
        columns = self._start_of(bound) + bound.dofs[bound.weights.indices]
        shape = (bound.weights.shape[0], len(self.fixed))
        return csr_array((bound.weights.data, columns, bound.weights.indptr), shape)

    def on_free(self, rows: csr_array) -> csr_array:
        """Weights on x, as weights on y."""
        return self._ties.folded_rows(rows)[:, self.free]

    def refuse_bounds(self, what: str) -> None:
        if self.bounds:
            raise InputError(f"{what} cannot take bounds")

    @cached_property
    def values(self) -> Numbers:
        """x for y = 0."""
        return self.values_at(None)

    def values_at(self, time: float | None) -> Numbers:
        self.warn_of_stale_values()
        values, weighted, fitted = np.zeros(len(self.fixed)), [], []
        for condition, dofs in self._conditions:
            given = condition.values
            if callable(given):
                if time is None:
                    raise InputError(
                        "boundary values that depend on t need Problem.evolve or Problem.sweep"
                    )
                given = given(time)
            values = values.astype(np.result_type(values, given), copy=False)
            if condition.weights is None:
                values[dofs] = given
            else:
                weighted.append(given)
            if condition._gram is not None:
                fitted.append((condition._gram, dofs, given))
        taken = np.zeros(len(values), bool)
        for gram, dofs, given in reversed(fitted):  # A function may reach the groups of several.
            if taken[dofs].any():
                values[dofs] = refitted(gram, given, taken[dofs], values[dofs])
            taken[dofs] = True
        values = self._ties.passed_on(values)
        if self._combinations:
            combined = self._combinations.values(weighted, values)
            values = values.astype(np.result_type(values, combined), copy=False)
            values[self._combinations.pivots] = combined
        return self._ties.completed(values)

    def _variables(self, x: Numbers) -> Numbers:
        """x, with each fixed combination in the place of the unknown that `fixed` marks for it."""
        return x + self._combinations.rest @ x if self._combinations else x

    def warn_of_stale_values(self) -> None:
        for condition in self._given:
            if isinstance(condition, Constraint) and condition not in self._reread:
                warn_if_stale(condition)

    def with_values(self, values: Numbers) -> "DofPartition":
        """The same, with the fixed unknowns as they are in `values`."""
        other = copy.copy(self)
        other.free, other.values = self.free, self.completed(values)
        return other

    def rereading(self, fresh: Mapping[Constraint, Constraint]) -> "DofPartition":
        """The same, with the values of some conditions taken from others of the same unknowns."""
        other = copy.copy(self)
        other.free, other._reread = self.free, set(fresh)
        vars(other).pop("values", None)
        other._conditions = [
            (replace(own, values=fresh[given].values) if given in fresh else own, dofs)
            for given, (own, dofs) in zip(self._given, self._conditions, strict=True)
        ]
        return other

    def completed_transposed(self, weights: Numbers) -> Numbers:
        """The transpose of `completed`."""
        own = self.folded(weights.conj()).conj() * self.fixed
        return own + self._combinations.rest.T @ own if self._combinations else own

    def values_transposed(self, weights: Numbers) -> dict[Constraint | LinearTie, Numbers]:
        """The weights on each condition's values that stand for these weights on `values_at`."""
        weights = self.folded(weights.conj()).conj().copy()
        combined: list[Numbers] = []
        if self._combinations:
            combined, weights = self._combinations.values_transposed(weights)
        weights, found = self._ties.passed_back(weights), {}
        for given, (condition, dofs) in reversed(
            [*zip(self._given, self._conditions, strict=True)]
        ):
            if condition.weights is None:
                found[given], weights[dofs] = weights[dofs], 0
            else:
                found[given] = combined.pop()
        return found

    def completed(self, values: Numbers) -> Numbers:
        """x for y = 0, with the fixed unknowns as they are in `values`."""
        return self._ties.completed(self._variables(values) * self.fixed)

    def forces(self, constraint: Condition, folded: Numbers) -> Numbers:
        """The part of a folded residual that it answers for, and no later constraint does."""
        positions, mine = self._held_by(constraint)
        forces = np.where(mine, folded, 0)
        if not self._combinations:
            return forces
        return np.asarray(forces + sum(self._combinations.forces(i, folded) for i in positions))

    def virtual_motion(self, constraint: Condition, weights: Numbers) -> Numbers:
        """The c for which weights . forces(constraint, folded(F)) is c . F, for any residual F."""
        positions, mine = self._held_by(constraint)
        motion = np.where(mine, weights, 0)
        if self._combinations:
            motion = motion + sum(self._combinations.motion(i, weights) for i in positions)
        return self._ties.completed(motion.conj()).conj()

    def _held_by(self, constraint: Condition) -> tuple[list[int], Indices]:
        """Its positions among the conditions, and a mask of the unknowns that it fixes singly."""
        positions = [i for i, given in enumerate(self._given) if given is constraint]
        if not positions or not isinstance(constraint, Constraint):
            raise InputError("this is not one of the problem's Dirichlet conditions or bounds")
        mine = np.zeros(len(self.fixed))
        for position, (condition, dofs) in enumerate(self._conditions):
            if condition.weights is None:
                mine[dofs] = position in positions
        mine = self._ties.passed_on(mine)
        if self._combinations:
            mine[self._combinations.pivots] = 0
        return positions, np.asarray(mine != 0)

    @cached_property
    def free(self) -> Indices:
        """y = x[free]. Field by field, and within each along a space-filling curve.

        Solvers are bound by memory traffic, and a mesh file's own order scatters neighbours.
        """
        order = np.concatenate(
            [start + _local_order(s) for start, s in zip(self.starts, self.spaces, strict=False)]
        )
        taken = self.fixed.copy()
        taken[self.tied] = True
        return order[~taken[order]]

    def field_of(self, constraint: object) -> int:
        if not isinstance(constraint, Constraint | Tie | Bound):
            raise InputError(
                "a constraint comes from dirichlet(...), periodic(...), bounds(...) or tie(...), "
                f"but got {type(constraint).__name__}"
            )
        return self._field_with(constraint.space)

    def _field_with(self, own: ElementSpace) -> int:
        fields = [i for i, space in enumerate(self.spaces) if is_same(space, own)]
        if len(fields) != 1:
            raise InputError(
                "a constraint's space serves several fields; make a space for each field"
                if fields
                else "a constraint belongs to a space that is not among those being solved for"
            )
        return fields[0]

    def pinned(self, pins: Sequence[int]) -> "DofPartition":
        """The same, with some more unknowns left out of y."""
        other = copy.copy(self)
        other.free = self.free[~np.isin(self.free, pins)] if pins else self.free
        other.pins = (*self.pins, *pins)
        return other

    def folded(self, residual: Numbers) -> Numbers:
        """A residual, with the rows of tied unknowns added to those that they are tied to."""
        return self._ties.folded(residual)

    def restricted(self, residual: Numbers) -> Numbers:
        """P^T r."""
        return self.sharing.summed(self.folded(residual))[self.free]

    def extended(self, y: Numbers, base: Numbers) -> Numbers:
        """x, with the unknowns that are neither free nor tied taken from `base`."""
        x = self._variables(base).astype(np.result_type(base, y))
        x[self.free] = y
        return self._ties.completed(x)

    def conforming(self, x: Numbers) -> Numbers:
        """x, changed to meet the constraints."""
        return self._ties.completed(np.where(self.fixed, self._variables(self.values), x))

    def system(self, matrix: csr_array, loads: int = 1) -> LinearSystem:
        """P^T A P, without stored zeros."""
        cuts = [np.count_nonzero(self.free < start) for start in self.starts]
        fields = (
            Unknowns(
                space,
                self.free[cuts[i] : cuts[i + 1]] - start,
                int(cuts[i]),
                self.held[self.rows[i]],
                self._given_names[i],
            )
            for i, (space, start) in enumerate(zip(self.spaces, self.starts, strict=False))
        )
        return LinearSystem(
            submatrix(self._ties.folded_matrix(matrix), self.free),
            tuple(fields),
            loads,
            self.sharing.take(self.free),
        )

    def results(self, solution: Solution) -> Any:
        """x as a Function, or as a tuple of them if the spaces came in a list."""
        functions = tuple(map(Function, self.spaces, (solution.x[rows] for rows in self.rows)))
        for function in functions:
            function.info = solution
        return functions if self.many else functions[0]


def _local_order(space: ElementSpace) -> Indices:
    """Each node goes with the first vertex of its face, and its copies stay together."""
    if not isinstance(space, MeshSpace) or is_global(space):
        return np.arange(space.size, dtype=np.int32)
    mesh = space.mesh
    order = morton_order(mesh.points)
    if space.cell_nodes is not mesh.cells:
        order = stable_order(ranks_in(order).take(anchors_of(space)))
    return space.dofs_of(order).ravel()
