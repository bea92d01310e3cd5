"""Results as a grid of pyvista's, with the cells and arrays that a .vtu file would have."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..fields.function import Function
from ..meshes.mesh import Mesh
from ..spaces.mesh_space import team_of
from .write import write

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid


def to_pyvista(mesh: Mesh | None = None, /, **fields: Function) -> "UnstructuredGrid":
    """A `pyvista.UnstructuredGrid` with the Functions, named by keyword. It needs pyvista.

    `mesh` is needed only for a mesh alone, or for Functions that do not all live on one mesh.
    """
    try:
        import pyvista
    except ImportError as error:
        raise InputError(f"to_pyvista needs pyvista ({error}); pip install pyvista") from error
    if isinstance(mesh, Function):
        raise InputError("give a Function by keyword, which names its array: to_pyvista(u=u)")
    for name in fields.keys() & {"time", "writer"}:
        raise InputError(f'"{name}" cannot name a field here, as in write; use another keyword')
    teams = [team_of(u.space) for u in fields.values() if isinstance(u, Function)]
    for team in [mesh.team] if isinstance(mesh, Mesh) else teams:
        team.refuse("to_pyvista")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.vtu")
        write(path, mesh, writer=None, time=None, **fields)
        return pyvista.UnstructuredGrid(path)
