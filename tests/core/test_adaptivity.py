import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import box, jumbled, lagrange, moved, stiffness

import geofem_core as gf
from geofem_core.meshes import geometry


def qualities(mesh):
    sizes = geometry.diameters(geometry.vertices_of(mesh.points, mesh.cells))
    return mesh.cell_measures / sizes**mesh.dim


@given(st.integers(1, 5), st.integers(0, 999), st.booleans())
def test_bisection_conforms_and_keeps_groups(dim, seed, regular):
    rng, mesh = np.random.default_rng(seed), box(dim, 2 if dim < 4 else 1)
    points = (
        mesh.points if regular else mesh.points @ (np.eye(dim) + rng.uniform(-0.2, 0.2, (dim, dim)))
    )
    groups = {"first": [0], "side": mesh.groups["xmax"], "edge": mesh.cells[:1, : min(dim, 2)]}
    mesh = start = gf.Mesh(points, mesh.cells, groups=groups)
    for _ in range(4):
        marked = rng.choice(len(mesh.cells), 2)
        finer = gf.bisect(mesh, marked)
        assert not set(map(tuple, mesh.cells[marked])) & set(map(tuple, finer.cells))
        mesh = finer
    # A hanging vertex would leave facets with one cell inside, and so add to the boundary.
    surfaces = [gf.integrate(lambda at: 1, m, over="boundary") for m in (start, mesh)]
    assert surfaces[1] == pytest.approx(surfaces[0], rel=1e-12)
    for name in (None, *groups):
        moments = [gf.integrate(lambda at: 1 + at.x, m, on=name) for m in (start, mesh)]
        assert moments[1] == pytest.approx(moments[0], rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_refining_toward_a_point_is_local_and_keeps_shapes(dim):
    mesh = start = jumbled(dim, 2 if dim < 4 else 1)
    counts = []
    for _ in range(8 * dim):
        mesh = gf.bisect(mesh, (mesh.points[mesh.cells] == 0).all(axis=2).any(axis=1))
        counts.append(len(mesh.cells))
    assert qualities(mesh).min() > qualities(start).min() / 6
    assert counts[-1] < 3 * counts[len(counts) // 2]


def test_marking_nothing_changes_nothing():
    assert np.array_equal(gf.bisect(box(2), []).cells, box(2).cells)


def peak(x):
    return np.exp(-30 * np.sum(x**2, axis=0))


@pytest.mark.parametrize(("dim", "degree"), [(1, 1), (2, 1), (2, 2), (3, 1)])
def test_the_loop_ends_at_an_error_near_the_tolerance(dim, degree):
    def solve(mesh):
        V = lagrange(mesh, degree)

        def form(u, v, at):
            return (
                stiffness(u, v, at) - (60 * dim - 3600 * np.sum(at.x**2, axis=0)) * peak(at.x) * v
            )

        return gf.Problem(form, V, gf.dirichlet(V, peak)).solve()

    tolerance = 0.01 if degree == 2 else 0.05
    levels = list(gf.adapt(solve, box(dim, 4), tolerance=tolerance))
    assert levels[-1][1] <= tolerance < levels[-2][1]
    assert 0.4 < levels[-1][1] / gf.error_norms(levels[-1][0], peak)["H1"] < 2.5


@pytest.mark.parametrize(
    ("name", "options"),
    [("lagrange", {"degree": 0}), ("rt", {}), ("lagrange", {"continuous": False, "shape": [2]})],
)
def test_other_spaces_are_refined_where_the_data_is_steep(name, options):
    def solve(mesh):
        return gf.project(peak, gf.make_space(name, mesh, **options))

    *_, (u, _) = gf.adapt(solve, box(2, 4), max_cells=400)
    mesh = u.space.mesh
    assert 200 < len(mesh.cells) <= 400
    assert (np.linalg.norm(mesh.points, axis=1) < 0.5).mean() > 0.8


def test_an_indicator_of_ones_own():
    levels = gf.adapt(
        lambda mesh: mesh,
        moved(box(2, 1)),
        indicator=lambda m: m.cell_measures**2,
        fraction=1,
        max_cells=16,
    )
    assert [len(mesh.cells) for mesh, _ in levels] == [2, 4, 8, 16]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: gf.bisect(box(2), [8]), "0 to 7"),
        (lambda: gf.bisect(box(2), [True]), "mask of length 8"),
        (lambda: gf.adapt(print, box(2)), "so that the refinement ends"),
        (lambda: gf.adapt(print, box(2), tolerance=1, fraction=0), "fraction"),
        (lambda: list(gf.adapt(str, box(2), tolerance=1, indicator=lambda u: [1])), "each cell"),
        (lambda: list(gf.adapt(str, box(2), tolerance=1)), "expected a Function"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(gf.InputError, match=message):
        attempt()
