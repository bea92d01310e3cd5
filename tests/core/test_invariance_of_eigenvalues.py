"""Eigenvalues do not depend on units, on how a problem is written, or on the method that runs.

Each kind of problem is a table of blocks in units that make all of size 1, where SciPy's QZ
algorithm gives the reference.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cache
from random import Random
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st
from samples import box, jumbled, lagrange, moved
from scipy.linalg import eigvals
from scipy.optimize import linear_sum_assignment

import geofem_core as gf
from geofem_core import curl, div, dot, grad, inner
from geofem_eigen import arpack

# Name: the number of derivatives, and the form.
FORMS = {
    "mass": (0, inner),
    "laplace": (2, lambda u, v: inner(grad(u), grad(v))),
    "xx": (2, lambda u, v: grad(u)[0] * grad(v)[0]),
    "xy": (2, lambda u, v: grad(u)[0] * grad(v)[1] + grad(u)[1] * grad(v)[0]),
    "drift": (1, lambda u, v: grad(u)[0] * v),
    "div": (1, lambda u, v: div(u) * v),
    "div*": (1, lambda u, v: u * div(v)),
    "grad": (1, lambda u, v: dot(grad(u), v)),
    "grad*": (1, lambda u, v: dot(u, grad(v))),
    "curl": (2, lambda u, v: curl(u) * curl(v)),
}
SPACES = {
    "linear": lagrange,
    "quadratic": lambda mesh: lagrange(mesh, 2),
    "velocity": lambda mesh: lagrange(mesh, 2, shape=[2]),
    "pressure": lagrange,
    "free": lagrange,
    "edges": lambda mesh: gf.make_space("nedelec", mesh),
}


@dataclass(frozen=True)
class Kind:
    """A block is written as (equation, field, coefficient, form)."""

    spaces: list
    terms: list
    mass: list
    dim: int = 2
    cells: int = 9
    count: int = 4
    near: complex | None = None
    smallest: bool = False
    solvers: tuple = ("auto", "direct")


def masses(*fields):
    return [(f, f, 1, "mass") for f in fields]


def both_ways(f, g, coefficient, form):
    return [(f, g, coefficient, form), (g, f, coefficient, form)]


LAPLACE = [(f, f, 1 + f, "laplace") for f in range(3)]
WAVE = [(0, 1, 1, "mass"), (1, 0, -1, "laplace")]
ITERATIVE = ("auto", "cg", "multigrid")
KINDS = {
    "membrane": Kind(["linear"], LAPLACE[:1], masses(0), smallest=True, solvers=ITERATIVE),
    "free membrane": Kind(["free"], LAPLACE[:1], masses(0), smallest=True, solvers=ITERATIVE),
    "three wells": Kind(
        ["linear"] * 3,
        [*LAPLACE, (0, 0, -90, "mass"), *both_ways(0, 1, 7, "mass"), *both_ways(1, 2, 9, "mass")],
        masses(0, 1, 2),
        smallest=True,
        solvers=("auto", "cg"),
    ),
    "convection": Kind(["linear"], [LAPLACE[0], (0, 0, 5, "drift")], masses(0)),
    "one way": Kind(["linear"] * 2, [*LAPLACE[:2], (0, 1, 5, "drift")], masses(0, 1)),
    "lossy": Kind(["linear"], [(0, 0, 1 + 0.1j, "laplace")], masses(0), near=60 + 5j),
    "buckling": Kind(["linear"], LAPLACE[:1], [(0, 0, 1, "xx"), (0, 0, 2, "xy")]),
    "damped": Kind(["quadratic"] * 2, [*WAVE, (1, 1, -0.1, "mass")], masses(0, 1), 1, 30),
    "damped, near": Kind(
        ["quadratic"] * 2, [*WAVE, (1, 1, -0.01, "laplace")], masses(0, 1), 1, 30, 3, 9j
    ),
    "damped and free": Kind(["free"] * 2, [*WAVE, (1, 1, -0.5, "mass")], masses(0, 1), 1, 50),
    "gyroscopic": Kind(["quadratic"] * 2, [*WAVE, (1, 1, -0.8, "drift")], masses(0, 1), 1, 30),
    "thermoelastic": Kind(
        ["quadratic"] * 3,
        [*WAVE, (1, 2, -0.3, "drift"), (2, 1, -0.3, "drift"), (2, 2, -0.5, "laplace")],
        masses(0, 1, 2),
        dim=1,
        cells=20,
        count=5,
    ),
    "piezoelectric": Kind(
        ["linear"] * 2,
        [LAPLACE[0], *both_ways(0, 1, 0.6, "xx"), (1, 1, -1, "laplace")],
        masses(0),
    ),
    "stokes": Kind(
        ["velocity", "pressure"],
        [LAPLACE[0], (0, 1, -1, "div*"), (1, 0, -1, "div")],
        masses(0),
        cells=4,
    ),
    "maxwell": Kind(
        ["edges", "linear"],
        [(0, 0, 1, "curl"), (0, 1, 1, "grad"), (1, 0, 1, "grad*")],
        masses(0),
        cells=6,
    ),
    "waveguide": Kind(
        ["edges", "linear"],
        [(0, 0, 1, "curl"), (0, 0, -30, "mass")],
        [
            *masses(0),
            (0, 1, 1, "grad"),
            (1, 0, 1, "grad*"),
            (1, 1, 1, "laplace"),
            (1, 1, -30, "mass"),
        ],
        cells=6,
        count=3,
        near=-30,
    ),
}


def mesh_of(kind):
    return jumbled(2, kind.cells) if kind.dim == 2 else box(1, kind.cells)


def spaces_of(names, mesh):
    spaces = [SPACES[name](mesh) for name in names]
    held = [V for V, name in zip(spaces, names, strict=True) if name not in ("pressure", "free")]
    return spaces, [gf.dirichlet(V) for V in held]


@cache
def reference(name):
    """The wanted eigenvalues, by the QZ algorithm."""
    kind = KINDS[name]
    spaces, walls = spaces_of(kind.spaces, mesh_of(kind))
    starts = np.cumsum([0] + [V.size for V in spaces])
    a, m = np.zeros((2, starts[-1], starts[-1]), complex)
    for matrix, blocks in ((a, kind.terms), (m, kind.mass)):
        for f, g, coefficient, form in blocks:
            block = gf.assemble_matrix(
                lambda u, v, at, form=FORMS[form][1]: form(u, v), spaces[g], spaces[f]
            )
            matrix[starts[f] : starts[f + 1], starts[g] : starts[g + 1]] += coefficient * block
    held = [dof + starts[spaces.index(wall.space)] for wall in walls for dof in wall.dofs]
    free = np.setdiff1d(range(starts[-1] - ("pressure" in kind.spaces)), held)
    values = eigvals(a[np.ix_(free, free)], m[np.ix_(free, free)])
    values = values[np.isfinite(values)]
    keys = values.real if kind.smallest else np.abs(values - (kind.near or 0))
    return values[np.argsort(keys)[: kind.count]]


@dataclass(frozen=True)
class Rewriting:
    """Factors, the distance from the origin, and the stiffness of an `extra` uncoupled field."""

    fields: Sequence = (1, 1, 1, 1)
    equations: Sequence = (1, 1, 1, 1)
    length: float = 1
    time: float = 1
    away: float = 0
    order: Sequence = (0, 1, 2, 3)
    share: float = 1
    extra: float = 0


def eigenvalues(name, dense, solver, rewriting):
    """Those of the problem as rewritten, in the units of the reference."""
    fields, equations, length, time, away, order, share, extra = astuple(rewriting)
    kind = KINDS[name]
    names, terms, mass = list(kind.spaces), list(kind.terms), list(kind.mass)
    if extra:  # Its eigenvalues lie above all that are wanted.
        terms.append((len(names), len(names), extra, "laplace"))
        mass += masses(len(names))
        names.append("linear")
    order = [f for f in order if f < len(names)]
    mesh = moved(mesh_of(kind), length, away * length)
    spaces, walls = spaces_of([names[f] for f in order], mesh)

    def form_of(blocks, factor):
        def form(trial, test, at):
            return sum(
                (factor * coefficient * equations[f] * fields[g] * length ** FORMS[form][0])
                * FORMS[form][1](trial[order.index(g)], test[order.index(f)])
                for f, g, coefficient, form in blocks
            )

        return form

    parts = [form_of(terms, part) for part in (share, 1 - share) if part]
    near = kind.near and kind.near / time
    with (
        patch.object(arpack, "_MOST_DENSE", 1000 * dense),
        patch.object(arpack, "_MOST_DENSE_AS_LAST_RESORT", 0),
    ):
        values, found = gf.Problem(parts, spaces, walls).eigenpairs(
            form_of(mass, time), kind.count, near=near, solver=solver
        )
    assert (found[0][0].info.method == "dense") == dense
    return time * values


def assert_as_the_reference(name, values, tolerance=1e-6):
    expected = reference(name)
    gaps = np.abs(values[:, None] - expected) / np.maximum(np.abs(expected), 1)
    assert gaps[linear_sum_assignment(gaps)].max() < tolerance, (values, expected)
    assert np.isrealobj(values) or KINDS[name].near or np.abs(expected.imag).max() > 1e-6


def some_factors(random, count):
    return [random.choice([1e-12, 1e12, 1, 10 ** random.uniform(-12, 12)]) for _ in range(count)]


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("dense", [True, False], ids=["dense", "krylov"])
@settings(max_examples=2, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_units_place_order_split_terms_and_uncoupled_fields_do_not_matter(name, dense, seed):
    random = Random(f"{name} {dense} {seed}")
    length, time = some_factors(random, 2)
    rewriting = Rewriting(
        fields=some_factors(random, 4),
        equations=some_factors(random, 4),
        length=length,
        time=time,
        away=random.choice([0, 1e5]),
        order=random.sample(range(4), 4),
        share=random.choice([1, 0.3, -2]),
        extra=random.choice([0, 0, 100, 1e12]),
    )
    note(rewriting)
    values = eigenvalues(name, dense, random.choice(KINDS[name].solvers), rewriting)
    assert_as_the_reference(name, values)


def test_nor_do_units_matter_to_a_general_problem_on_an_iterative_solver():
    rewriting = Rewriting(fields=[1e-12, 1e9], equations=[1e-5, 1e12], time=1e7)
    assert_as_the_reference("one way", eigenvalues("one way", False, "gmres", rewriting))


@pytest.mark.parametrize("name", ["stokes", "piezoelectric", "damped"])
def test_an_equation_may_change_its_sign(name):
    assert_as_the_reference(name, eigenvalues(name, False, "auto", Rewriting(equations=[1, -1e7])))


def test_a_coupling_one_way_drives_the_other_field_however_small_its_numbers_are():
    """geofem checks the residual of each field, so the modes are right if it returns."""
    rewriting = Rewriting(fields=[1, 1e-12], equations=[1e-3, 1e12])
    for dense in (True, False):
        assert_as_the_reference("one way", eigenvalues("one way", dense, "auto", rewriting))
