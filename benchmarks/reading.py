"""Reading Gmsh files of up to five million tetrahedra, with every boundary facet in a group."""

import tempfile
from pathlib import Path

import meshes
import numpy as np
from measuring import added_memory, apart, check_agreement, fastest, heading, row, verdicts


def _write(path: Path, vertices: int, binary: bool) -> float:
    """Format 4.1. Returns the area of the boundary."""
    import geofem_core as gf

    mesh = gf.Mesh(*meshes.unstructured(3, vertices))
    facets, count = mesh.boundary_facets, len(mesh.points)
    total = len(facets) + len(mesh.cells)
    with path.open("wb") as file:

        def put(values: object, kind: str) -> None:
            np.asarray(values, kind).tofile(file, "" if binary else "\n")
            file.write(b"" if binary else b"\n")

        file.write(
            b"$MeshFormat\n4.1 %d 8\n%s$EndMeshFormat\n$Entities\n"
            % (binary, b"\1\0\0\0\n" * binary)
        )
        put([0, 0, 1, 1], "u8")
        for group in (1, 2):
            for values, kind in (
                ([1], "i4"),
                ([0, 0, 0, 1, 1, 1], "f8"),
                ([1], "u8"),
                ([group], "i4"),
                ([0], "u8"),
            ):
                put(values, kind)
        file.write(b"\n$EndEntities\n$Nodes\n")
        for values, kind in (
            ([1, count, 1, count], "u8"),
            ([3, 1, 0], "i4"),
            ([count, *range(1, count + 1)], "u8"),
            (mesh.points, "f8"),
        ):
            put(values, kind)
        file.write(b"\n$EndNodes\n$Elements\n")
        put([2, total, 1, total], "u8")
        for head, rows, first in (([2, 1, 2], facets, 0), ([3, 1, 4], mesh.cells, len(facets))):
            put(head, "i4")
            put([len(rows)], "u8")
            put(1 + np.column_stack([first + np.arange(len(rows)), rows]), "u8")
        file.write(b"\n$EndElements\n")
    return gf.integrate(lambda at: 1, mesh, over="boundary")


def _read(path: Path) -> tuple[int, int, float, int, float]:
    import geofem_core as gf

    seconds, (memory, mesh) = fastest(lambda: added_memory(lambda: gf.make_mesh("file", path=path)))
    return len(mesh.cells), len(mesh.groups["1"]), seconds, memory, mesh.measure("1")


def reading() -> None:
    heading("Reading a Gmsh file", ["format", "cells", "tagged facets", "s", "added GB"])
    targets = []
    for name in ("text", "binary"):
        runs = []
        for vertices in (95_000, 950_000):
            with tempfile.TemporaryDirectory() as folder:
                area = apart(_write, Path(folder, "mesh.msh"), vertices, name == "binary")
                cells, facets, seconds, memory, found = apart(_read, Path(folder, "mesh.msh"))
            check_agreement(found, area)
            runs.append((seconds / cells, memory / cells))
            row(f"4.1 {name}", cells, facets, seconds, memory / 1e9)
        for what, small, large in zip(("Time", "Memory"), *runs, strict=True):
            targets.append((f"{what} for 10 times the cells, {name}", 10 * large / small, "<=", 15))
    verdicts(targets)
