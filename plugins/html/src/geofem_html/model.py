"""What the browser gets: cells, faces to draw, and fields as Lagrange functions on those cells.

The browser evaluates these functions itself, in static/cells.js. So it can cut anywhere, and its
probe gives the field's own value. The geometry is one more such function.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geofem_core.extend import CellShape, Floats, Indices, Numbers, deformation_scale

from .faces import Faces, template
from .packing import Json, packed_indices, packed_rows


@dataclass(frozen=True, eq=False)
class Layout:
    """A Lagrange space: for each block of cells, their nodes in the order of `lattice(degree)`."""

    degree: int
    nodes: Sequence[Indices]


@dataclass(frozen=True, eq=False)
class Nodal:
    """A function with `values` of the shape (frames, nodes, *shape)."""

    layout: Layout
    values: Numbers


@dataclass(frozen=True, eq=False)
class Cut:
    """The section by the plane x[axis] = position, stored as faces."""

    axis: int
    position: float
    faces: Sequence[Faces]


@dataclass(frozen=True, eq=False)
class Model:
    """
    Attributes:
        blocks: For each shape, the slice of the cells that have it.
        faces: The skin and the groups.
        borders: The lines of the mesh on its skin.
        level: The parts into which the edges of faces are cut for drawing.
        cell_labels: For solid cells, which the browser cuts itself.
        cuts: In the place of solid cells.
        sampled: Whether the fields have their true values at the nodes only.
    """

    blocks: Mapping[CellShape, slice]
    geometry: Nodal
    fields: Mapping[str, Nodal]
    faces: Sequence[Faces]
    borders: Sequence[Faces]
    level: int
    notes: Sequence[str]
    cell_labels: Indices | None = None
    cuts: Sequence[Cut] = ()
    sampled: bool = False


def described(model: Model) -> dict[str, Json]:
    """The model as the tables and packed arrays that the page's script reads."""
    shapes = list(model.blocks)
    layouts = list(dict.fromkeys(f.layout for f in (model.geometry, *model.fields.values())))

    diagonal = float(np.linalg.norm(np.ptp(model.geometry.values[0], axis=0)))

    def function(nodal: Nodal) -> dict[str, Json]:
        frames, nodes, *shape = nodal.values.shape
        rows = nodal.values.reshape(frames, nodes, -1).swapaxes(1, 2)
        lengths = np.hypot.reduce(np.abs(rows), axis=1)
        largest = lengths.max(where=np.isfinite(lengths), initial=0.0)
        if is_complex := np.iscomplexobj(rows):
            rows = np.concatenate([rows.real, rows.imag], axis=1)
        return {
            "layout": layouts.index(nodal.layout),
            "shape": shape,
            "complex": is_complex,
            "visibleScale": deformation_scale(diagonal, largest, arbitrary=True),
            "nodeCount": nodes,
            "rows": packed_rows(rows.reshape(-1, nodes)),
        }

    def faces(batches: Sequence[Faces]) -> Json:
        return [
            {
                "block": shapes.index(batch.parent),
                "template": _template(*batch.template(model.level)),
                "cells": packed_indices(batch.cells - model.blocks[batch.parent].start),
                "labels": packed_indices(batch.labels),
            }
            for batch in batches
        ]

    return {
        "blocks": [_block(model, shape) for shape in shapes],
        "layouts": [
            [
                _basis(shape, layout.degree) | {"nodes": packed_indices(nodes)}
                for shape, nodes in zip(shapes, layout.nodes, strict=True)
            ]
            for layout in layouts
        ],
        "geometry": function(model.geometry),
        "fields": [{"name": name} | function(nodal) for name, nodal in model.fields.items()],
        "faces": faces(model.faces),
        "borders": faces(model.borders),
        "cuts": [
            {"axis": cut.axis, "position": cut.position, "faces": faces(cut.faces)}
            for cut in model.cuts
        ],
        "sampled": model.sampled,
    }


def _block(model: Model, shape: CellShape) -> Json:
    cells = model.blocks[shape]
    block: dict[str, Json] = {"count": cells.stop - cells.start, "planes": shape.planes.tolist()}
    if model.cell_labels is not None:
        finest = 14 if len(model.cell_labels) < 100 else 6  # A cut's work grows with its cube.
        block["template"] = _template(*template(shape, min(model.level, finest)))
        block["labels"] = packed_indices(model.cell_labels[cells])
    return block


def _template(points: Floats, simplices: Indices) -> Json:
    return {"points": points.round(14).tolist(), "simplices": simplices.tolist()}


def _basis(shape: CellShape, degree: int) -> dict[str, Json]:
    """The nodes. A pyramid also gets the matrix that makes its rational functions nodal."""
    nodes = shape.lattice(degree)
    basis: dict[str, Json] = {"degree": degree, "lattice": nodes.tolist()}
    if shape.name == "pyramid" and degree:
        x, y, z = (nodes / degree).T
        below = np.where(z < 1, 1 - z, 1.0)
        functions = [
            (x / below) ** i * (y / below) ** j * (1 - z) ** max(i, j) * z**k for i, j, k in nodes
        ]
        basis["rational"] = np.linalg.inv(functions).tolist()
    return basis
