"""Second derivatives of trial and test functions and of Functions, in cells and on facets."""

import numpy as np
import pytest
from samples import ROOT, assert_same, jumbled, lagrange, random_function, stiffness
from shaped_samples import cubes, mixed, wavy, without_fit

import geofem_core as gf
from geofem_core import avg, div, dot, dt, grad, inner, jump
from geofem_core.extend import Integrand

MESHES = {
    "line": lambda: jumbled(1, 3),
    "triangles": lambda: jumbled(2),
    "tetrahedra": lambda: jumbled(3),
    "mixed": lambda: mixed(2),
    "hexahedra": lambda: cubes(3, 2),
    "curved": lambda: wavy(mixed(2)),
    "curved tetrahedra": lambda: wavy(jumbled(3)),
    "thin and distant": lambda: without_fit(mixed(2), np.array([2, 0.01]), 300.0),
}


def hessian(u):
    return grad(grad(u))


@pytest.mark.parametrize("name", MESHES)
def test_a_quadratic_has_its_matrix_everywhere(name):
    mesh = MESHES[name]()
    low, size = mesh.points.min(axis=0)[:, None], np.ptp(mesh.points, axis=0)[:, None]
    matrix = np.random.default_rng(0).uniform(-1, 1, (mesh.dim, mesh.dim))
    V = lagrange(mesh, 2 * mesh.maps.degree)
    u = gf.interpolate(lambda x: dot((x - low) / size, matrix @ ((x - low) / size)), V)

    def misfit(at):
        error = np.multiply(hessian(at.u), size * size.T) - (matrix + matrix.T)
        return inner(error, error)

    assert gf.integrate(misfit, mesh, u=u) < 1e-14 * mesh.measure()
    assert gf.integrate(lambda at: avg(misfit(at)), mesh, over="interior_facets", u=u) < 1e-13


@pytest.mark.parametrize("name", MESHES)
def test_greens_formula_holds_cell_by_cell_for_the_matrices(name):
    V = lagrange(MESHES[name](), 3)

    def flux(u, v, at):
        return dot(grad(u), at.normal) * v

    def matrix(form, **where):
        return gf.assemble_matrix(form, V, V, quadrature_degree=13, **where)

    found = matrix(lambda u, v, at: div(grad(u)) * v + stiffness(u, v, at))
    sides = matrix(flux, over="boundary")
    sides += matrix(lambda u, v, at: jump(flux(u, v, at)), over="interior_facets")
    assert_same(found, sides, 1e-6)
    assert_same(matrix(lambda u, v, at: div(grad(v)) * u + stiffness(u, v, at)), sides.T, 1e-6)


@pytest.mark.parametrize(("name", "degree"), [("mini", 1), ("nedelec", 3), ("lagrange", 2)])
def test_the_kernel_agrees_with_functions_and_with_the_paper_s_pairs(name, degree):
    mesh = wavy(mixed(2, 2)) if name == "lagrange" else jumbled(2, 1)
    V = gf.make_space(name, mesh, degree=degree)
    u = random_function(V)

    def form(u, v, at):
        return inner(hessian(u), hessian(v)) + inner(hessian(u)[..., 0, 1], v)

    matrix = gf.assemble_matrix(form, V, V)
    assert_same(matrix, gf.assemble_matrix(gf.make_operator("pairwise", form=form), V, V), 1e-9)
    assert_same(
        matrix @ u.coefficients, gf.assemble_vector(lambda v, at: form(at.u, v, at), V, u=u)
    )


def test_on_a_sphere_it_is_the_laplace_beltrami_operator():
    mesh = gf.make_mesh("sphere", refinements=3, degree=5)
    u = gf.interpolate(lambda x: x[0] * x[1], lagrange(mesh, 5))
    assert gf.integrate(lambda at: (div(grad(at.u)) + 6 * at.u) ** 2, mesh, u=u) < 1e-5


def test_newton_gets_the_exact_jacobian_and_time_steps_work():
    """The residual's own square is tested, and the solution lies in the space."""
    V = lagrange(mixed(2), 2)

    def exact(x):
        return x[0] ** 2 + x[1]

    def form(u, v, at):
        source = 2 * (1 + exact(at.x)) + 4 * at.x[0] ** 2 + 1
        residual = source - div((1 + u) * grad(u))
        return (1 + u) * stiffness(u, v, at) + source * v + 1e-3 * residual * div(grad(v))

    u = gf.Problem(form, V, gf.dirichlet(V, exact)).solve(guess=lambda x: x[0] + x[1])
    assert gf.error_norms(u, exact)["H1"] < 1e-8 and u.info.iterations <= 5
    heat = gf.Problem(
        lambda u, v, at: (
            dt(u) * v + stiffness(u, v, at) + 0.01 * (dt(u) - div(grad(u))) * grad(v)[0]
        ),
        V,
        gf.dirichlet(V, lambda x, t: exact(x) + 2 * t),
    )
    *_, (_, last) = heat.evolve(exact, end=1.0, step=0.5)
    assert gf.error_norms(last, lambda x: exact(x) + 2)["H1"] < 1e-8


def test_a_function_on_another_mesh_has_them_too():
    u = gf.interpolate(lambda x: x[0] ** 2 * x[1], lagrange(jumbled(2, 3), 3))
    assert gf.integrate(lambda at: div(grad(at.u)), cubes(2), u=u) == pytest.approx(1)


class Parabola:
    """x (1 - x) on the unit interval."""

    support, degree = np.array([[[0.0], [1.0]]]), 2

    def evaluate(self, points, directions):
        x = points[:, 0]
        return (x * (1 - x), 1 - 2 * x, -2 + 0 * x)[len(directions)] * np.prod(directions)


class SmoothParabola(Parabola):
    highest_derivative = 2


class FirstOrder(gf.Operator):
    def matrix(self, trial, test, integration):
        Integrand(bending, (trial, test), integration, integration.example(test))


def bending(u, v, at):
    return inner(hessian(u), hessian(v))


def test_what_lacks_them_is_refused_by_name():
    assert gf.assemble_matrix(bending, *[[SmoothParabola()]] * 2)[0, 0] == pytest.approx(4)
    underrated = lagrange(jumbled(2), 3)
    underrated.degree = 2
    for space, message in (
        (underrated, '"lagrange" is not made of polynomials of its degree'),
        ([Parabola()], '"BasisList" offers first'),
        (lagrange(mixed(3)), '"lagrange" has none on pyramids'),
        (gf.make_space("rt", wavy(jumbled(2))), '"rt" has none on curved cells'),
    ):
        with pytest.raises(gf.FormError, match=f"second derivatives, but the space {message}"):
            gf.assemble_matrix(bending, space, space)
    V = lagrange(jumbled(2), 2)
    with pytest.raises(gf.FormError, match="operator knows first derivatives only"):
        gf.assemble_matrix(FirstOrder(), V, V)


def report(name, *settings):
    file = ROOT / f"examples/elements/{name}.toml"
    return next(iter(gf.run(file, ["output={}", *settings]).summary["report"].values()))


@pytest.mark.parametrize("split", ["true", "false"])
def test_the_clamped_plate_sags_as_plate_theory_says(split):
    assert report("clamped_plate", f"mesh.split={split}", "mesh.cells=32") == pytest.approx(
        0.00126532, rel=1e-4
    )


def test_supg_keeps_a_boundary_layer_from_spoiling_the_rest():
    decay = 1.4e-7 * (np.pi / 0.1) ** 2
    exact = 0.5 / decay * (1 - np.exp(-decay * 0.1025 / 0.01))
    assert report("supg") == pytest.approx(exact, rel=1e-3)
    assert report("supg", "parameters.weight=0") != pytest.approx(exact, rel=0.1)
