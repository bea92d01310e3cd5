"""Fitting a result into the room that the page has, with the least loss.

First frames are dropped, down to a number that still shows a motion. If that is not enough, the
solid is reduced to its skin and some sections.
"""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geofem_core import Frame, InputError, Mesh

from .faces import Faces, simplex_count
from .groups import Labelled
from .model import Model, described
from .packing import Json
from .thinned import thinned_model
from .whole import expected_bytes, numbers_per_point, whole_model

_MOST_SIMPLICES = 250_000
"""A browser without a graphics card draws so many within a few seconds."""
_SMOOTH_SIMPLICES = 60_000
_ENOUGH_FRAMES, _ENOUGH_POINTS = 26, 60_000


def fitted(
    mesh: Mesh, frames: Sequence[Frame], drawn: Labelled, room: int
) -> tuple[dict[str, Json], Sequence[Frame], list[str]]:
    """The model in `room` bytes of JSON, the frames that it has, and notes on what it lacks."""
    skin, kept = _skin(drawn), frames
    degree = max(mesh.maps.degree, *(u.space.degree for u in frames[0].fields.values()), 1)
    count, dim = simplex_count(skin), min(mesh.dim, 2)
    needed = min(degree, max(1, int((_MOST_SIMPLICES / count) ** (1 / dim))))

    def if_it_fits(model: Model) -> tuple[dict[str, Json], Sequence[Frame], list[str]] | None:
        tables, notes = described(model), list(model.notes)
        if len(kept) < len(frames):
            notes.append(f"To save room, the page has only {len(kept)} of {len(frames)} frames.")
        return (tables, kept, notes) if len(json.dumps(tables)) <= room else None

    while _can_halve(kept, _ENOUGH_FRAMES) and expected_bytes(mesh, kept) > room:
        kept = _halved(kept)
    if count <= _MOST_SIMPLICES and expected_bytes(mesh, kept) <= room:
        wanted = 1 if degree == 1 and mesh.maps.simplicial else min(4 * degree + 4, 32)
        level = max(needed, min(wanted, int((_SMOOTH_SIMPLICES / count) ** (1 / dim))))
        model = whole_model(mesh, kept, drawn, skin, level)
        if level < degree:
            note = f"The drawing is thinned to degree {level}. The probe still has degree {degree}."
            model = replace(model, notes=[*model.notes, note])
        if found := if_it_fits(model):
            return found

    kept = frames
    while _can_halve(kept, 6) and _points_in(room, kept) < _ENOUGH_POINTS:
        kept = _halved(kept)
    most = _points_in(room, kept)
    while most >= 500:
        if found := if_it_fits(thinned_model(mesh, kept, drawn, skin, needed, most)):
            return found
        most //= 2
    raise InputError("even when thinned, this result does not fit into the page; raise megabytes")


def _skin(drawn: Labelled) -> list[Faces]:
    """The faces that belong to the mesh itself, and not only to a group."""
    labels = [label for label, groups in enumerate(drawn.sets) if 0 in groups]
    masks = ((batch, np.isin(batch.labels, labels)) for batch in drawn.faces)
    return [replace(b, cells=b.cells[own], labels=b.labels[own]) for b, own in masks if own.any()]


def _points_in(room: int, frames: Sequence[Frame]) -> int:
    """A point takes its position, its values, and its share of the simplices."""
    return int(room / (5 * (3 + numbers_per_point(frames, list(frames[0].fields))) + 16))


def _can_halve(frames: Sequence[Frame], enough: int) -> bool:
    return len(frames) > enough and all(frame.mode is None for frame in frames)


def _halved(frames: Sequence[Frame]) -> list[Frame]:
    return [*frames[:-1:2], frames[-1]]
