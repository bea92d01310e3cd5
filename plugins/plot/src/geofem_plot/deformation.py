"""Which field moves the mesh in a picture, and how far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geofem_core import Function, InputError, Mesh
from geofem_core.extend import Floats, Indices, deformation_scale, unknown

from .patches import Reader, in_space, values_in
from .quantities import Quantity
from .style import Style


@dataclass(frozen=True, eq=False)
class Deformation:
    """Points move by `scale` times a vector field. A scalar field lifts a plane mesh along z."""

    name: str
    function: Function
    scale: float

    @property
    def lifts(self) -> bool:
        return math.prod(self.function.space.shape) == 1

    def caption(self, part: str) -> str:
        """`part` is that of the colours, which a complex displacement follows."""
        name = self.name
        if np.iscomplexobj(self.function.coefficients):
            name = f"{'Im' if part == 'imag' else 'Re'} {name}"
        verb = "height" if self.lifts else "deformed by"
        return f"{verb} {self.scale:g} \N{MULTIPLICATION SIGN} {name}"

    def reader(self, mesh: Mesh, part: str) -> Reader:
        """Three columns. A point whose displacement is not finite stays where it is."""

        def read(cells: Indices, reference: Floats) -> Floats:
            values = values_in(mesh, self.function, cells, reference)
            imaginary = part == "imag" and np.iscomplexobj(values)
            shifts = (values.imag if imaginary else values.real).reshape(*values.shape[:2], -1)
            shifts = in_space(self.scale * np.where(np.isfinite(shifts), shifts, 0))
            return shifts[:, :, ::-1] if self.lifts else shifts

        return read


def deformation_for(
    mesh: Mesh, fields: Mapping[str, Function], name: str, style: Style, is_mode: bool
) -> Deformation | None:
    """That of the panels of the field `name`."""
    if not (chosen := _chosen(mesh, fields, name, style, is_mode)):
        return None
    mover, function = chosen
    lifts = math.prod(function.space.shape) == 1 and mesh.ambient_dim == 2
    if not (lifts or function.space.shape == (mesh.ambient_dim,)):
        raise InputError(
            f'deform: "{mover}" has the shape {list(function.space.shape)}, but a displacement of '
            f"this mesh needs {mesh.ambient_dim} components"
        )
    if style.scale is not None:
        return Deformation(mover, function, style.scale)
    largest = Quantity(mover, function, "value" if lifts else "magnitude", "abs").extremes(mesh)
    size = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
    if lifts:  # A height is seen from the side, and may have any unit.
        return Deformation(mover, function, deformation_scale(3 * size, largest.high, True))
    return Deformation(mover, function, deformation_scale(size, largest.high, is_mode))


def _chosen(
    mesh: Mesh, fields: Mapping[str, Function], name: str, style: Style, is_mode: bool
) -> tuple[str, Function] | None:
    """Unasked, a vector field may as well be a velocity, which must not move the mesh."""
    if isinstance(style.deform, Function):
        return "displacement", style.deform
    if isinstance(style.deform, str):
        if style.deform not in fields:
            raise unknown("field to deform by called", style.deform, fields, "There are")
        return style.deform, fields[style.deform]
    vectors = [key for key, u in fields.items() if u.space.shape == (mesh.ambient_dim,)]
    smooth = [key for key in vectors if getattr(fields[key].space, "continuous", True)]
    if style.deform is False or style.streamlines:
        return None
    if "displacement" in vectors:
        return "displacement", fields["displacement"]
    if style.deform or style.scale:
        candidates = smooth or vectors
        mover = name if name in candidates or not candidates else candidates[0]
        return mover, fields[mover]
    return (smooth[0], fields[smooth[0]]) if is_mode and smooth else None
