"""The nodes, elements and sets of an Abaqus input file.

meshio gives an element set to the wrong block unless every *ELEMENT line names one, and keeps only
the last *NODE block; so these files are read here.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geofem_core import InputError
from geofem_core.extend import Floats, read_text

from .abaqus_sets import Addition, gather_sets
from .contents import SHAPES, Contents, Elements
from .node_orders import vtk_layout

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
_NO_NUMBERS = np.zeros(0, np.int64)

Options = dict[str, str]


def read_abaqus(path: Path) -> Contents:
    reader = _Reader()
    for keyword, options, lines in _cards(path):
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
        self.additions: list[Addition] = []
        self.seen: Counter[str] = Counter()
        self.instance, self.in_part = "part", False

    def read(self, keyword: str, options: Options, lines: list[str]) -> None:
        self.seen[keyword] += 1
        if (
            keyword in _GENERATING
            or (keyword in ("PART", "INSTANCE") and (lines or self.seen[keyword] > 1))
            or "INPUT" in options
            or options.get("SYSTEM", "R") != "R"
        ):
            raise InputError(
                f"this use of *{keyword} is not supported; write the mesh as plain nodes and "
                "elements, without parts and assemblies"
            )
        if keyword in ("PART", "INSTANCE"):
            self.instance, self.in_part = options.get("NAME", self.instance), True
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            self.in_part = False
        elif keyword == "NODE" and lines:
            self._nodes(options, lines)
        elif keyword == "ELEMENT":
            self._elements(options, lines)
        elif keyword in ("NSET", "ELSET"):
            self._set(keyword, options, lines)

    def contents(self) -> Contents:
        if not self.nodes:
            raise InputError("the file has no *NODE block")
        table = np.concatenate(self.nodes)
        contents = Contents(table[:, 1:], table[:, 0].astype(np.int64), self.blocks)
        position = contents.resolve_nodes()
        elements = np.concatenate([_NO_NUMBERS, *(block.numbers for block in self.blocks)])
        defined = {"NSET": contents.numbers, "ELSET": elements}
        for (kind, name), members in gather_sets(self.additions, defined, self.instance).items():
            if kind == "NSET":
                contents.point_sets[name] = np.setdiff1d(position(members), [-1])
                continue
            for block in self.blocks:
                if len(found := np.flatnonzero(np.isin(block.numbers, members))):
                    block.groups[name] = found
        return contents

    def _nodes(self, options: Options, lines: list[str]) -> None:
        padded = [[word.strip() or "0" for word in f"{line},,,".split(",")[:4]] for line in lines]
        table = np.array(padded, float)
        if not (np.abs(table[:, 0]) < 2**53).all():
            raise InputError("a node's number is out of range")
        self.nodes.append(table)
        if name := options.get("NSET"):
            self.additions.append(
                Addition("NSET", name, self.in_part, table[:, 0].astype(np.int64))
            )

    def _elements(self, options: Options, lines: list[str]) -> None:
        shape, width = _element(options["TYPE"].upper())
        rows = np.array(_words(",".join(lines)), np.int64).reshape(-1, 1 + width)
        nodes = rows[:, [1, 3, 2]] if (shape, width) == ("line", 3) else rows[:, 1:]
        layout = vtk_layout(SHAPES[shape], width) if width > len(SHAPES[shape].vertices) else None
        self.blocks.append(Elements(shape, nodes, rows[:, 0], layout=layout))
        if name := options.get("ELSET"):
            self.additions.append(Addition("ELSET", name, self.in_part, rows[:, 0]))

    def _set(self, kind: str, options: Options, lines: list[str]) -> None:
        name = options[kind]
        if kind == "NSET" and "ELSET" in options:
            raise InputError(f'the set "{name}" is made from an element set; list its nodes')
        if "GENERATE" in options:
            spans = np.array([[*_words(line), "1"][:3] for line in lines], np.int64)
            steps = [(first, last, max(step, 1)) for first, last, step in spans]
            self.additions.append(Addition(kind, name, self.in_part, _NO_NUMBERS, steps))
            return
        words = _words(",".join(lines))
        numbers = np.array([word for word in words if word.isdigit()], np.int64)
        others = [word.replace('"', "") for word in words if not word.isdigit()]
        from_part = self.in_part or "INSTANCE" in options
        self.additions.append(Addition(kind, name, self.in_part, numbers, (), others, from_part))


def _cards(path: Path) -> Iterator[tuple[str, Options, list[str]]]:
    """Each keyword, with its options and its lines of data. Blanks in a keyword mean nothing."""
    for card in re.split(r"^[ \t]*\*", _with_includes(path, 0), flags=re.MULTILINE)[1:]:
        head, *lines = card.split("\n")
        keyword, *pairs = (part.partition("=") for part in head.split(","))
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield "".join(keyword[0].split()).upper(), options, [line for line in lines if line.strip()]


def _with_includes(path: Path, depth: int) -> str:
    def included(match: re.Match[str]) -> str:
        other = path.parent / match[1].strip().strip('"').replace("\\", "/")
        if depth >= _DEEPEST_INCLUDE or not other.is_file():
            raise InputError(f"the included file {other.name} is missing, or includes itself")
        return _with_includes(other, depth + 1)

    text = re.sub(r"^[ \t]*\*\*.*\n?", "", read_text(path), flags=re.MULTILINE)
    return re.sub(
        r"^[ \t]*\*INCLUDE\s*,\s*INPUT\s*=(.*)", included, text, flags=re.MULTILINE | re.IGNORECASE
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
