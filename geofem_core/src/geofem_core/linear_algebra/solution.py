"""What a solver returns, and the check of its true residual that every result must pass."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays.dense import Floats, Indices
from ..errors import SolveError
from .linear_system import LinearSystem


@dataclass(eq=False)
class Solution:
    """What a solver found, and how.

    Attributes:
        x: The unknowns.
        iterations: Of the last linear solve; 0 for a direct one.
        method: What ran, if the solver's name does not tell.
        residual: The true |b - A x| / |b|, which geofem fills in. A field whose equations are over
            100 times as large as b is measured against a hundredth of those.
        history: The residual norm before each nonlinear step, and after the last.
        notes: Remarks for the user's summary.
        definite: Whether a Hermitian matrix proved positive definite: by its pivots, or as far as
            conjugate gradients met it from this b. None if the solver cannot tell.
    """

    x: Floats
    iterations: int = 0
    method: str = ""
    residual: float = 0.0
    history: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    definite: bool | None = None


LinearSolve = Callable[..., Solution]
"""Takes b; that of a solver which `takes_guess` may get a guess for x after it."""


def accepted(
    system: LinearSystem,
    solve: LinearSolve,
    rhs: Floats,
    solution: Solution,
    rtol: float,
    guessed: bool,
    solver: str,
) -> Solution:
    """The solution, corrected until it is accurate in every field and in rows of every size."""
    name = solution.method or solver
    iterative = bool(solution.iterations or guessed)
    for rounds_left in reversed(range(5)):
        residual = system.residual(rhs, solution.x)
        solution.residual = system._relative(rhs, solution.x, residual)
        lagging = _lagging(system, rhs, solution, residual, rtol)
        if lagging is not None:
            # More of the same helps if only some fields lag, or if factors want refinement.
            partly = solution.residual < 1e-3 and not (lagging.all() and solution.iterations)
            if not (rounds_left and (partly or solution.residual <= rtol)):
                raise _not_converged(system, name, rhs, solution, lagging, rtol)
            residual = residual * system.spread(lagging)
        elif not iterative or _is_even(system, rhs, solution.x, residual, rtol):
            break
        elif not rounds_left:
            raise SolveError(
                f"the solver {name} did not converge in the smaller rows of a badly scaled "
                'system; use "direct"'
            )
        correction = solve(residual)
        solution.x = solution.x + correction.x
        solution.iterations = solution.iterations + correction.iterations
    return solution


def _lagging(
    system: LinearSystem, rhs: Floats, solution: Solution, residual: Floats, rtol: float
) -> Indices | None:
    """A mask of the fields whose residual is too large, or None if there are none.

    Forming A x itself loses digits, in a slender part more than eight, and a solver that is down to
    that has done all it can. But iterations on a singular system get there too, as x grows without
    bound, so they are trusted less far than factors.
    """
    if len(system.fields) < 2 and solution.residual <= rtol:
        return None
    with np.errstate(all="ignore"):
        allowed = system.tolerances(rhs, solution.x, rtol, 0.0 if solution.iterations else 1e-3)
        lagging = ~(system.norms(residual) <= allowed)
    return lagging if lagging.any() else None


def _is_even(system: LinearSystem, rhs: Floats, x: Floats, residual: Floats, rtol: float) -> bool:
    """False if huge rows, such as a penalty's, have hidden the residual of the others."""
    norm, weights = (
        system.sharing.norm,
        1 / np.where(system.row_sizes > 0, system.row_sizes, np.inf),
    )
    target = min(1e3 * rtol, 0.5) * norm(weights * rhs) + 1e-14 * norm(x)
    return norm(weights * residual) <= target


def _not_converged(
    system: LinearSystem, name: str, rhs: Floats, solution: Solution, lagging: Indices, rtol: float
) -> SolveError:
    start = f"the solver {name} did not converge: after {solution.iterations} iterations the"
    if not solution.iterations:
        start = f"the solver {name} did not converge, perhaps as a term is lost in round-off: the"
    if solution.residual <= rtol:
        return SolveError(
            f"{start} residual of field {lagging.argmax()} is still large beside its own equations"
        )
    noise = 1e-15 * system.sharing.norm(system.row_sizes * solution.x) / system.sharing.norm(rhs)
    advice = ". Round-off allows no better here, so raise rtol."
    return SolveError(
        f"{start} relative residual is {solution.residual:.2e}, and rtol is {rtol:g}"
        + (advice if solution.residual <= min(noise, 1e-3) else "")
    )
