"""The check that the result of any nonlinear solver must pass."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Numbers
from ..data.matrices import magnitudes_times
from ..errors import SolveError
from ..interfaces.linear_system import LinearSystem

_LOOSEST = 1e-4  # For a solver with no `rtol`, or a tight one: it may measure by another norm.
_TINY = 1e-6  # An error that round-off in the terms may explain, as a share of the field.


def checked_residual(
    system: LinearSystem,
    residuals: tuple[Numbers, Numbers],
    iterates: tuple[Numbers, Numbers],
    correction: Callable[[], Numbers],
    rtol: float,
    names: Sequence[str],
) -> float:
    """The largest of the fields' relative residuals, once it is small or a Newton step would be.

    Args:
        system: That of a recent Jacobian.
        residuals: At the guess, and at the result.
        iterates: The guess and the result.
        correction: Works out that step.
        rtol: The solver's own.
        names: Those of the fields.
    """
    (first, last), (guess, x), share = residuals, iterates, min(max(_LOOSEST, 10 * rtol), 0.9)

    def terms(vector: Numbers) -> Floats:
        return system.norms(system.sharing.summed(magnitudes_times(system.matrix, np.abs(vector))))

    sizes, scales = system.norms(last), system._scales(first, x - guess)[0]
    whole = terms(x)
    # A field that started at round-off cannot fall, so it is measured against its terms.
    idle = np.maximum(scales, sizes) <= 1e-13 * whole
    shares = sizes / np.maximum(np.where(idle, whole, scales), 1e-16 * sizes + 1e-300)
    residual, lagging = float(shares.max()), (shares > share) & (sizes > 1e-14 * whole)
    if not lagging.any():
        return residual
    step = correction()
    errors, levels = system.norms(step), system.norms(x)
    wrong = errors > np.maximum(max(_TINY, rtol) * levels, share * system.norms(x - guess))
    # A field that should be zero is made of the round-off in the others' terms.
    if (wrong := wrong & (terms(step) > 1e-9 * whole)).any():
        field = int(wrong.argmax())
        raise SolveError(
            f"its result is no solution: the true residual is still {residual:.1e} of the first, "
            f"and {names[field]} is off by {errors[field] / (levels + errors)[field]:.1e} of its "
            "size"
        )
    return residual
