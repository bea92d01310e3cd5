"""The keywords that a call passes on to a form."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import GeofemWarning, InputError
from ..forms.at import RESERVED


class Keywords(Mapping[str, Any]):
    """Notices which are read, since one that no form reads is most likely a misspelt argument."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        for name in given.keys() & RESERVED:
            raise InputError(f'the keyword "{name}" would hide at.{name}; give it another name')
        self._unread = set(given)
        self.given = given
        """The same, to look at without counting as a read."""

    def __getitem__(self, name: str) -> Any:
        self._unread.discard(name)
        return self.given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.given)

    def __len__(self) -> int:
        return len(self.given)

    def __enter__(self) -> "Keywords":
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind is None:
            self.warn_of_unread(depth=4)

    def warn_of_unread(self, depth: int = 3) -> None:
        for name in sorted(self._unread):
            message = f'"{name}" had no effect: it is no argument here, and no form read at.{name}'
            warnings.warn(message, GeofemWarning, stacklevel=depth)
