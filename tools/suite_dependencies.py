"""A hatch hook that makes the suite depend on the core and on every standard plugin.

By default each is named by its folder, so that an install from a checkout or a git URL brings them
all. With GEOFEM_PIN_VERSIONS set they are plain version pins, for wheels that leave this machine.
"""

import os
import tomllib
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class SuiteDependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        root = Path(self.root)
        metadata["dependencies"] = []
        for file in [
            root / "geofem_core/pyproject.toml",
            *sorted(root.glob("plugins/*/pyproject.toml")),
        ]:
            project = tomllib.loads(file.read_text(encoding="utf-8"))["project"]
            if project["name"] in self.config["optional"]:
                continue
            pinned = os.environ.get("GEOFEM_PIN_VERSIONS")
            source = f"=={project['version']}" if pinned else f" @ {file.parent.as_uri()}"
            metadata["dependencies"].append(project["name"] + source)
