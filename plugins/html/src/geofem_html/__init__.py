"""Results as one interactive page, which opens offline. plotly.js draws it in the browser."""

from collections.abc import Mapping
from pathlib import Path

from geofem_core import Frame, Function, InputError, Mesh, Results, Writer, hookimpl
from geofem_core.extend import Components

GEOFEM_INTERFACE = 2


class Html(Writer):
    """An interactive page in one file: turn, cut, deform and probe the fields, frame by frame.

    A result that would take more than `megabytes` is thinned, and the page says how.
    """

    takes_any_cells = True
    takes_complex = True
    takes_frames = 201

    def __init__(self, megabytes: float = 25) -> None:
        if not 3 <= megabytes <= 400:
            raise InputError(f"megabytes must be 3 to 400, not {megabytes}")
        self.megabytes = megabytes

    def check(self, mesh: Mesh) -> None:
        if mesh.ambient_dim > 3:
            raise InputError(
                f"a page shows up to 3 dimensions, and the mesh has {mesh.ambient_dim}"
            )

    def write(self, path: Path, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        self.write_results(path, mesh, Results([Frame(fields)]))

    def write_results(self, path: Path, mesh: Mesh, results: Results) -> None:
        from .page import page

        path.write_bytes(page(path.stem, mesh, results, int(1e6 * self.megabytes)))


@hookimpl
def geofem_components() -> Components:
    return {"writer": {"html": Html}}
