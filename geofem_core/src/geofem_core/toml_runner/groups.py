"""The table [groups]: new groups, from conditions on the coordinates or from a nearest vertex."""

from ..errors import InputError
from ..expressions.formulas import TOLERANT, Formula, Parameters
from ..input_output.mesh_provider import MeshProvider, make_mesh
from ..interpolation.selecting import with_group
from ..meshes.mesh import Mesh
from .tables import Table

_KINDS = ("cells", "boundary", "facets", "edges", "vertices", "near")


class WithGroups(MeshProvider):
    """A provider's mesh with the groups of some tables. They are added before it is distributed."""

    def __init__(
        self, provider: MeshProvider, own: Table, tables: dict[str, Table], parameters: Parameters
    ) -> None:
        self._provider, self._tables, self._parameters = provider, tables, parameters
        self._own = own

    def mesh(self) -> Mesh:
        with self._own.at():
            mesh, parameters = make_mesh(self._provider), self._parameters
        before, parameters.dim = parameters.dim, mesh.ambient_dim
        for name, table in self._tables.items():
            table.allow([*_KINDS, "mesh"])
            given = {
                kind: self._condition(table, kind) for kind in _KINDS[:-1] if kind in table.values
            }
            with table.at("near"):
                near = parameters.constant(table.get("near")) if "near" in table.values else None
            with table.at():
                mesh = with_group(mesh, name, near=near, **given)
        parameters.dim = before
        return mesh

    def _condition(self, table: Table, kind: str) -> Formula:
        text = table.get(kind, str)
        with table.at(kind):
            formula = self._parameters.formula(text)
            formula.refuse_inputs()
            if (clock := self._parameters.clock) in formula.needs:
                raise InputError(f"a group cannot depend on {clock}")
        formula.operators = TOLERANT
        return formula
