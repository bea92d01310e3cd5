"""The choice of a shift s, and the solves with A - s M.

The eigenvalues nearest to s are the largest of (A - s M)^-1 M. So s should be as near to those that
are wanted as it can be without making A - s M singular. The smallest eigenvalues are those nearest
to a shift below them all.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Numbers
from ..data.matrices import times
from ..errors import InputError, SolveError
from ..interfaces.solution import LinearSolve
from ..interfaces.solver import Solver
from .definiteness import is_positive_definite
from .pencil import Pencil, UnreliableError

_SAFE_SHIFT = 1e-6  # Of the typical eigenvalue.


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
    for share in (0.0, 1e-10) if _is_held(pencil) else ():
        if solve := _if_definite(pencil, solver, -share * pencil.scale):
            return Inverse(-share * pencil.scale, solve)
    shift = -_SAFE_SHIFT * pencil.scale
    while (solve := _if_definite(pencil, solver, shift)) is None:
        shift *= 4
        if shift < -1e8 * pencil.largest_scale:
            raise InputError(
                "no lower bound of the eigenvalues was found, as the terms are not positive on "
                "the unknowns without mass; give near"
            )
    return Inverse(shift, solve)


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
    if -shift < _SAFE_SHIFT * pencil.scale:
        # A mode too near the shift would leave the solves few digits, and iterations none.
        if probe is None:
            return None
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
