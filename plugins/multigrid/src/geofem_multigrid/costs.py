"""What multigrid will cost, from the kind of problem and the shape of the part.

The numbers are fitted to runs on two threads. They need be right to a factor of two only, as they
decide between methods that mostly differ by more.
"""

import itertools

import numpy as np

from geofem_core import LinearSystem
from geofem_core.extend import Forecast

from .roles import Roles
from .shape import frame_measures, typical_flatness

_SLENDER = 12  # A cube that is held on one face has 4, and a beam of 8 by 1 by 1 has 17.
_PASS = 0.45e-9  # Seconds for each entry of the matrix.


def fine_sweeps(roles: Roles) -> int:
    """Where multipliers or bending set the pace, a second sweep would be wasted."""
    return 1 if roles.multipliers or roles.slenderness > _SLENDER else 2


def seconds_for_factors(system: LinearSystem, roles: Roles) -> float:
    """What exact factors of a coarse level are worth.

    Grids are far too stiff in bending, and cannot carry a wave or a fast flow.
    """
    passes = 1000 if roles.slenderness > _SLENDER or roles.indefinite else 0
    return max(passes, 50 * (roles.convection > 1)) * _PASS * system.matrix.nnz


def forecast_of(system: LinearSystem, roles: Roles) -> Forecast | None:
    if not _suits(roles):
        return None
    size, stored = system.matrix.shape[0], system.matrix.nnz * system.matrix.dtype.itemsize / 8
    step = 1.3 * _PASS * (2 * fine_sweeps(roles) + 2) * stored + 3e-8 * size + 2e-4
    setup = 1.2e-8 * stored + 4e-7 * size + 4e-3
    if any(field.has_potentials for field in roles.elliptic):
        step, setup = 2 * step, 4 * setup
    if roles.slenderness > _SLENDER:
        setup *= 1.5
    return Forecast(setup, step, _steps(roles), 15 * stored + 400 * size)


def _suits(roles: Roles) -> bool:
    if roles.indefinite or roles.convection > 8:
        return False
    if roles.convection > 0.3 and not all(field.space.continuous for field in roles.elliptic):
        return False  # Upwind fluxes mark a problem with little or no diffusion.
    if not all(field.is_whole for field in roles.elliptic if field.has_potentials):
        return False  # The potentials are not periodic.
    if roles.multipliers:
        # The Schur complement is known for a pressure, in a flow, a solid or a porous medium.
        vectors = [field for field in roles.elliptic if field.space.shape]
        if not vectors or any(field.space.continuous_part == "tangential" for field in vectors):
            return False
        if len({field.space.mesh for field in (*vectors, *roles.multipliers)}) > 1:
            return False
    pairs = itertools.combinations(roles.elliptic, 2)
    return not any(roles.strongly_coupled(*pair) for pair in pairs)


def _steps(roles: Roles) -> float:
    spaces = [field.space for field in roles.elliptic]
    degree, mesh = max(space.degree for space in spaces), spaces[0].mesh
    steps = 4.0 * max(degree, 2) * (1.3 if spaces[0].shape else 1)
    if any(field.has_potentials or not field.space.continuous for field in roles.elliptic):
        steps *= 1.3
    steps *= max(1.0, typical_flatness(mesh) / 1.3) ** (1.5 if mesh.dim > 2 else 1)
    if roles.slenderness > _SLENDER:
        # The next level is solved exactly. Degree 1 is too stiff in a wall that is one cell thick,
        # and a grid is so in any wall.
        cell = (frame_measures(mesh).mean() * np.prod(np.arange(1, mesh.dim + 1))) ** (1 / mesh.dim)
        cells_along = np.linalg.norm(np.ptp(mesh.points, axis=0)) / cell
        across = cells_along / roles.slenderness
        steps *= 1.8 + (2 if degree > 1 else 6) / across
    return float(steps * (3 if roles.multipliers else 1) * (1 + roles.convection / 2))
