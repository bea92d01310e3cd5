"""The last stage: results as files."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..components.registry import Choice, interface, make
from ..errors import InputError
from ..fields.function import Function
from ..meshes.mesh import Mesh
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@interface("writer")
class Writer(ABC):
    """Writes one format. A writer named after a file extension is that extension's default."""

    takes_complex: bool = False
    """Whether it takes complex fields. If not, it gets such a field u as u_real and u_imag."""

    takes_any_cells: bool = False
    """Whether it heeds `mesh.maps`. If not, it is refused on cells that are no simplices."""

    takes_frames: int = 0
    """The most times or sweep values that it shows. If not 0, runs go to `write_results`."""

    @abstractmethod
    def write(self, path: Path, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        """Write the fields, which all live on `mesh`; there may be none.

        `path` has its final name but lies in a scratch folder. Everything written to that folder
        is moved into place once all output has succeeded.
        """

    def write_results(self, path: Path, mesh: Mesh, results: Results) -> None:
        """Optional, with `takes_frames`: write a whole run. `path` is as for `write`.

        Of a longer run it gets evenly spaced frames and the last. It always gets all modes.
        """
        raise InputError(
            f"the writer {type(self).__name__} sets takes_frames, but lacks write_results"
        )

    def append(self, path: Path, time: float, mesh: Mesh, fields: Mapping[str, Function]) -> None:
        """Optional: add the fields to a series, in the place of all that it has from `time` on.

        `path` is the real one, and the series must be whole at any moment.
        """
        raise InputError(f"the writer {type(self).__name__} holds no time series; use .pvd")

    def index_path(self, path: Path) -> Path:
        """Optional: the file that ties together the pieces of a distributed mesh.

        All processes then call `write` or `append` with that path; see `mesh.team`.
        """
        raise InputError(f"not supported under MPI: {path.suffix} files; write .vtu, .pvd or .csv")

    def check(self, mesh: Mesh) -> None:  # noqa: B027
        """Raise InputError if results on this mesh cannot be written. Runs before the solve."""

    def plot(self, mesh: Mesh, fields: Mapping[str, Function], ax: "Axes | None") -> "Axes":
        """Optional: draw one panel into matplotlib's axes, or new ones, for `Function.plot`."""
        raise InputError(f"the writer {type(self).__name__} does not draw into axes")

    def convergence(
        self, path: Path, sizes: Sequence[float], errors: Mapping[str, Sequence[float]]
    ) -> None:
        """Write named series of errors against the mesh size. Optional."""
        raise InputError(f"the writer {type(self).__name__} draws no convergence plots")


def make_writer(name: Choice[Writer], /, **options: object) -> Writer:
    """A writer such as "vtu" or "png"."""
    return make("writer", name, **options)
