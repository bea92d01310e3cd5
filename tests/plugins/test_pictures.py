"""Pictures are held against what they claim, pixel by pixel where that is possible."""

import base64
import io
import itertools
import re

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from pages import ROOT
from PIL import Image, ImageSequence
from samples import lagrange

import geofem_core as gf
from geofem_plot.layout import settle
from geofem_plot.panels import figure_of
from geofem_plot.raster import Raster
from geofem_plot.shading import camera
from geofem_plot.style import Style

EYE = camera(*Style.view)
HEAT = """
[mesh]
use = "box"
cells = [2, 2]
[fields.u]
[[terms]]
form = "dt(u)*v - 3*v"
[time]
end = 0.4
step = 0.1
[report]
mean = { mean = "u" }
[output]
dpi = 30
"""


def block(upper, cells=2, **options):
    return gf.make_mesh("box", upper=upper, cells=cells, **options)


def field(formula, mesh, degree=2, **options):
    return gf.interpolate(formula, lagrange(mesh, degree=degree, **options))


def plotted(u, **options):
    figure = Figure(figsize=(5, 4), dpi=60)
    FigureCanvasAgg(figure)
    return u.plot(figure.add_subplot(), **options)


def pixels_at(axes, points):
    """The RGB of the drawn figure at points in the axes' coordinates, and the pixels' centres."""
    axes.figure.canvas.draw()
    image = np.asarray(axes.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    columns, rows = axes.transData.transform(points).astype(int).T
    centres = axes.transData.inverted().transform(np.column_stack([columns, rows]) + 0.5)
    return image[rows, columns], centres


def read_off(axes, colours):
    """The values that the colour bar gives for colours, however they are shaded."""
    bar = axes.get_children()[0].colours
    values = np.linspace(bar.norm.vmin, bar.norm.vmax, 256)
    palette = bar.to_rgba(values)[:, :3]
    light = np.clip(colours @ palette.T / (palette**2).sum(axis=1), 0.55, 1)
    misfits = np.linalg.norm(light[:, :, None] * palette - colours[:, None], axis=2)
    assert misfits.min(axis=1).max() < 0.03, "a colour is not on the bar"
    return values[misfits.argmin(axis=1)]


def scene_of(axes):
    return axes.get_children()[0].scene


def area(triangles):
    sides = triangles[:, 1:] - triangles[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


def test_the_depth_buffer_agrees_with_rays_through_crossing_triangles():
    triangles = np.random.default_rng(0).uniform(-5, 45, (30, 3, 3))
    raster = Raster(triangles, 40, 30)
    rays = np.vstack([np.indices((30, 40))[::-1].reshape(2, -1), np.ones(1200)])
    corners = np.concatenate([triangles[:, :, :2], np.ones((30, 3, 1))], axis=2).swapaxes(1, 2)
    weights = np.linalg.solve(corners, rays[None])
    depths = np.einsum("tcp,tc->tp", weights, triangles[:, :, 2])
    depths[(weights < 0).any(axis=1)] = -np.inf
    hit = np.isfinite(depths).any(axis=0)
    assert np.array_equal(raster.owners.ravel(), np.where(hit, depths.argmax(axis=0), -1))
    assert raster.interpolate(triangles[:, :, 2]) == pytest.approx(depths.max(axis=0)[hit])


def test_no_pixel_falls_between_triangles_whose_edges_run_through_its_centre():
    mesh = block([21, 21], 7)
    assert Raster(np.pad(mesh.points, [(0, 0), (0, 1)])[mesh.cells], 22, 22).covered.all()


def test_a_line_is_hidden_where_it_passes_behind_a_triangle():
    raster = Raster(np.array([[[20.0, -99, 0], [20, 99, 0], [999, 0, 0]]]), 100, 10)
    parts = raster.visible_parts(np.array([[[0.0, 5, -60], [99, 5, 39]]]))
    assert parts[:, :, 0] == pytest.approx(np.array([[0, 20], [60, 99]]), abs=2)


@pytest.mark.parametrize("split", [True, False])
def test_each_pixel_has_the_colour_of_its_value_also_after_a_zoom(split):
    def cubic(x):
        return 2e8 * (x[0] / 3e-3) ** 3 - 1e8 * (x[1] / 2e-3)

    axes = plotted(field(cubic, block([3e-3, 2e-3], 1, split=split), 3))
    for zoom in (1, 0.3):
        axes.set(xlim=(0, 3e-3 * zoom), ylim=(0, 2e-3 * zoom))
        points = zoom * np.random.default_rng(0).uniform(0.1, 0.9, (40, 2)) * [3e-3, 2e-3]
        colours, centres = pixels_at(axes, points)
        centred_on_zero = colormaps["coolwarm"](0.5 + cubic(centres.T) / 4e8)[:, :3]
        assert colours == pytest.approx(centred_on_zero, abs=0.02)


def test_a_chosen_colour_map_is_kept_and_a_short_bar_is_pointed():
    u = field(lambda x: x[0] - 0.5, block([1, 1]))
    axes = plotted(u, colormap="viridis", limits=[-0.5, 0.2])
    bar = axes.get_children()[0].colours
    assert bar.cmap.name == "viridis" and bar.colorbar.extend == "max"


@pytest.mark.parametrize("values", [(0, 3e8), (-2e-9, 1e-9), (293.001, 293.003), (0, 0.75)])
def test_the_labels_of_the_bar_times_its_power_of_ten_are_its_values(values):
    u = field(lambda x: np.interp(x[0], [0, 1], values), block([1, 1]), 1)
    bar = plotted(u).figure.axes[-1]
    power = re.search(r"10\^\{(.*)\}", bar.get_ylabel())
    labels = [float(t.get_text().replace("\N{MINUS SIGN}", "-")) for t in bar.get_yticklabels()]
    shown = np.multiply(labels, 10.0 ** int(power[1] if power else 0))
    assert shown == pytest.approx(bar.get_yticks(), abs=1e-6 * np.ptp(values), rel=0)


def test_an_svg_holds_the_colours_the_right_way_up(tmp_path):
    u = field(lambda x: x[1], block([1, 1]))
    gf.write(tmp_path / "u.svg", u=u, writer=gf.make_writer("svg", dpi=30))
    data, rest = re.search(r'base64,([^"]*)"([^>]*)>', (tmp_path / "u.svg").read_text()).groups()
    image = np.asarray(Image.open(io.BytesIO(base64.b64decode(data)))) / 255
    top = image[-3 if "scale(1 -1)" in rest else 2, image.shape[1] // 2]
    assert top == pytest.approx(colormaps["viridis"](0.99), abs=0.08)


def test_the_underside_of_a_foil_does_not_show_through():
    foil = block([1, 0.6, 1e-4], [3, 2, 1])
    axes = plotted(field(lambda x: (1 + x[0]) * x[2] / 1e-4, foil))
    points = np.random.default_rng(0).uniform([0.1, 0.1, 1e-4], [0.9, 0.5, 1e-4], (30, 3))
    colours, _ = pixels_at(axes, (points @ EYE)[:, :2])
    assert read_off(axes, colours) == pytest.approx(1 + points[:, 0], abs=0.03)


@pytest.mark.parametrize("split", [True, False])
def test_a_solid_whose_surface_tells_nothing_is_cut_through_its_extreme(split):
    def bubble(x):
        return (4 * x * (1 - x)).prod(axis=0)

    axes = plotted(field(bubble, block([1, 1, 1], 2, split=split), 4))
    points = np.random.default_rng(0).uniform([0.1, 0.5, 0.1], [0.9, 0.5, 0.9], (30, 3))
    colours, _ = pixels_at(axes, (points @ EYE)[:, :2])
    assert axes.get_title() == "cut at y = 0.5"
    assert read_off(axes, colours) == pytest.approx(bubble(points.T), abs=0.05)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("level", [0.5, 0.37])
def test_a_cut_box_is_a_closed_box_with_twelve_edges(split, level):
    u = field(lambda x: x[0], block([1, 2, 3], 2, split=split), 1)
    scene = scene_of(plotted(u, cut=f"x = {level}"))
    assert area(scene.simplices) == pytest.approx(2 * (6 + 5 * level))
    middles = scene.strokes[-1].segments.mean(axis=1) @ EYE.T
    sides = np.isclose(middles, [level, 2, 3]).astype(int) - np.isclose(middles, 0)
    assert (np.abs(sides).sum(axis=1) == 2).all() and len(np.unique(sides, axis=0)) == 12


def test_curved_cells_are_drawn_round_and_shaded_without_steps():
    ball = gf.make_mesh("sphere", refinements=1, degree=3)
    scene = scene_of(plotted(field(lambda x: x[2], ball, 1)))
    assert area(scene.simplices) == pytest.approx(4 * np.pi, rel=5e-3)
    front = (scene.simplices[:, :, 2] > 0.2).all(axis=1)
    _, first, which = np.unique(
        scene.simplices[front].reshape(-1, 3).round(7),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    light = scene.light[front].ravel()
    assert light == pytest.approx(light[first][which.ravel()]) and np.ptp(light) > 0.2


def test_a_displacement_moves_the_mesh_by_the_scale_that_the_title_states():
    beam = block([2, 0.1], [8, 1])
    u = field(lambda x: [0 * x[0], -1e-6 * x[0] ** 2], beam, shape=[2])
    axes = plotted(field(lambda x: x[0], beam), deform=u)
    scale = float(re.search(r"deformed by (\S+)", axes.get_title())[1])
    assert 0.08 <= scale * 4e-6 <= 0.21
    x = np.array([1.5, 1.9])
    moved, _ = pixels_at(axes, np.column_stack([x, 0.05 - scale * 1e-6 * x**2]))
    assert read_off(axes, moved) == pytest.approx(x, abs=0.03)
    assert pixels_at(axes, [[1.9, 0.05]])[0].min() == 1


def test_unasked_only_displacements_and_modes_move_the_mesh():
    mesh = block([1, 1])
    u = field(lambda x: 0.3 * x, mesh, 1, shape=[2])
    E = gf.interpolate(lambda x: x, gf.make_space("nedelec", mesh))

    def title(*frame):
        return figure_of(mesh, gf.Results([gf.Frame(*frame)]), Style()).axes[0].get_title()

    assert title({"u": u}, "t", 0.25) == "t = 0.25"
    assert title({"displacement": u}).startswith("deformed by 1 ")
    assert title({"u": u}, "eigenvalue", 7.5, 0).startswith(
        "mode 0, eigenvalue = 7.5\ndeformed by 0.2 "
    )
    assert title({"E": E}, "eigenvalue", 7.5, 0) == "mode 0, eigenvalue = 7.5"


@pytest.mark.parametrize(
    ("factor", "component", "expected", "label"),
    [
        (1, None, 13**0.5, "von Mises (plane stress)"),
        (1, "xy", 2, "u xy"),
        (3 + 4j, "imag xx", 4, "Im u xx"),
        (3 + 4j, "abs xy", 10, "|u xy|"),
        (3 + 4j, "magnitude", 15, "|u|"),
    ],
)
def test_components_of_tensors_and_of_complex_fields(factor, component, expected, label):
    stress = factor * field([[1, 2], [2, 0]], block([1, 1]), 0, shape=[2, 2])
    axes = plotted(stress, component=component)
    assert scene_of(axes).values == pytest.approx(expected)
    assert label in axes.figure.axes[-1].get_ylabel()


def test_a_tensor_that_is_not_symmetric_is_not_taken_for_a_stress():
    gradient = field([[0, 3], [4, 0]], block([1, 1]), 0, shape=[2, 2])
    assert scene_of(plotted(gradient)).values == pytest.approx(5)


def test_contours_of_a_paraboloid_are_circles():
    u = field(lambda x: x[0] ** 2 + x[1] ** 2, block([1, 1]))
    for stroke, radius in zip(
        scene_of(plotted(u, contours=[0.09, 0.64])).strokes[:-1], [0.3, 0.8], strict=True
    ):
        assert np.linalg.norm(stroke.segments, axis=2) == pytest.approx(radius, abs=1e-3)
        lengths = np.linalg.norm(np.diff(stroke.segments, axis=1), axis=2)
        assert lengths.sum() == pytest.approx(np.pi / 2 * radius, rel=1e-3)


def test_the_mesh_is_drawn_without_the_diagonals_of_its_quadrilaterals():
    u = field(lambda x: x[0], block([1, 1], 3, split=False))
    spans = np.diff(scene_of(plotted(u, edges=True)).strokes[0].segments, axis=1)[:, 0]
    assert np.abs(spans[:, :2]).min(axis=1).max() < 1e-12
    assert np.abs(spans).sum() == pytest.approx(9 * 4 / 3)


def test_streamlines_and_arrows_follow_the_field():
    u = field(lambda x: [-1e-9 * x[1], 1e-9 * x[0]], block([2, 1]), 1, shape=[2])
    lines = plotted(u, streamlines=True).collections[0].get_segments()
    assert len(lines) > 8 and max(np.ptp(np.hypot(*line.T)) for line in lines) < 0.01
    (arrows,) = plotted(u).collections
    assert np.arctan2(-arrows.U, arrows.V) == pytest.approx(np.arctan2(arrows.Y, arrows.X))


def test_values_along_a_line_with_a_gap_outside_the_mesh():
    u = field(lambda x: x[0] * x[2] + 1j, block([1, 1, 1]))
    real, imaginary = plotted(u, line=[[0, 0.5, 0], [1.2, 0.5, 1.6]]).lines
    distance, values = real.get_data()
    inside = distance <= 1.25 - 1e-6
    assert values[inside] == pytest.approx(0.48 * distance[inside] ** 2)
    assert np.isnan(imaginary.get_ydata()[distance > 1.251]).all() and distance[-1] == 2


def test_a_graph_breaks_at_jumps_and_nowhere_else():
    mesh = block([1], 4)
    x, y = plotted(field(lambda x: x[0] ** 3, mesh, 3)).lines[0].get_data()
    assert y == pytest.approx(x**3) and (np.diff(x) > 0).all() and len(x) > 40
    assert np.isnan(plotted(field(lambda x: x[0], mesh, 0)).lines[0].get_ydata()).sum() == 3


def test_values_that_are_not_finite_are_marked():
    u = field(lambda x: x[0], block([1, 1], 4), 1)
    u.coefficients[u.coefficients == 1] = np.inf
    axes = plotted(u)
    assert pixels_at(axes, [[0.9, 0.5]])[0][0] == pytest.approx(to_rgb("magenta"))
    assert "not finite" in axes.get_title() and axes.figure.axes[-1].get_ylim() == (0, 0.75)


@pytest.mark.parametrize(
    "upper",
    [[2, 0.01, 0.01], [0.01, 2, 0.01], [1e-5, 1e-5, 2e-3], [1, 1, 1e-3], [3e-6, 3e-8], [0.01, 2]],
    ids=str,
)
def test_a_slender_body_fills_its_frame_and_no_labels_collide(upper):
    mesh, dim = block(upper, 1), len(upper)
    u = field(lambda x: 1e-7 * x[::-1], mesh, 1, shape=[dim])
    modes = [gf.Frame({"u": u}, "eigenvalue", 1.234567e9 - 7.654321e8j, i) for i in range(2)]
    figure = figure_of(mesh, gf.Results(modes), Style())
    figure.set_dpi(72)
    settle(figure)
    figure.canvas.draw()
    texts = [t for axes in figure.axes for t in (axes.title, *axes.texts)]
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        ticks = (tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high)
        texts += [axis.label, *(label for tick in ticks for label in (tick.label1, tick.label2))]
    boxes = [(t, Text.get_window_extent(t)) for t in texts if t.get_visible() and t.get_text()]
    assert len(boxes) > 15
    for (first, a), (second, b) in itertools.combinations(boxes, 2):
        assert not a.overlaps(b), (first, second)
    axes = figure.axes[0]
    body = axes.transData.transform(scene_of(axes).simplices[:, :, :2].reshape(-1, 2))
    slot = axes.get_position(original=True).transformed(figure.transFigure)
    assert (np.ptp(body, axis=0) / slot.size).max() > 0.85


def legend_of(axes):
    legend = axes.get_legend()
    pairs = zip(legend.texts, legend.legend_handles, strict=True)
    return {text.get_text().strip(): np.array(to_rgb(handle.get_color())) for text, handle in pairs}


@pytest.mark.parametrize("split", [True, False])
def test_each_side_of_a_box_has_the_colour_that_the_legend_gives_it(split):
    figure = figure_of(block([1, 1, 1], split=split), gf.Results(), Style(edges=False))
    legend = legend_of(figure.axes[1])
    behind = camera(Style.view[0] + 180, -Style.view[1])
    for axes, eye in zip(figure.axes, (EYE, behind), strict=True):
        signs = np.sign(eye[:, 2])
        colours, _ = pixels_at(axes, ((0.5 + np.diag(signs) / 2) @ eye)[:, :2])
        for axis, sign, colour in zip("xyz", signs, colours, strict=True):
            own = legend[f"{axis}{'max' if sign > 0 else 'min'} (faces)"]
            assert colour / colour.max() == pytest.approx(own / own.max(), abs=0.02)


def test_groups_that_overlap_or_lie_within_get_panels_of_their_own():
    cube = block([1, 1, 1], 5)
    depth = np.abs(cube.points[cube.cells].mean(axis=1) - 0.5).max(axis=1)
    groups = {
        "core": np.flatnonzero(depth < 0.1),
        "mantle": np.flatnonzero((depth > 0.1) & (depth < 0.3)),
        "all sides": cube.boundary_facets,
        "_top": cube.groups["zmax"],
        "tip": [[0]],
    }
    mesh = gf.Mesh(cube.points, cube.cells, groups=groups)
    legends = [[*legend_of(axes)] for axes in figure_of(mesh, gf.Results(), Style()).axes[1::2]]
    assert legends == [
        ["_top (faces)"],
        ["all sides (faces)"],
        ["A: mantle (cells)"],
        ["A: core (cells)"],
        ["A: tip (points)"],
    ]


def test_groups_that_find_no_room_are_counted():
    square = block([1, 1], 1)
    mesh = gf.Mesh(square.points, square.cells, groups={f"g{i}": [0] for i in range(11)})
    assert figure_of(mesh, gf.Results(), Style()).axes[0].get_title().startswith("3 more groups")


@pytest.fixture
def heat(tmp_path):
    (tmp_path / "heat.toml").write_text(HEAT)
    return tmp_path / "heat.toml"


@pytest.fixture
def figures(monkeypatch):
    """Those that writers save."""
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: saved.append(f) or save(f, *a, **k))
    return saved


def test_a_run_in_time_is_drawn_with_its_last_time_and_its_reports(heat, figures):
    gf.run(heat, ["output.files=u.png"])
    state, _, curve = figures[0].axes
    assert state.get_title() == "t = 0.4\nu = 1.2 everywhere"
    times, means = curve.lines[0].get_data()
    assert times == pytest.approx(np.arange(5) / 10) and means == pytest.approx(3 * times)


def test_a_misspelt_name_does_not_cost_a_run_its_files(heat):
    with pytest.warns(gf.GeofemWarning, match='without its options.*did you mean "mean"'):
        gf.run(heat, ["output.files=['u.png', 'u.npz']", "output.show='maen'"])
    assert heat.with_name("u.npz").exists() and heat.with_name("u.png").exists()


def test_an_option_for_one_mesh_leaves_the_picture_of_another_alone(heat, figures):
    other = ["meshes.b={use='box', cells=[1, 1]}", "fields.w={mesh='b', shape=[2], test='s'}"]
    other.append("fields.u.test=v")
    other.append("terms=[{form='dt(u)*v - v'}, {form='dot(dt(w) - [x, y], s)', mesh='b'}]")
    gf.run(heat, [*other, "output.files=u.png", "output.deform='w'", "output.component='y'"])
    assert ["deformed" in figure.axes[0].get_title() for figure in figures] == [False, True]


def test_a_users_writer_keeps_a_key_that_pictures_take_too(heat, own_registry):
    class Units(gf.Writer):
        def __init__(self, scale: str) -> None:
            self.scale = scale

        def write(self, path, mesh, fields):
            path.write_text(self.scale)

    gf.register("writer", "units", Units)
    gf.run(heat, ["output.files=['u.png', 'u.units']", "output.scale='mm'"])
    assert heat.with_name("u.units").read_text() == "mm"


def test_an_animation_keeps_its_colours_from_frame_to_frame(tmp_path):
    one = field(1.0, block([1, 1], 1), 0)
    frames = (gf.Frame({"u": t * one}, "t", t) for t in (1.0, 2.0, 5.0))
    gf.write(tmp_path / "u.gif", gf.Results(frames), writer=gf.make_writer("gif", dpi=30))
    with Image.open(tmp_path / "u.gif") as gif:
        place = (int(0.4 * gif.width), gif.height // 2)
        colours = [frame.convert("RGB").getpixel(place) for frame in ImageSequence.Iterator(gif)]
    assert np.divide(colours, 255) == pytest.approx(
        colormaps["viridis"]([0, 0.25, 1.0])[:, :3], abs=0.03
    )


def test_a_mode_swings_like_a_cosine(tmp_path):
    mode = gf.Frame({"u": field(1.0, block([1, 1], 1), 0)}, "eigenvalue", 4.0, 0)
    gf.write(tmp_path / "u.gif", gf.Results([mode]), writer=gf.make_writer("gif", dpi=20))
    with Image.open(tmp_path / "u.gif") as gif:
        place = (int(0.4 * gif.width), gif.height // 2)
        colours = [frame.convert("RGB").getpixel(place) for frame in ImageSequence.Iterator(gif)]
    expected = colormaps["coolwarm"](0.5 + np.cos(np.arange(16) * np.pi / 8) / 2)[:, :3]
    assert np.divide(colours, 255) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (2, {"component": "xx"}, 'no component "xx".*value'),
        (2, {"component": ["value", "value"]}, "one component"),
        (2, {"show": "w"}, 'no field or report "w"'),
        (2, {"deform": "w"}, 'deform by called "w"'),
        (3, {"deform": True}, "needs 3 components"),
        (2, {"scale": 2, "deform": False}, "deform is false"),
        (2, {"scale": np.nan}, "finite"),
        (2, {"limits": [1, 0]}, "a lower and a higher"),
        (2, {"contours": 10**6}, "up to 200"),
        (2, {"streamlines": True}, "two components"),
        (3, {"streamlines": True}, "2D only"),
        (2, {"cut": "x"}, "cut is for 3D"),
        (3, {"cut": "x > 1"}, "an axis"),
        (3, {"cut": "z = 1"}, "reaches from 0 to 1"),
        (3, {"view": [1, 2, 3]}, "azimuth"),
        (2, {"line": [[0, 0, 0], [1, 1, 1]]}, "needs 2 coordinates"),
        (2, {"line": [[0, 0], [1]]}, "line"),
        (2, {"line": [[0, 0], [0, 0]]}, "two or more points"),
        (2, {"line": [[2, 0], [2, 1]]}, "does not meet the mesh"),
        (2, {"colour": "red"}, 'no option "colour"'),
    ],
)
def test_bad_options_are_refused_by_name(dim, options, message):
    with pytest.raises(gf.InputError, match=message):
        plotted(field(lambda x: x[0], block([1] * dim, 1), 1), **options)


def test_the_mesh_command_draws_the_groups_of_a_file(geofem, tmp_path, figures):
    file, picture = ROOT / "tests/data/bracket-4.1-text.msh", tmp_path / "groups.png"
    described = geofem("mesh", file, "--plot", picture, "--json").json
    assert described["files"] == [str(picture)] and picture.exists()
    labels = [label for axes in figures[0].axes if axes.get_legend() for label in legend_of(axes)]
    names = {re.sub(r"^[A-Z]: | \(\w+\)$", "", label) for label in labels}
    assert names == {*described["groups"], *described["lower_groups"]} and "inner wall" in names
    assert "shows no groups" in geofem("mesh", file, "--plot", tmp_path / "groups.vtu").err
