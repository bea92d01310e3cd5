"""Copies of a CAD file and of all that it names, with which Gmsh can only describe a shape.

Gmsh's language can start programs and write files, and Gmsh also runs any script that it finds
beside a file as NAME.opt. So it never sees the user's folder. It gets copies under new names, and a
script is written anew from its checked tokens, without comments.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from geofem_core import InputError
from geofem_core.extend import located, read_bytes, read_text

_FORMATS = {".step": ".step", ".stp": ".step", ".iges": ".iges", ".igs": ".iges", ".brep": ".brep"}
_TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?\*/)|(?P<text>"[^"]*"|'[^']*')|(?P<word>[A-Za-z_]\w*)"""
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?)|(?P<sign>[-+*/=!<>]=|\+\+|--|\.\.\.|::|\|\||&&|>>|<<|.)",
    re.ASCII | re.DOTALL,
)
_REFUSED = {
    "runs a program": r"(NonBlocking)?System(Call)?|OnelabRun|SendToServer|ExternalProcess|"
    r"CommandLine|Solver|Plugin",
    "could spell any command": r"StringToName|S2N",
    "reaches other files": r"Print|CreateDir|MergeWithBoundingBox|FileExists|\w*FileName|"
    r"(?!ShapeFrom)[A-Z]\w*[a-z]File",
    "reads from outside the file": r"GetEnv|GetValue|GetStringValue",
    "only waits": r"Sleep",
}
_NAMES_A_FILE = ("Include", "Merge", "Save", "ShapeFromFile")
# Gmsh passes over a branch by searching for these, and might find one within a longer token.
_JUMP = re.compile(r"(?<![A-Za-z_])(Else|ElseIf|EndIf|EndFor|Return)(?![A-Za-z_])")
_LONGEST_TEXT = 1000  # Gmsh would take the rest of a longer one for code.


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    line: int


class Copies:
    """
    Attributes:
        contents: By the name of each copy.
        originals: Likewise.
        main: The name of the copy of `path`.
    """

    def __init__(self, path: Path) -> None:
        self.contents: dict[str, bytes] = {}
        self.originals: dict[str, Path] = {}
        self.main = self._copied(path, ())

    def _copied(self, path: Path, including: tuple[Path, ...]) -> str:
        suffix = path.suffix.lower()
        with located(path):
            if suffix not in (*_FORMATS, ".geo"):
                raise InputError(
                    "Gmsh is given .geo, .step, .stp, .iges, .igs and .brep files only; a finished "
                    'mesh is read by the mesh "file"'
                )
            if not (data := read_bytes(path)).strip():
                raise InputError("the file is empty")
            if path.resolve() in including:
                raise InputError("the file includes itself")
            name = f"input-{len(self.originals)}{_FORMATS.get(suffix, suffix)}"
            self.originals[name] = path
            if suffix == ".geo":
                data = self._rewritten(path, (*including, path.resolve())).encode()
        self.contents[name] = data
        return name

    def _rewritten(self, path: Path, including: tuple[Path, ...]) -> str:
        """It keeps each token's line, for Gmsh's messages, unless a line is very long."""
        tokens = _tokens(read_text(path))
        _refuse_commands(tokens)
        texts = [token.text for token in tokens]
        for i, token in enumerate(tokens):
            if token.text == "Exit":
                texts[i] = "Abort"  # This ends the script, and not the process.
            elif token.text in _NAMES_A_FILE:
                with located(f"line {token.line}"):
                    at = _place_of_name(tokens, i)
                    if token.text == "Save":
                        texts[i : at + 2] = "", "", ""
                        continue
                    other = path.parent / tokens[at].text[1:-1].replace("\\", "/")
                    texts[at] = f'"{self._copied(other, including)}"'
                    if token.text == "Include" and other.suffix.lower() != ".geo":
                        raise InputError("Include takes a .geo file; others are read by Merge")
        parts, line, width = [], 1, 0
        for token, text in zip(tokens, texts, strict=True):
            breaks = token.line - line or int(width > _LONGEST_TEXT)
            parts.append("\n" * breaks + text)
            line, width = token.line, len(text.encode()) + 1 + (0 if breaks else width)
        return " ".join(parts) + "\n"


def _tokens(source: str) -> list[_Token]:
    tokens, line = [], 1
    for found in _TOKEN.finditer(source):
        if found[0] in ('"', "'") or (source.startswith("/*", found.start()) and found[0] == "/"):
            raise InputError(f"line {line}: a string or a comment opens here, and never closes")
        # Gmsh reads a line at a time, and an Include or a Call cuts in between two lines.
        if found.lastgroup == "text" and re.search(r"[\r\n]", found[0]):
            raise InputError(f"line {line}: a string must end in the line in which it begins")
        if "\0" in found[0]:
            raise InputError(f"line {line}: this is not text")
        if found.lastgroup != "blank":
            tokens.append(_Token(str(found.lastgroup), found[0], line))
        line += found[0].count("\n")
    return tokens


def _refuse_commands(tokens: list[_Token]) -> None:
    hidden_jump = any(_JUMP.search(t.text) and not _JUMP.fullmatch(t.text) for t in tokens)
    for i, token in enumerate(tokens):
        words = [token.text] if token.kind == "word" else []
        if hidden_jump and token.kind in ("text", "word"):  # Then any part of it may be run.
            words += re.findall(r"S2N|[A-Za-z_]+", token.text)
            for word in {"Printf", *_NAMES_A_FILE} & set(words) - {token.text}:
                raise _refusal(token, word, "reaches other files")
        for word in words:
            for reason in (why for why, words in _REFUSED.items() if re.fullmatch(words, word)):
                raise _refusal(token, word, reason)
        if len(token.text.encode()) > _LONGEST_TEXT:
            raise InputError(f"line {token.line}: Gmsh takes {_LONGEST_TEXT} bytes in a string")
        if token.text == "Printf" and (hidden_jump or _is_redirected(tokens[i + 1 :])):
            raise _refusal(token, "Printf", "can write a file")


def _is_redirected(rest: list[_Token]) -> bool:
    """Whether more than one pair of parentheses comes before the end of the statement."""
    depth = 0
    for token in rest:
        depth += (token.text == "(") - (token.text == ")")
        if depth <= 0 and token.text != ")":
            return token.text != ";"
    return False


def _place_of_name(tokens: list[_Token], command: int) -> int:
    called = tokens[command].text == "ShapeFromFile"
    shape = [t.text if t.kind != "text" else "" for t in tokens[command + 1 : command + 3 + called]]
    if shape != (["(", "", ")"] if called else ["", ";"]):
        raise InputError(f"{tokens[command].text} must name its file by one plain string")
    return command + 1 + called


def _refusal(token: _Token, word: str, reason: str) -> InputError:
    return InputError(
        f"line {token.line}: {word} {reason}, and a shape's file may not do that. Take it out or "
        "rename it; or if you trust the file, mesh it with Gmsh yourself and read the .msh"
    )
