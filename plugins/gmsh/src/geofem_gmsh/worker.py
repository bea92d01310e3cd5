"""The program that calls Gmsh. It runs in the folder of a shape's copies, without geofem."""

import json
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

Entity = tuple[int, int]
"""A dimension and a tag."""

_KINDS = ("vertex", "edge", "face", "solid")
_PER_CIRCLE = 12
_STRAIGHT = ("Line", "Plane")


def load(main: str, unit: str) -> dict[Entity, set[str]]:
    """Build the model. Returns the labels of a CAD file's entities."""
    gmsh.initialize([], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setString("Geometry.OCCTargetUnit", unit.upper())
    gmsh.logger.start()
    gmsh.open(main)
    _raise_first_error()
    if main.endswith(".iges") and not gmsh.model.getEntities(3):
        _sew()
    labels = {entity: _label(entity) for entity in gmsh.model.getEntities()}
    parts = gmsh.model.getEntities(gmsh.model.getDimension())
    if main.endswith(".geo") or len(parts) < 2:
        return labels
    # The parts of an assembly have faces of their own, and would not be joined where they touch.
    named = [*parts, *(e for e, label in labels.items() if label and e not in parts)]
    pieces = gmsh.model.occ.fragment(named, [])[1]
    gmsh.model.occ.synchronize()
    inherited: dict[Entity, set[str]] = {}
    for parent, children in zip(named, pieces, strict=True):
        for child in children:
            inherited.setdefault(tuple(child), set()).update(labels[parent])
    return inherited


def _sew() -> None:
    """IGES files mostly hold loose faces. If all shells are closed, they bound solids and voids."""
    occ, model = gmsh.model.occ, gmsh.model
    untouched = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces"), False)
    for tolerance in (1e-7, 1e-6, 1e-5):
        occ.healShapes(tolerance=tolerance * _diameter(), makeSolids=False, **untouched)
        occ.synchronize()
        if (faces := model.getEntities(2)) and not model.getBoundary(faces, oriented=False):
            break
    else:
        return
    shells = {tag: {tag} for _, tag in faces}
    for edge in model.getEntities(1):
        joined = set[int]().union(*(shells[face] for face in model.getAdjacencies(*edge)[0]))
        shells |= dict.fromkeys(joined, joined)
    members = sorted({tuple(sorted(shell)) for shell in shells.values()})
    loops = [occ.addSurfaceLoop(shell) for shell in members]
    filled = [occ.addVolume([loop]) for loop in loops]
    occ.synchronize()
    around = []
    for i, shell in enumerate(members):
        point = model.getClosestPoint(2, shell[0], occ.getCenterOfMass(2, shell[0]))[0]
        larger = (
            j for j, tag in enumerate(filled) if occ.getMass(3, tag) > occ.getMass(3, filled[i])
        )
        around.append({j for j in larger if _encloses(filled[j], filled[i], point)})
    for i, outer in enumerate(around):
        voids = [(3, filled[j]) for j, others in enumerate(around) if others == outer | {i}]
        if voids and len(outer) % 2 == 0:
            occ.cut([(3, filled[i])], voids)
    occ.synchronize()


def _encloses(outer: int, inner: int, point: list[float]) -> bool:
    big, small = (np.array(gmsh.model.getBoundingBox(3, tag)) for tag in (outer, inner))
    within = (big[:3] < small[:3]).all() and (small[3:] < big[3:]).all()
    return bool(within and gmsh.model.isInside(3, outer, point))


def _label(entity: Entity) -> set[str]:
    """Gmsh gives the path in the assembly, and after " & " any material."""
    path = gmsh.model.getEntityName(*entity).partition(" & ")[0]
    name = path.rstrip("/ ").rpartition("/")[2].strip()
    automatic = name in ("", "Shapes", "SOLID", "COMPOUND", "SHELL", "FACE", "NONE")
    return set() if automatic or name.startswith(("Open CASCADE", "=>")) else {name}


def _diameter() -> float:
    box = gmsh.model.getBoundingBox(-1, -1)
    return math.dist(box[:3], box[3:])


def _raise_first_error() -> None:
    for line in gmsh.logger.get():
        if line.startswith("Error") or re.match(r"Warning.*(No elements in|remain invalid)", line):
            raise RuntimeError(line.partition(":")[2].strip())


def mesh(
    labels: dict[Entity, set[str]], scripted: bool, size: float | None, most_cells: float
) -> None:
    """Write mesh.msh, and to entities.json the groups in it that mark each edge and face."""
    if (dim := gmsh.model.getDimension()) < 1:
        raise RuntimeError("the file holds no curve, face or solid")
    scale, parts = gmsh.option.getNumber("Mesh.ScalingFactor"), gmsh.model.getEntities(dim)
    order = int(gmsh.option.getNumber("Mesh.ElementOrder"))
    if not scripted:  # Holes and fillets get their own size, within reason.
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _PER_CIRCLE)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(size or math.inf, _diameter() / 10) / 5)
    if size is not None:
        _refuse_too_many(parts, size / scale, most_cells)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size / scale)
        smallest = min(gmsh.option.getNumber("Mesh.MeshSizeMin"), size / scale)
        gmsh.option.setNumber("Mesh.MeshSizeMin", smallest)
    if size is not None or not len(gmsh.model.mesh.getElementTypes(dim)):  # A script may mesh.
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.ElementOrder", 1)
        try:
            gmsh.model.mesh.generate(dim)
        except Exception as error:
            raise RuntimeError(f"Gmsh cannot mesh it: {error}. A smaller size may help") from None
    gmsh.model.mesh.setOrder(1)
    _raise_first_error()
    used = _closure(parts)
    for name, entities in _new_groups(used, labels):
        _add_group(name, entities)
    marks = {f"#{d}.{tag}#": (d, tag) for d, tag in filter(_has_cells, used) if d in (1, 2)}
    curved = [entity for entity in marks.values() if gmsh.model.getType(*entity) not in _STRAIGHT]
    for name, entity in marks.items():
        _add_group(name, [entity])
    for option, value in (("SaveAll", 0), ("Binary", 1), ("MshFileVersion", 4.1), ("Format", 1)):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write("mesh.msh")
    Path("entities.json").write_text(
        json.dumps({"marks": marks, "curved": curved, "scale": scale, "order": order})
    )


def _refuse_too_many(parts: list[Entity], size: float, most_cells: float) -> None:
    dim = parts[0][0]
    try:
        measure = sum(abs(gmsh.model.occ.getMass(*part)) for part in parts)
    except Exception:  # The built-in kernel knows no measures, so take a slender shape.
        measure = (0.02 * _diameter()) ** dim
        gmsh.logger.stop()
        gmsh.logger.start()
    if (count := measure * (1, 2.3, 4.6)[dim - 1] / size / size ** (dim - 1)) > most_cells:
        raise RuntimeError(
            f"the shape is {_diameter():.3g} across, so a size of {size:g} gives about {count:.0e} "
            "cells, which do not fit in memory. STEP and IGES are read in mm unless unit is given"
        )


def _has_cells(entity: Entity) -> bool:
    return bool(len(gmsh.model.mesh.getElementTypes(*entity)))


def _closure(parts: list[Entity]) -> list[Entity]:
    """They, and all that bounds them or is embedded in them."""
    found, waiting = set(parts), list(parts)
    while waiting:
        dim, tag = waiting.pop()
        below = [(dim - 1, int(t)) for t in gmsh.model.getAdjacencies(dim, tag)[1]]
        embedded = gmsh.model.mesh.getEmbedded(dim, tag) if dim > 1 else []
        waiting += (new := {*below, *embedded} - found)
        found |= new
    return sorted(found)


def _new_groups(
    used: list[Entity], labels: dict[Entity, set[str]]
) -> Iterator[tuple[str, list[Entity]]]:
    """Those of labels, and one for each part or facet of a part that has no group at all."""
    top, groups = used[-1][0], dict[tuple[str, int], list[Entity]]()
    for dim, tag in filter(_has_cells, used):
        names = labels.get((dim, tag), set())
        if not (names or len(gmsh.model.getPhysicalGroupsForEntity(dim, tag))) and dim >= top - 1:
            names = {f"{_KINDS[dim]} {tag}"}
        for name in sorted(names):
            groups.setdefault((name, dim), []).append((dim, tag))
    taken = {gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
    for (name, _), entities in groups.items():
        yield (f"unnamed {name}" if name in taken else name), entities


def _add_group(name: str, entities: list[Entity]) -> None:
    number = max((tag for _, tag in gmsh.model.getPhysicalGroups()), default=0) + 1
    gmsh.model.addPhysicalGroup(entities[0][0], [tag for _, tag in entities], number, name)


def project() -> None:
    """Move each of points.npy to the nearest point of its entity in entities.npy."""
    points, entities = np.load("points.npy"), np.load("entities.npy")
    for entity in np.unique(entities, axis=0):
        own = (entities == entity).all(axis=1)
        nearest = gmsh.model.getClosestPoint(*entity.tolist(), points[own].ravel())[0]
        points[own] = nearest.reshape(-1, 3)
    np.save("points.npy", points)


def _fail(message: str) -> None:
    Path("failure.txt").write_text(message, "utf-8")
    sys.exit(1)


if __name__ == "__main__":
    try:
        import gmsh
    except (ImportError, OSError) as error:
        _fail(
            f"Gmsh cannot be loaded: {error}. On Linux it needs the system's OpenGL and X libraries"
        )
    job = json.loads(sys.argv[1])
    try:
        found = load(job["main"], job["unit"])
        if job["task"] == "mesh":
            mesh(found, job["main"].endswith(".geo"), job["size"], job["most_cells"])
        else:
            project()
    except Exception as error:  # Gmsh raises no narrower class.
        _fail(str(error) if isinstance(error, RuntimeError) else f"Gmsh says: {error}")
