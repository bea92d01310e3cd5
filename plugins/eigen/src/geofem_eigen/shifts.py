"""The choice of a shift s, and the solves with A - s M.

The eigenvalues nearest to s are the largest of (A - s M)^-1 M. So s should be as near to those that
are wanted as it can be without making A - s M singular. The smallest eigenvalues are those nearest
to a shift below them all.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geofem_core import InputError, SolveError, Solver
from geofem_core.extend import LinearSolve, Numbers, SingularError, times

from .definiteness import is_positive_definite
from .pencil import Pencil, UnreliableError

_SAFE_SHIFT = 1e-6  # Of the typical eigenvalue.


class NoLowerBoundError(InputError):
    """No shift makes A - s M positive definite."""


@dataclass(eq=False)
class Inverse:
    """(A - shift M)^-1, which notes how its last solve went."""

    shift: complex
    solve: LinearSolve
    method: str = ""
    iterations: int = 0

    def __call__(self, rhs: Numbers) -> Numbers:
        solution = self.solve(rhs)
        self.method, self.iterations = solution.method, solution.iterations
        return solution.x


def shifts_around(pencil: Pencil, target: complex) -> Iterator[complex]:
    """The shifts to try in turn. The later ones are for a target that is an eigenvalue itself."""
    if abs(target) > 1e-9 * pencil.scale:
        yield from (target - share * abs(target) for share in (0.0, 1e-4, 1e-2))
        shares = [share for share in (1e-6, 1e-4, 1e-2) if share * pencil.scale > abs(target)]
    elif _is_held(pencil):
        shares = [0.0, _SAFE_SHIFT, 1e-9, 1e-4, 1e-2]
    elif pencil.self_adjoint:  # Its other modes suffer least from a shift near the free motions.
        shares = [1e-9, _SAFE_SHIFT, 0.0, 1e-4, 1e-2]
    else:
        shares = [_SAFE_SHIFT, 1e-9, 0.0, 1e-4, 1e-2]
    yield from (target - share * pencil.scale for share in shares)


def inverse_at(pencil: Pencil, solver: Solver, shift: complex) -> Inverse:
    """It raises if a few steps of inverse iteration show the shift to be an eigenvalue."""
    inverse = Inverse(shift, solver.checked(pencil.shifted(shift)))
    x = np.random.default_rng(0).standard_normal(pencil.size)
    for _ in range(3):
        x = inverse(times(pencil.mass.matrix, x / (np.linalg.norm(x) or 1.0)))
    if np.linalg.norm(x) * 1e-6 * abs(shift) > 1:
        raise UnreliableError(f"{shift:.6g} is an eigenvalue itself; try another near")
    return inverse


def inverse_below_all(pencil: Pencil, solver: Solver) -> Inverse:
    """For a shift below all eigenvalues.

    Zero is best for a part that is held: a slender one has its lowest eigenvalues many orders
    below the pencil's scale, and from any farther off they would look alike.
    """
    shifts = [0.0, -1e-10 * pencil.scale] if _is_held(pencil) else []
    shifts.append(-_SAFE_SHIFT * pencil.scale)
    while shifts[-1] > -1e8 * pencil.largest_scale:
        shifts.append(4 * shifts[-1])
    for shift in shifts:
        try:
            if solve := _if_definite(pencil, solver, shift):
                return Inverse(shift, solve)
        except SingularError:  # A stiffer field that is free needs a larger shift.
            if -shift > 1e-3 * pencil.largest_scale:
                raise
    raise NoLowerBoundError(
        "no lower bound of the eigenvalues was found, as the terms are not positive on the "
        "unknowns without mass; give near"
    )


def _is_held(pencil: Pencil) -> bool:
    return any(field.fixed.any() for field in pencil.stiffness.fields)


def _if_definite(pencil: Pencil, solver: Solver, shift: float) -> LinearSolve | None:
    """The solver's own pivots or iterations mostly tell. A random load meets every mode."""
    system, solve, probe = pencil.shifted(shift), None, None
    diagonal = system.diagonal.real
    if not (diagonal > 0).all():
        return None
    with suppress(SolveError):
        solve = solver.checked(system)
        probe = solve(np.sqrt(diagonal) * np.random.default_rng(0).standard_normal(len(diagonal)))
    # A mode too near the shift would leave the solves few digits, and iterations none.
    if probe is None and -shift < _SAFE_SHIFT * pencil.top_scale:
        return None
    if probe is not None and -shift < _SAFE_SHIFT * pencil.scale:
        energy, mass = (
            np.vdot(probe.x, times(b, probe.x)).real for b in (system.matrix, pencil.mass.matrix)
        )
        if not energy > (1e-6 if probe.iterations else 1e-11) * pencil.scale * mass:
            return None
    if probe is not None and probe.definite is not None:
        return solve if probe.definite else None
    if not is_positive_definite(system.matrix, system.fields):
        return None
    return solve or solver.checked(system)
