"""The cases for the kind function."""

from .case import Cases, Subject


def cases(subject: Subject) -> Cases:
    yield from ()
