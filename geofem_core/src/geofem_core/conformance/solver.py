"""A solver's results have a small true residual, which is worked out here from dense copies.

`prepare` is called directly. Through `solve`, a wrong answer would become a SolveError, and look
like an honest refusal.
"""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .. import (
    LinearSystem,
    Mesh,
    NonlinearSolver,
    Problem,
    Solution,
    SolveError,
    Solver,
    dirichlet,
    div,
    dot,
    grad,
    inner,
)
from ..arrays.dense import Floats, Numbers
from ..forms.at import At
from ..forms.expression import Expression
from ..forms.integrand import Form
from ..linear_algebra.solution import LinearSolve
from .case import Cases, Subject, Undecided, require, require_close
from .specimens import cube, lagrange

Fields = Sequence[Expression]
_SIZE = 120


def cases(subject: Subject) -> Cases:
    solver = subject.build()
    if isinstance(solver, NonlinearSolver):
        yield "roots", partial(_roots, solver)
        yield "a problem, as geofem hands it over", partial(_serves_a_problem, solver)
        return
    # Any method that suits these at all converges on them, as they are diagonally dominant.
    for title, skew, scale in (("symmetric", 0, 1), ("tiny", 0, 1e-12), ("nonsymmetric", 0.8, 1)):
        yield f"a {title} matrix", partial(_solves, solver, _bare(scale * _dominant(skew)), True)
    coupling = np.eye(10, _SIZE) + np.eye(10, _SIZE, k=30)
    saddle = np.block([[_dominant(0), coupling.T], [coupling, np.zeros((10, 10))]])
    yield "a saddle point matrix", partial(_solves, solver, _bare(saddle), False)
    for dim, count, speed in ((2, 14, 0.0), (2, 14, 3.0), (3, 5, 0.0)):
        title = f"{'convection and ' * bool(speed)}diffusion in {dim}D, with its space"
        yield title, partial(_solves, solver, partial(_discretised, dim, count, speed), False)
    yield "two coupled fields", partial(_solves, solver, partial(_mixed, _exchange, 1), True)
    yield "Stokes flow", partial(_solves, solver, partial(_mixed, _stokes, 2), False)
    if solver.takes_complex:
        upper = 0.3j * np.triu(_dominant(0), 1)
        matrices = {
            "Hermitian": upper - upper.T,
            "symmetric": 0.5j * np.diag(_dominant(0).diagonal()),
        }
        for title, imaginary in matrices.items():
            system = _bare(_dominant(0) + imaginary)
            yield (
                f"a complex {title} matrix",
                partial(_solves, solver, system, title == "Hermitian"),
            )


def _dominant(skew: float) -> Floats:
    rng = np.random.default_rng(0)
    upper = np.triu(rng.uniform(size=(_SIZE, _SIZE)) * (rng.random((_SIZE, _SIZE)) < 0.05), 1)
    couplings = (1 + skew) * upper + (1 - skew) * upper.T
    return np.diag(1 + 2 * couplings.sum(axis=1)) - couplings


def _bare(matrix: Numbers) -> Callable[[], LinearSystem]:
    return lambda: LinearSystem(csr_array(matrix))


def _discretised(dim: int, count: int, speed: float) -> LinearSystem:
    def form(u: Expression, v: Expression, at: At) -> Expression:
        return dot(grad(u), grad(v)) + speed * grad(u)[0] * v - v

    space = lagrange(cube(dim, count), 2)
    return _handed_over(Problem(form, space, dirichlet(space, 0.0)))


def _exchange(trial: Fields, test: Fields, at: At) -> Expression:
    (u, p), (v, q) = trial, test
    decay = 100 * (dot(u, v) + p * q) + 20 * (u[0] - p) * (v[0] - q)
    return inner(grad(u), grad(v)) + dot(grad(p), grad(q)) + decay - q


def _stokes(trial: Fields, test: Fields, at: At) -> Expression:
    (u, p), (v, q) = trial, test
    return inner(grad(u), grad(v)) - p * div(v) - q * div(u) - v[1]


def _mixed(form: Form, degree: int) -> LinearSystem:
    """A vector and a scalar field. The open sides leave no constant free."""
    whole = cube(2, 6)
    facets = whole.boundary_facets
    wall = facets[(whole.points[facets, 0] == 0).all(axis=1)]
    mesh = Mesh(whole.points, whole.cells, groups={"wall": wall})
    spaces = [lagrange(mesh, degree, shape=[2]), lagrange(mesh)]
    return _handed_over(Problem(form, spaces, dirichlet(spaces[0], 0.0, on="wall")))


def _handed_over(problem: Problem) -> LinearSystem:
    """The system that a solver gets, with its spaces and without its constraints."""
    handed = []

    class Recorder(Solver):
        def prepare(self, system: LinearSystem) -> LinearSolve:
            handed.append(system)
            raise SolveError("the system is all that is wanted")

    with suppress(SolveError):
        problem.solve(solver=Recorder())
    return handed[0]


def _solves(solver: Solver, make_system: Callable[[], LinearSystem], easy: bool) -> None:
    system = make_system()
    matrix, rng = system.matrix.toarray(), np.random.default_rng(0)
    require(0 < solver.rtol < 1, f"rtol must lie between 0 and 1, not {solver.rtol}")
    inverse, loads, solutions = solver.prepare(system), rng.normal(size=(2, len(matrix))), []
    if np.iscomplexobj(matrix):
        loads = loads + 1j * rng.normal(size=loads.shape)
    for load in loads:
        given = load.copy()
        solutions.append(inverse(given))
        require(
            np.array_equal(given, load) and np.array_equal(system.matrix.toarray(), matrix),
            "it changes the caller's matrix or right-hand side; work on a copy",
        )
    # Judged only now, in case the second solve has written over the first one's result.
    for ordinal, load, solution in zip(("first", "second"), loads, solutions, strict=True):
        residual = np.linalg.norm(load - matrix @ _unknowns(solution, load)) / np.linalg.norm(load)
        message = (
            f"for the {ordinal} right-hand side the true residual |b - A x| / |b| is "
            f"{residual:.1e}, and rtol is {solver.rtol:g}"
        )
        if not residual <= max(solver.rtol, 1e-13):
            require(
                np.iscomplexobj(solution.x) or not np.iscomplexobj(matrix),
                "it declares takes_complex, but drops the imaginary part",
            )
            require(
                solution.iterations and not easy,
                f"{message}. Stop by the true residual, or refuse the matrix with SolveError",
            )
            raise Undecided(f"it did not converge, which geofem would report: {message}")
    if type(solver).preconditioner is not Solver.preconditioner:
        _is_linear(solver.preconditioner(system), loads)


def _unknowns(solution: Any, like: Floats) -> Floats:
    require(
        isinstance(solution, Solution) and np.shape(solution.x) == like.shape,
        f"the result must be a Solution whose x has shape {like.shape}",
    )
    return solution.x


def _is_linear(apply: Callable[[Floats], Floats], loads: Floats) -> None:
    first, second, both = (np.array(apply(b)) for b in (*loads.copy(), loads[0] - 2 * loads[1]))
    message = "the preconditioner must be a fixed linear map, or Krylov methods lose their footing"
    require_close(both, first - 2 * second, message, 1e-5)


def _roots(solver: NonlinearSolver) -> None:
    require(
        isinstance(getattr(solver, "linear", None), Solver),
        "its attribute `linear` must be the Solver for its steps",
    )
    parameters = inspect.signature(solver.find_root).parameters.values()
    require(
        any(p.name == "prepare" or p.kind is p.VAR_KEYWORD for p in parameters),
        "find_root must take the keyword `prepare`, which geofem always passes",
    )
    matrix = _dominant(0)

    def function(x: Floats) -> Floats:
        return matrix @ x + 0.1 * x**3 - 1

    def jacobian(x: Floats) -> csr_array:
        return csr_array(matrix + np.diag(0.3 * x**2))

    for rhs in (None, function(np.linspace(-1, 1, _SIZE))):
        guess, target = np.zeros(_SIZE), np.zeros(_SIZE) if rhs is None else rhs.copy()
        x = _unknowns(solver.find_root(function, jacobian, guess, rhs), guess)
        require(not guess.any(), "it changes the caller's guess; work on a copy")
        left = np.linalg.norm(function(x) - target) / np.linalg.norm(function(guess) - target)
        require(
            left <= getattr(solver, "rtol", 1e-6),
            f"the true residual |F(x) - {'0' if rhs is None else 'rhs'}| is still {left:.1e} of "
            "that at the guess. Go on, or raise SolveError",
        )
    try:
        with np.errstate(all="ignore"):
            solver.find_root(
                lambda x: x**2 + 1, lambda x: csr_array(np.diag(2 * x)), np.array([0.7, 1.9])
            )
    except SolveError:
        return
    raise AssertionError("it returns a root of x^2 + 1, which has none; raise SolveError instead")


def _serves_a_problem(solver: NonlinearSolver) -> None:
    """With all the keywords that the solver declares. The solution is 1 + x."""

    def form(u: Expression, v: Expression, at: At) -> Expression:
        return dot(grad(u), grad(v)) + (u**3 - (1 + at.x[0]) ** 3) * v / 10

    space = lagrange(cube(1, 8))
    u = Problem(form, space, dirichlet(space, lambda x: 1 + x[0])).solve(solver=solver)
    tolerance = max(1e-4, 10 * getattr(solver, "rtol", 0))
    require_close(u([0.4]), 1.4, "the solution of a nonlinear problem is wrong", tolerance)
