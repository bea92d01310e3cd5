"""The model of a result that fits into the page: every cell, and each field at its own degree."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from geofem_core import Frame, Function, InputError, Mesh
from geofem_core.extend import Indices, lagrange_table, nodal_values

from .faces import Faces, borders_of
from .groups import Labelled
from .model import Layout, Model, Nodal
from .values import is_continuous, places_in, values_at

_Kind = tuple[int, bool]
"""A degree, and whether the functions are continuous."""


def whole_model(
    mesh: Mesh, frames: Sequence[Frame], drawn: Labelled, skin: Sequence[Faces], level: int
) -> Model:
    names_by_kind, fields = _names_by_kind(mesh, frames), {}
    for kind, names in names_by_kind.items():
        functions = {f"{i} {n}": f.fields[n] for n in names for i, f in enumerate(frames)}
        nodal = nodal_values(mesh, functions, least_degree=max(kind[0], 1))
        if kind[0]:
            layout, data = _layout(mesh, nodal.degree, nodal.cell_nodes), nodal.point_data
        else:
            layout, data = _layout(mesh, 0, np.arange(len(mesh.cells))[:, None]), nodal.cell_data
        if kind == (mesh.maps.degree, True):
            geometry = Nodal(layout, nodal.points[None])
        for name in names:
            fields[name] = Nodal(
                layout, np.array([data[f"{i} {name}"] for i in range(len(frames))])
            )
    last = frames[-1].fields
    notes = [
        f"{name} is no polynomial on these cells, so it is interpolated. In a sample of points, "
        f"that changed it by up to {float(f'{100 * error:.2g}'):g}% of its largest value."
        for name, u in last.items()
        if (error := _interpolation_error(u, mesh, fields[name])) > 1e-6
    ]
    return Model(
        mesh.maps.blocks,
        geometry,
        {name: fields[name] for name in last},
        drawn.faces,
        borders_of(mesh, skin),
        level,
        notes,
        cell_labels=drawn.cells if mesh.dim == 3 else None,
    )


def expected_bytes(mesh: Mesh, frames: Sequence[Frame]) -> float:
    """Roughly, as text: a real number takes 4.5 bytes, and a node's number 2.5."""
    total = 0.0
    for (degree, continuous), names in _names_by_kind(mesh, frames).items():
        blocks = mesh.maps.blocks.items()
        entries = sum(shape.node_count(degree) * (own.stop - own.start) for shape, own in blocks)
        nodes = min(len(mesh.points) * degree**mesh.dim, entries) if continuous else entries
        numbers = numbers_per_point(frames, names)
        numbers += mesh.ambient_dim * ((degree, continuous) == (mesh.maps.degree, True))
        total += 4.5 * nodes * numbers + 2.5 * entries * continuous
    return total


def numbers_per_point(frames: Sequence[Frame], names: Sequence[str]) -> int:
    """The real numbers that these fields have at one point, in all frames together."""
    return len(frames) * sum(
        math.prod(frames[0].fields[name].space.shape)
        * (1 + any(np.iscomplexobj(frame.fields[name].coefficients) for frame in frames))
        for name in names
    )


def _names_by_kind(mesh: Mesh, frames: Sequence[Frame]) -> dict[_Kind, list[str]]:
    """The kind of the geometry is always among them."""
    names: dict[_Kind, list[str]] = defaultdict(list, {(mesh.maps.degree, True): []})
    for name in frames[0].fields:
        functions = [frame.fields[name] for frame in frames]
        degrees = {u.space.degree for u in functions}
        if degrees == {0}:
            names[0, False].append(name)
        elif 0 in degrees:
            raise InputError(f"{name} has degree 0 in some frames only; put all into one space")
        else:
            names[max(*degrees, mesh.maps.degree), all(map(is_continuous, functions))].append(name)
    return names


def _layout(mesh: Mesh, degree: int, cell_nodes: Indices) -> Layout:
    blocks = mesh.maps.blocks.items()
    return Layout(degree, [cell_nodes[own, : shape.node_count(degree)] for shape, own in blocks])


def _interpolation_error(u: Function, mesh: Mesh, nodal: Nodal) -> float:
    """In the last frame, at a point that is no node in up to 1,000 cells of each shape."""
    values, error = nodal.values[-1], 0.0
    if not (np.isfinite(values).all() and values.any()):
        return 0.0
    point = np.array([0.2113, 0.1447, 0.3271])[: mesh.dim]
    for (shape, own), nodes in zip(mesh.maps.blocks.items(), nodal.layout.nodes, strict=True):
        some = np.arange(0, len(nodes), 1 + len(nodes) // 1000)
        weights = lagrange_table(shape, nodal.layout.degree, point[:, None])[0, :, 0]
        stored = np.einsum("b,cb...->c...", weights, values[nodes[some]])
        places = places_in(mesh, own.start + some, np.tile(point, (len(some), 1)))
        error = max(error, np.abs(stored - values_at(u, mesh, places)).max())
    return float(error / np.abs(values).max())
