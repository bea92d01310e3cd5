"""Choosing a linear solver by size, symmetry and sign."""

from geofem_core import LinearSystem, MeshSpace, Solution, SolveError, Solver, make_solver
from geofem_core.extend import Floats, LinearSolve, installed

from .direct import Direct

# The unknowns up to which LU factors are the fastest, by dimension. Fill grows faster with each.
_MOST_FOR_FACTORS = {1: float("inf"), 2: 60_000, 3: 6_000}
_MOST_FOR_FACTORS_ABOVE_3D = 2_000


class Auto(Solver):
    """Picks a solver by size and symmetry, falls back to "direct", and says what it did."""

    def __init__(self, rtol: float = 1e-8) -> None:
        self.rtol = rtol

    def prepare(self, system: LinearSystem) -> LinearSolve:
        name, reason = _choice(system)
        solve: LinearSolve | None = None

        def solve_and_tell(rhs: Floats) -> Solution:
            nonlocal name, reason, solve
            try:
                solve = solve or make_solver(name, rtol=self.rtol).checked(system)
                solution = solve(rhs)
            except SolveError as error:
                if name == "direct":
                    raise
                name, reason, solve = (
                    "direct",
                    f"{name} failed ({error})",
                    Direct(self.rtol).checked(system),
                )
                solution = solve(rhs)
            solution.method = name
            solution.notes.append(f"auto picked {name}, as {reason}")
            return solution

        if name == "direct":  # Now, so that a singular matrix is noticed even if b is zero.
            solve = Direct(self.rtol).checked(system)
        return solve_and_tell


def _choice(system: LinearSystem) -> tuple[str, str]:
    size = system.matrix.shape[0]
    dims = [field.space.mesh.dim for field in system.fields if isinstance(field.space, MeshSpace)]
    dim = max(dims, default=2)
    if size <= _MOST_FOR_FACTORS.get(dim, _MOST_FOR_FACTORS_ABOVE_3D):
        return "direct", f"{size:,} unknowns are few" + (f" in {dim}D" if dims else "")
    if not (system.matrix.diagonal() > 0).all():
        return "direct", "the matrix is not positive definite"
    kind = "symmetric" if system.symmetric else "not symmetric"
    if installed("solver", "amg"):
        return "amg", f"the matrix is large, {kind}, and has a positive diagonal"
    return (
        "cg" if system.symmetric else "gmres",
        f"the matrix is large and {kind}, and amg is not installed",
    )
