"""The errors that geofem raises on purpose, and the wording they share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class GeofemError(Exception):
    """A failure that geofem can explain. The command line prints it without a traceback."""


class InputError(GeofemError, ValueError):
    """The input was refused: an unknown name, a bad value, an unreadable file."""


class FormError(InputError):
    """A form cannot be integrated as written."""


class NonlinearFormError(FormError):
    """A form is not linear in its trial function."""


class RateError(FormError):
    """dt was applied to something whose change in time is not known."""


class SolveError(GeofemError, RuntimeError):
    """The computation failed: a singular system, or a solver that did not converge."""


class SingularError(SolveError):
    """A null vector of the matrix was found, so no other solver need be tried."""


class GeofemWarning(UserWarning):
    """The work went on, but in a way that the user may not expect."""


def warn_at_caller(message: str) -> None:
    """Give a GeofemWarning that points at the innermost line outside the core."""
    frame, depth = sys._getframe(), 1
    inside = ("geofem_core", "functools")  # A cached property puts a frame of functools between.
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, GeofemWarning, stacklevel=depth)


def unknown(what: str, name: object, choices: Iterable[str], owner: str = "Known") -> InputError:
    """The error for a name that is not among `choices`, with the nearest one and the list."""
    names = sorted(choices)
    by_folded = {choice.casefold(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f'; did you mean "{by_folded[nearest[0]]}"?' if nearest else "."
    listing = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    return InputError(f'no {what} "{name}"{hint} {owner}: {listing or "none"}.')


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any geofem error raised inside; "" adds nothing."""
    try:
        yield
    except GeofemError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise


def format_point(point: Iterable[float]) -> str:
    """Coordinates for a message, such as (0.5, 1). Large ones, as on a map, keep more digits."""
    return "(" + ", ".join(f"{x:.{6 if abs(x) < 1e3 else 10}g}" for x in point) + ")"
