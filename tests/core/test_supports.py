import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import box, jumbled, lagrange, mass, stiffness
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation
from shaped_samples import ball, cubes, mixed

import geofem_core as gf
from geofem_core import avg, div, dot, grad, inner, jump, sym

YOUNG, POISSON = 210e9, 0.3
STEEL = gf.make_operator("elasticity", young=YOUNG, poisson=POISSON)


def turned(mesh, turn, scale=1.0):
    return gf.Mesh(scale * mesh.points @ turn.T, mesh.maps.take()[0], groups=mesh.groups)


@pytest.mark.parametrize(
    ("mesh", "degree"), [(box(3), 2), (mixed(3, 2), 1), (cubes(3, 2), 2)], ids=repr
)
def test_an_oblique_block_slides_on_three_faces_and_each_reacts_along_its_normal(mesh, degree):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    space = lagrange(turned(mesh, turn, 0.01), degree, shape=3)
    rollers = [gf.dirichlet(space, 0.0, side, "normal") for side in ("xmin", "ymin", "zmin")]
    push = gf.dirichlet(space, -1e-6, "xmax", list(2 * turn[:, 0]))
    problem = gf.Problem(STEEL, space, [*rollers, push])
    u, strain = problem.solve(), 1e-4 * turn @ np.diag([-1, POISSON, POISSON]) @ turn.T
    assert gf.error_norms(u, lambda x: strain @ x)["max"] < 1e-14
    force = YOUNG * 1e-4 * 1e-4 * turn[:, 0]
    found = [problem.reaction(each) for each in (*rollers, push)]
    assert np.array(found) == pytest.approx(
        np.array([force, 0 * force, 0 * force, -force]), abs=1e-5
    )
    together = gf.dirichlet(space, 0.0, ["xmin", "ymin", "zmin"], "normal")
    assert gf.Problem(STEEL, space, [together, push]).solve().coefficients == pytest.approx(
        u.coefficients, abs=1e-15
    )


def test_reactions_at_an_acute_corner_balance_the_load_along_the_normals():
    shear = np.array([[1, 0.8], [0, 1]])
    space = lagrange(turned(box(2, 3), shear), 2, shape=2)
    walls = [gf.dirichlet(space, 0.0, side, "normal") for side in ("xmin", "ymin")]
    problem = gf.Problem([STEEL, lambda u, v, at: dot([2.0, 3.0], v)], space, walls)
    problem.solve()
    assert problem.reaction(walls[0]) == pytest.approx([2, -1.6])
    assert problem.reaction(walls[1]) == pytest.approx([0, 4.6], abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_tangential_support_lets_a_curved_wall_swell(dim):
    space = lagrange(ball(dim, 2, split=dim == 3), 2, shape=dim)
    pressure = gf.Term(lambda u, v, at: -1e8 * dot(at.normal, v), over="boundary")
    u = gf.Problem([STEEL, pressure], space, gf.dirichlet(space, component="tangential")).solve()
    strain = 1e8 * (1 - 2 * POISSON) * (1 + POISSON * (dim == 2)) / YOUNG
    assert gf.error_norms(u, lambda x: strain * x)["max"] < 0.01 * strain


@pytest.mark.parametrize("geometry", [1, 2])
def test_a_fluid_slips_round_a_disc_and_its_pressure_keeps_a_zero_mean(geometry):
    mesh = ball(2, 3, geometry)
    spaces = [lagrange(mesh, 2, shape=2), lagrange(mesh)]

    def flow(fields, tests, at):
        (u, p), (v, q), (x, y) = fields, tests, at.x
        return (
            inner(sym(grad(u)), sym(grad(v)))
            + dot(u - [-y, x] - [0, 5], v)
            - p * div(v)
            - q * div(u)
        )

    u, p = gf.Problem(flow, spaces, gf.dirichlet(spaces[0], component="normal")).solve()
    assert gf.error_norms(u, lambda x: [-x[1], x[0]])["max"] < (0.03, 0.003)[geometry - 1]
    assert gf.error_norms(p, lambda x: 5 * x[1])["L2"] < 0.02
    assert any("zero mean" in note for note in u.info.notes)


def test_a_value_is_a_scalar_along_the_direction_or_a_vector():
    space = lagrange(ball(2, 2), 2, shape=2)
    for component, scalar, vector in [
        ("normal", 2.0, lambda x: 2 * x + [-x[1], x[0]]),
        ("tangential", 2.0, lambda x: x + 2 * np.array([-x[1], x[0]])),
        (lambda x: 3 * x, 2.0, lambda x: 2 * x),
    ]:
        first, second = (
            gf.dirichlet(space, value, component=component) for value in (scalar, vector)
        )
        assert first.values == pytest.approx(second.values, abs=2e-3)


def test_what_is_left_free_is_named():
    turn = Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2]
    space = lagrange(turned(box(2), turn), shape=2)
    with pytest.raises(gf.SolveError, match=r"slide as a rigid body along \(-?0.878, -?0.479\)"):
        gf.Problem(STEEL, space, gf.dirichlet(space, 0.0, "ymin", "normal")).solve()
    space = lagrange(ball(2, 2, 1), shape=2)
    with pytest.raises(gf.SolveError, match="turn as a rigid body"):
        gf.Problem(STEEL, space, gf.dirichlet(space, component="normal")).solve()


def test_two_conditions_on_one_smooth_wall_are_warned_of():
    mesh = gf.with_group(ball(2, 4, 1), "upper", boundary=lambda x: x[1] > 0)
    space = lagrange(gf.with_group(mesh, "lower", boundary=lambda x: x[1] < 0), shape=2)
    with pytest.warns(gf.GeofemWarning, match="at 2 nodes.*act as a corner"):
        gf.Problem(
            STEEL, space, [gf.dirichlet(space, 0, on, "normal") for on in ("upper", "lower")]
        )


@pytest.mark.parametrize(
    ("name", "options", "arguments", "message"),
    [
        ("lagrange", {}, {"component": "normal"}, "one component for each coordinate"),
        ("rt", {}, {"component": "normal"}, "leave out component"),
        ("lagrange", {"shape": 3}, {"component": "radial"}, 'no component called "radial"'),
        ("lagrange", {"shape": 3}, {"component": [1, 0]}, "has 3 entries"),
        ("lagrange", {"shape": 3}, {"component": [0, 0, 0]}, "other than zero"),
        ("lagrange", {"shape": 3}, {"component": "tangential", "value": 1}, "value as a vector"),
    ],
)
def test_bad_supports_are_refused(name, options, arguments, message):
    with pytest.raises(gf.InputError, match=message):
        gf.dirichlet(gf.make_space(name, box(3, 1), **options), **arguments)


def sector(angle, inner_radius, cells, degree=2):
    """In 3D it is a quarter as thick as it is wide. Its sides are ymin and ymax."""
    grid = gf.make_mesh("box", cells=cells, split=False)

    def polar(x):
        r, phi = inner_radius + (1 - inner_radius) * x[:, 0], angle * x[:, 1]
        return np.column_stack([r * np.cos(phi), r * np.sin(phi), *(x[:, 2:].T / 4)])

    bent = gf.curve(
        gf.Mesh(
            grid.points, grid.maps.take()[0], groups=grid.groups, fit=lambda m: polar(m.points)
        ),
        degree,
    )
    cells, bends = bent.maps.take()
    return gf.Mesh(bent.points, cells, groups=bent.groups, bends=bends)


@pytest.mark.parametrize("cells", [[4, 4], [3, 3, 1]])
def test_a_sector_carries_a_torque_as_the_whole_ring_does(cells):
    dim = len(cells)
    space = lagrange(sector(np.pi / 3, 0.5, cells), 2, shape=dim)
    twist = gf.Term(lambda u, v, at: -1e6 * (at.x[0] * v[1] - at.x[1] * v[0]), on="xmax")
    size = 1e6 * (1 + POISSON) / YOUNG

    def exact(x):
        return size * (4 - 1 / (x[0] ** 2 + x[1] ** 2)) * np.array([-x[1], x[0], 0 * x[0]][:dim])

    for sides, angle in ((("ymin", "ymax"), np.pi / 3), (("ymax", "ymin"), -np.pi / 3)):
        supports = [gf.dirichlet(space, on="xmin"), gf.periodic(space, *sides, angle=angle)]
        u = gf.Problem([STEEL, twist], space, supports).solve()
        assert gf.error_norms(u, exact)["max"] < 5e-3 * 3 * size
    with pytest.raises(gf.InputError, match="opposite sign"):
        gf.periodic(space, "ymin", "ymax", angle=-np.pi / 3)
    with pytest.raises(gf.InputError, match="give the angle"):
        gf.periodic(space, "ymin", "ymax")


def test_a_sector_slides_on_its_curved_wall_also_where_that_meets_the_periodic_sides():
    space = lagrange(sector(np.pi / 2, 0.5, [2, 4]), 2, shape=2)
    supports = [
        gf.dirichlet(space, 0.0, "xmax", "normal"),
        gf.periodic(space, "ymin", "ymax", angle=np.pi / 2),
    ]
    supports.append(gf.dirichlet(space, lambda x: [-x[1], x[0]], "xmin"))
    u = gf.Problem(STEEL, space, supports).solve()
    assert gf.error_norms(u, lambda x: [-x[1], x[0]])["max"] < 2e-3


def test_a_sector_may_hold_its_axis_and_edge_elements():
    """Of a square's modes, those that a quarter turn leaves alone."""
    mesh = box(2, 6)
    space = lagrange(mesh, 3)
    tie = gf.periodic(space, "ymin", "xmin", angle=np.pi / 2)
    values = gf.Problem(
        stiffness, space, [tie, gf.dirichlet(space, on=["xmax", "ymax"])]
    ).eigenpairs(mass, 3)[0]
    assert values == pytest.approx(np.pi**2 / 4 * np.array([2, 10, 18]), rel=1e-4)
    for name, options in (("lagrange", {"shape": 2}), ("nedelec", {"degree": 2})):
        space = gf.make_space(name, mesh, **options)
        tie = gf.periodic(space, "ymin", "xmin", angle=np.pi / 2)
        fit = gf.Problem(
            lambda u, v, at: dot(u - [at.x[0] - at.x[1], at.x[0] + at.x[1]], v), space, tie
        )
        assert gf.error_norms(fit.solve(), lambda x: [x[0] - x[1], x[0] + x[1]])["L2"] < 1e-9


@pytest.mark.parametrize("phases", [(0.7, -1.9), (np.pi, 0.0)])
def test_bloch_waves_have_the_frequencies_of_plane_waves(phases):
    space = lagrange(gf.make_mesh("box", upper=[0.01, 0.01], cells=4, split=False), 4)
    ties = [
        gf.periodic(space, f"{a}min", f"{a}max", phase=p) for a, p in zip("xy", phases, strict=True)
    ]
    values, modes = gf.Problem(stiffness, space, ties).eigenpairs(mass, 4)
    waves = np.array(phases) + 2 * np.pi * (np.indices((5, 5)).reshape(2, -1).T - 2)
    assert values == pytest.approx(1e4 * np.sort((waves**2).sum(axis=1))[:4], rel=1e-4)
    left, right = modes[0]([[0, 0.003], [0.01, 0.003]])
    assert right == pytest.approx(np.exp(1j * phases[0]) * left)


def test_a_phase_serves_a_load_and_a_support():
    space = lagrange(box(2, 6), 3)

    def wave(x):
        return np.exp(0.9j * x[0]) * (1 + x[1])

    form = gf.Problem(
        lambda u, v, at: dot(grad(u), grad(v)) - 0.81 * wave(at.x) * v,
        space,
        [
            gf.periodic(space, "xmin", "xmax", phase=0.9),
            gf.dirichlet(space, wave, ["ymin", "ymax"]),
        ],
    )
    assert gf.error_norms(form.solve(), wave)["max"] < 1e-5


def penalty(u, v, at):
    flux, test_flux = (dot(avg(grad(w)), at.normal) for w in (u, v))
    return 40 / at.h * jump(u) * jump(v) - flux * jump(v) - test_flux * jump(u)


@pytest.mark.parametrize("mesh", [box(1, 6), box(2, 6), cubes(2, 6, 0), mixed(3, 3, 0)], ids=repr)
def test_a_discontinuous_field_is_periodic_through_its_facet_terms(mesh):
    space, k = lagrange(mesh, 3, continuous=False), 2 * np.pi

    def exact(x):
        return np.sin(k * x[0] + 1)

    terms = [
        lambda u, v, at: dot(grad(u), grad(v)) + (u - (1 + k**2) * exact(at.x)) * v,
        gf.Term(penalty, over="interior_facets"),
    ]
    if mesh.dim > 1:  # On the periodic sides this would not vanish.
        terms.append(gf.Term(lambda u, v, at: 100 * at.normal[0] * v, over="boundary"))
    u = gf.Problem(terms, space, gf.periodic(space, "xmin", "xmax")).solve()
    assert gf.error_norms(u, exact)["L2"] < (0.01 if mesh.dim == 3 else 1e-3)


def test_discontinuous_sides_must_be_meshed_alike():
    grid = box(2, 3)
    points = grid.points + [0, 0.1] * (grid.points[:, :1] * np.sin(np.pi * grid.points[:, 1:]))
    space = lagrange(gf.Mesh(points, grid.cells, groups=grid.groups), continuous=False)
    with pytest.raises(gf.InputError, match="meshed alike"):
        gf.periodic(space, "xmin", "xmax")


@given(st.integers(0, 1000), st.integers(1, 6), st.booleans())
def test_ties_give_the_solution_of_lagrange_multipliers(seed, count, is_complex):
    rng, spaces = np.random.default_rng(seed), [lagrange(jumbled(1, 4)), lagrange(jumbled(1, 3), 2)]
    rows = rng.normal(size=(count, 12)) * (rng.random((count, 12)) < 0.4) + 3 * np.eye(count, 12, 3)
    rows = (
        rows
        * 10.0 ** rng.integers(-9, 9, (count, 1))
        * (np.exp(1j * rng.random(12)) if is_complex else 1)
    )
    values = rng.normal(size=count) * np.abs(rows).max(axis=1)
    terms = [lambda u, v, at, i=i: stiffness(u[i], v[i], at) + (u[i] - 1) * v[i] for i in (0, 1)]
    tie = gf.tie({spaces[0]: rows[:, :5], spaces[1]: csr_array(rows[:, 5:])}, values)
    problem = gf.Problem(terms, spaces, tie)
    scales = np.abs(rows).max(axis=1)
    rows, values = rows / scales[:, None], values / scales
    whole = np.block(
        [[problem.jacobian().toarray(), rows.conj().T], [rows, np.zeros((count, count))]]
    )
    expected = np.linalg.solve(whole, np.concatenate([-problem.residual(), values]))[:12]
    assert problem.solve()[0].info.x == pytest.approx(expected, abs=1e-8)


def test_a_rigid_platen_of_many_nodes_is_one_tie():
    mesh = gf.make_mesh("box", cells=[1, 3000], split=False)
    space, platen = lagrange(mesh), gf.make_space("real", mesh)
    face = gf.dirichlet(space, on="xmax").dofs
    each = csr_array((np.ones(len(face)), (np.arange(len(face)), face)), (len(face), space.size))
    terms = [
        lambda u, v, at: (1 + at.x[1]) * stiffness(u[0], v[0], at),
        gf.Term(lambda u, v, at: -3 * v[1], on="xmax"),
    ]
    supports = [
        gf.dirichlet(space, on="xmin"),
        gf.tie({space: each, platen: -np.ones((len(face), 1))}),
    ]
    assert gf.Problem(terms, [space, platen], supports).solve()[1].coefficients == pytest.approx(
        [2], rel=1e-6
    )


def test_ties_that_contradict_each_other_are_refused():
    space = lagrange(box(1))
    tie = gf.tie({space: [[1, -1, 0], [2, -2, 0]]}, [0, 1])
    with pytest.raises(gf.InputError, match="contradict"):
        gf.Problem(mass, space, tie).solve()
    with pytest.raises(gf.InputError, match="3 unknowns, but its matrix 2 columns"):
        gf.tie({space: [[1, -1]]})
