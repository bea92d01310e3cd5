"""Refusing, before it starts, work that cannot fit in memory."""

import os

from .errors import InputError

_VARIABLE = "GEOFEM_MEMORY_GIB"


def require_memory(size: float, what: str) -> None:
    """Raise unless `size` bytes fit in the machine's memory, or in GEOFEM_MEMORY_GIB if set."""
    limit = _limit()
    if size > limit:
        raise InputError(
            f"{what} would need about {min(size, 1e300) / 2**30:.3g} GiB, but the limit is "
            f"{limit / 2**30:.3g} GiB. Ask for less, or set {_VARIABLE} to raise the limit."
        )


def _limit() -> float:
    if setting := os.environ.get(_VARIABLE):
        try:
            return float(setting) * 2**30
        except ValueError:
            raise InputError(f'{_VARIABLE} must be a number, not "{setting}"') from None
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):  # Windows has no sysconf.
        return 256.0 * 2**30
