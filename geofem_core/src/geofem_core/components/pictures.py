"""How a Mesh and a Function reach the writer that draws them, for `plot` and for notebooks."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .defaults import DEFAULTS
from .registry import make, registry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTEBOOK_DPI = 90


def plot(
    mesh: object, fields: Mapping[str, object], ax: "Axes | None", options: Mapping[str, object]
) -> "Axes":
    writer = make("writer", DEFAULTS["picture writer"], **options)
    try:
        writer.check(mesh)
        return writer.plot(mesh, fields, ax)
    except ImportError as error:  # Plugins import their libraries on first use.
        raise registry().explain(error) from error


def notebook_png(mesh: object, fields: Mapping[str, object]) -> bytes | None:
    """None if there can be no picture, as in 4D. A notebook then shows the text."""
    try:
        writer = make("writer", DEFAULTS["picture writer"], dpi=_NOTEBOOK_DPI)
        writer.check(mesh)
        with tempfile.TemporaryDirectory() as folder:
            writer.write(path := Path(folder, "picture.png"), mesh, fields)
            return path.read_bytes()
    except (InputError, ImportError):
        return None
