"""Writes a new plugin package from the files in plugin_template, whose $names are filled in."""

import os
import re
import unicodedata
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from .. import __version__
from ..components.defaults import DEFAULTS, STANDARD, standard_distribution
from ..components.registry import INTERFACE, canonical, registry
from ..errors import InputError

_LONGEST_NAME = 40

# The stages of the sample problem, of which the new component replaces one.
_STAGES = {
    "mesh": 'use = "box"\ncells = [4, 4]',
    "space": f'use = "{DEFAULTS["space"]}"',
    "detector": f'use = "{DEFAULTS["detector on one mesh"]}"',
    "quadrature": f'use = "{DEFAULTS["exact quadrature"]}"',
    "operator": 'form = "dot(grad(u), grad(v)) + u*v"',
    "solver": f'use = "{DEFAULTS["solver"]}"',
    "writer": "files = []",
}
_RIGHT = {"eigensolver": 'abs(summary["eigenvalues"][0] - 19.739) < 0.01'}


def write_plugin(folder: Path, kind: str) -> dict[str, Any]:
    """The package geofem-NAME with one component NAME, after the folder's name."""
    folder = Path(os.path.abspath(folder))
    try:
        if os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError("this exists already, and is left as it is")
        name = _component_name(folder, kind)
        package, distribution = f"geofem_{name}", canonical(f"geofem-{name}")
        values = _STAGES | {
            kind: f'files = ["result.{name}"]' if kind == "writer" else f'use = "{name}"',
            "kind": kind,
            "right": _RIGHT.get(kind, 'summary["errors"]["u"]["L2"] < 1e-8'),
            "name": name,
            "distribution": distribution,
            "package": package,
            "core": __version__,
            "interface": str(INTERFACE),
        }
        files = {
            "pyproject.toml": _filled("pyproject.toml", values),
            "README.md": _filled("README.md", values),
            "problem.toml": _filled("problem.toml", values),
            f"src/{package}/__init__.py": _filled(f"{kind}.py", values),
            f"src/{package}/py.typed": "",
            f"tests/test_{package}.py": _filled("test.py", values),
        }
        for file, text in files.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            with (folder / file).open("x", encoding="utf-8") as stream:
                stream.write(text)
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}") from None
    return {
        "distribution": distribution,
        "kind": kind,
        "name": name,
        "folder": str(folder),
        "files": [str(folder / file) for file in files],
    }


def _component_name(folder: Path, kind: str) -> str:
    """The prefix that goes before it keeps a folder called numpy or 3d from doing harm."""
    plain = unicodedata.normalize("NFKD", folder.name.casefold()).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", plain)
    name = "_".join(words[words[:1] == ["geofem"] :])
    if not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(
            f"the folder names the plugin, so it needs 1 to {_LONGEST_NAME} ASCII letters or "
            'digits, besides any "geofem-" in front'
        )
    distribution = canonical(f"geofem-{name}")
    if distribution in (*STANDARD, "geofem-core", "geofem-suite"):
        raise InputError(f"{distribution} is part of geofem; choose another name")
    rivals = [
        standard_distribution(kind, name),
        *(c.distribution for c in registry().components if (c.kind, c.name) == (kind, name)),
    ]
    for rival in rivals:
        if rival and canonical(rival) != distribution:
            raise InputError(f'{rival} has a {kind} "{name}" already; choose another name')
    return name


def _filled(template: str, values: dict[str, str]) -> str:
    """A kind may have a template of its own, such as scheme.problem.toml.in."""
    folder = resources.files(__package__).joinpath("plugin_template")
    own = folder.joinpath(f"{values['kind']}.{template}.in")
    file = own if own.is_file() else folder.joinpath(f"{template}.in")
    return Template(file.read_text(encoding="utf-8")).substitute(values)
