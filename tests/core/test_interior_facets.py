import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_same, box, jumbled, lagrange, random_function, shuffled

import geofem_core as gf
from geofem_core import avg, div, dot, grad, jump, side, where

INSIDE = {"over": "interior_facets"}


def broken(mesh, degree=1, **options):
    return lagrange(mesh, degree, continuous=False, **options)


@given(st.integers(1, 4), st.integers(0, 2), st.integers(0, 99))
def test_the_divergence_theorem_holds_with_jumps(dim, degree, seed):
    mesh = jumbled(dim, 2 if dim < 4 else 1, seed)
    data = {"w": random_function(broken(mesh, degree, shape=[dim]), seed)}
    data["k"] = random_function(broken(mesh, 1), seed + 1)
    cells = gf.integrate(lambda at: div(at.k * at.w), mesh, **data)
    outer = gf.integrate(lambda at: dot(at.k * at.w, at.normal), mesh, over="boundary", **data)
    inner = gf.integrate(lambda at: dot(jump(at.k * at.w), at.normal), mesh, **INSIDE, **data)
    assert cells == pytest.approx(outer + inner, abs=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("continuous", [False, True])
def test_generic_is_pairwise(dim, continuous):
    mesh = jumbled(dim, 2 if dim < 3 else 1)
    V, W = lagrange(mesh, 2 if dim < 3 else 1, continuous=continuous), broken(mesh)
    data = {"k": random_function(broken(mesh, 0)), **INSIDE}

    def form(u, v, at):
        flux = dot(avg(at.k * grad(u)), at.normal)
        return flux * jump(v) + side(u, 0) * side(grad(v)[0], 1) / at.h + at.x[0] * avg(u * v)

    def load(v, at):
        return jump(at.k) * side(v, 1)

    slow = gf.assemble_matrix(gf.make_operator("pairwise", form=form), V, W, **data)
    assert_same(gf.assemble_matrix(form, V, W, **data), slow, 1e-11)
    slow = gf.assemble_vector(gf.make_operator("pairwise", form=load), V, **data)
    assert_same(gf.assemble_vector(load, V, **data), slow, 1e-11)


def test_threads_do_not_change_a_bit(monkeypatch):
    V, results = broken(jumbled(2, 90)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        results.append(gf.assemble_matrix(lambda u, v, at: jump(u) * avg(v) / at.h, V, V, **INSIDE))
    assert np.array_equal(results[0].data, results[1].data)


def test_the_jacobian_of_a_numerical_flux_is_its_derivative():
    V = broken(jumbled(2), shape=[2])

    def form(u, v, at):
        speed = np.maximum(*(gf.norm(side(u, s)) for s in (0, 1)))
        matrix = gf.inv(3 * gf.identity() + gf.outer(u, u))
        flux = avg(where(u[0] > 0, u**2, 2**u) * dot(u, at.normal)) + speed * jump(matrix @ u)
        return dot(flux, jump(v)) + dot(avg(grad(np.sin(u[0]))), avg(v))

    problem = gf.Problem(gf.Term(form, **INSIDE), V)
    x, step = (random_function(V, seed).coefficients for seed in (1, 2))
    change = (problem.residual(x + 1e-6 * step) - problem.residual(x - 1e-6 * step)) / 2e-6
    assert_same(problem.jacobian(x) @ step, change, 1e-7)


def test_the_gradient_of_a_continuous_function_jumps():
    u = gf.interpolate(lambda x: np.abs(x[0] - 0.5), lagrange(box(2, 4)))

    def jumps(at):
        return [
            jump(at.u) ** 2,
            jump(dot(grad(np.exp(at.u)), at.normal)),
            jump(grad(side(at.u, 1)))[0],
        ]

    assert gf.integrate(jumps, u.space.mesh, u=u, **INSIDE) == pytest.approx([0, -2, 0], abs=1e-13)


def with_interface(chosen):
    mesh = shuffled(box(2, 4).points, box(2, 4).cells)
    facets = mesh.faces(1)[0]
    return gf.Mesh(mesh.points, mesh.cells, groups={"seam": facets[chosen(mesh.points[facets])]})


def test_an_interface_has_one_side_0_all_along():
    ring = with_interface(
        lambda x: (
            (np.abs(x - 0.5).max(axis=2) == 0.25).all(axis=1)
            & (np.abs(x.mean(axis=1) - 0.5).max(axis=1) == 0.25)
        )
    )
    flux = gf.integrate(lambda at: dot(at.x, at.normal), ring, on="seam")
    assert abs(flux) == pytest.approx(2 * 0.25)
    slit = with_interface(lambda x: ((x[..., 0] == 0.5) & (x[..., 1] < 0.8)).all(axis=1))
    assert gf.integrate(lambda at: at.normal, slit, on="seam") == pytest.approx([0.75, 0])


def test_what_has_no_single_value_is_refused():
    mesh = with_interface(lambda x: (x[..., 0] >= 0.5).all(axis=1))
    V, elsewhere = broken(mesh), random_function(broken(box(2), 0))
    for form, place, message in [
        (lambda u, v, at: u * jump(v), INSIDE, "jump, avg or side"),
        (lambda u, v, at: jump(u) * jump(v), {"over": "boundary"}, "between two cells"),
        (lambda u, v, at: jump(u) * jump(v), {}, "between two cells"),
        (lambda u, v, at: u * v, {"on": "seam"}, "two values or more"),
        (lambda u, v, at: side(u, 2) * jump(v), INSIDE, "0 or 1"),
        (lambda u, v, at: avg(at.k * u * v), {**INSIDE, "k": elsewhere}, "another mesh"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            gf.assemble_matrix(form, V, V, **place)
    fork = gf.Mesh([[0, 0], [1, 0], [0, 1], [-1, 0]], [[0, 1], [0, 2], [0, 3]])
    with pytest.raises(gf.InputError, match="more than two cells"):
        gf.integrate(lambda at: 1, fork, **INSIDE)


def test_on_a_folded_surface_each_side_has_its_own_normal():
    x, y = box(2).points.T
    mesh = gf.Mesh(np.column_stack([np.minimum(x, 0.5), y, np.maximum(x - 0.5, 0)]), box(2).cells)
    u = gf.Function(lagrange(mesh), x)
    assert gf.jump_indicator(u).sum() < 1e-28
    with pytest.raises(gf.FormError, match="normal on a surface"):
        gf.integrate(lambda at: dot(avg(grad(at.u)), at.normal), mesh, u=u, **INSIDE)
