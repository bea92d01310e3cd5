import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, mass, moved, stiffness

import geofem_core as gf
from geofem_core import curl, div, dot, grad


def torus(V, axes=None):
    return [gf.periodic(V, f"{a}min", f"{a}max") for a in axes or "xyz"[: V.mesh.dim]]


def with_sides(mesh):
    facets, groups = mesh.boundary_facets, {}
    for axis, name in enumerate("xyz"[: mesh.dim]):
        for end, level in (("min", 0), ("max", 1)):
            groups[name + end] = facets[(mesh.points[facets, axis] == level).all(axis=1)]
    return gf.Mesh(mesh.points, mesh.cells, groups=groups)


def wave(x):
    return np.prod(np.sin(2 * np.pi * x + 1), axis=0)


def solved(mesh, degree=2, scale=1.0, shift=0.0, solver=None):
    V = lagrange(moved(mesh, scale, shift), degree)
    k = mesh.dim * (2 * np.pi / scale) ** 2

    def form(u, v, at):
        return stiffness(u, v, at) - k * wave((at.x - shift) / scale) * v

    return gf.Problem(form, V, torus(V)).solve(solver)


@pytest.mark.parametrize(("dim", "cells"), [(1, 8), (2, 8), (3, 5)])
@pytest.mark.parametrize("matching", [True, False])
def test_all_directions_at_once_keep_the_optimal_rate(dim, cells, matching):
    meshes = [box(dim, n) if matching else with_sides(jumbled(dim, n)) for n in (cells, 2 * cells)]
    coarse, fine = (gf.error_norms(solved(mesh), wave)["L2"] for mesh in meshes)
    assert np.log2(coarse / fine) > (2.85 if matching else 2.5)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6), (1e-3, -5)])
def test_the_scale_of_the_coordinates_does_not_matter(scale, shift):
    expected = solved(box(2, 6)).coefficients
    assert_same(solved(box(2, 6), 2, scale, shift).coefficients, expected, 1e-7)


def test_sides_that_match_to_seven_digits_are_tied_one_to_one():
    mesh = box(2, 5)
    noise = np.random.default_rng(0).uniform(-1e-7, 1e-7, mesh.points.shape)
    V = lagrange(gf.Mesh(mesh.points + noise, mesh.cells, groups=mesh.groups), 2)
    assert gf.periodic(V, "xmin", "xmax").weights.data.tolist() == [1] * 11


@pytest.mark.parametrize("degree", [1, 2])
def test_multigrid_keeps_its_pace(degree):
    u, expected = (solved(box(2, 96 // degree), degree, solver=s) for s in ("multigrid", "direct"))
    assert u.info.iterations <= 20
    assert_same(u.coefficients, expected.coefficients, 1e-6)


def test_maxwell_on_a_torus_with_shuffled_vertices():
    order = np.random.default_rng(0).permutation(81)
    mesh = with_sides(gf.Mesh(box(2, 8).points[order], np.argsort(order)[box(2, 8).cells]))
    V = gf.make_space("nedelec", mesh, degree=3)
    problem = gf.Problem(lambda u, v, at: curl(u) * curl(v), V, torus(V))
    values, _ = problem.eigenpairs(mass, 8, near=60)
    assert values / (2 * np.pi) ** 2 == pytest.approx([1] * 4 + [2] * 4, rel=1e-4)


@pytest.mark.parametrize("mesh", [box(2, 4), with_sides(jumbled(2, 4))])
def test_channel_flow_is_poiseuilles_and_the_walls_bear_the_force(mesh):
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)

    def flow(trial, test, at):
        (u, p), (v, q) = trial, test
        return stiffness(u, v, at) + dot(grad(u) @ u, v) - p * div(v) - q * div(u) - 2 * v[0]

    walls = gf.dirichlet(V, on=["ymin", "ymax"])
    problem = gf.Problem(flow, [V, Q], [walls, *torus(V, "x"), *torus(Q, "x")])
    u, p = problem.solve()
    assert gf.error_norms(u, [lambda x: x[1] * (1 - x[1]), 0])["max"] < 1e-10
    assert np.abs(p.coefficients).max() < 1e-9
    assert problem.reaction(walls) == pytest.approx([-2, 0], abs=1e-9)


def test_a_dirichlet_condition_on_an_image_holds_on_all_its_copies():
    mesh = box(2, 4)
    V = lagrange(gf.Mesh(mesh.points, mesh.cells, groups={**mesh.groups, "corner": [[24]]}))
    pin = gf.dirichlet(V, 3.0, on="corner")
    problem = gf.Problem(lambda u, v, at: stiffness(u, v, at) - v, V, [*torus(V), pin])
    assert problem.solve()([[0, 0], [0, 1], [1, 0], [1, 1]]) == pytest.approx([3] * 4)
    assert problem.reaction(pin) == pytest.approx(-1)


def test_a_wave_comes_round_again():
    V = lagrange(box(1, 30), 2)
    problem = gf.Problem(lambda u, v, at: (gf.dt(u) + grad(u)[0]) * v, V, torus(V))
    *_, (_, u) = problem.evolve(wave, end=1, step=0.005, scheme="crank_nicolson")
    assert gf.error_norms(u, wave)["max"] < 2e-3


def bump(x):
    return np.exp(6 * (np.cos(2 * np.pi * (x[0] - 0.1)) + np.cos(2 * np.pi * x[1] - 3) - 2))


@pytest.mark.parametrize("dim", [2, 3])
def test_adaptivity_keeps_the_sides_alike(dim):
    def solve(mesh):
        V = lagrange(mesh)
        return gf.Problem(
            lambda u, v, at: 1e-2 * stiffness(u, v, at) + (u - bump(at.x)) * v, V, torus(V, "x")
        ).solve()

    *_, (u, _) = gf.adapt(solve, box(dim, 4), max_cells=3000, periodic=[("xmin", "xmax")])
    points = np.random.default_rng(0).uniform(size=(50, dim)) * (np.arange(dim) > 0)
    gaps = u(points) - u(points + np.eye(dim)[0])
    assert np.abs(gaps).max() < (1e-12 if dim == 2 else 0.03) * u.coefficients.max()


def test_the_finer_side_interpolates_whichever_it_is():
    def finer(mesh, corner):
        for _ in range(6):
            mesh = gf.bisect(
                mesh, (np.abs(mesh.points[mesh.cells] - corner) < 0.2).all(axis=2).any(axis=1)
            )
        return mesh

    mesh = finer(box(2, 4), [0, 0.25])
    u, heights = solved(mesh), np.linspace(0, 1, 40)[:, None] * [0, 1]
    assert_same(u(heights), u(heights + np.array([1, 0])))
    with pytest.raises(gf.InputError, match="neither can interpolate"):
        gf.periodic(lagrange(finer(mesh, [1, 1])), "xmin", "xmax")


def test_mistakes_are_named():
    V = lagrange(box(2))
    for attempt, message in [
        (lambda: gf.periodic(V, "xmin", "ymax"), "no shifted copy"),
        (lambda: gf.periodic(V, "xmin", ["xmax", "ymax"]), "no shifted copy"),
        (lambda: gf.periodic(V, "xmin", "xmin"), "lie on each other"),
        (lambda: gf.periodic(lagrange(V.mesh, 0), "xmin", "xmax", phase=1.0), "no phase"),
        (lambda: gf.Problem(mass, V, [*torus(V), gf.periodic(V, "xmax", "xmin")]), "circle"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            attempt()
