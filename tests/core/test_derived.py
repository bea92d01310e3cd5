import meshio
import numpy as np
import pytest
from samples import box, jumbled, lagrange, random_function, stiffness

import geofem_core as gf
from geofem_core import div, grad


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 3])
def test_a_derived_gradient_is_exact(dim, degree):
    u = random_function(lagrange(jumbled(dim), degree, shape=[2]))
    g = gf.derive(lambda at: grad(at.u), u.space.mesh, u=u)
    assert (g.space.degree, g.space.shape) == (degree - 1, (2, dim))
    gap = gf.integrate(lambda at: gf.norm(at.g - grad(at.u)), u.space.mesh, g=g, u=u)
    assert gap < 1e-11


def test_smoothing_and_groups():
    mesh = gf.Mesh(
        box(2).points, box(2).cells, groups={"left": range(4), "rim": box(2).boundary_facets}
    )
    u = gf.interpolate(lambda x: x**2, gf.make_space("bdm", mesh, degree=2))
    smooth = gf.derive(lambda at: div(at.u), mesh, continuous=True, u=u)
    assert smooth.coefficients == pytest.approx(2 * mesh.points.sum(axis=1))
    left = gf.derive(lambda at: 3j, mesh, on="left")
    assert left([[0.2, 0.6], [0.8, 0.6]]) == pytest.approx([3j, 0])
    with pytest.raises(gf.InputError, match="no group of cells"):
        gf.derive(lambda at: 1, mesh, on="rim")


def two_materials(dim, cells):
    mesh = box(dim, cells)
    left = mesh.points[mesh.cells, 0].mean(axis=1) < 0.5
    groups = {"steel": np.flatnonzero(left), "wood": np.flatnonzero(~left)}
    return gf.Mesh(mesh.points, mesh.cells, groups=groups)


@pytest.mark.parametrize(("dim", "cells", "degree"), [(1, 4, 1), (2, 40, 2), (3, 2, 3), (2, 2, 0)])
def test_smoothing_on_a_group_ignores_what_is_outside(dim, cells, degree):
    mesh, points = two_materials(dim, cells), np.random.default_rng(0).uniform(size=(200, dim))
    field = gf.derive(
        lambda at: [100, 1j * at.x[0] ** degree], mesh, on="steel", continuous=True, degree=degree
    )
    x = points[:, :1]
    assert field(points) == pytest.approx(np.hstack([100 + 0 * x, 1j * x**degree]) * (x < 0.5))


def test_smoothing_on_a_group_is_projection_on_that_group_alone():
    mesh = two_materials(2, 4)
    steel = gf.Mesh(mesh.points, mesh.cells[mesh.group("steel").members])
    u, points = random_function(lagrange(mesh, 0)), [[0.1, 0.3], [0.49, 0.8]]
    field = gf.derive(lambda at: at.u, mesh, on="steel", continuous=True, u=u)
    assert field(points) == pytest.approx(gf.project(u, lagrange(steel))(points))
    both = gf.derive(lambda at: at.u, mesh, on=["steel", "wood"], continuous=True, u=u)
    assert both.coefficients == pytest.approx(gf.project(u, lagrange(mesh)).coefficients)


def test_a_list_of_materials_keeps_its_jumps_in_the_output(geofem, tmp_path):
    gf.write(tmp_path / "mesh.npz", two_materials(2, 4))
    (tmp_path / "layers.toml").write_text("""
        [mesh]
        path = "mesh.npz"
        [fields.u]
        test = "v"
        [[terms]]
        form = "(u - 1)*v"
        [derived]
        k = [
            { value = "100*u", on = "steel", continuous = true },
            { value = "7*u", on = "wood", continuous = true },
            { value = "y", continuous = true },
        ]
        [output]
        files = ["out.vtu"]
    """)
    outcome = geofem("run", tmp_path / "layers.toml")
    assert outcome.status == 0, outcome.err
    written = meshio.read(tmp_path / "out.vtu")
    cells = written.cells[0].data
    x, y, _ = written.points[cells].T
    expected = np.where(x.mean(axis=0) < 0.5, 100, 7) + y
    assert written.point_data["k"][cells] == pytest.approx(expected.T)


@pytest.mark.parametrize("power", [0, 2])
def test_reactions_that_share_a_corner_balance_the_loads(power):
    V = lagrange(box(2, 5), 2)
    walls = [gf.dirichlet(V, 1.0, on=side) for side in ("xmin", "ymin")]
    terms = [
        lambda u, v, at: (1 + u**power) * stiffness(u, v, at) - 6 * at.x[0] * v,
        gf.Term(lambda u, v, at: -v, on="xmax"),
        gf.Term(lambda u, v, at: -0.5 * v, at=[0.1, 0.1]),
    ]
    problem = gf.Problem(terms, V, walls)
    with pytest.raises(gf.InputError, match="solve"):
        problem.reaction(walls[0])
    problem.solve(gf.make_solver("newton", rtol=1e-13))
    reactions = [problem.reaction(wall) for wall in walls]
    assert sum(reactions) == pytest.approx(-4.5, abs=1e-12) and max(reactions) < -1
    with pytest.raises(gf.InputError, match="not one of"):
        problem.reaction(gf.dirichlet(V))


def test_a_reaction_is_the_flux_through_its_wall():
    V = lagrange(box(1, 3))
    ends = [gf.dirichlet(V, value, on=side) for value, side in ((0, "xmin"), (2, "xmax"))]
    problem = gf.Problem(lambda u, v, at: stiffness(u, v, at) - v, V, ends)
    problem.solve()
    assert np.allclose([problem.reaction(end) for end in ends], [-2.5, 1.5])
