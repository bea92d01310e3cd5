"""Pictures of results. matplotlib is imported on first use, and no window is ever opened."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from geofem_core import Function, InputError, Mesh, Writer, hookimpl
from geofem_core.extend import Components, unknown


class _Picture(Writer):
    file_format: str
    takes_any_cells = True
    sample_options = ({"dpi": 30},)

    def __init__(self, colormap: str = "viridis", dpi: int = 120) -> None:
        if not 20 <= dpi <= 1200:
            raise InputError(f"dpi must be 20 to 1200, not {dpi}")
        self.colormap, self.dpi = colormap, dpi

    def check(self, mesh: Mesh) -> None:
        from matplotlib import colormaps

        if mesh.ambient_dim > 3:
            raise InputError(
                f"a picture shows up to 3 dimensions, and the mesh has {mesh.ambient_dim}"
            )
        if self.colormap not in colormaps:
            raise unknown("colormap", self.colormap, colormaps)

    def write(self, path: Path, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        from .fields import draw_fields

        self._save(draw_fields(mesh, fields, self.colormap), path)

    def convergence(
        self, path: Path, sizes: Sequence[float], errors: Mapping[str, Sequence[float]]
    ) -> None:
        from .convergence import draw_convergence

        self._save(draw_convergence(sizes, errors), path)

    def _save(self, figure: Any, path: Path) -> None:
        figure.savefig(
            path, format=self.file_format, dpi=self.dpi, bbox_inches="tight", pad_inches=0.2
        )


class Png(_Picture):
    """A picture of each field, as PNG."""

    file_format = "png"


class Svg(_Picture):
    """A picture of each field, as SVG."""

    file_format = "svg"


class Pdf(_Picture):
    """A picture of each field, as PDF."""

    file_format = "pdf"


@hookimpl
def geofem_components() -> Components:
    return {"writer": {"png": Png, "svg": Svg, "pdf": Pdf}}
