"""Two columns of numbers from a CSV file, whatever a spreadsheet has put around them.

Text above and below the numbers is passed over, unless it could be a damaged row of the table.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geofem_core import InputError
from geofem_core.extend import Floats, unknown

from .numerals import numbers_of
from .rows import SPACES, Row, read_rows

Pair = tuple[int, int]
# What begins like a number but is not a unit such as 1/K, or marks a missing value.
_DAMAGED = re.compile(
    r"(?!1/[^\W\d]|1/\()[-+\u2212\u2013<>~=(' ]*[.,]?\d.*|#[^a-z]{2,}|(?i:[-+]?(n/a|nan|inf|null))"
)


def read_columns(
    path: Path,
    columns: Sequence[str | int] | None,
    decimal: str | None,
    first_line: int | None,
    last_line: int | None,
) -> tuple[list[int], Floats, Floats]:
    """The numbers of the lines, the arguments and the values, in the file's order."""
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    rows, separator = read_rows(path)
    rows = [row for row in rows if last_line is None or row.line <= last_line]
    start = first_line or 1
    numeric = [row for row in rows if row.line >= start and len(row.numeric) > 1]
    if not numeric:
        _refuse_without_numbers([row for row in rows if row.line >= start])
    pair, header = _chosen(columns, rows, numeric, separator)
    below = (row for row in rows if not row.is_comment and (not header or row.line > header.line))
    filled = [row for row in below if row[pair[0]] or row[pair[1]]]
    data = _data([row for row in filled if row.line >= start], pair, titled=first_line is None)
    if separator in (",", SPACES):
        headers = [row for row in filled if row.line < data[0].line and _is_header(row, pair)]
        _refuse_shifted_cells(data, header or next(reversed(headers), None), separator)
    cells = [(row.line, row[column]) for row in data for column in pair]
    numbers = np.array(numbers_of(cells, decimal, separator == ","))
    return [row.line for row in data], numbers[::2], numbers[1::2]


def _refuse_without_numbers(rows: Sequence[Row]) -> None:
    alike = [row for row in rows if any(map(_DAMAGED.fullmatch, row.cells))] or rows
    example = "".join(
        f"; line {row.line} has the cells {list(row.cells[:6])}" for row in alike[-1:]
    )
    raise InputError(
        "no row has two plain numbers between commas, semicolons, tabs or spaces" + example[:200]
    )


def _chosen(
    columns: Sequence[str | int] | None, rows: Sequence[Row], numeric: Sequence[Row], separator: str
) -> tuple[Pair, Row | None]:
    """The positions of the two columns, and the row that names them if they are chosen by name."""
    used = sorted({column for row in numeric for column, text in enumerate(row.cells) if text})
    if columns is None:
        if len(used) > 2:
            row = next(row for row in numeric if any(row[column] for column in used[2:]))
            advice = "; a number with a comma in it needs quotes here" * (separator == ",")
            raise InputError(
                f"line {row.line}: there are {len(used)} columns, so choose two by header or by "
                f"number, as in columns = [{used[0] + 1}, {used[1] + 1}]{advice}"
            )
        return (used[0], used[1]), None
    if len(columns) != 2:
        raise InputError("columns must name two: that of the argument, and that of the value")
    wanted = [" ".join(given.split()) if isinstance(given, str) else given for given in columns]
    names = [name for name in wanted if isinstance(name, str)]
    # Headers may be numbers themselves, such as the grades 304 and 316.
    above = [row for row in rows if row.line <= numeric[0].line]
    header = _header(names, above) if names else None
    first, second = (
        header.cells.index(given) if header and isinstance(given, str) else int(given) - 1
        for given in wanted
    )
    for column in (first, second):
        if column not in used:
            filled = ", ".join(str(column + 1) for column in used)
            raise InputError(f"column {column + 1} is empty; counted from 1, there are {filled}")
    if first == second:
        raise InputError(f"columns names column {first + 1} twice")
    if header and separator == SPACES and len(header.cells) != len(used):
        raise InputError(
            f"line {header.line}: the headers do not match the {len(used)} columns, as spaces "
            "separate them; choose the columns by number"
        )
    return (first, second), header


def _header(names: Sequence[str], rows: Sequence[Row]) -> Row:
    for row in reversed(rows):
        if set(names) <= set(row.cells):
            for name in (name for name in names if row.cells.count(name) > 1):
                raise InputError(f'line {row.line}: several columns are "{name}"; give its number')
            return row
    known = {text for row in rows[:-1] if len(row.cells) > 1 for text in row.cells if text}
    for name in (name for name in names if name not in known):
        raise unknown("column", name, known, "The headers are")
    raise InputError(f"the headers {' and '.join(names)} are not in one line")


def _data(rows: Sequence[Row], pair: Pair, titled: bool) -> Sequence[Row]:
    """The rows from the first with both numbers to the last."""
    whole = [i for i, row in enumerate(rows) if set(pair) <= set(row.numeric)]
    first, last = (whole[0] if titled else 0, whole[-1]) if whole else (len(rows),) * 2
    # Above a row of headers, anything may stand.
    heading = max((i for i in range(first) if _is_header(rows[i], pair)), default=0)
    for i, row in enumerate(rows[heading:], heading):
        if first <= i <= last or _may_be_data(row, pair):
            for column in (column for column in pair if column not in row.numeric):
                fault = f'holds "{row[column]}", which is no number' if row[column] else "is empty"
                option = "first_line" if i < first else "last_line"
                raise InputError(
                    f"line {row.line}: column {column + 1} {fault}; mend or delete the row, or if "
                    f"it is no part of the table, give {option}"
                )
    if not whole:
        raise InputError(f"no row has numbers in both columns, {pair[0] + 1} and {pair[1] + 1}")
    return rows[first : last + 1]


def _is_header(row: Row, pair: Pair) -> bool:
    return all(row[column] and not _DAMAGED.fullmatch(row[column]) for column in pair)


def _may_be_data(row: Row, pair: Pair) -> bool:
    """A title such as "304 stainless steel" begins like a number, but is one cell of words."""
    is_prose = sum(map(bool, row.cells)) == 1 and re.search(r"[^\W\d]{4}", row.cells[-1])
    return not is_prose and any(_DAMAGED.fullmatch(row[column]) for column in pair)


def _refuse_shifted_cells(data: Sequence[Row], header: Row | None, separator: str) -> None:
    """A comma within a number, or a gap between spaces, moves the later cells to other columns."""
    by_header = header if separator == "," else None
    width = len(by_header.cells) if by_header else data[0].numeric[-1] + 1
    for row in data:
        count = row.numeric[-1] + 1
        if count > width or (count < width and not by_header):
            raise InputError(
                f"line {row.line} has numbers up to column {count}, but line "
                f"{(by_header or data[0]).line} has {width} columns; look for a missing cell, or "
                "for a comma or a space within a number"
            )
