"""The one place where text files are decoded."""

import codecs
import warnings
from pathlib import Path

from ..errors import GeofemWarning, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's contents, or an InputError that says why not."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """A file's text with Unix line ends."""
    return decode(read_bytes(path), path).replace("\r\n", "\n").replace("\r", "\n")


def wide_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that zero bytes between letters show."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = "".join("0" if byte == 0 else "x" for byte in data[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def decode(data: bytes, source: Path) -> str:
    """Unicode as marked, else UTF-8, else with a warning the Western Windows code page."""
    encoding = wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"is marked as {encoding}, but byte {error.start} is not") from None
        line = data.count(b"\n", 0, error.start) + 1
        message = f"{source}: line {line} is not UTF-8, so the text was read as Windows-1252"
        warnings.warn(message, GeofemWarning, stacklevel=2)
        return data.decode("cp1252", errors="replace")
