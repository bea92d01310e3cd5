"""Coarse levels from spaces: lower degrees on the fine mesh, then degree 1 on each given mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array

from geofem_core import Mesh, MeshSpace, interpolation_operator, make_space, projection_operator
from geofem_core.extend import Floats, Indices, by_parts, nodes_of

from .grids import Cloud
from .shape import frame_measures


@dataclass(frozen=True, eq=False)
class Part:
    """The unknowns `kept` of one field's space on some level, and a mask of those `fixed`."""

    space: MeshSpace
    kept: Indices
    fixed: Indices


def is_linear(space: MeshSpace) -> bool:
    """Whether its unknowns are the values at the vertices."""
    return space.copies == math.prod(space.shape) and all(
        list(space.on_shape(shape).attachments) == [vertex.vertices for vertex in shape.faces(0)]
        for shape in space.mesh.maps.blocks
    )


def lower_degree(fine: Part) -> int:
    """That of the next level on the same mesh. From degree 4 on, a step to 1 is too long."""
    return fine.space.degree // 2 if fine.space.continuous and fine.space.degree > 3 else 1


def lagrange_part(fine: Part, mesh: Mesh, degree: int, detector: Any) -> tuple[csr_array, Part]:
    """Interpolation from Lagrange elements on `mesh`, extended to fine points outside it."""
    space = mesh_space("lagrange", mesh, degree=degree, shape=fine.space.shape)
    whole = interpolation_operator(space, fine.space, extrapolate=True, detector=detector)
    # A function that peaks on a fixed unknown belongs to the boundary, and is fixed too.
    on_boundary, fixed = csr_array(whole[np.flatnonzero(fine.fixed)]), np.zeros(space.size, bool)
    fixed[on_boundary.indices[np.abs(on_boundary.data - 1) < 1e-8]] = True
    return restricted(whole, fine, space, fixed)


def mesh_space(name: str, mesh: Mesh, **options: object) -> MeshSpace:
    space = make_space(name, mesh, **options)
    assert isinstance(space, MeshSpace)
    return space


def restricted(
    whole: csr_array, fine: Part, space: MeshSpace, fixed: Indices
) -> tuple[csr_array, Part]:
    """A transfer from `space` to the fine one, between the unknowns that count.

    Coarse unknowns come in the order in which the fine ones first read them, and a node's copies
    stay together. That keeps neighbours near each other, as memory traffic sets the pace.
    """
    matrix, sizes = csr_array(whole[fine.kept]), np.zeros(space.size)
    np.maximum.at(sizes, matrix.indices, np.abs(matrix.data))
    first = np.full(space.node_count, matrix.nnz)
    np.minimum.at(first, nodes_of(space, matrix.indices)[0], np.arange(matrix.nnz))
    kept = space.dofs_of(np.argsort(first, kind="stable")).ravel()
    kept = kept[((sizes > 1e-8 * np.median(sizes)) & ~fixed)[kept]]
    return csr_array(matrix[:, kept]), Part(space, kept, fixed)


def joined(found: Sequence[tuple[csr_array, Part | None]]) -> tuple[csr_array, list[Part]]:
    """The transfers of all fields together."""
    matrices = [matrix for matrix, _ in found]
    whole = matrices[0] if len(found) == 1 else csr_array(block_diag(matrices))
    return whole, [part for _, part in found if part]


def cloud_of(parts: Sequence[Part]) -> Cloud:
    """For parts of degree 1."""
    clouds, kinds = [], 0
    for part in parts:
        mesh, (node, copy) = part.space.mesh, nodes_of(part.space, part.kept)
        vertices = mesh.faces(0)[0][node, 0]
        volumes, counts = (
            sum(np.bincount(column, weights, len(mesh.points)) for column in mesh.cells.T)
            for weights in (frame_measures(mesh), None)
        )
        spacings = (
            math.factorial(mesh.dim) * np.take(volumes, vertices) / np.take(counts, vertices)
        ) ** (1 / mesh.dim)
        clouds.append(
            (mesh.points.take(vertices, axis=0), spacings, (kinds + copy).astype(np.int32))
        )
        kinds += part.space.copies
    origin = np.min([[x.min() for x in part.space.mesh.points.T] for part in parts], axis=0)
    positions, spacings, labels = map(np.concatenate, zip(*clouds, strict=True))
    return Cloud(positions, spacings, labels, origin)


class Projection:
    """Exact L2 projection between two levels, or its transpose, in the place of a matrix."""

    def __init__(self, apply: Callable[[Floats], Floats]) -> None:
        self._apply = apply

    def __matmul__(self, x: Floats) -> Floats:
        return by_parts(self._apply, x)

    def times(self, x: Floats, out: Floats, plus: Floats) -> Floats:
        return np.add(plus, self @ x, out=out)


def projections(
    fine: Sequence[Part], coarse: Sequence[Part], detector: Any
) -> tuple[Projection, Projection]:
    """The prolongation and the restriction."""
    operators = [
        projection_operator(c.space, f.space, extrapolate=True, detector=detector)
        for c, f in zip(coarse, fine, strict=True)
    ]

    def between(
        sources: Sequence[Part], targets: Sequence[Part], maps: Sequence[Any]
    ) -> Projection:
        cuts = np.cumsum([len(part.kept) for part in sources])[:-1]

        def apply(x: Floats) -> Floats:
            results = []
            for values, source, target, operator in zip(
                np.split(x, cuts), sources, targets, maps, strict=True
            ):
                whole = np.zeros(source.space.size)
                whole[source.kept] = values
                results.append((operator @ whole)[target.kept])
            return np.concatenate(results)

        return Projection(apply)

    return between(coarse, fine, operators), between(fine, coarse, [p.T for p in operators])
