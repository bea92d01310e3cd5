"""The view of a body in space, the light on it, and the lines that show its shape.

The projection is parallel. Neighbouring triangles that meet at a small angle share their normals,
so a faceted cylinder looks round (Gouraud's shading). All other edges are creases, and are drawn.
Normals are turned towards the eye first, which makes the silhouette a crease too.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geofem_core.extend import Floats, Indices

_CREASE = np.cos(np.radians(35))
_LAMP = np.array([-0.28, 0.42, 0.863])  # To the right, upwards, and towards the eye.
_AMBIENT = 0.6
_SMALL_AS_PIXELS = 1_000_000  # So many triangles look smooth as they are.
_BITS = 21  # Of each coordinate, when points are compared.


def camera(azimuth: float, elevation: float) -> Floats:
    """It takes rows of (x, y, z) to (right, up, towards the eye). Angles are in degrees."""
    around, above = np.radians([azimuth, elevation])
    right = np.array([-np.sin(around), np.cos(around), 0])
    eye = np.array([np.cos(around) * np.cos(above), np.sin(around) * np.cos(above), np.sin(above)])
    return np.column_stack([right, np.cross(eye, right), eye])


class Shading(NamedTuple):
    """The brightness (t, 3) at the triangles' corners, up to 1, and the creases (s, 2, 3)."""

    light: Floats
    creases: Floats


def shade(triangles: Floats) -> Shading:
    """For triangles (t, 3, 3) as the camera sees them."""
    weighted = _normals(triangles)
    first, second, creases = _edges(triangles, weighted)
    if len(triangles) > _SMALL_AS_PIXELS:
        return Shading(_brightness(weighted)[:, None].repeat(3, axis=1), creases)
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(3 * len(weighted),) * 2)
    fans = connected_components(links, directed=False)[1]
    sums = [np.bincount(fans, np.repeat(part, 3)) for part in weighted.T]
    return Shading(_brightness(np.column_stack(sums).astype(float))[fans].reshape(-1, 3), creases)


def creases_of(triangles: Floats) -> Floats:
    return _edges(triangles, _normals(triangles))[2]


def _normals(triangles: Floats) -> Floats:
    """Their lengths are twice the areas."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return normals * np.where(normals[:, 2:] < 0, -1.0, 1.0)


def _brightness(normals: Floats) -> Floats:
    """Lambert's law, but whatever roughly faces the lamp has the colour bar's own colours."""
    facing = np.einsum("tn,n->t", _unit(normals), _LAMP)
    return _AMBIENT + (1 - _AMBIENT) * np.clip(facing / 0.8, 0, 1)


def _unit(vectors: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("tn,tn->t", vectors, vectors))
    return vectors / np.where(lengths > 0, lengths, 1)[:, None]


def _edges(triangles: Floats, normals: Floats) -> tuple[Indices, Indices, Floats]:
    """The pairs of corners that smooth edges join, as two arrays, and the other edges.

    Corner i of triangle t has the number 3 t + i.
    """
    corners = triangles.reshape(-1, 3)
    points = _welded(corners)
    starts = np.arange(len(corners), dtype=np.int32)
    ends = np.roll(starts.reshape(-1, 3), -1, axis=1).ravel()
    others = points.take(ends)
    turned = points > others
    starts, ends = np.where(turned, ends, starts), np.where(turned, starts, ends)
    keys = np.minimum(points, others) * len(corners) + np.maximum(points, others)
    collapsed = np.unique(np.flatnonzero(points == others) // 3)  # A cut leaves such triangles.
    keys.reshape(-1, 3)[collapsed] = -1
    order = np.argsort(keys)[3 * len(collapsed) :]
    starts, ends = starts.take(order), ends.take(order)
    firsts = np.flatnonzero(np.diff(keys.take(order), prepend=-1))
    smooth = np.diff(firsts, append=len(order)) == 2
    units, pairs = _unit(normals), firsts[smooth]
    left, right = (units.take(starts.take(pairs + side) // 3, axis=0) for side in (0, 1))
    smooth[smooth] = np.einsum("en,en->e", left, right) > _CREASE
    pairs, sharp = firsts[smooth], firsts[~smooth]
    return (
        np.concatenate([starts[pairs], ends[pairs]]),
        np.concatenate([starts[pairs + 1], ends[pairs + 1]]),
        np.stack([corners[starts[sharp]], corners[ends[sharp]]], axis=1),
    )


def _welded(points: Floats) -> Indices:
    """A number for each point, which points in one place share."""
    keys = np.zeros(len(points), np.int64)
    axes = np.ascontiguousarray(points.T)
    lows = axes.min(axis=1, initial=np.inf)
    size = (axes.max(axis=1, initial=-np.inf) - lows).max() or 1.0
    for coordinates, low in zip(axes, lows, strict=True):
        # The odd shift keeps the nodes of a regular grid away from the borders between keys.
        steps = (coordinates - low) * ((2**_BITS - 2) / size) + 0.318
        keys = (keys << _BITS) | steps.astype(np.int64)
    return np.unique(keys, return_inverse=True)[1]
