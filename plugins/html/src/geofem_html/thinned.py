"""The model of a result that is too large for the page: its skin, and a few sections.

The fields are evaluated at the points that are kept, so every number in the page is a true one.
"""

import math
from collections.abc import Sequence

import numpy as np

from geofem_core import Frame, Mesh
from geofem_core.extend import cell_shape

from .clustering import clustered, coincident, welded
from .faces import Faces, borders_of, template
from .groups import Labelled
from .model import Cut, Layout, Model, Nodal
from .sheets import Sheet, crossed_cells, joined_places, section, sheet_of
from .values import is_continuous, places_in, values_at

_POINTS_OF_A_SKIN, _POINTS_OF_A_CUT = 80_000, 20_000
_TETRAHEDRA_OF_AN_AXIS = 1_000_000


def thinned_model(
    mesh: Mesh,
    frames: Sequence[Frame],
    drawn: Labelled,
    skin: Sequence[Faces],
    level: int,
    most: int,
) -> Model:
    """With about `most` points at most."""
    share = min(_POINTS_OF_A_SKIN, most * 2 // 3 if mesh.dim == 3 else most)
    faces, counts = [], []
    for dim in sorted({batch.shape.dim for batch in drawn.faces}, reverse=True):
        sheet = welded(sheet_of(mesh, [b for b in drawn.faces if b.shape.dim == dim], level))
        faces.append(clustered(sheet, share))
        counts.append((len(faces[-1].places.cells), len(sheet.places.cells)))
    kept, found = counts[0]
    borders = [welded(sheet_of(mesh, borders_of(mesh, skin), level))] if kept == found else []
    cuts = _cuts(mesh, drawn, level, most - kept) if mesh.dim == 3 else {}

    sheets = [*faces, *borders, *cuts.values()]
    everywhere = joined_places([sheet.places for sheet in sheets])
    first, numbers = coincident(everywhere.positions)
    places = places_in(mesh, everywhere.cells[first], everywhere.reference[first])
    starts = np.cumsum([0, *(len(sheet.places.cells) for sheet in sheets)])
    rows = {s: numbers[start + s.simplices] for s, start in zip(sheets, starts, strict=False)}

    blocks, nodes, batches, count = {}, [], {}, 0
    for width in sorted({own.shape[1] for own in rows.values()}):
        shape, start = cell_shape(f"simplex{width - 1}"), count
        alike = [sheet for sheet in sheets if sheet.simplices.shape[1] == width]
        for sheet in alike:
            cells = count + np.arange(len(sheet.labels))
            batches[sheet] = Faces(shape, shape, tuple(range(width)), cells, sheet.labels)
            count += len(cells)
        blocks[shape] = slice(start, count)
        order = shape.vertices_at(shape.lattice(1))
        nodes.append(np.concatenate([rows[sheet] for sheet in alike])[:, order])
    layout = Layout(1, nodes)
    fields = {
        name: Nodal(layout, np.array([values_at(f.fields[name], mesh, places) for f in frames]))
        for name in frames[0].fields
    }
    return Model(
        blocks,
        Nodal(layout, places.positions[None]),
        fields,
        [batches[sheet] for sheet in faces],
        [batches[sheet] for sheet in borders],
        1,
        _notes(mesh, frames[0], [axis for axis, _ in cuts], kept, found),
        cuts=[Cut(*plane, [batches[sheet]]) for plane, sheet in cuts.items()],
        sampled=True,
    )


def _cuts(mesh: Mesh, drawn: Labelled, level: int, most: int) -> dict[tuple[int, float], Sheet]:
    """Up to five across each axis, from the middle outwards, as far as time and room allow.

    A cut along a thin part crosses nearly all cells, and shows little that the skin does not.
    """
    count = 5 if most > 30_000 else 1
    share = min(_POINTS_OF_A_CUT, most // (3 * count))
    cuts = {}
    for axis, coordinates in enumerate(mesh.points.T):
        positions = np.linspace(coordinates.min(), coordinates.max(), count + 2)[1:-1]
        crossed, work = crossed_cells(mesh, axis, positions), 0
        for i in sorted(range(count), key=lambda i: abs(i - count // 2)):
            cells, plane = crossed[i], (axis, float(positions[i]))
            useful = min(level, 1 + math.isqrt(share // (2 * len(cells) + 1)))
            work += len(cells) * max(len(template(s, useful)[1]) for s in mesh.maps.blocks)
            if len(cells) and work <= _TETRAHEDRA_OF_AN_AXIS:
                sheet = section(mesh, cells, plane, useful, drawn.cells)
                if len(sheet.simplices):
                    cuts[plane] = clustered(welded(sheet), share)
    return dict(sorted(cuts.items()))


def _notes(mesh: Mesh, frame: Frame, cut_axes: list[int], kept: int, found: int) -> list[str]:
    sentences = ["The result is too large for the page, so it is thinned."]
    if mesh.dim == 3:
        counts = ", ".join(f"{cut_axes.count(i)} across {name}" for i, name in enumerate("xyz"))
        sentences.append(f"Of the interior it has only fixed cuts, without mesh lines: {counts}.")
    if kept < found:
        sentences.append(f"Only {kept:,} of {found:,} points are drawn, and no mesh lines.")
    if frame.fields:
        sentences.append(
            "Colours are linear between the points that are kept, and their range is that of "
            "those points. The probe jumps to the nearest one, and gives the true value there."
        )
    if jumping := [name for name, u in frame.fields.items() if not is_continuous(u)]:
        sentences.append(f"The jumps of {', '.join(jumping)} between cells are blurred.")
    return [" ".join(sentences)]
