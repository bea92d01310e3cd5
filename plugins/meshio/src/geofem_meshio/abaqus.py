"""The nodes, elements and sets of an Abaqus input file.

meshio gives an element set to the wrong block unless every *ELEMENT line names one, and keeps only
the last *NODE block; so these files are read here.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geofem_core import InputError
from geofem_core.extend import Floats, Indices, read_text

from .contents import Contents, Elements

# Families of element names, each with the shape for every node count that it has.
_FAMILIES = (
    (
        r"[A-Z]*C3D(\d+)",
        {
            4: "tetra",
            10: "tetra",
            5: "pyramid",
            6: "wedge",
            15: "wedge",
            8: "hexahedron",
            20: "hexahedron",
        },
    ),
    (
        r"(?:CPS|CPEG?|D?CAX|[DA]C2D|M3D|R3D|D?S)(\d)",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
    (r"(?:T[23]D|DC1D|R2D)(\d)", {2: "line", 3: "line"}),
)
_OTHERS = {
    "STRI3": ("triangle", 3),
    "STRI65": ("triangle", 6),
    "B21": ("line", 2),
    "B31": ("line", 2),
    "B22": ("line", 3),
    "B32": ("line", 3),
}
_GENERATING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_DEEPEST_INCLUDE = 8

Options = dict[str, str]


def read_abaqus(path: Path) -> Contents:
    reader = _Reader()
    for keyword, options, lines in _cards(path, 0):
        try:
            reader.read(keyword, options, lines)
        except InputError:
            raise
        except (ValueError, KeyError, IndexError, OverflowError) as error:
            raise InputError(f"a *{keyword} block is not valid: {error}") from None
    return reader.contents()


class _Reader:
    def __init__(self) -> None:
        self.nodes: list[Floats] = []
        self.blocks: list[Elements] = []
        self.sets: dict[str, dict[str, list[Indices]]] = {"NSET": {}, "ELSET": {}}
        self.instances = 0

    def read(self, keyword: str, options: Options, lines: list[str]) -> None:
        self.instances += keyword == "INSTANCE"
        if (
            keyword in _GENERATING
            or self.instances > 1
            or (keyword == "INSTANCE" and lines)
            or "INPUT" in options
            or options.get("SYSTEM", "R") != "R"
        ):
            raise InputError(
                f"this use of *{keyword} is not supported; write the mesh as plain nodes and "
                "elements, without parts and assemblies"
            )
        if keyword == "NODE" and lines:
            padded = [
                [word.strip() or "0" for word in f"{line},,,".split(",")[:4]] for line in lines
            ]
            self.nodes.append(np.array(padded, float))
            self._add("NSET", options, self.nodes[-1][:, 0])
        elif keyword == "ELEMENT":
            shape, width = _element(options["TYPE"].upper())
            rows = np.array(_words(",".join(lines)), np.int64).reshape(-1, 1 + width)
            nodes = rows[:, [1, 3, 2]] if (shape, width) == ("line", 3) else rows[:, 1:]
            self.blocks.append(Elements(shape, nodes, rows[:, 0]))
            self._add("ELSET", options, rows[:, 0])
        elif keyword in self.sets:
            for line in lines:
                self._add(
                    keyword, options, self._members(keyword, _words(line), "GENERATE" in options)
                )

    def contents(self) -> Contents:
        if not self.nodes:
            raise InputError("the file has no *NODE block")
        table = np.concatenate(self.nodes)
        if not (np.abs(table[:, 0]) < 2**53).all():
            raise InputError("a node's number is out of range")
        contents = Contents(table[:, 1:], table[:, 0].astype(np.int64), self.blocks)
        position = contents.resolve_nodes()
        for name, parts in self.sets["ELSET"].items():
            members = np.concatenate(parts)
            for block in self.blocks:
                if len(found := np.flatnonzero(np.isin(block.numbers, members))):
                    block.groups[name] = found
        for name, parts in self.sets["NSET"].items():
            contents.point_sets[name] = np.setdiff1d(position(np.concatenate(parts)), [-1])
        return contents

    def _add(self, kind: str, options: Options, members: Indices) -> None:
        if kind in options:
            with np.errstate(invalid="ignore"):
                self.sets[kind].setdefault(self._name(kind, options[kind]), []).append(
                    members.astype(np.int64)
                )

    def _name(self, kind: str, name: str) -> str:
        """Abaqus ignores case, so a set keeps the spelling that it first had."""
        return next((known for known in self.sets[kind] if known.upper() == name.upper()), name)

    def _members(self, kind: str, words: list[str], generate: bool) -> Indices:
        if generate:
            first, last, step = map(int, [*words, "1"][:3])
            known = np.concatenate(
                [t[:, 0] for t in self.nodes]
                if kind == "NSET"
                else [b.numbers for b in self.blocks]
            )
            return known[(first <= known) & (known <= last) & ((known - first) % max(step, 1) == 0)]
        names = [self._name(kind, word.strip('"')) for word in words if not word.isdigit()]
        numbers = np.array([word for word in words if word.isdigit()], np.int64)
        return np.unique(
            np.concatenate([numbers, *(part for name in names for part in self.sets[kind][name])])
        )


def _cards(path: Path, depth: int) -> Iterator[tuple[str, Options, list[str]]]:
    """Each keyword, with its options and its lines of data."""
    for card in re.split(r"^\*", _with_includes(path, depth), flags=re.MULTILINE)[1:]:
        head, *lines = card.split("\n")
        keyword, *pairs = (part.partition("=") for part in head.split(","))
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield keyword[0].strip().upper(), options, [line for line in lines if line.strip()]


def _with_includes(path: Path, depth: int) -> str:
    def included(match: re.Match[str]) -> str:
        other = path.parent / match[1].strip().strip('"').replace("\\", "/")
        if depth >= _DEEPEST_INCLUDE or not other.is_file():
            raise InputError(f"the included file {other.name} is missing, or includes itself")
        return _with_includes(other, depth + 1)

    text = re.sub(r"^\*\*.*\n?", "", read_text(path), flags=re.MULTILINE)
    return re.sub(
        r"^\*INCLUDE\s*,\s*INPUT\s*=(.*)", included, text, flags=re.MULTILINE | re.IGNORECASE
    )


def _words(line: str) -> list[str]:
    return [word for word in map(str.strip, line.split(",")) if word]


def _element(name: str) -> tuple[str, int]:
    if name.rstrip("H") in _OTHERS:
        return _OTHERS[name.rstrip("H")]
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(f"the element type {name} is not supported")
