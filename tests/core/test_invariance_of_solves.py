"""Steady, nonlinear and transient answers do not depend on units, zeros, places or bookkeeping."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geofem_core as gf
from geofem_core import dot, dt, grad

FEW = settings(max_examples=4, derandomize=True, deadline=None)
FACTORS = st.integers(-12, 12).map(lambda power: 1.7 * 10.0**power)
THREE = st.tuples(FACTORS, FACTORS, FACTORS)
SOLVERS = ["direct", "multigrid"]
KINDS = ["steady", "nonlinear", "bdf2", "crank_nicolson", "adaptive"]


@dataclass(frozen=True)
class Model:
    """A chain of up to three fields. In the plain model, all are of size 1 on the unit square.

    A user's field is offset + unit * the plain one. `idle` adds an uncoupled field of that size.
    """

    kind: str
    count: int
    solver: str = "direct"
    cells: int = 4
    units: tuple = (1.0, 1.0, 1.0)
    offsets: tuple = (0.0, 0.0, 0.0)
    factors: tuple = (1.0, 1.0, 1.0)
    length: float = 1.0
    origin: float = 0.0
    time: float = 1.0
    order: tuple = (0, 1, 2, 3)
    idle: float = 0.0
    split: bool = False


def equation(model, i, u, v, at, share=1.0):
    plain = [u[j] / model.units[j] - model.offsets[j] for j in range(model.count)]
    a, x, bent = plain[i], at.x[0] / model.length - model.origin, model.kind in KINDS[1:4]
    flux = (1 + a * a if bent else 1) * model.length**2 * dot(grad(a), grad(v[i]))
    rest = (np.sinh(a) if bent else a) - 4 * x * (i == 0)
    if i:
        rest = rest - 3 * (plain[i - 1] ** 2 if bent else plain[i - 1])
    if i + 1 < model.count:
        rest = rest + 0.5 * plain[i + 1]
    return share * model.factors[i] * (flux + rest * v[i])


def storage(model, i, u, v):
    a = u[i] / model.units[i] - model.offsets[i]
    return (
        model.factors[i]
        * model.time
        * dt(a if i or model.kind == "adaptive" else a + a**3 / 3)
        * v[i]
    )


def solved(model):
    """The plain fields, one in each row."""
    low, high = model.length * model.origin, model.length * (model.origin + 1)
    mesh = gf.make_mesh("box", lower=[low, low], upper=[high, high], cells=model.cells)
    used = [j for j in model.order if j < model.count or (j == 3 and model.idle)]
    spaces = {j: gf.make_space("lagrange", mesh) for j in used}

    def term(form):
        return lambda u, v, at: form(*(dict(zip(used, f, strict=True)) for f in (u, v)), at)

    terms = [
        term(lambda u, v, at, i=i, share=share: equation(model, i, u, v, at, share))
        for i in range(model.count)
        for share in ((0.3, 0.7) if model.split else (1.0,))
    ]
    if model.kind in KINDS[2:]:
        terms += [term(lambda u, v, at, i=i: storage(model, i, u, v)) for i in range(model.count)]
    zeros = {j: model.units[j] * model.offsets[j] for j in range(model.count)}
    if model.idle:
        zeros[3] = model.idle
        terms.append(term(lambda u, v, at: dot(grad(u[3]), grad(v[3])) - model.idle * v[3]))
    walls = [gf.dirichlet(spaces[j], zeros[j], on="xmin") for j in used]
    problem = gf.Problem(terms, [spaces[j] for j in used], walls, quadrature_degree=4)
    start = [zeros[j] for j in used]
    if model.kind in KINDS[:2]:
        fields = problem.solve(model.solver, guess=start)
    else:
        times = {"end": 0.2 * model.time, "step": 0.1 * model.time, "scheme": model.kind}
        *_, (_, fields) = problem.evolve(start, solver=model.solver, **times)
    found = dict(zip(used, fields, strict=True))
    return np.array(
        [found[j].coefficients / model.units[j] - model.offsets[j] for j in range(model.count)]
    )


plain = cache(lambda kind, count, cells: solved(Model(kind, count, cells=cells)))


def assert_unchanged(model):
    tolerance = 1e-3 if model.kind == "adaptive" else 1e-6  # Other steps may be chosen.
    expected = plain(model.kind, model.count, model.cells)
    errors = np.abs(solved(model) - expected).max(axis=1) / np.abs(expected).max(axis=1)
    assert errors.max() < tolerance


def models(kind):
    return st.builds(Model, st.just(kind), st.integers(1, 3), st.sampled_from(SOLVERS))


@pytest.mark.parametrize("kind", KINDS)
@FEW
@given(data=st.data(), units=THREE, factors=THREE, length=FACTORS, time=FACTORS)
def test_units_do_not_matter(kind, data, units, factors, length, time):
    model = data.draw(models(kind))
    assert_unchanged(replace(model, units=units, factors=factors, length=length, time=time))


@pytest.mark.parametrize("kind", KINDS)
@FEW
@given(
    data=st.data(),
    offsets=st.tuples(*[st.sampled_from([273.15, -1e4, 0.0])] * 3),
    origin=st.sampled_from([1e6, 0.0]),
)
def test_zeros_and_places_do_not_matter(kind, data, offsets, origin):
    assert_unchanged(replace(data.draw(models(kind)), offsets=offsets, origin=origin))


@pytest.mark.parametrize("kind", KINDS[:3] + KINDS[4:])
@FEW
@given(data=st.data(), order=st.permutations(range(4)), idle=FACTORS, split=st.booleans())
def test_bookkeeping_does_not_matter(kind, data, order, idle, split):
    assert_unchanged(replace(data.draw(models(kind)), order=order, idle=idle, split=split))


@pytest.mark.parametrize("kind", ["steady", "nonlinear"])
@pytest.mark.parametrize(
    ("solver", "cells"),
    [("gmres", 12), ("multigrid", 12), ("multigrid", 30), ("auto", 30), ("auto", 80)],
)
def test_either_side_of_the_sizes_at_which_solvers_change(kind, solver, cells):
    scales = {"units": (1e9, 1e-7, 1.0), "factors": (1e-10, 1e8, 1.0)}
    assert_unchanged(Model(kind, 2, solver, cells, **scales))


@pytest.mark.parametrize("solver", ["direct", "rslab", "multigrid"])
def test_a_chain_of_fields_that_drive_each_other_is_not_singular(solver):
    scales = {"units": (1.7e-12, 1.7e11, 1.7e10), "factors": (0.17, 1.7, 1.7e8), "length": 1.7e-5}
    assert_unchanged(Model("nonlinear", 3, solver, 20, offsets=(0, 273.15, 0), **scales))
