"""The modules that pickles of release 0.1 name, as stand-ins that lead to the present ones."""

import importlib
import sys
from types import ModuleType

_CLASSES = {
    "data": {},
    "data.mesh": {"Mesh": "meshes.mesh", "Group": "meshes.mesh"},
    "data.team": {"Team": "meshes.team"},
    "fields.basis_list": {"BasisList": "spaces.basis_list"},
    "interfaces": {},
    "interfaces.mesh_space": {"_GluedFunction": "spaces.glued_function"},
    "interfaces.quadrature_rule": {"Rule": "forms.quadrature_rule"},
    "interfaces.solver": {"Solution": "linear_algebra.solution"},
    "interfaces.sparsity_detector": {"Pattern": "search.detector"},
    "problem_file": {},
    "problem_file.running": {"Run": "toml_runner.running"},
    "problems": {},
    "problems.terms": {"Term": "weak_form.terms"},
    "systems": {},
    "systems.constraints": {"Constraint": "constraints.dirichlet"},
    "systems.periodic": {"Tie": "constraints.periodic"},
}


def install_former_modules() -> None:
    for former, classes in _CLASSES.items():
        module = sys.modules[f"geofem_core.{former}"] = ModuleType(f"geofem_core.{former}")
        for name, present in classes.items():
            found = importlib.import_module(f"geofem_core.{present}")
            setattr(module, name, getattr(found, name.lstrip("_")))
