"""The mesh provider for CAD files. Gmsh writes a mesh file, and the mesh "file" reads it."""

import json
import math
import warnings
from pathlib import Path

import numpy as np

from geofem_core import GeofemWarning, InputError, Mesh, MeshProvider, curve, make_mesh
from geofem_core.extend import as_sets, find_rows, located, memory_limit, progress, unknown

from .fit import Level, ShapeFit, faces_in_order
from .script import Copies
from .shape import Shape

_UNITS = ("um", "mm", "cm", "m", "km", "inch", "ft")
_BYTES_PER_CELL = 500  # Gmsh's, while it meshes.


class Gmsh(MeshProvider):
    """A mesh of a CAD file, which follows the true shape when it is refined.

    Args:
        path: A .geo, STEP, IGES or BREP file.
        size: The length that edges should have at most, roughly. Left out: Gmsh's own choice.
        degree: That of the cells' geometry. From 2 on, the cells are curved to fit the shape.
            Left out: a script's Mesh.ElementOrder, or else 1.
        unit: The unit of the coordinates and of `size`, for STEP and IGES: "mm", "m" and so on.
        split: Cut into simplices the quadrilaterals, hexahedra and so on that a script asks for.
    """

    sample_options = ({"path": Path(__file__).with_name("sample.geo"), "size": 0.2},)

    def __init__(
        self,
        path: Path,
        size: float | None = None,
        degree: int | None = None,
        unit: str | None = None,
        split: bool = True,
    ) -> None:
        if size is not None and not 0 < size < math.inf:
            raise InputError(f"size must be positive, not {size}")
        if degree is not None and degree < 1:
            raise InputError(f"degree must be at least 1, not {degree}")
        if unit is not None and unit not in _UNITS:
            raise unknown("unit", unit, _UNITS)
        self.path, self.size, self.degree, self.unit = Path(path), size, degree, unit
        self.split = split

    def mesh(self) -> Mesh:
        copies = Copies(self.path)
        originals = {name: str(path) for name, path in copies.originals.items()}
        shape = Shape(copies.main, copies.contents, originals, self.unit or "")
        with located(self.path), shape.folder() as folder, progress(f"meshing {self.path.name}"):
            if self.unit and not any(name.endswith((".step", ".iges")) for name in originals):
                raise InputError("unit applies to STEP and IGES; other files state no unit")
            shape.run(folder, "mesh", size=self.size, most_cells=memory_limit() / _BYTES_PER_CELL)
            marked = self._read(folder / "mesh.msh")
            entities = json.loads((folder / "entities.json").read_text("utf-8"))
        order = entities.pop("order")
        mesh, degree = _fitted(marked, shape, **entities), self.degree or order
        with located(self.path):
            return mesh if mesh.fit is None or degree <= 1 else curve(mesh, degree)

    def _read(self, file: Path) -> Mesh:
        """The reader's messages are passed on without the name of the scratch file."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                mesh = make_mesh("geofem-meshio:file", path=file, flatten=False, split=self.split)
        except InputError as error:
            raise InputError(str(error).replace(f"{file}: ", "in Gmsh's mesh, ")) from None
        for warning in caught:
            text = str(warning.message).removeprefix(f"{file}: ")
            if 'group "#' not in text:  # Those are the marks.
                self._warn(text.replace("merge = true", "Coherence or BooleanFragments"))
        return mesh

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self.path}: {text}", GeofemWarning, stacklevel=2)


def _fitted(
    marked: Mesh, shape: Shape, marks: dict[str, list[int]], curved: list[list[int]], scale: float
) -> Mesh:
    """The groups that mark edges and faces go into the fit, and constant last coordinates go."""
    extent, count = np.ptp(marked.points, axis=0), marked.points.shape[1]
    while count > marked.dim and extent[count - 1] <= 1e-12 * extent.max():
        count -= 1
    points, rows, tags = marked.points[:, :count], {}, {}
    for dim in {dim for dim, _ in marks.values() if dim < count}:
        own = {tag: marked.groups[name].members for name, (d, tag) in marks.items() if d == dim}
        members = np.concatenate(list(own.values()))
        faces = faces_in_order(marked, dim)
        rows[dim] = faces[members if dim == marked.dim else find_rows(members, as_sets(faces, 1))]
        tags[dim] = np.repeat(list(own), list(map(len, own.values())))
    dropped = marked.points[0, count:]
    fit, bent = None, {(dim, tag) for dim, tag in curved if dim in rows}
    if bent:
        fit = ShapeFit(shape, Level.of(points, rows, tags), bent, dropped, scale)
    groups = {name: group for name, group in marked.groups.items() if name not in marks}
    return Mesh(points, marked.maps.take()[0], groups=groups, fit=fit)
