"""The options of a picture, checked."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geofem_core import Function, InputError, Mesh
from geofem_core.extend import as_floats, unknown

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Style:
    """docs/pictures.md describes each option. None leaves the choice to the picture."""

    colormap: str | None = None
    show: Sequence[str] | None = None
    components: Sequence[str] = ()
    deform: bool | str | Function | None = None
    scale: float | None = None
    limits: Sequence[float] | None = None
    contours: bool | int | Sequence[float] = False
    streamlines: bool = False
    edges: bool | None = None
    cut: bool | str | None = None
    view: Sequence[float] = (-58, 26)
    line: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and not (math.isfinite(self.scale) and self.scale):
            raise InputError(f"scale must be a finite number other than 0, not {self.scale}")
        if self.scale is not None and self.deform is False:
            raise InputError("scale magnifies a deformation, but deform is false")
        if self.limits is not None and not (
            _is_pair(self.limits) and self.limits[0] < self.limits[1]
        ):
            raise InputError(f"limits must be a lower and a higher value, not {self.limits}")
        if not _is_pair(self.view):
            raise InputError(f"view must be an azimuth and an elevation in degrees: {self.view}")
        if np.ndim(self.contours) == 0 and not 0 <= np.asarray(self.contours) <= 200:
            raise InputError(f"contours must be a count up to 200, or a list: {self.contours}")
        if not np.isfinite(self.contours).all():
            raise InputError(f"contours must be finite values, not {self.contours}")
        if self.line is not None:
            points = as_floats(self.line, "line")
            if points.ndim != 2 or not np.diff(points, axis=0).any():
                raise InputError("line must be two or more points, as in [[0, 0.5], [1, 0.5]]")
            if self.contours or self.streamlines or self.cut or self.deform or self.scale:
                raise InputError(
                    "line draws a graph, so it goes with no contours, streamlines, cut or deform"
                )
        if self.streamlines and (self.deform or self.scale):
            raise InputError("streamlines are drawn on the undeformed mesh; leave out deform")
        self.plane()

    def plane(self) -> tuple[int, float | None]:
        """The axis across which a solid is cut, and the place if that is given."""
        if not isinstance(self.cut, str):
            return 1, None
        if not (match := re.fullmatch(rf"\s*([xyz])\s*(?:=\s*({_NUMBER})\s*)?", self.cut)):
            raise InputError(f'cut must be true, false, an axis, or like "y = 0.5": "{self.cut}"')
        return "xyz".index(match[1]), None if match[2] is None else float(match[2])

    def check(self, mesh: Mesh) -> None:
        """All that can be known before there are fields."""
        from matplotlib import colormaps

        dim = mesh.ambient_dim
        if dim > 3:
            raise InputError(f"a picture shows up to 3 dimensions, and the mesh has {dim}")
        if self.colormap is not None and self.colormap not in colormaps:
            raise unknown("colormap", self.colormap, colormaps)
        if self.streamlines and dim != 2:
            raise InputError(f"streamlines are drawn in 2D only, and the mesh lies in {dim}D")
        if self.cut and dim != 3:
            raise InputError(f"cut is for 3D, and the mesh lies in {dim}D; line gives a graph")
        if self.line is not None and len(self.line[0]) != dim:
            raise InputError(f"each point of line needs {dim} coordinates, as the mesh has")


def _is_pair(values: Sequence[float]) -> bool:
    return np.shape(values) == (2,) and bool(np.isfinite(values).all())
