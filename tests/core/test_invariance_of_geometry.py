"""Geometry gives the same answers on tiny, huge, thin and distant meshes, and for any values."""

from dataclasses import dataclass

import meshio
import numpy as np
import pytest
from samples import assert_same, box, jumbled, lagrange, moved

import geofem_core as gf
from geofem_box import Box
from geofem_core import jump
from geofem_plot.convergence import draw_convergence

UTM = np.array([500_000.1, 5_400_000.3, 312.7])


@dataclass(frozen=True)
class Frame:
    """The unit cube, stretched along each axis and then shifted."""

    scale: np.ndarray
    shift: np.ndarray

    @property
    def dim(self):
        return len(self.scale)

    @property
    def tolerance(self):
        """What round-off in the coordinates explains."""
        return 1e-12 + 1e-14 * (self.shift / self.scale).max()

    def mesh(self, mesh):
        return moved(mesh, self.scale, self.shift)

    def points(self, points):
        return np.asarray(points) * self.scale + self.shift

    def function(self, function):
        return lambda x: function([(x[i] - self.shift[i]) / self.scale[i] for i in range(self.dim)])


FRAMES = {
    "tiny": ([1e-12] * 3, 0 * UTM),
    "huge": ([1e12] * 3, 0 * UTM),
    "thin": ([1, 1e-9, 1], 0 * UTM),
    "distant": ([0.01] * 3, UTM),
    "thin and distant": ([100, 0.01, 1], UTM),
}


@pytest.fixture(params=[(name, dim) for name in FRAMES for dim in (2, 3)], ids=str)
def frame(request):
    name, dim = request.param
    return Frame(*(np.array(part[:dim], float) for part in FRAMES[name]))


def saddle(x):
    return 1 + x[0] * x[1]


def test_point_values_and_projection_reproduce_a_polynomial(frame):
    u = gf.interpolate(frame.function(saddle), lagrange(frame.mesh(jumbled(frame.dim, 3)), 2))
    projected = gf.project(u, lagrange(frame.mesh(jumbled(frame.dim, 2, seed=1)), 2))
    points = box(frame.dim, 5).points
    for function in (u, projected):
        assert_same(function(frame.points(points)), saddle(points.T), frame.tolerance)


def test_what_reaches_a_thousandth_outside_is_refused(frame):
    u = gf.interpolate(1.0, lagrange(frame.mesh(jumbled(frame.dim, 3))))
    stretch = [1, 1.001, 1][: frame.dim]
    with pytest.raises(gf.InputError, match="outside"):
        u(frame.points(stretch))
    with pytest.raises(gf.InputError, match="outside"):
        gf.project(u, lagrange(frame.mesh(moved(box(frame.dim), stretch))))


def test_a_boundary_lies_once_in_another_mesh(frame):
    mesh = frame.mesh(box(frame.dim, 3))
    one = gf.interpolate(1.0, lagrange(frame.mesh(jumbled(frame.dim))))
    for side in ("xmax", "ymin"):
        assert_same(gf.integrate(lambda at: at.u, mesh, on=side, u=one), mesh.measure(side))


@pytest.mark.parametrize("axis", [0, 1])
def test_periodic_sides_are_matched(frame, axis):
    V = lagrange(frame.mesh(gf.bisect(gf.bisect(box(frame.dim, 3), [0, 1]), [0, 1])), 2)
    tie = gf.periodic(V, "xy"[axis] + "min", "xy"[axis] + "max")
    u = gf.interpolate(frame.function(lambda x: x[1 - axis] ** 2), V).coefficients
    assert_same(tie.weights @ u, u[tie.dofs], frame.tolerance)
    with pytest.raises(gf.InputError, match="lie on each other"):
        gf.periodic(V, "ymin", "ymin")


def test_the_gradient_of_an_exact_solution_by_differences(frame):
    wave, mesh = frame.function(lambda x: np.sin(x[1])), frame.mesh(box(frame.dim))
    norms = gf.error_norms(gf.Function(lagrange(mesh)), lambda x: wave(np.asarray(x, float)))
    half = np.sin(2) / 4
    square = mesh.measure() * (0.5 - half + (0.5 + half) / frame.scale[1] ** 2)
    assert_same(norms["H1"], np.sqrt(square), 1e-6)


def test_the_largest_error_reads_a_jump_on_the_right_side(frame):
    step = frame.function(lambda x: gf.where(x[1] < 0.5, 1.0, 2.0))
    u = gf.interpolate(step, lagrange(frame.mesh(box(frame.dim)), 0))
    assert gf.error_norms(u, step)["max"] == 0


def test_single_basis_functions_reach_a_slanted_boundary_far_from_the_origin():
    turn = 0.01 * np.array([[0.8, 0.6], [-0.6, 0.8]])
    V = lagrange(gf.Mesh(box(2).points @ turn + UTM[:2], box(2).cells))
    one = gf.Function([V.basis(i) for i in range(V.size)], np.ones(V.size))
    assert one(box(2, 7).points @ turn + UTM[:2]) == pytest.approx(1, abs=1e-5)


def test_pairwise_tells_the_sides_of_a_small_distant_facet_apart():
    V = lagrange(moved(box(2, 1), 1e-3, UTM[:2]), continuous=False)

    def form(u, v, at):
        return jump(u) * jump(v)

    matrices = (
        gf.assemble_matrix(operator, V, V, over="interior_facets")
        for operator in (gf.make_operator("pairwise", form=form), form)
    )
    assert_same(*matrices, 1e-4)


@pytest.mark.parametrize("cells", [4, 34], ids=["factors", "iterations"])
def test_projection_gets_a_small_component_right_beside_a_large_one(cells):
    V = lagrange(jumbled(2, cells), shape=[2])
    u = gf.project(lambda x: [1e12 + 0 * x[0], 1e-12 * (x[0] - x[1])], V)
    x, y = V.mesh.points.T
    assert_same(u.coefficients[1::2], 1e-12 * (x - y))


def test_a_derived_field_gets_a_soft_material_right_beside_a_stiff_one():
    mesh = box(2, 20)
    u = gf.derive(lambda at: gf.where(at.x[0] < 0.5, 1e12, 1e-12 * at.x[1]), mesh, degree=1)
    assert_same(u([[0.71, 0.33], [0.9, 0.87]]), [0.33e-12, 0.87e-12])


def test_a_huge_fill_value_stays_out_of_covered_cells():
    u = gf.interpolate(1e-12, lagrange(jumbled(2, 5)))
    target = lagrange(gf.make_mesh("box", upper=[2, 1], cells=[6, 3]), continuous=False)
    w = gf.project(u, target, fill=-1e12)
    assert_same(w(0.05 + 0.9 * box(2, 4).points), np.full(25, 1e-12))
    assert_same(w([1.5, 0.5]), [-1e12])


def test_the_two_faces_of_a_coating_are_no_crack(tmp_path):
    """One layer of prisms, ten million times as wide as it is thick."""
    base = box(2)
    points = np.vstack([np.column_stack([base.points, [z] * 9]) for z in (0, 5e-8)])
    prisms = np.hstack([base.cells, base.cells + 9])
    meshio.write(tmp_path / "coating.vtu", meshio.Mesh(points, [("wedge", prisms)]))
    for merge in (False, True):
        with pytest.warns(gf.GeofemWarning, match="split into simplices") as caught:
            mesh = gf.make_mesh("file", path=tmp_path / "coating.vtu", merge=merge)
        assert len(caught) == 1
        assert_same(mesh.measure(), 5e-8)


def test_converge_follows_a_curve_that_keeps_the_area(geofem, tmp_path, monkeypatch):
    def onto_wave(mesh):
        points, top = mesh.points.copy(), np.unique(mesh.group("ymax").members)
        points[top, 1] = 1 + 0.03 * np.sin(2 * np.pi * points[top, 0])
        return points

    flat = box(2)
    wavy = gf.Mesh(flat.points, flat.cells, groups=flat.groups, fit=onto_wave)
    monkeypatch.setattr(Box, "mesh", lambda self: wavy)
    (tmp_path / "wave.toml").write_text("""
        mesh = { use = "box", cells = [2, 2] }
        fields = { u = { test = "v" } }
        terms = [{ form = "(u - x^2)*v" }]
    """)
    result = geofem("converge", tmp_path / "wave.toml", "--levels", 3, "--json").json
    assert result["rates"]["u"]["L2"] == pytest.approx(2, abs=0.1)


def test_a_picture_of_convergence_shows_tiny_errors():
    (line,) = draw_convergence([4e-9, 2e-9, 1e-9], {"u": [4e-21, 1e-21, 0.0]}).axes[0].lines
    assert np.array_equal(line.get_ydata(), [4e-21, 1e-21, np.nan], equal_nan=True)


def test_a_message_places_a_distant_point_to_the_millimetre():
    u = gf.Function(lagrange(moved(box(2), 1, UTM[:2])))
    with pytest.raises(gf.InputError, match=r"\(500002.125, 5400000.375\)"):
        u([500_002.125, 5_400_000.375])
