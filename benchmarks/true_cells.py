"""Curved tetrahedra and distorted hexahedra beside NGSolve: the matrix, and the whole solve.

Both libraries get the same cells, and integrate over the same shapes. Assembly runs from a built
space to the matrix with its pattern; the matrices are compared by the energy of one function. A
solve runs from the arrays to the work of the load, with geofem's default solver and the fastest of
NGSolve's that agrees. geofem runs before and after NGSolve, since the machine drifts.
"""

import math
import multiprocessing
import sys
from collections.abc import Callable
from dataclasses import dataclass

import meshes
import numpy as np
from materials import DENSITY, LAME, SHEAR
from measuring import (
    THREADS,
    added_memory,
    apart,
    check_agreement,
    fastest,
    geometric_mean,
    heading,
    row,
    verdicts,
)
from numpy.typing import NDArray

_EDGES = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]  # In the order of Netgen's nodes.
_SCALAR = ("local+condense", "local", "bddc+condense+h1amg", "h1amg", "bddc+condense")
_SOLID = ("local+condense", "local+vector", "bddc+condense+vector", "sparsecholesky", "pardiso")


@dataclass(frozen=True)
class Case:
    """`size` counts the cells along an edge, or the vertices of Gmsh's mesh."""

    title: str
    kind: str
    size: int
    degree: int
    elastic: bool


@dataclass(frozen=True)
class Cells:
    """`wall` is the side x = 0. `middles` (curved cells, 6, 3) holds the nodes of `_EDGES`."""

    points: NDArray[np.float64]
    cells: NDArray[np.int32]
    wall: NDArray[np.int32]
    curved: NDArray[np.intp]
    middles: NDArray[np.float64]


CASES = [
    Case("Laplace, P2, a ball cut out", "hole", 60_000, 2, False),
    Case("Laplace, P2, all cells curved", "wavy", 36, 2, False),
    Case("Laplace, Q1", "hexahedra", 80, 1, False),
    Case("Laplace, Q2", "hexahedra", 40, 2, False),
    Case("elasticity, P2, a ball cut out", "hole", 12_000, 2, True),
    Case("elasticity, P2, all cells curved", "wavy", 22, 2, True),
    Case("elasticity, Q1", "hexahedra", 44, 1, True),
    Case("elasticity, Q2", "hexahedra", 22, 2, True),
]


def _waves(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return x + 0.05 * np.sin(np.pi * x) * np.sin(2 * np.pi * np.roll(x, 1, axis=-1))


def cells_of(case: Case) -> Cells:
    import geofem_core as gf

    if case.kind == "hole":
        mesh = gf.Mesh(*meshes.unstructured(3, case.size))
    else:
        mesh = gf.make_mesh("box", cells=[case.size] * 3, split=case.kind == "wavy")
    points, cells, skin = np.array(mesh.points), np.array(mesh.cells), mesh.boundary_facets
    wall = skin[(points[skin, 0] < 1e-12).all(axis=1)]
    if case.kind == "hexahedra":
        return Cells(_waves(points), cells, wall[:, [0, 1, 3, 2]], np.zeros(0, int), points[:0])
    middles = points[cells[:, _EDGES]].mean(axis=2)
    if case.kind == "wavy":
        return Cells(_waves(points), cells, wall, np.arange(len(cells)), _waves(middles))
    on_ball = np.abs(np.linalg.norm(points - 0.5, axis=1) - 0.2) < 1e-9
    bent = on_ball[cells[:, _EDGES]].all(axis=2)
    radial = middles[bent] - 0.5
    middles[bent] = 0.5 + 0.2 * radial / np.linalg.norm(radial, axis=1, keepdims=True)
    curved = np.flatnonzero(bent.any(axis=1))
    return Cells(points, cells, wall, curved, middles[curved])


def with_geofem(case: Case, solve: bool) -> tuple[float, float, int, float]:
    """Seconds, the number to compare, unknowns, and the memory over the matrix's or iterations."""
    import geofem_core as gf
    from geofem_core import div, dot, grad, inner, sym
    from geofem_core.extend import Bends

    given = cells_of(case)

    def space() -> gf.ElementSpace:
        cells, bends = {"hexahedron": given.cells}, None
        if case.kind != "hexahedra":
            cells, offsets = given.cells, np.zeros((len(given.curved), 10, 3))
            straight = given.points[cells[given.curved][:, _EDGES]].mean(axis=2)
            offsets[:, [1, 2, 3, 5, 6, 8]] = given.middles - straight
            bends = Bends(2, given.curved, offsets)
        mesh = gf.Mesh(given.points, cells, groups={"wall": given.wall}, bends=bends)
        return gf.make_space("lagrange", mesh, degree=case.degree, shape=[3] * case.elastic)

    def form(u, v, at):
        if case.elastic:
            return LAME * div(u) * div(v) + 2 * SHEAR * inner(sym(grad(u)), sym(grad(v)))
        return dot(grad(u), grad(v))

    def load(v):
        return -9.81 * DENSITY * v[2] if case.elastic else v

    def solution() -> tuple[float, gf.Function]:
        V = space()
        wall = gf.dirichlet(V, on="wall")
        u = gf.Problem(lambda u, v, at: form(u, v, at) - load(v), V, wall).solve()
        return gf.integrate(lambda at: load(at.u), V.mesh, u=u), u

    if solve:
        seconds, (work, u) = fastest(solution, repeats=2)
        return seconds, work, u.space.size, u.info.iterations
    V = space()
    seconds, A = fastest(lambda: gf.assemble_matrix(form, V, V), repeats=7)
    linear = gf.make_space("lagrange", V.mesh, shape=V.shape)
    values = np.random.default_rng(0).uniform(size=linear.size)
    u = gf.interpolate(gf.Function(linear, values), V).coefficients
    energy, size = u @ (A @ u), A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    del A
    return seconds, energy, V.size, added_memory(lambda: gf.assemble_matrix(form, V, V))[0] / size


def _netgen_arrays(given: Cells) -> tuple[NDArray[np.float64], list[NDArray[np.int32]]]:
    """Straight cells stay of first order, which NGSolve integrates faster."""
    if not len(given.curved):
        return given.points, [given.cells]
    ends = given.cells[given.curved][:, _EDGES].astype(np.int64) @ [len(given.points), 1]
    _, first, numbers = np.unique(ends, return_index=True, return_inverse=True)
    points = np.vstack([given.points, given.middles.reshape(-1, 3)[first]])
    curved = np.hstack([given.cells[given.curved], len(given.points) + numbers.reshape(-1, 6)])
    return points, [np.delete(given.cells, given.curved, axis=0), curved.astype(np.int32)]


def with_ngsolve(case: Case, solver: str | None) -> tuple[float, float]:
    import netgen.meshing
    import ngsolve as ng
    from parts_ngsolve import solved

    ng.SetNumThreads(THREADS)
    given = cells_of(case)
    points, blocks = _netgen_arrays(given)

    def space_and_form(vector: bool = False):
        mesh = netgen.meshing.Mesh(dim=3)
        mesh.AddPoints(points)
        domain, wall = mesh.AddRegion("domain", dim=3), mesh.AddRegion("wall", dim=2)
        for rows in filter(len, blocks):
            mesh.AddElements(dim=3, index=domain, data=rows, base=0)
        mesh.AddElements(dim=2, index=wall, data=np.array(given.wall, np.int32), base=0)
        options = {"order": case.degree, "dirichlet": "wall"}
        if vector:
            V = ng.VectorH1(ng.Mesh(mesh), **options)
        else:
            V = ng.H1(ng.Mesh(mesh), dim=3 if case.elastic else 1, **options)
        first, second = (ng.Grad(w) for w in V.TnT())
        if not case.elastic:
            return V, first * second * ng.dx
        shear = 2 * SHEAR * ng.InnerProduct(ng.Sym(first), ng.Sym(second))
        return V, (LAME * ng.Trace(first) * ng.Trace(second) + shear) * ng.dx

    def solution() -> float:
        V, form = space_and_form("vector" in solver)
        v = V.TestFunction()
        return solved(V, form, (-9.81 * DENSITY * v[2] if case.elastic else v) * ng.dx, solver)[0]

    with ng.TaskManager():
        if solver:
            return fastest(solution, repeats=1, least=1)
        V, form = space_and_form()

        def assemble(term, half):
            a = ng.BilinearForm(V, symmetric=True, symmetric_storage=half)
            a += term
            return a.Assemble().mat

        terms = [form] if case.elastic else [form, ng.BFI("laplace", dim=3, coef=1)]
        settings = [(term, half) for term in terms for half in (True, False)]
        trials = [fastest(lambda s=s: assemble(*s), repeats=1, least=1)[0] for s in settings]
        seconds, A = fastest(lambda: assemble(*settings[int(np.argmin(trials))]), repeats=7)
        w, count = ng.GridFunction(V).vec, len(given.points) * (3 if case.elastic else 1)
        w.FV().NumPy()[:count] = np.random.default_rng(0).uniform(size=count)
        return min(seconds, *trials), ng.InnerProduct((A * w).Evaluate(), w)


def _within(limit: float, function: Callable[..., tuple[float, float]], *arguments: object):
    """In a process of its own, which is ended after `limit` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except Exception:  # Out of time, or a solver that this build lacks.
            return math.inf, math.nan


def true_cells() -> None:
    columns = ["case", "unknowns", "geofem s", "NGSolve s", "ratio", "memory / matrix"]
    heading("Curved cells and hexahedra: assembly", columns)
    ratios, memories = [], []
    for case in CASES:
        cells_of(case)
        before, (theirs, expected) = (
            apart(with_geofem, case, False),
            apart(with_ngsolve, case, None),
        )
        ours, energy, size, memory = min(before, apart(with_geofem, case, False))
        check_agreement(energy, expected, 1e-4)  # On curved cells the two use different rules.
        ratios.append(theirs / ours)
        memories.append(memory)
        row(case.title, size, ours, theirs, ratios[-1], memory)
    verdicts(
        [
            ("NGSolve / geofem, least", min(ratios), ">=", 1),
            ("NGSolve / geofem, geometric mean", geometric_mean(ratios), ">=", 2),
            ("Added memory / matrix, most", max(memories), "<=", 3),
        ]
    )


def true_cells_solved() -> None:
    columns = ["case", "geofem s", "iterations", "NGSolve's best", "s", "ratio"]
    heading("Curved cells and hexahedra: from arrays to the answer", columns)
    ratios = []
    for case in CASES:
        before, runs = apart(with_geofem, case, True), {}
        for solver in _SOLID if case.elastic else _SCALAR:
            limit = 5 + 1.3 * min(runs.values(), default=200)
            seconds, work = _within(limit, with_ngsolve, case, solver)
            print(f"{case.title}, {solver}: {seconds:.3g} s, {work:.9g}", file=sys.stderr)
            if abs(work - before[1]) <= 1e-5 * abs(work):
                runs[solver] = seconds
        if not runs:
            raise SystemExit(f"none of NGSolve's answers for {case.title} is {before[1]:.9g}")
        ours, _, _, iterations = min(before, apart(with_geofem, case, True))
        best = min(runs, key=runs.get)
        runs[best] = min(runs[best], apart(with_ngsolve, case, best)[0])
        ratios.append(runs[best] / ours)
        row(case.title, ours, iterations, best, runs[best], ratios[-1])
    verdicts(
        [
            ("NGSolve / geofem, least", min(ratios), ">=", 2),
            ("NGSolve / geofem, geometric mean", geometric_mean(ratios), ">=", 2),
        ]
    )
