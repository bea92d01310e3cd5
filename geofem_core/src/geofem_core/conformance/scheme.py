"""The cases for the kind scheme."""

from .case import Cases, Subject


def cases(subject: Subject) -> Cases:
    yield from ()
