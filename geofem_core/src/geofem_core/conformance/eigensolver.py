"""The cases for the kind eigensolver."""

from .case import Cases, Subject


def cases(subject: Subject) -> Cases:
    yield from ()
