import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import assert_same, jumbled, lagrange, random_function
from shaped_samples import cubes, mixed, wavy

import geofem_core as gf
from geofem_core import avg, det, div, dot, dt, grad, identity, inner, inv, jump, norm, sym, trace

MU, LAMBDA = 0.4e6, 2e6


def rubber(u, at):
    F = identity() + grad(u)
    logarithm = np.log(det(F))
    return MU / 2 * (inner(F, F) - len(F)) - MU * logarithm + LAMBDA / 2 * logarithm**2


def rubber_by_stretches(u, at):
    F = identity() + grad(u)
    stretches = np.sqrt(gf.principal_values(F.T @ F))
    logarithm = np.log(stretches).sum()
    return MU / 2 * (stretches**2 - 1).sum() - MU * logarithm + LAMBDA / 2 * logarithm**2


def rubber_by_separate_calls(u, at):
    def stretch(i):
        F = identity() + grad(u)
        return np.sqrt(gf.principal_values(F.T @ F)[i])

    stretches = [stretch(i) for i in range(len(u))]
    logarithm = sum(map(np.log, stretches))
    return MU / 2 * sum(s**2 - 1 for s in stretches) - MU * logarithm + LAMBDA / 2 * logarithm**2


def rubber_stress(u, v, at):
    F = identity() + grad(u)
    G = inv(F).T
    return inner(MU * (F - G) + LAMBDA * np.log(det(F)) * G, grad(v))


def assert_same_equations(first, second, space, state, tolerance=1e-11):
    ours, theirs = (gf.Problem(terms, space, quadrature_degree=4) for terms in (first, second))
    assert_same(ours.jacobian(state), theirs.jacobian(state), tolerance)
    scale = np.abs(theirs.jacobian(state)).max()
    assert ours.residual(state) == pytest.approx(theirs.residual(state), abs=tolerance * scale)


@pytest.mark.parametrize("mesh", [jumbled(2), mixed(3, 2), wavy(cubes(2))], ids=repr)
def test_an_energy_gives_the_residual_and_the_jacobian_of_its_stress(mesh):
    space = lagrange(mesh, 2, shape=mesh.dim)
    state = 0.004 * random_function(space).coefficients
    assert_same_equations(gf.Term(energy=rubber), rubber_stress, space, state)


@pytest.mark.parametrize("energy", [rubber_by_stretches, rubber_by_separate_calls])
@pytest.mark.parametrize(
    "stretches", [(0, 0, 0), (0.2, 0.2, 0.2), (0.3, -0.1, -0.1), (0.1, 0.1 + 1e-9, 0.3), (1, 2, 3)]
)
def test_principal_values_have_the_right_derivatives_where_they_coincide(energy, stretches):
    space, turn = lagrange(jumbled(3, 1), shape=3), np.linalg.qr(np.arange(9).reshape(3, 3) ** 2)[0]
    state = gf.interpolate(lambda x: turn @ np.diag(stretches) @ turn.T @ x, space)
    assert_same_equations(gf.Term(energy=energy), rubber_stress, space, state, 1e-8)


@pytest.mark.parametrize("size", [0, 1e-17, 1e-12, 1e-3])
def test_a_strain_of_any_size_keeps_its_shear_stiffness(size):
    def by_values(u, at):
        return (np.exp(1 + gf.principal_values(sym(grad(u)))) / np.e).sum()

    def by_series(u, at):
        e = sym(grad(u))
        return trace(e + e @ e / 2 + e @ e @ e / 6 + e @ e @ e @ e / 24)

    space = lagrange(jumbled(2), shape=2)
    state = size * random_function(space).coefficients
    assert_same_equations(gf.Term(energy=by_values), gf.Term(energy=by_series), space, state, 1e-5)


def test_principal_values_in_a_form_are_those_of_numpy_with_their_derivative():
    space = lagrange(jumbled(3, 1), shape=3)
    matrix = np.array([[1.0, 2, 0], [2, -3, 1], [0, 1, 0.5]])
    u = gf.interpolate(lambda x: matrix @ x, space)
    found = gf.integrate(lambda at: gf.principal_values(grad(at.u)), space.mesh, u=u)
    assert found == pytest.approx(np.linalg.eigvalsh(matrix)[::-1])
    problem = gf.Problem(lambda u, v, at: gf.principal_values(sym(grad(u)))[0] * div(v), space)
    way, x = random_function(space).coefficients, u.coefficients
    difference = (problem.residual(x + 1e-6 * way) - problem.residual(x - 1e-6 * way)) / 2e-6
    assert problem.jacobian(x) @ way == pytest.approx(difference, abs=1e-7)
    skew = gf.interpolate(lambda x: [x[1], 0, 0], space)
    with pytest.raises(gf.FormError, match="needs a symmetric matrix"):
        gf.integrate(lambda at: gf.principal_values(grad(at.u)), space.mesh, u=skew)


UNARY = [np.sin, np.tanh, np.square, np.negative, lambda a: np.sqrt(1 + a * a), lambda a: a**3]
UNARY += [lambda a: gf.where(a > 0.1, a * a, 0.2 * a), lambda a: gf.make_function("erf")(a)]
BINARY = [np.add, np.subtract, np.multiply, lambda a, b: a / (2 + b * b), np.maximum]
FORMULAS = st.recursive(
    st.sampled_from(range(4)),
    lambda parts: (
        st.tuples(st.sampled_from(UNARY), parts) | st.tuples(st.sampled_from(BINARY), parts, parts)
    ),
    max_leaves=6,
)
SCALARS = lagrange(jumbled(2, 1))


@given(FORMULAS)
def test_the_derivatives_of_any_energy_agree_with_differences(formula):
    def value(part, u, at):
        if isinstance(part, int):
            return (u, grad(u)[0], grad(u)[1], at.x[0])[part]
        return part[0](*(value(each, u, at) for each in part[1:]))

    def energy(u, at):
        return value(formula, u, at) + u * u

    def total(x):
        u = gf.Function(SCALARS, x)
        return gf.integrate(
            lambda at: energy(at.u, at), SCALARS.mesh, u=u, quadrature_degree=3, quadrature="tensor"
        )

    problem = gf.Problem(gf.Term(energy=energy), SCALARS, quadrature_degree=3, quadrature="tensor")
    x, way = (0.4 * random_function(SCALARS, seed).coefficients for seed in (1, 2))
    ahead, behind = x + 1e-6 * way, x - 1e-6 * way
    assert problem.residual(x) @ way == pytest.approx(
        (total(ahead) - total(behind)) / 2e-6, 1e-5, 1e-7
    )
    change = (problem.residual(ahead) - problem.residual(behind)) / 2e-6
    assert problem.jacobian(x) @ way == pytest.approx(change, rel=1e-5, abs=1e-7)


def test_a_quadratic_energy_is_a_linear_problem_even_through_a_norm():
    space = lagrange(jumbled(2, 3), 2)
    wall = gf.dirichlet(space, lambda x: x[0] ** 2)
    u = gf.Problem(
        gf.Term(energy=lambda u, at: norm(grad(u)) ** 2 / 2 + 2 * u), space, wall
    ).solve()
    assert not u.info.history
    assert gf.error_norms(u, lambda x: x[0] ** 2)["L2"] < 1e-12


def test_a_branch_that_is_not_taken_may_be_undefined():
    def energy(u, at):
        return gf.where(u > 0, u * np.log(u) * np.sqrt(u), 0) + norm(grad(u)) ** 3 + u * u

    problem = gf.Problem(gf.Term(energy=energy), SCALARS)
    assert_same(problem.jacobian(-1.0), gf.Problem(lambda u, v, at: 2 * u * v, SCALARS).jacobian())


def test_energies_take_facets_second_derivatives_and_several_fields():
    broken, smooth = lagrange(jumbled(2), 2, continuous=False), lagrange(jumbled(2), 2)

    def energy(u, at):
        return jump(u) ** 4 / 4 - dot(avg(grad(u)), at.normal) * jump(u)

    def form(u, v, at):
        flux, test_flux = (dot(avg(grad(w)), at.normal) for w in (u, v))
        return jump(u) ** 3 * jump(v) - flux * jump(v) - test_flux * jump(u)

    terms = gf.Term(energy=energy, over="interior_facets"), gf.Term(form, over="interior_facets")
    assert_same_equations(*terms, broken, random_function(broken))
    assert_same_equations(
        gf.Term(energy=lambda u, at: np.exp(u[1]) * div(u[0] * grad(u[0])) / 1),
        lambda u, v, at: (
            np.exp(u[1])
            * (div(v[0] * grad(u[0]) + u[0] * grad(v[0])) + div(u[0] * grad(u[0])) * v[1])
        ),
        spaces := [smooth, lagrange(smooth.mesh)],
        [random_function(space) for space in spaces],
    )


def test_the_search_follows_the_energy_down_to_a_minimum():
    """From this guess the residual leads to the maximum at zero."""
    well = gf.Term(energy=lambda u, at: (u * u - 1) ** 2 + norm(grad(u)) ** 2)
    assert gf.Problem(well, SCALARS).solve(guess=0.1).coefficients == pytest.approx(1)
    slope = gf.Problem(
        lambda u, v, at: 4 * (u * u - 1) * u * v + 2 * dot(grad(u), grad(v)), SCALARS
    )
    assert slope.solve(guess=0.1).coefficients == pytest.approx(0, abs=1e-9)


def test_an_energy_with_a_multiplier_finds_its_saddle():
    mesh = cubes(2, 2)
    spaces = [lagrange(mesh, 2, shape=2), lagrange(mesh)]

    def energy(fields, at):
        F = identity() + grad(fields[0])
        return MU / 2 * inner(F, F) + fields[1] * (det(F) - 1)

    pull = gf.dirichlet(spaces[0], 1.0, "xmax", 0)
    supports = [gf.dirichlet(spaces[0], 0.0, ["xmin", "ymin"], "normal"), pull]
    problem = gf.Problem(gf.Term(energy=energy), spaces, supports)
    problem.solve(guess=[0.0, -MU])
    assert problem.reaction(pull)[0] == pytest.approx(MU * (2 - 2**-3))


def test_a_slender_steel_strip_bends_as_the_elastica():
    """Bisshopp and Drucker, 1945: for P L^2 / EI = 2 the tip sinks by 0.49346 L."""
    length, depth, young = 1.0, 0.005, 210e9
    mesh = gf.make_mesh("box", upper=[length, depth], cells=[20, 1], split=False)
    space, force = lagrange(mesh, 3, shape=2), 2 * young * depth**3 / 12

    def energy(u, at):
        strain = sym(grad(u)) + grad(u).T @ grad(u) / 2
        return young / 2 * inner(strain, strain)

    load = gf.Term(lambda u, v, at: at.share * force / depth * v[1], on="xmax")
    problem = gf.Problem(
        [gf.Term(energy=energy), load], space, gf.dirichlet(space, on="xmin"), share=0
    )
    *_, (_, u) = problem.sweep("share", [0.5, 1])
    assert -u([[length, depth / 2]])[0, 1] == pytest.approx(0.49346, rel=1e-3)


def test_an_energy_serves_in_time():
    space = lagrange(jumbled(1))
    terms = [lambda u, v, at: dt(u) * v, gf.Term(energy=lambda u, at: u**4 / 4)]
    *_, (_, u) = gf.Problem(terms, space).evolve(1.0, end=1, step=0.05, scheme="sdirk4")
    assert u.coefficients == pytest.approx(3**-0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (gf.Term(), "either a form or an energy"),
        (gf.Term(rubber_stress, energy=rubber), "either a form or an energy"),
        (gf.Term(energy=rubber_stress), r"an energy takes \(u, at\)"),
        (gf.Term(energy=lambda u, at: grad(u)), "must be a scalar"),
        (gf.Term(energy=lambda u, at: dt(u) * u), "an energy cannot take dt"),
        (gf.Term(energy=lambda u, at: np.asarray(u) ** 2), "cannot become a plain array"),
    ],
)
def test_mistakes_are_named(term, message):
    with pytest.raises(gf.InputError, match=message):
        gf.Problem(term, SCALARS)
