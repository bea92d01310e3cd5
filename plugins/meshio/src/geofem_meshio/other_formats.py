"""Every format that meshio reads, with groups from wherever that format keeps them."""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from geofem_core import InputError
from geofem_core.extend import Floats, Indices, decode, read_text, unknown, wide_encoding

from .contents import SHAPES, Contents, Elements
from .node_orders import layout_by_places

# The names under which converters store each element's group number.
_TAG_ARRAYS = (
    *("gmsh:physical", "medit:ref", "cell_tags", "CellEntityIds", "name_to_read", "MaterialID"),
    *("nastran:ref", "su2:tag", "netgen:index", "tetgen:ref", "ugrid:ref", "avsucd:material"),
)
_COUNTED_FROM_1 = (".mesh", ".meshb", ".med", ".obj")
_SYNONYMS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def read_with_meshio(path: Path, data: bytes, tags: str | None) -> Contents:
    if path.suffix.lower() == ".vtu":  # meshio would keep the cells of the last piece only.
        pieces = len(re.findall(rb"<Piece[\s>]", data.partition(b"<AppendedData")[0]))
        if pieces > 1:
            raise InputError(f"this file has {pieces} pieces; merge them into one")
    with _as_plain_text(path, data) as readable:
        source, remarks = _read(readable)
        if path.suffix.lower() == ".su2":
            source.field_data |= _su2_markers(readable, source.points.shape[1] - 1)
            remarks = [remark for remark in remarks if "tags of string type" not in remark]
    if any("cannot handle" in remark for remark in remarks):
        raise InputError(
            "the file has kinds of cells that meshio would leave out, such as triangle strips or "
            "polylines; triangulate them first"
        )
    base = int(path.suffix.lower() in _COUNTED_FROM_1)
    blocks, first = [], base
    for cells in source.cells:
        shape = re.sub(r"\d+$|^vtk_lagrange_", "", cells.type.lower())
        shape = _SYNONYMS.get(shape, shape)
        if shape not in SHAPES:
            raise InputError(
                f"cells of the kind {cells.type} are not supported; triangulate them first"
            )
        nodes = np.asarray(cells.data)
        if not len(nodes):
            nodes = np.zeros((0, len(SHAPES[shape].vertices)), int)
        if nodes.ndim != 2 or nodes.shape[1] < len(SHAPES[shape].vertices):
            raise InputError(f"the {shape} cells have too few nodes; is the file cut off?")
        blocks.append(Elements(shape, nodes.astype(np.int64), first + np.arange(len(nodes))))
        first += 0 if base else len(nodes)  # These formats number each shape by itself.
    points = np.asarray(source.points, float)
    if points.ndim != 2 or not points.size:
        raise InputError("the file has no points")
    for block, cells in zip(blocks, source.cells, strict=True):
        _find_layout(block, points, cells.type)
    contents = Contents(points, base + np.arange(len(points)), blocks)
    contents.warnings += [f"meshio: {remark}" for remark in dict.fromkeys(remarks)]
    used = _add_groups(source, contents, tags)
    contents.point_data = {k: v for k, v in source.point_data.items() if _is_field(k, used)}
    for name, arrays in source.cell_data.items():
        for block, values in zip(blocks, arrays if _is_field(name, used) else (), strict=False):
            block.data[name] = values
    return contents


def _find_layout(block: Elements, points: Floats, kind: str) -> None:
    nodes = block.nodes[:, : 6 if kind == "triangle7" else None]  # Its last node is a bubble's.
    if nodes.shape == block.corners.shape or not 0 <= nodes.min() <= nodes.max() < len(points):
        return
    if np.abs(sample := points[nodes[:: 1 + len(nodes) // 200]]).max() < 1e100:
        block.layout = layout_by_places(block.cell_shape, sample, kind not in ("quad6", "wedge12"))


@contextlib.contextmanager
def _as_plain_text(path: Path, data: bytes) -> Iterator[Path]:
    """The file itself; or if it is text in an encoding that meshio cannot read, a copy in UTF-8."""
    start = data[:64].decode(wide_encoding(data) or "ascii", "ignore").lstrip()[:8]
    if not (wide_encoding(data) and start[:1].isprintable() and start[:1] not in "<"):  # XML copes.
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(decode(data, path).encode())
        yield copy


def _read(path: Path) -> tuple[Any, list[str]]:
    """meshio's mesh, and the warnings that it printed."""
    import meshio

    # meshio 5.3 reads these kinds, and then fails as it lacks their dimension.
    lacking = {"wedge15": 3, "pyramid13": 3, "wedge12": 3, "hexahedron24": 3, "quad6": 2}
    getattr(meshio._mesh, "topological_dimension", {}).update(lacking)
    suffix = "".join(path.suffixes[-2:]).lower()
    known = meshio.extension_to_filetypes
    formats = known.get(suffix) or known.get(path.suffix.lower())
    if path.suffix.lower() == ".geo":
        raise InputError(f"this is a geometry, not a mesh; mesh it with: gmsh -3 {path.name}")
    if not formats:
        raise unknown("mesh format with the extension", path.suffix, known)
    reasons = []
    for name in formats:
        printed = io.StringIO()  # meshio prints its reasons, and then exits.
        try:
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                mesh = meshio.read(path, file_format=name)
            plain = re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue())
            return mesh, [" ".join(remark.split()) for remark in plain.split("Warning:")[1:]]
        except (Exception, SystemExit) as error:
            detail = (
                printed.getvalue().partition("Error:")[0]
                if isinstance(error, SystemExit)
                else str(error)
            )
            reasons.append(f"{name} ({' '.join(detail.split())[:200]})" if detail.strip() else name)
    raise InputError(f"this is not a whole, valid file in the format {' or '.join(reasons)}")


def _su2_markers(path: Path, dim: int) -> dict[str, Indices]:
    """meshio drops a marker's name, and gives it the number after the one before."""
    markers, number = {}, 0
    for tag in re.findall(r"^\s*MARKER_TAG\s*=(.*)", read_text(path), re.M):
        if re.fullmatch(r"[-+]?\d+", tag.strip()):
            number = int(tag)
        else:
            markers[tag.strip()] = np.array([number := number + 1, dim])
    return markers


def _add_groups(source: Any, contents: Contents, tags: str | None) -> str | None:
    """Returns the name of the cell array that gave groups, if one did."""
    if tags is not None and tags not in source.cell_data:
        raise unknown("cell array", tags, source.cell_data, "The file has")
    tags = tags or next((name for name in _TAG_ARRAYS if name in source.cell_data), None)
    zero_counts = tags is not None and (tags == "MaterialID" or tags not in _TAG_ARRAYS)
    families = getattr(source, "cell_tags", {})  # MED: a tag stands for a list of groups.
    names = {
        (int(v[0]), int(v[1])): name
        for name, v in source.field_data.items()
        if isinstance(v, np.ndarray) and v.shape == (2,) and v.dtype.kind in "iu"
    }
    for block, values in zip(contents.blocks, source.cell_data.get(tags, ()), strict=False):
        numbers = np.ravel(values).clip(min=0) if tags == "CellEntityIds" else np.ravel(values)
        for number, members in _by_value(numbers, zero_counts):  # Gmsh has -1 for no group there.
            for name in families.get(number) or [names.get((number, block.dim), str(number))]:
                block.groups[name] = np.concatenate([block.groups.get(name, members[:0]), members])
    for name, parts in source.cell_sets.items():
        for block, members in zip(contents.blocks, parts if ":" not in name else (), strict=False):
            if members is not None and len(members):
                block.groups[name] = np.asarray(members, np.int64)
    contents.point_sets = {
        name: np.asarray(nodes, np.int64) for name, nodes in source.point_sets.items()
    }
    for number, nodes in _by_value(source.point_data.get("point_tags", np.zeros(0))):
        for name in getattr(source, "point_tags", {}).get(number, ()):
            contents.point_sets[name] = np.concatenate(
                [contents.point_sets.get(name, nodes[:0]), nodes]
            )
    return tags


def _by_value(values: Indices, zero_counts: bool = False) -> list[tuple[int, Indices]]:
    """The positions of each number. To mesh generators, 0 means no group."""
    if not (np.isfinite(values).all() and (values == np.rint(values)).all()):
        raise InputError("the array of group numbers must hold whole numbers")
    order = np.argsort(values, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return [
        (int(values[part[0]]), part)
        for part in parts
        if len(part) and (zero_counts or values[part[0]])
    ]


def _is_field(name: str, tags: str | None) -> bool:
    return name not in (tags, "point_tags") and not name.startswith(("gmsh:", "medit:"))
