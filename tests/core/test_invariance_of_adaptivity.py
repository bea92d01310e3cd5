"""Adaptive refinement gives the same meshes and the same fields in any units.

Field i solves -div grad u_i = f_i + u_(i-1) on an L-shaped domain, with a source at a place of its
own. The first source is constant, so the mesh's symmetry gives many cells equal errors.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from samples import assert_same, box, carved, lagrange, moved, stiffness

import geofem_core as gf

LEVELS = 4
SOURCES = [
    lambda x: 1.0,
    lambda x: 50 * np.exp(-30 * ((x[0] - 0.2) ** 2 + (x[1] - 0.8) ** 2)),
    lambda x: 20 * x[0] ** 6,
]
L_SHAPE = carved([1, 1], [6, 6], lambda x: (x[0] < 0.5) | (x[1] < 0.5))


@dataclass(frozen=True)
class Case:
    """The unknown of field i is fields[i] * (u_i + offsets[i]), at length * (x + shift)."""

    count: int
    solver: str = "direct"
    fields: tuple[float, ...] = (1.0, 1.0, 1.0)
    equations: tuple[float, ...] = (1.0, 1.0, 1.0)
    offsets: tuple[float, ...] = (0.0, 0.0, 0.0)
    length: float = 1.0
    shift: float = 0.0
    order: tuple[int, ...] = (0, 1, 2)
    split: bool = False

    def solve(self, mesh):
        """One field after the other, so that only the refinement sees them together."""
        solved = []
        for i in range(self.count):
            V = lagrange(mesh)
            wall = gf.dirichlet(V, self.fields[i] * self.offsets[i])
            problem = gf.Problem(self.terms(i), V, wall, **({"before": solved[-1]} if i else {}))
            solver = gf.make_solver(self.solver, **({"rtol": 1e-12} if self.solver == "cg" else {}))
            solved.append(problem.solve(solver))
        return [solved[i] for i in self.order if i < self.count]

    def terms(self, i):
        def diffusion(u, v, at):
            return self.equations[i] / self.fields[i] * stiffness(u, v, at)

        def load(u, v, at):
            source = SOURCES[i](at.x / self.length - self.shift)
            coupling = at.before / self.fields[i - 1] - self.offsets[i - 1] if i else 0
            return -self.equations[i] / self.length**2 * (source + coupling) * v

        if not self.split:
            return lambda u, v, at: diffusion(u, v, at) + load(u, v, at)
        shares = [lambda u, v, at, s=s: s * diffusion(u, v, at) for s in (0.3, 0.7)]
        return [*shares, load]


def last_level(solve, mesh, levels=LEVELS):
    steps = gf.adapt(solve, mesh, max_cells=10**5)
    return [next(steps) for _ in range(levels)][-1]


@cache
def answer(case):
    """The last mesh's cells, and the fields in the plain units and order."""
    mesh = moved(L_SHAPE, case.length, case.length * case.shift)
    solution, _ = last_level(case.solve, mesh)
    by_field = dict(zip((i for i in case.order if i < case.count), solution, strict=True))
    values = [by_field[i].coefficients / case.fields[i] - case.offsets[i] for i in sorted(by_field)]
    return solution[0].space.mesh.cells, values


def assert_invariant(case, tolerance=1e-8):
    (cells, values), (plain_cells, plain_values) = answer(case), answer(Case(case.count))
    assert len(cells) > len(L_SHAPE.cells) and np.array_equal(cells, plain_cells)
    for field, plain in zip(values, plain_values, strict=True):
        assert_same(field, plain, tolerance)


few = settings(max_examples=4)
cases = st.builds(Case, st.integers(1, 3), st.sampled_from(["direct", "cg"]))
factors = st.floats(-12, 12).map(lambda exponent: 10.0**exponent)
triples = st.tuples(factors, factors, factors)


@few
@given(cases, triples, triples, factors)
@example(Case(3), (1e12, 1e-12, 1.0), (1e-12, 1.0, 1e12), 1e-12)
@example(Case(2, "cg"), (1e-12, 1e12, 1.0), (1e12, 1e12, 1.0), 1e12)
def test_units_of_fields_equations_and_length_do_not_matter(case, fields, equations, length):
    assert_invariant(replace(case, fields=fields, equations=equations, length=length))


@few
@given(cases, st.tuples(*[st.floats(-1e3, 1e3)] * 3), st.floats(-1e7, 1e7))
@example(Case(3), (273.15, -1e3, 0.0), 5.4e6)
def test_offsets_of_the_fields_and_of_the_mesh_do_not_matter(case, offsets, shift):
    assert_invariant(replace(case, offsets=offsets, shift=shift), 1e-6)


@few
@given(cases, st.permutations(range(3)), st.booleans())
def test_the_order_of_fields_and_a_split_term_do_not_matter(case, order, split):
    assert_invariant(replace(case, order=tuple(order), split=split))


@few
@given(factors, st.sampled_from([lambda x: 0.0, lambda x: 1.0, lambda x: 3 + x[0] - x[1]]))
@example(1e12, lambda x: 1.0)
def test_an_uncoupled_field_that_the_mesh_resolves_changes_nothing(size, values):
    def solve(mesh):
        V = lagrange(mesh)
        exact = gf.Problem(stiffness, V, gf.dirichlet(V, lambda x: size * values(x)))
        return exact.solve("direct"), *Case(2).solve(mesh)

    solution, _ = last_level(solve, L_SHAPE)
    assert np.array_equal(solution[0].space.mesh.cells, answer(Case(2))[0])


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_an_uncoupled_field_of_any_size_does_not_hide_another(size):
    def layers(x):
        return [np.tanh(40 * (x[0] - 0.25)), size * np.tanh(40 * (x[0] - 0.75))]

    def solve(mesh):
        return [gf.interpolate(lambda x, i=i: layers(x)[i], lagrange(mesh)) for i in (0, 1)]

    *_, ((u, w), estimate) = gf.adapt(solve, box(1, 16), max_cells=150)
    errors = [gf.error_norms(f, lambda x, i=i: layers(x)[i])["H1"] for i, f in enumerate((u, w))]
    assert errors[0] < 0.5 and errors[1] / size == pytest.approx(errors[0], rel=0.3)
    assert estimate**2 == pytest.approx(gf.jump_indicator(u).sum() + gf.jump_indicator(w).sum())


def test_the_tolerance_bounds_the_sum_of_the_estimates_in_the_fields_own_units():
    levels = gf.adapt(Case(2, fields=(1e6, 1.0)).solve, L_SHAPE, tolerance=3e4)
    estimates = [estimate for _, estimate in levels]
    assert estimates[-1] <= 3e4 < estimates[-2]


@few
@given(factors, st.floats(-1e6, 1e6), st.integers(2, 3))
def test_bisection_breaks_ties_between_edges_alike_in_any_units(length, shift, dim):
    """All edges of the first cell are equally long."""
    simplex = gf.Mesh(np.eye(dim + 1), [range(dim + 1)])
    meshes = [simplex, moved(simplex, length, length * shift * np.arange(dim + 1))]
    for _ in range(7):
        meshes = [gf.bisect(mesh, np.arange(0, len(mesh.cells), 2)) for mesh in meshes]
    assert np.array_equal(meshes[0].cells, meshes[1].cells)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_problem_file_refines_coupled_fields_alike_in_any_units(geofem, tmp_path, size):
    def run(size):
        (tmp_path / "two.toml").write_text(f"""
            mesh = {{ use = "box", cells = [4, 4] }}
            fields = {{ u = {{ test = "v" }}, p = {{ test = "q" }} }}
            terms = [
                {{ form = "dot(grad(u), grad(v)) - x^6*v" }},
                {{ form = "dot(grad(p), grad(q))/{size} - (u + (1 - y)^6)*q" }},
            ]
            dirichlet = [{{ field = "u", value = 0 }}, {{ field = "p", value = 0 }}]
            adapt = {{ max_cells = 150 }}
            report = {{ u = {{ integral = "u" }}, p = {{ integral = "p/{size}" }} }}
        """)
        return geofem("run", tmp_path / "two.toml", "--json").json

    scaled, plain = run(size), run(1.0)
    assert scaled["cells"] == plain["cells"] > 32
    assert scaled["report"] == pytest.approx(plain["report"], rel=1e-8)
