"""Cutting a text file into rows of cells, at the separator that gives rows of numbers."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from geofem_core import InputError
from geofem_core.extend import read_bytes, read_text

from .numerals import is_number

SPACES = " "
# The comma is last, as it also cuts 1,5;2,5 into cells of which two are numbers.
_SEPARATORS = (";", "\t", "|", SPACES, ",")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_LOOKED_AT = 400  # So many lines at each end of a file show its separator.


@dataclass(frozen=True)
class Row:
    """`line` counts from 1. No cell has spaces around it, and the last is not empty."""

    line: int
    cells: tuple[str, ...]
    is_comment: bool = False

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        cells = () if self.is_comment else self.cells
        return [column for column, text in enumerate(cells) if is_number(text)]


def read_rows(path: Path) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    if read_bytes(path).startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive; save the sheet as CSV")
    lines = read_text(path).translate(_INVISIBLE).split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?[\s;,]*', lines[0], re.IGNORECASE):
        lines[0], separator = "", declared[1]
    else:
        separator = _separator(lines[:_LOOKED_AT] + lines[_LOOKED_AT:][-_LOOKED_AT:])
    return _rows(lines, separator), separator


def _separator(lines: list[str]) -> str:
    counts = {mark: sum(_is_data(line, mark) for line in lines) for mark in _SEPARATORS}
    return next(mark for mark, count in counts.items() if 2 * count >= max(counts.values()))


def _is_data(line: str, separator: str) -> bool:
    return any(
        len(row.numeric) >= (max(len(row.cells), 2) if separator == SPACES else 2)
        for row in _rows([line], separator)
    )


def _rows(lines: list[str], separator: str) -> list[Row]:
    comments = {i + 1 for i, line in enumerate(lines) if re.match(r"\s*#+(\s|$)", line)}
    texts = (
        line.lstrip().lstrip("#").replace('"', "") if i + 1 in comments else line
        for i, line in enumerate(lines)
    )
    if separator == SPACES:
        texts = (text.replace("\t", " ").strip() for text in texts)
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for found in reader:
            if any(_is_data(text, separator) for text in lines[line : reader.line_num]):
                raise InputError(f"line {line}: a quotation mark opens here, and swallows rows")
            cells = [" ".join(cell.split()) for cell in found]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, tuple(cells), line in comments))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: this is not CSV: {error}") from None
    return rows
