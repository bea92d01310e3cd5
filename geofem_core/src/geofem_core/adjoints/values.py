"""The dependence of boundary values and of a start on the inputs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays.dense import Numbers
from ..components.registry import name_of
from ..constraints.directions import is_direction
from ..constraints.dirichlet import Constraint, Origin, origins
from ..constraints.partition import DofPartition
from ..errors import InputError
from ..fields.function import Function
from ..forms import scope
from ..forms.sampling import Data, at_time, shape_of_data, value_of
from ..forms.variation import Varied
from ..interpolation.sites import has_functionals, sites
from ..spaces.element_space import ElementSpace, mesh_of
from ..spaces.mesh_space import MeshSpace
from ..spaces.transformed_space import TransformedSpace
from .gradient import AtPoints, Gradient


def add_boundary_values(
    gradient: Gradient, partition: DofPartition, weights: Numbers, time: float | None
) -> None:
    """`weights` is the result's derivative by `partition.values_at(time)`."""
    if not any(
        _depends(gradient, c.space, origins[c].value, time)
        for c in partition._given
        if isinstance(c, Constraint) and c in origins
    ):
        return
    for given, own in partition.values_transposed(weights).items():
        if isinstance(given, Constraint) and given in origins:
            origin = origins[given]
            if _depends(gradient, given.space, origin.value, time):
                data = at_time(origin.value, time)
                _add(gradient, given.space, data, partial(_on_nodes, given, own, data), origin)


def add_start(gradient: Gradient, space: ElementSpace, data: Data, weights: Numbers) -> None:
    """`weights` is the result's derivative by the coefficients that were made from the data."""
    if isinstance(data, Function) and data.space is space:
        if data in gradient.functions:
            gradient.functions[data] += weights.real
            gradient.seen.read.add(data)
    elif _depends(gradient, space, data, None):
        _add(gradient, space, data, lambda: weights, None)


def _depends(gradient: Gradient, space: ElementSpace, data: Data, time: float | None) -> bool:
    """Whether the data reads an input, by a try at one point."""
    if isinstance(data, Function):
        return data in gradient.functions or bool(gradient.inputs.mesh)
    mesh = mesh_of(space)
    if mesh is None or not (callable(data) or isinstance(data, list | tuple)):
        return False
    varying, centre = AtPoints(gradient), mesh.points[mesh.cells[:1]].mean(axis=1)
    with scope.entered(points=scope.padded_count(1), dim=mesh.ambient_dim, varying=varying):
        x = scope.padded(centre.T)
        motions = gradient.inputs.motions
        values = value_of(at_time(data, time), varying.also(motions, x) if motions else x)
    return any(isinstance(entry, Varied) for entry in values.entries.flat)


def _add(
    gradient: Gradient,
    space: ElementSpace,
    data: Data,
    on_nodes: Callable[[], Numbers],
    origin: Origin | None,
) -> None:
    if not (isinstance(space, MeshSpace) and has_functionals(space)) or isinstance(
        space, TransformedSpace
    ):
        raise InputError(
            f"a gradient cannot follow an input through the boundary values or the start of the "
            f'space "{name_of(space)}"; impose those by a term'
        )
    where = sites(space, *space.nodes_on(origin.group)) if origin else sites(space)
    weights = on_nodes() if where.weights is None else where.weights.T @ on_nodes()
    weights = weights.reshape(len(where.placed.cells), -1)
    if np.prod(shape_of_data(data, space.mesh)) == 1:  # A scalar stands for every component.
        weights = weights.sum(axis=1, keepdims=True)
    gradient.add_values(data, where, weights)


def _on_nodes(constraint: Constraint, weights: Numbers, data: Data) -> Numbers:
    """From weights on its values, those on all components of the data at its nodes."""
    space, component = constraint.space, origins[constraint].component
    assert isinstance(space, MeshSpace)
    if component is None:
        return weights
    if not is_direction(component):
        return np.outer(weights, np.eye(space.copies)[component]).ravel()  # type: ignore[index]
    rows = constraint.weights
    assert rows is not None
    if shape_of_data(data, space.mesh):
        return np.asarray(rows.T @ weights)
    on_nodes = np.zeros(rows.shape[1], weights.dtype)
    np.add.at(on_nodes, rows.indices[rows.indptr[:-1]] // space.copies * space.copies, weights)
    return on_nodes
