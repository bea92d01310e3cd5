"""The options for a system, where the user sets none.

    one elliptic field        CG or GMRES, with GAMG
    several                   GMRES, with GAMG for each in turn
    with multipliers          GMRES on the block triangular Schur factorisation

The Schur complement is replaced by S = C - B diag(A)^-1 B^T. For Stokes its diagonal is equivalent
to the pressure's mass matrix. If A is mostly a mass matrix, S is like a Laplacian and gets GAMG.
"""

from typing import Any

import numpy as np

from geofem_core import LinearSystem

_GMRES = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_orthogonalization_cgs_refinement_type": "refine_ifneeded",
}


def preset(system: LinearSystem) -> tuple[dict[str, Any], list[list[int]]]:
    """The options, and the fields in each block of a field split."""
    sharing, team = system.sharing, system.sharing.team
    diagonal = sharing.summed(system.matrix.diagonal())
    fields = [(i, f) for i, f in enumerate(system.fields) if team.any(len(f.free))]
    own = [np.abs(diagonal[f.rows]) for _, f in fields]  # The other fields have other units.
    has_zeros = [team.any(part <= 1e-14 * team.largest(part.max(initial=0))) for part in own]
    if len(fields) == 1:
        has_zeros = [team.any(np.abs(diagonal) <= 1e-14 * system.row_sizes)]
    signs = [np.sign(team.total(diagonal[f.rows].sum())) for _, f in fields]
    sign = next((s for s, zeros in zip(signs, has_zeros, strict=True) if not zeros), 1)
    is_elliptic = [s == sign and not zeros for s, zeros in zip(signs, has_zeros, strict=True)]
    elliptic, multipliers = (
        [i for (i, _), e in zip(fields, is_elliptic, strict=True) if e == wanted]
        for wanted in (True, False)
    )
    if len(fields) < 2 or not elliptic:
        if team.any(diagonal == 0):
            return _GMRES | {"pc_type": "none"}, []
        definite = system.symmetric and not team.any(diagonal < 0)
        return ({"ksp_type": "cg"} if definite else _GMRES) | _gamg("", system), []
    options = _GMRES | {"pc_type": "fieldsplit"}
    if not multipliers:
        for block in range(len(elliptic)):
            options |= _gamg(f"fieldsplit_{block}_", system)
        return options, [[field] for field in elliptic]
    options |= _gamg("fieldsplit_0_", system) | {
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "upper",
        "pc_fieldsplit_schur_precondition": "selfp",
    }
    if _is_mostly_mass(system, elliptic[0], diagonal):
        options |= _gamg("fieldsplit_1_", system)
    else:
        options |= {"fieldsplit_1_ksp_type": "preonly", "fieldsplit_1_pc_type": "jacobi"}
    return options, [elliptic, multipliers]


def _gamg(prefix: str, system: LinearSystem) -> dict[str, Any]:
    options: dict[str, Any] = {"pc_type": "gamg", "mg_levels_pc_type": "sor"}
    # A matrix is set up once, so what GAMG keeps for a next time would only take memory.
    options |= {"mat_product_clear": None, "pc_gamg_reuse_interpolation": 0}
    if any(field.space.degree > 1 for field in system.fields):  # These have many weak couplings.
        options["pc_gamg_threshold"] = 0.02
    if not system.symmetric:  # Chebyshev's smoother needs real eigenvalues.
        options |= {"mg_levels_ksp_type": "richardson", "pc_gamg_agg_nsmooths": 0}
    if prefix:
        options["ksp_type"] = "preonly"
    return {prefix + key: value for key, value in options.items()}


def _is_mostly_mass(system: LinearSystem, index: int, diagonal: Any) -> bool:
    """The rows of a stiffness matrix add up to zero, but for those at the boundary."""
    field, sharing = system.fields[index], system.sharing
    if getattr(field.space, "continuous_part", None) == "normal":
        return True
    ones = np.zeros(len(diagonal))
    ones[field.rows] = 1
    shares = sharing.summed(system.matrix @ ones)[field.rows] / diagonal[field.rows]
    return bool(sharing.team.total((shares > 0.05).sum()) > 0.5 * sharing.team.total(len(shares)))
