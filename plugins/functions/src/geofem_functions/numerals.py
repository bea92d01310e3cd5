"""Numbers as spreadsheets write them: with a decimal point or comma, and thousands in groups.

One table has one decimal mark. It is the one with which all cells are numbers, and where that
leaves two readings of a cell, such as 1,234, the user must choose.
"""

import math
import re
from collections.abc import Sequence

from geofem_core import InputError

Cell = tuple[int, str]
"""A line's number, and the text."""

_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "d": "e", "D": "e", "E": "e"})
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}"


def _numeral(mark: str) -> re.Pattern[str]:
    """Its one group is what stands between the thousands."""
    whole = rf"\d+|[1-9]\d{{0,2}}([{_OTHER[mark]}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*"
    bare_point = r"|\d+\.|\.\d+" if mark == "." else ""
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d+)?{bare_point})(?:e[-+]?\d+)?", re.ASCII)


_NUMERAL = {mark: _numeral(mark) for mark in _OTHER}


def reading(text: str, mark: str) -> float | None:
    """The number that the text is with this decimal mark, if any."""
    found = _NUMERAL[mark].fullmatch(text.translate(_PLAIN))
    if not found:
        return None
    number = float((found[0].replace(found[1], "") if found[1] else found[0]).replace(mark, "."))
    return number if math.isfinite(number) else None


def is_number(text: str) -> bool:
    return reading(text, ".") is not None or reading(text, ",") is not None


def numbers_of(cells: Sequence[Cell], decimal: str | None, comma_separated: bool) -> list[float]:
    """Each cell is a number with one mark or the other."""
    readings = {mark: [reading(text, mark) for _, text in cells] for mark in _OTHER}
    against = {
        mark: [cell for cell, number in zip(cells, found, strict=True) if number is None]
        for mark, found in readings.items()
    }
    if decimal and against[decimal]:
        line, text = against[decimal][0]
        raise InputError(f'line {line}: "{text}" is not a number with decimal = "{decimal}"')
    if against["."] and against[","]:
        (line, text), (other_line, other) = against["."][0], against[","][0]
        raise InputError(
            f'line {line} has a decimal comma, in "{text}", and line {other_line} a decimal '
            f'point, in "{other}"; write all numbers in one way'
        )
    mark = decimal or ("," if against["."] else ".")
    if not decimal:
        # A file with commas between its cells comes from a place that writes decimal points.
        is_shown = bool(against[_OTHER[mark]]) or comma_separated
        has_groups = any(_OTHER[mark] in text for _, text in against[_OTHER[mark]])
        for (line, text), point, comma in zip(cells, readings["."], readings[","], strict=True):
            # Even beside 0.5, a lone 1,234 may be one number that was typed in the other way.
            settled = is_shown and (mark in text or has_groups)
            if None not in (point, comma) and point != comma and not settled:
                raise InputError(
                    f'line {line}: "{text}" may be {point:g} or {comma:g}; give decimal = "." for '
                    'the first, or decimal = "," for the second'
                )
    return [number for number in readings[mark] if number is not None]
