import numpy as np
import pytest
import scipy.special
from samples import assert_same, box, jumbled, lagrange, mass, random_function, stiffness

import geofem_core as gf
from geofem_core import curl, det, div, dot, grad, identity, inner, inv, norm, where


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, at: u**2 * v,
        lambda u, v, at: np.sin(u) * v,
        lambda u, v, at: abs(u) * v,
        lambda u, v, at: v / u,
        lambda u, v, at: where(u > 0, u, 0) * v,
        lambda u, v, at: u * v * v,
        lambda u, v, at: dot(gf.outer(grad(v), grad(u)) @ grad(u), [1, 1]),
        lambda u, v, at: np.einsum("i,j,j", grad(v), grad(u), grad(u)),
        lambda u, v, at: u * np.exp(v),
        lambda u, v, at: u * v + v,
        lambda u, v, at: u * v + u,
        lambda u, v, at: u * v + 1e-30,
        lambda u, v, at: u * v + where(at.x[0] > 0.99, u * u, 0) * v,
    ],
)
def test_a_form_that_is_not_bilinear_is_refused(form):
    V = lagrange(box(2))
    with pytest.raises(gf.FormError, match="not linear in the"):
        gf.assemble_matrix(form, V, V)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda u, v, at: grad(u) * v, "must give a scalar"),
        (lambda u, v: u * v, r"must take \(u, v, at\)"),
        (lambda u, v, at: None, "return statement"),
        (lambda u, v, at: at.kapa * u * v, 'did you mean "kappa"'),
        (lambda u, v, at: at.normal[0] * u * v, "on facets only"),
        (lambda u, v, at: dot([1, 2, 3], grad(u)) * v, "length 3 and a vector of length 2"),
        (lambda u, v, at: dot(np.eye(2) * grad(u), grad(v)), "use dot"),
        (lambda u, v, at: grad(div(grad(u)))[0] * v, "gradient is not known"),
        (lambda u, v, at: np.conj(u) * v, "no complex derivative"),
        (lambda u, v, at: (dot([1j, 1], at.x) > 0) * u * v, "cannot take complex"),
        (lambda u, v, at: gf.dt(u) * v, "fields of a Problem"),
        (lambda u, v, at: at.t * u * v, "Problem.evolve"),
        (lambda u, v, at: np.log(at.x[0] - 0.5) * u * v, r"NaN or infinite at \(0\."),
        (lambda u, v, at: np.linalg.norm(at.x) * u * v, "give axis=0"),
        (lambda u, v, at: u * v / at.h.min(), "many points at once"),
        (lambda u, v, at: u * v / 0, "NaN or infinite"),
        (lambda u, v, at: (u if u else 0) * v, "use where"),
    ],
)
def test_mistakes_in_a_form_are_named(form, message):
    V = lagrange(box(2))
    with pytest.raises(gf.InputError, match=message):
        gf.assemble_matrix(form, V, V, kappa=2)


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, at: grad(u) @ grad(v),
        lambda u, v, at: np.sum(grad(u) * grad(v), axis=0),
        lambda u, v, at: np.einsum("i...,i...", grad(u), grad(v)),
        lambda u, v, at: sum(a * b for a, b in zip(grad(u), grad(v), strict=True)),
        lambda u, v, at: dot(np.eye(2) @ grad(u), np.stack(list(grad(v)))),
        lambda u, v, at: gf.trace(gf.outer(grad(u), grad(v))),
        lambda u, v, at: dot(curl(u), curl(v)),
        lambda u, v, at: dot(grad(3 * u - u) / 2, grad(v**1)),
        lambda u, v, at: dot(dot([[np.ones_like(at.x[0]), 0], [0, 1]], grad(u)), grad(v)),
        lambda u, v, at: where(at.x[0] < 2, 1, np.nan) * dot(grad(u), grad(v)),
    ],
)
def test_ways_to_write_the_laplacian_agree(form):
    V = lagrange(box(2, 1), 2)  # Two cells, so that a point axis could be taken for a vector.
    assert_same(gf.assemble_matrix(form, V, V), gf.assemble_matrix("laplace", V, V))


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_polynomials_are_integrated_exactly_without_being_told_the_degree(dim):
    powers = np.array([5, 0, 3, 1][:dim])
    total = gf.integrate(lambda at: (1 + at.x[0]) ** 2 * monomial(at.x), jumbled(dim))
    first = sum(c / (powers[0] + k + 1) for k, c in enumerate([1, 2, 1]))
    assert total == pytest.approx(first / np.prod(powers[1:] + 1.0), rel=1e-12)


def monomial(x):
    result = 1
    for coordinate, power in zip(x, [5, 0, 3, 1], strict=False):
        result = result * coordinate**power
    return result


def jump_by_where(x):
    return np.where(x[1] < 0.3, 1.0, 100.0) * np.where(x[0] < 0.5, 1, 0.01)


def jump_in_place(x):
    k = 0 * x + 100
    k[0][(x[1] > 0.5) | (x[0] > 0.5)] = 1
    return k[0]


@pytest.mark.parametrize(
    "coefficient", [jump_by_where, jump_in_place, lambda x: 1 + 99 * (x[0] + x[1] < 0.7)]
)
def test_a_jump_inside_a_cell_never_gets_negative_weights(coefficient):
    mesh = gf.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    problem = gf.Problem(
        lambda u, v, at: coefficient(at.x) * stiffness(u, v, at) + u * v, lagrange(mesh, 2)
    )
    assert np.linalg.eigvalsh(problem.jacobian().toarray()).min() > 0
    problem.solve()
    assert problem._record.components["quadrature"] == ["tensor"]


def test_gm_really_does_turn_such_a_coefficient_negative():
    mesh = gf.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    total = gf.integrate(lambda at: jump_in_place(at.x), mesh, quadrature="gm", quadrature_degree=3)
    assert 2 * total == pytest.approx(-3.125)


def test_any_numpy_code_can_give_a_coefficient():
    mesh = box(1, 40)
    assert gf.integrate(lambda at: scipy.special.j1(at.x[0]), mesh) == pytest.approx(
        1 - scipy.special.j0(1)
    )
    assert gf.integrate(
        lambda at: np.interp(at.x[0], [0, 0.5, 1], [0, 2, 0]), mesh
    ) == pytest.approx(1)
    u = gf.interpolate(lambda x: x[0], lagrange(mesh))
    assert gf.integrate(
        lambda at: np.interp(at.u, [0, 0.5, 1], [0, 2, 0]), mesh, u=u
    ) == pytest.approx(1)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_divergence_theorem_holds(dim):
    mesh = jumbled(dim)
    u = random_function(lagrange(mesh, 2, shape=[dim]))
    flux = gf.integrate(lambda at: dot(at.u, at.normal), mesh, over="boundary", u=u)
    assert flux == pytest.approx(gf.integrate(lambda at: div(at.u), mesh, u=u), abs=1e-13)


def test_curl_h_and_tensor_valued_integrals():
    mesh = box(3)
    u = gf.interpolate(lambda x: [x[1], 2 * x[2], 3 * x[0]], lagrange(mesh, shape=[3]))
    assert_same(gf.integrate(lambda at: curl(at.u), mesh, u=u), [-2, -3, -1])
    assert_same(gf.integrate(lambda at: grad(at.u), mesh, u=u), [[0, 1, 0], [0, 0, 2], [3, 0, 0]])
    assert gf.integrate(lambda at: at.h, mesh) == pytest.approx(np.sqrt(3) / 2)


def test_overlapping_groups_count_once():
    square = box(2, 1)
    mesh = gf.Mesh(
        square.points, square.cells, groups={"a": [0, 1], "b": [1], "diagonal": [[0, 3]]}
    )
    assert gf.integrate(lambda at: 1, mesh, on=["a", "b"]) == pytest.approx(1)
    assert gf.integrate(lambda at: 1, mesh, on="diagonal") == pytest.approx(np.sqrt(2))
    with pytest.raises(gf.FormError, match="two values"):
        gf.assemble_vector(lambda v, at: grad(v)[0], lagrange(mesh), on="diagonal")


NONLINEAR = {
    "abs": lambda u, v, at: abs(u[0] - 0.1) * v[1],
    "where": lambda u, v, at: where(u[0] > u[1], u[0] ** 3, np.sin(u[1])) * div(v),
    "maximum": lambda u, v, at: inner(np.maximum(u, u[::-1] ** 2), v) + np.minimum(u[0], 0) * v[0],
    "powers": lambda u, v, at: (
        ((2 + u[0]) ** (1.5 + u[1]) + 2 ** u[0] + u[1] ** 7 / (3 + u[0])) * v[0]
    ),
    "norm": lambda u, v, at: norm(grad(u)) ** 1.5 * inner(grad(u), grad(v)),
    "det and inv": lambda u, v, at: (
        np.log(det(F := 9 * identity() + grad(u))) * inner(inv(F).T, grad(v))
    ),
    "chain rule": lambda u, v, at: dot(grad(np.exp(u[0]) * u[1] / (2 + u[0])), grad(v[0])),
    "mixed degrees": lambda u, v, at: (np.sin(u[0]) * u[1] ** 3 + np.cos(at.x[0])) * v[0],
    "two arguments": lambda u, v, at: (np.arctan2(u[0], 2 + u[1]) + np.hypot(*u)) * v[0],
}
UNARY = """sqrt cbrt exp expm1 exp2 log log1p log2 log10 sin cos tan arcsin arccos arctan
sinh cosh tanh arcsinh arctanh"""
for name in UNARY.split():
    NONLINEAR[name] = lambda u, v, at, name=name: getattr(np, name)(0.5 + 0.2 * u[0]) * v[0]
NONLINEAR["arccosh"] = lambda u, v, at: np.arccosh(4 + u[0]) * v[0]


@pytest.mark.parametrize("name", NONLINEAR)
def test_the_jacobian_is_the_derivative_of_the_residual(name):
    V = lagrange(jumbled(2, 1), 2, shape=[2])
    problem = gf.Problem(NONLINEAR[name], V)
    u, direction = 0.5 * random_function(V, 1).coefficients, random_function(V, 2).coefficients
    near, far = (
        problem.residual(u + h * direction) - problem.residual(u - h * direction)
        for h in (1e-4, 2e-4)
    )
    assert_same(problem.jacobian(u) @ direction, (8 * near - far) / 12e-4, 1e-9)


def test_the_jacobian_equals_the_one_derived_by_hand_to_round_off():
    V = lagrange(jumbled(3), 1, shape=[3])
    u = gf.Function(V, 0.03 * random_function(V).coefficients)

    def by_hand(du, v, at):
        F = identity() + grad(at.u)
        G = inv(F).T
        return inner(G, grad(du)) * inner(G, grad(v)) - np.log(det(F)) * inner(
            G @ grad(du).T @ G, grad(v)
        )

    residual = lambda u, v, at: np.log(det(F := identity() + grad(u))) * inner(inv(F).T, grad(v))  # noqa: E731
    assert_same(gf.Problem(residual, V).jacobian(u), gf.assemble_matrix(by_hand, V, V, u=u), 1e-14)


def test_a_norm_has_a_finite_jacobian_at_zero():
    V = lagrange(box(2))
    problem = gf.Problem(lambda u, v, at: (1 + norm(grad(u))) * stiffness(u, v, at), V)
    assert_same(problem.jacobian(0), gf.assemble_matrix(stiffness, V, V))


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_det_and_inv_agree_with_numpy(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    assert np.asarray(det(matrix)) == pytest.approx(np.linalg.det(matrix))
    assert_same(inv(matrix), np.linalg.inv(matrix))


def test_several_fields_give_the_matrix_of_their_blocks():
    mesh = jumbled(2)
    V, Q = lagrange(mesh, 2, shape=[2]), lagrange(mesh)

    def form(trial, test, at):
        (u, p), (v, q) = trial, test
        return mass(u, v, at) - p * div(v) + 2 * q * div(u)

    B = gf.assemble_matrix("divergence", V, Q).toarray()
    whole = np.block(
        [[gf.assemble_matrix("mass", V, V).toarray(), -B.T], [2 * B, np.zeros((Q.size,) * 2)]]
    )
    assert_same(gf.assemble_matrix(form, [V, Q], [V, Q]), whole)
    assert_same(gf.Problem(form, [V, Q]).blocks()[1][0], 2 * B)
    assert_same(
        gf.assemble_vector(lambda v, at: v[1], [V, Q])[V.size :], gf.assemble_vector("load", Q)
    )
    with pytest.raises(gf.FormError, match="not linear"):
        gf.assemble_matrix(lambda u, v, at: u[0][0] * u[1] * v[1], [V, Q], [V, Q])


def test_a_keyword_that_no_form_reads_is_not_swallowed():
    V = lagrange(box(2))
    with pytest.warns(gf.GeofemWarning, match='"boundary" had no effect'):
        gf.assemble_vector("load", V, boundary="xmax")
    with pytest.raises(gf.InputError, match='no argument "bcs"'):
        gf.Problem(mass, V, bcs=[gf.dirichlet(V)])
    with pytest.raises(gf.InputError, match="give axis=0"):
        gf.interpolate(lambda x: np.sum(x**2), V)


def test_a_quotient_gets_no_higher_degree_than_its_order_needs():
    class Watching(type(gf.make_quadrature("tensor"))):
        def rule(self, dim, degree):
            asked.add(degree)
            return super().rule(dim, degree)

    asked, V = set(), lagrange(box(3, 1), 2, shape=[3])
    gf.Problem(NONLINEAR["det and inv"], V, quadrature=Watching()).jacobian()
    assert asked == {3}
