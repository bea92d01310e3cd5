"""The check that the result of any nonlinear solver must pass."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..arrays.sparse import magnitudes_times
from ..errors import SolveError
from ..linear_algebra.linear_system import LinearSystem
from ..spaces.layout import copies_of

_LOOSEST = 1e-4  # For a solver with no `rtol`, or a tight one: it may measure by another norm.
_TINY = 1e-5  # An error that round-off or an absolute tolerance may leave, as a share of the field.


def checked_residual(
    system: LinearSystem,
    residuals: tuple[Numbers, Numbers],
    iterates: tuple[Numbers, Numbers],
    correction: Callable[[], Numbers],
    rtol: float,
    names: Sequence[str],
    trusted: bool,
) -> float:
    """The largest of the fields' relative residuals, once it is small or a Newton step would be.

    Args:
        system: That of a recent Jacobian.
        residuals: At the guess, and at the result.
        iterates: The guess and the result.
        correction: Works out that step.
        rtol: The solver's own.
        names: Those of the fields.
        trusted: The solver has judged the fields itself, so a residual that has fallen is enough.
            Otherwise it may merely have been huge at first.
    """
    (first, last), (guess, x), share = residuals, iterates, min(max(_LOOSEST, 10 * rtol), 0.9)

    def terms(vector: Numbers) -> Floats:
        return system.norms(system.sharing.summed(magnitudes_times(system.matrix, np.abs(vector))))

    sizes, scales = system.norms(last), system._scales(first, x - guess)[0]
    whole = terms(x)
    # A residual that round-off keeps from falling is measured against its terms.
    idle = (sizes <= 1e-13 * whole) & (sizes > share * scales)
    shares = sizes / np.maximum(np.where(idle, whole, scales), 1e-16 * sizes + 1e-300)
    residual, lagging = float(shares.max()), (shares > share)
    if trusted and not lagging.any():
        return residual
    try:
        step = correction()
    except (SolveError, FloatingPointError):
        if lagging.any():
            raise
        return residual
    errors, levels = system.norms(step), system.norms(x)
    sizes = levels if trusted else np.maximum(system._variations(x), 1e-3 * levels)
    allowed = np.max([_TINY * sizes, rtol * levels, share * system.norms(x - guess)], axis=0)
    # A field that should be zero is made of the round-off in the others' terms.
    allowed = np.maximum(allowed, 1e-9 * system._driven(x) * np.sqrt(system._counts))
    is_multiplier = system._couplings.diagonal() == 0
    if (wrong := (errors > allowed) & ~(is_multiplier & (terms(step) <= 1e-9 * whole))).any():
        part = int(wrong.argmax())
        name = np.repeat(names, [copies_of(field.space) for field in system.fields])[part]
        raise SolveError(
            f"its result is no solution: the true residual is still {residual:.1e} of the first, "
            f"and {name} is off by {errors[part] / (levels + errors)[part]:.1e} of its size"
        )
    return residual
