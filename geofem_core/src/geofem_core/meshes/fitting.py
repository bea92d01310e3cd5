"""Moving the points of a refined mesh onto the curved shape that it stands for."""

import numpy as np

from ..arrays.dense import as_floats
from ..errors import InputError, format_point
from .mesh import Mesh


def fitted(refined: Mesh, coarse: Mesh) -> Mesh:
    """By the coarse mesh's `fit`, which the result keeps. No cell may turn inside out."""
    if coarse.fit is None:
        return refined
    points = as_floats(coarse.fit(refined), "the points that the mesh's fit returns")
    if points.shape != refined.points.shape:
        raise InputError(
            f"the mesh's fit must return points of shape {refined.points.shape}, not {points.shape}"
        )
    before, after = (
        x[refined.cells[:, 1:]] - x[refined.cells[:, :1]] for x in (refined.points, points)
    )
    turned = np.linalg.slogdet(before @ after.swapaxes(1, 2)).sign <= 0
    if turned.any():
        centre = refined.points[refined.cells[turned.argmax()]].mean(axis=0)
        raise InputError(
            f"moving the refined mesh onto its curved shape turns {turned.sum()} cells inside out, "
            f"as around {format_point(centre)}; start from a mesh that is finer along the curve"
        )
    return Mesh(points, refined.cells, groups=refined.groups, fit=coarse.fit)
