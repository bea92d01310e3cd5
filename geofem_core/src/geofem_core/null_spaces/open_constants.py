"""Finding out why a matrix is singular, before a solver meets it.

If a constant can be added to a field (pure Neumann problems, the pressure of enclosed flow), that
is an `OpenConstant`, and the solution with zero mean is taken. A part of the mesh that nothing
holds, and a body that can turn, are errors. Each is recognised by multiplying the matrix with the
suspected null vector.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Floats, Indices, Numbers
from ..arrays.sparse import magnitudes_times
from ..constraints.partition import DofPartition
from ..errors import SolveError, format_point, warn_at_caller
from ..forms.sampling import coefficient_at
from ..integrals.assemble import assemble_vector
from ..linear_algebra.linear_system import LinearSystem
from ..meshes.team import Team
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import MeshSpace, is_global
from .motions import constants_in, rigid_motions

ROUND_OFF = 2e-13


@dataclass(eq=False)
class OpenConstant:
    """A constant in one component of one field, which the equations leave open."""

    name: str
    field: int
    space: ElementSpace
    component: int
    rows: slice
    vector: Floats
    """Its coefficients, among all unknowns."""
    partition: DofPartition

    @cached_property
    def weights(self) -> Floats:
        """weights @ x is the mean of that component."""
        weights = np.zeros(len(self.vector))
        weights[self.rows] = assemble_vector(
            lambda v, at: (v * coefficient_at(at, "unit")).sum(),
            self.space,
            unit=_unit(self.space, self.component),
        )
        return np.asarray(weights / self.net(weights))

    @cached_property
    def pin(self) -> Indices:
        """An unknown that can be held at zero while solving: one in the largest cells.

        It is in an array, which is empty on a process that does not have it.
        """
        free, sharing = self.partition.free, self.partition.sharing
        scores = np.append((self.weights * self.vector)[free], -np.inf)
        mark = np.zeros(len(self.vector))
        if np.argmax(sharing.team.gather(scores.max())) == sharing.team.rank:
            mark[free[scores.argmax()]] = 1
        return np.flatnonzero(sharing.summed(mark))

    def at_pin(self, load: Numbers) -> Any:
        return self.partition.team.total(load[self.pin].sum())

    def net(self, load: Numbers) -> Any:
        """The net source in a load."""
        return self.partition.team.total(self.vector @ load)

    def share_of(self, sizes: Floats) -> float:
        """The size of the data that a net source is the sum of, from that in each row."""
        return float(self.partition.team.total(np.abs(self.vector) @ sizes))

    def removed_from(self, x: Numbers) -> Numbers:
        return np.asarray(x - self.partition.team.total(self.weights @ x) * self.vector)

    def levelled(self, x: Numbers, source: complex, size: float) -> Numbers:
        """x with its final level, given the net source and the size of what that is the sum of."""
        return self.removed_from(x)

    def judge(self, imbalance: complex, size: float) -> str:
        """Refuse data whose net source is more than discretisation explains; else describe it.

        Interpolating compatible data leaves a share of order h at worst, h being the cells' size
        relative to the mesh's.
        """
        share, allowed = abs(imbalance) / size if size else 0.0, 0.01
        if isinstance(self.space, MeshSpace):
            mesh = self.space.mesh
            h = (mesh.team.largest(mesh.cell_measures.max()) / mesh.measure()) ** (1 / mesh.dim)
            allowed = min(0.1, h / 4)
        if share > allowed:
            raise SolveError(
                f"the problem has no solution: nothing fixes the level of {self.name}, so its "
                f"sources and boundary fluxes must add up to zero, but they add up to "
                f"{imbalance:.3g} ({share:.0%} of their size). Add a Dirichlet condition or an "
                "outflow, or balance the data."
            )
        removed = f"; an imbalance of {share:.1e} of the data was removed" if share > 1e-9 else ""
        return f"{self.name} is determined up to a constant, and was given zero mean{removed}"


def pins_of(constants: Sequence[OpenConstant]) -> list[int]:
    return [int(pin) for constant in constants for pin in constant.pin]


def all_constants(partition: DofPartition) -> Iterator[OpenConstant]:
    """The constant of each component of each field, whether the equations leave it open or not."""
    for field, (space, rows) in enumerate(zip(partition.spaces, partition.rows, strict=True)):
        for component, coefficients in enumerate(constants_in(space)):
            vector = np.zeros(len(partition.fixed))
            vector[rows] = coefficients
            name = partition.names[field] + (f"[{component}]" if space.shape else "")
            yield OpenConstant(name, field, space, component, rows, vector, partition)


def open_constants(partition: DofPartition, system: LinearSystem) -> list[OpenConstant]:
    """The constants that the system leaves open. Other causes of singularity are raised."""
    free, team, test = partition.free, partition.team, NullTest(system.matrix, system)
    if not team.any(system.matrix.shape[0]):
        return []
    team.agreed(lambda: _refuse_empty_rows(system, partition.names))
    for field in range(len(partition.spaces)):
        _refuse_rotation(partition, field, test)
    constants = []
    for constant in all_constants(partition):
        z, is_fixed = constant.vector[free], team.any(constant.vector[partition.held])
        held = test.violated(z, constant.field)
        if team.size > 1:  # Which parts are connected is not known then.
            if not (team.any(held) or is_fixed):
                constants.append(constant)
        elif (loose := (z != 0) & (np.bincount(test.parts, held) == 0)[test.parts]).any():
            if held.any() or is_fixed or np.ptp(test.parts[z != 0]):
                where = _place(constant.space, int(free[loose.argmax()]) - constant.rows.start)
                raise SolveError(
                    f"the system is singular: the mesh falls into separate parts, and no boundary "
                    f"condition holds {constant.name} on the part around {where}. Add one, or join "
                    "the parts. A term that holds it may be lost in round-off beside the others."
                )
            constants.append(constant)
    return constants


class NullTest:
    """Tells in which rows A z differs from zero by more than round-off."""

    def __init__(self, matrix: csr_array, system: LinearSystem) -> None:
        self.matrix, self.fields, self.sharing = matrix, system.fields, system.sharing

    @cached_property
    def parts(self) -> Indices:
        """The connected part of the matrix's graph that each row is in."""
        from scipy.sparse.csgraph import connected_components

        indptr, size = self.matrix.indptr, self.matrix.shape[0]
        if self.matrix.nnz > 20 * size and (lengths := np.diff(indptr)).all():
            # A few entries of each row mostly suffice to show that all hangs together.
            some = indptr[:-1, None] + (lengths[:, None] - 1) * np.arange(4, dtype=np.int32) // 3
            few = (np.ones(some.size), self.matrix.indices[some.ravel()], 4 * np.arange(size + 1))
            count, parts = connected_components(csr_array(few, (size, size)), directed=False)
            if count == 1:
                return parts
        # Strong parts need no transpose, and mostly there is just one.
        graph = abs(self.matrix) if np.iscomplexobj(self.matrix.data) else self.matrix
        count, parts = connected_components(graph, connection="strong")
        return parts if count == 1 else connected_components(graph, directed=False)[1]

    def sizes(self, z: Floats, field: int) -> Floats:
        """What each row of A z is measured against, for a z within one field."""
        sizes = self.sharing.summed(magnitudes_times(self.matrix, np.abs(z)))
        for index, other in enumerate(self.fields):
            if index != field:  # A row of a coupling block can consist of round-off alone.
                sizes[other.rows] = self.sharing.team.largest(sizes[other.rows].max(initial=0))
        return sizes

    def violated(self, z: Floats, field: int) -> Indices:
        return np.asarray(
            np.abs(self.sharing.summed(self.matrix @ z)) > ROUND_OFF * self.sizes(z, field)
        )

    def null_combinations(self, columns: Floats, field: int, rows: Indices | None = None) -> Floats:
        """The combinations of columns within one field that all rows, or some, take to zero."""
        candidates, team = np.zeros((self.matrix.shape[0], columns.shape[1])), self.sharing.team
        candidates[self.fields[field].rows] = columns
        sizes = np.maximum(self.sizes(np.abs(candidates).max(axis=1, initial=0), field), 1e-300)
        images = np.array([self.sharing.summed(self.matrix @ z) for z in candidates.T]).T
        images = (images / sizes[:, None])[slice(None) if rows is None else rows]
        return _null_columns(images, ROUND_OFF * np.sqrt(team.total(len(sizes))), team)


def null_modes(system: LinearSystem, rows: Indices) -> Floats:
    """As columns: the constants and rigid motions of the fields that these rows do not feel."""
    test, found = NullTest(system.matrix, system), [np.zeros((system.matrix.shape[0], 0))]
    for index, field in enumerate(system.fields):
        if is_global(field.space) or not (constants := constants_in(field.space)):
            continue
        modes = rigid_motions(field.space)
        modes = np.array(constants).T if modes is None else modes
        if (allowed := _null_columns(modes[field.fixed], 1e-10, system.sharing.team)).size:
            columns = modes[field.free] @ allowed
            columns = columns @ test.null_combinations(columns, index, rows)
            whole = np.zeros((system.matrix.shape[0], columns.shape[1]), columns.dtype)
            whole[field.rows] = columns
            found.append(whole)
    return np.hstack(found)


def _unit(space: ElementSpace, component: int) -> Floats:
    return np.eye(int(np.prod(space.shape)))[component].reshape(space.shape)


def _place(space: ElementSpace, index: int) -> str:
    return format_point(np.asarray(space.basis(index).support)[0].mean(axis=0))


def _refuse_empty_rows(system: LinearSystem, names: Sequence[str]) -> None:
    empty = system.sharing.summed(1.0 * np.diff(system.matrix.indptr)) == 0
    for name, field in zip(names, system.fields, strict=True):
        if (missing := field.free[empty[field.rows]]).size:
            raise SolveError(
                f"the system is singular: no term gives an equation for {len(missing)} unknowns of "
                f"{name}, such as the one near {_place(field.space, int(missing[0]))}. "
                "Do the terms cover every group of cells?"
            )


def _refuse_rotation(partition: DofPartition, field: int, test: NullTest) -> None:
    space, name = partition.spaces[field], partition.names[field]
    motions = rigid_motions(space)
    if motions is None:
        return
    # A free motion vanishes where the field is fixed, and the matrix takes the rest to zero.
    fixed = partition.held[partition.rows[field]]
    allowed = _null_columns(motions[fixed], 1e-10, partition.team)
    if not allowed.size:
        return
    assert isinstance(space, MeshSpace)
    too_low = space.degree < space.mesh.maps.degree and not space.mesh.maps.are_affine()
    if too_low and space.continuous and np.abs(allowed[space.shape[0] :]).max(initial=0) > 1e-6:
        warn_at_caller(
            f"no Dirichlet condition holds {name} against rotation, and its degree is below that "
            "of the curved cells. If it is a displacement, it resists a rigid rotation although it "
            f"should not; give it degree {space.mesh.maps.degree}, or set curved = false"
        )
    free = allowed @ test.null_combinations(motions[test.fields[field].free] @ allowed, field)
    if np.abs(free[space.shape[0] :]).max(initial=0) > 1e-6:
        raise SolveError(
            f"the system is singular: {name} can turn as a rigid body, as nothing holds it against "
            "rotation, or only a term that is lost in round-off. Add Dirichlet conditions that do."
        )
    # A free slide along an axis is an open constant, and gets a zero mean. Others are not known.
    shares = np.linalg.norm(free[: space.shape[0]], axis=1)
    if np.abs(shares - shares.round()).max() > 1e-6:
        way = np.linalg.svd(free[: space.shape[0]] * (shares < 1 - 1e-6)[:, None])[0][:, 0].real
        raise SolveError(
            f"the system is singular: {name} can slide as a rigid body along "
            f"{format_point(way.round(3) + 0.0)}. Add a Dirichlet condition that holds it."
        )


def _null_columns(matrix: Floats, tolerance: float, team: Team) -> Floats:
    """Of the matrix whose rows the processes have between them."""
    tall = np.concatenate([matrix, np.zeros((matrix.shape[1],) * 2)])
    triangles = np.concatenate(team.gather(np.linalg.qr(tall, mode="r")))
    _, values, directions = np.linalg.svd(triangles, full_matrices=False)
    return np.asarray(directions[values <= tolerance].conj().T)
