import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import box, jumbled, lagrange, mass, random_function, stiffness
from scipy.optimize import lsq_linear
from shaped_samples import ball, cubes, mixed, wavy

import geofem_core as gf
from geofem_core import det, dot, dt, grad, identity, inner

STEEL = gf.make_operator("elasticity", young=210e9, poisson=0.3)
SPACES = [lagrange(jumbled(2, 4)), lagrange(mixed(2, 2), 2), lagrange(wavy(cubes(2, 2)), 3)]


@settings(max_examples=15)
@given(st.sampled_from(SPACES), st.integers(0, 1000), st.integers(-9, 9))
def test_the_solution_is_that_of_scipys_bounded_least_squares(space, seed, exponent):
    unit = 10.0**exponent
    source, low, width = (unit * random_function(space, seed + i).coefficients for i in range(3))
    lower, upper = 0.1 * low - 0.1 * unit, 0.1 * low - 0.1 * unit + 0.3 * np.abs(width)
    limits = gf.bounds(space, gf.Function(space, lower), gf.Function(space, upper))
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + (u - 9 * at.f) * v,
        space,
        limits,
        f=gf.Function(space, source),
    )
    root = np.linalg.cholesky(problem.jacobian().toarray())
    target = np.linalg.solve(root, -problem.residual()) / unit
    expected = lsq_linear(root.T, target, (lower / unit, upper / unit), "bvls", tol=1e-14).x
    assert problem.solve().coefficients / unit == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("cells", [50, 5000])
def test_the_number_of_solves_hardly_grows_with_the_mesh(cells):
    class Counting(gf.Solver):
        count = 0

        def prepare(self, system):
            self.count += 1
            return gf.make_solver("direct").prepare(system)

    space, solver = lagrange(box(1, cells)), Counting()
    floor = gf.bounds(space, -1 / 32)
    problem = gf.Problem(
        lambda u, v, at: stiffness(u, v, at) + v, space, [gf.dirichlet(space), floor]
    )
    u = problem.solve(solver)
    assert solver.count < 30
    assert u([0.1]) == pytest.approx(0.15**2 / 2 - 1 / 32, abs=0.2 / cells**2)
    assert problem.reaction(floor) == pytest.approx(0.5, abs=1 / cells)


@pytest.mark.parametrize("gap", [0.0, 1e-4])
def test_a_block_is_held_by_an_oblique_plane_alone(gap):
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    grid = cubes(2)
    mesh = gf.Mesh(0.1 * grid.points @ turn.T, grid.maps.take()[0], groups=grid.groups)
    space = lagrange(mesh, 2, shape=2)
    plane, wall = (
        gf.bounds(space, upper=gap, on="ymin", component="normal"),
        gf.dirichlet(space, 0, "xmin", "normal"),
    )
    pressure = gf.Term(lambda u, v, at: 1e8 * dot(at.normal, v), on="ymax")
    problem = gf.Problem([STEEL, pressure], space, [plane, wall])
    u, strain = problem.solve(), 1e8 / 210e9 * turn @ np.diag([0.39, -0.91]) @ turn.T
    assert gf.error_norms(u, lambda x: strain @ x - gap * turn[:, 1:])["max"] < 1e-12
    assert problem.reaction(plane) == pytest.approx(1e7 * turn[:, 1])
    assert problem.reaction(wall) == pytest.approx([0, 0], abs=0.1)


def test_a_disc_rests_in_a_narrow_groove():
    """Each node has two bounds that are not at right angles."""
    space = lagrange(ball(2, 2), 2, shape=2)
    normals = np.array([[3**0.5, 1], [-(3**0.5), 1]]) / 2
    planes = [gf.bounds(space, lambda x, n=n: -1 - n @ x, component=list(n)) for n in normals]
    weight = gf.Problem([STEEL, lambda u, v, at: 1e9 * v[1] + 1e3 * dot(u, v)], space, planes)
    weight.solve()
    for plane, normal in zip(planes, normals, strict=True):
        assert weight.reaction(plane) == pytest.approx(
            1e9 * space.mesh.measure() * normal, rel=1e-5
        )


def test_rubber_is_pressed_flat_and_lifts_off_again():
    def rubber(u, at):
        F = identity() + grad(u)
        return 0.2e6 * inner(F, F) - 0.4e6 * np.log(det(F)) + 1e6 * np.log(det(F)) ** 2

    mesh = gf.with_group(ball(2, 2), "hub", cells=lambda x: np.hypot(*x) < 0.4)
    space = lagrange(mesh, 2, shape=2)
    road, hub = (
        gf.bounds(space, lambda x, t: t - 1 - x[1], component=1),
        gf.dirichlet(space, on="hub"),
    )
    problem, forces = gf.Problem(gf.Term(energy=rubber), space, [road, hub]), []
    heights = gf.interpolate(lambda x: x[1], lagrange(mesh, 2)).coefficients
    for rise, u in problem.sweep("t", [0.1, 0.25, 0.1, -0.1]):
        assert (heights + u.coefficients[1::2]).min() == pytest.approx(max(rise, 0) - 1)
        forces.append(problem.reaction(road)[1])
        assert problem.reaction(hub)[1] == pytest.approx(-forces[-1], abs=1e-2)
    assert forces[1] > 2 * forces[0] > 0
    assert forces[2:] == pytest.approx([forces[0], 0], abs=1e-2)


def test_bounds_serve_a_plate_periodic_sides_and_a_multiplier():
    beam = gf.make_space("hermite", box(1, 20))
    floor = gf.bounds(beam, -1 / 72 / 4**4)

    def bending(u, v, at):
        return inner(grad(grad(u)), grad(grad(v))) + v

    problem = gf.Problem(bending, beam, [gf.dirichlet(beam), floor])
    problem.solve()  # Each end lifts off over a length L with L^4 = 72 depth, and carries 2 L / 3.
    assert problem.reaction(floor) == pytest.approx(1 - 1 / 3, rel=1e-3)

    mesh = box(1, 200)
    spaces = [lagrange(mesh), gf.make_space("real", mesh)]

    def drop(u, v, at):
        source = 50 * np.cos(2 * np.pi * at.x[0])
        return stiffness(u[0], v[0], at) + (u[1] - source) * v[0] + (u[0] - 0.1) * v[1]

    limits = [gf.bounds(spaces[0], 0.0), gf.periodic(spaces[0], "xmin", "xmax")]
    u, _ = gf.Problem(drop, spaces, limits).solve()
    assert gf.integrate(lambda at: at.u, mesh, u=u) == pytest.approx(0.1)
    assert u([0.5]) == 0 == u.coefficients.min()
    assert u([0.1]) == pytest.approx(u([0.9]))


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2", "adaptive"])
def test_a_bound_holds_in_time(scheme):
    space = lagrange(box(1))
    problem = gf.Problem(
        lambda u, v, at: (dt(u) + 1) * v, space, gf.bounds(space, lambda x, t: t / 2)
    )
    for t, u in problem.evolve(0.75, end=1, step=0.05, scheme=scheme):
        assert u.coefficients == pytest.approx(max(0.75 - t, t / 2), abs=1e-3)


def test_what_cannot_take_bounds_says_so():
    space = lagrange(box(1))
    floor = gf.bounds(space, 0.0)
    falling = gf.Problem(lambda u, v, at: (dt(u) + 1) * v, space, floor)
    with pytest.raises(gf.SolveError, match="extrapolated beyond the bounds"):
        list(falling.evolve(0.33, end=1, step=0.1, scheme="crank_nicolson"))
    for refused, message in [
        (lambda: gf.Problem(stiffness, space, floor).eigenpairs(mass, 1), "cannot take bounds"),
        (lambda: gf.solve(np.eye(3), np.ones(3), space, floor), "cannot take bounds"),
        (lambda: gf.bounds(space), "give lower, upper or both"),
        (lambda: gf.bounds(space, 1, lambda x: x[0]), "lower exceeds upper"),
        (lambda: gf.bounds(gf.make_space("rt", box(2)), 0), "take no bounds"),
        (gf.Problem(mass, space, [floor, gf.dirichlet(space, -1)]).solve, "beyond the bounds"),
        (gf.Problem(lambda u, v, at: (u - 1j) * v, space, floor).solve, "need a real problem"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            refused()
    with pytest.raises(gf.SolveError):
        gf.Problem(mass, space, [gf.bounds(space, 1.0), gf.bounds(space, upper=0.0)]).solve()
    with pytest.raises(gf.SolveError):  # It is pulled away from its only support.
        gf.Problem(lambda u, v, at: stiffness(u, v, at) - v, space, floor).solve()
