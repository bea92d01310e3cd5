"""The page in headless Chromium, offline. `Tab` fails on any console error or request."""

import itertools
import re

import numpy as np
import pytest
import shaped_samples
from browsing import CHROMIUM, Tab, chromium
from matplotlib import colormaps

import geofem_core as gf
from geofem_html import fitting

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="the page's tests need chromium on PATH")
MARKUP = '</script><img src=x onerror="alert(1)"><b>$data'
SPOTS = list(itertools.product((0.36, 0.5, 0.62), (0.36, 0.47, 0.58)))


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def tab(browser, monkeypatch):
    monkeypatch.setattr(fitting, "_SMOOTH_SIMPLICES", 3000)  # WebGL runs in software here.
    opened = Tab(browser, 860, 440)
    yield opened
    opened.page.close()
    assert not opened.faults


def interpolated(formula, mesh, **options):
    return gf.interpolate(formula, gf.make_space("lagrange", mesh, **options))


def check_probe(tab, u, shown=lambda values: values, spots=SPOTS):
    """Within the digits that it gives of point and value. Returns the points."""
    readings = [reading for spot in spots if (reading := tab.probe(*spot))]
    assert len(readings) > len(spots) / 2
    points = np.array([point for _, point in readings])
    found = [float(line.rpartition(" = ")[2]) for (line,), _ in readings]
    expected = shown(u(points, extrapolate=True))
    assert found == pytest.approx(expected, rel=0, abs=1e-4 * np.ptp(expected))
    return points


def von_mises(tensors):
    principal = np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2)) / 2
    return np.sqrt(((principal - np.roll(principal, 1, axis=1)) ** 2).sum(axis=1) / 2)


def test_each_control_changes_the_picture_and_the_probe_has_geofems_values(tab, tmp_path):
    """On curved cells of all four shapes, a millimetre wide and far from the origin."""
    mesh = shaped_samples.without_fit(shaped_samples.wavy(shaped_samples.mixed(3)), 1e-3, 5.0)

    def state(t):
        def wave(x):
            return np.sin(4e3 * x[0] + t) * np.cos(3e3 * x[1]) + t * np.sin(2e3 * x[2])

        def swirl(x):
            return [1e-9 * (np.sin(3e3 * x[i - 1]) + 1j * wave(x)) for i in range(3)]

        return {
            MARKUP: interpolated(lambda x: 293 + 1e-4 * wave(x), mesh, degree=3),
            "u": interpolated(swirl, mesh, degree=2, shape=(3,)),
            "stress": gf.Function(tensors, 1e8 * np.cos(t + np.arange(tensors.size))),
        }

    tensors = gf.make_space("lagrange", mesh, degree=0, shape=(3, 3))
    frames = [gf.Frame(state(t), MARKUP, t) for t in (0.0, 1.0, 2.0)]
    curves = {MARKUP: [0, 1, 2], f"of {MARKUP}": [3, 1, 2]}
    summary = {"report": {MARKUP: 1.5}, "files": ["/home/someone/a.vtu"]}
    gf.write(tmp_path / "a.html", gf.Results(frames, curves=curves, summary=summary))
    page, pictures = tab.open(tmp_path / "a.html").page, [tab.picture()]

    def changed(_=None):
        pictures.append(tab.picture())
        assert (np.abs(pictures[-1] - pictures[-2]).max(axis=2) > 8).mean() > 0.005

    assert tab.text("#caption") == f"{MARKUP} · {MARKUP} = 2"
    assert tab.text("#curves h3") == f"of {MARKUP} against {MARKUP}"
    assert f"report {MARKUP}\t1.5" in tab.text("#summary")
    assert "/home/someone" not in (tmp_path / "a.html").read_text("utf-8")
    assert page.locator("img, b").count() == 0
    check_probe(tab, frames[2].fields[MARKUP])

    changed(tab.click("#next"))
    changed(tab.click("#fixed"))
    changed(tab.click("#curves .chart", position={"x": 165, "y": 60}))
    fields = frames[1].fields
    changed(tab.choose(cut="across y"))
    assert check_probe(tab, fields[MARKUP])[:, 1].min() == pytest.approx(5.0005, abs=2e-6)
    changed(tab.click("#position", position={"x": 60, "y": 8}))
    changed(tab.choose(field="stress"))
    check_probe(tab, fields["stress"], von_mises)
    changed(tab.choose(component="yx"))
    check_probe(tab, fields["stress"], lambda values: values[:, 1, 0])
    changed(tab.click("#flip"))

    changed(tab.choose(cut="none", field="u"))
    changed(tab.choose(part="modulus"))
    changed(tab.choose(deform="u"))
    page.fill("#scale", "-5e4")
    changed(tab.settled())
    assert tab.text("#caption").endswith("deformed by u \N{MULTIPLICATION SIGN} -50000")
    changed(tab.drag((0.5, 0.5), (0.7, 0.6)))
    page.mouse.move(*tab.pixel(0.5, 0.5))
    page.mouse.wheel(0, -100)
    changed(tab.settled())
    changed(tab.drag((0.5, 0.5), (0.55, 0.5), button="right"))
    changed(tab.choose(cut="facing this view"))
    check_probe(tab, fields["u"], lambda values: np.linalg.norm(values, axis=1))
    changed(tab.click("#along-z"))
    changed(tab.click("#reset"))
    changed(tab.click("#mesh"))

    page.click("#play")
    page.wait_for_function("() => caption.textContent.includes('data = 0')")


def test_a_coarse_disc_is_round_and_the_probe_reads_the_pixel_under_it(tab, tmp_path):
    disc = shaped_samples.ball(2, refinements=0, degree=6, split=False)
    u = interpolated(lambda x: 2 + np.sin(3 * x[0] + x[1] ** 2), disc, degree=6)
    shift = interpolated(lambda x: [0.01 * x[0], 0 * x[0]], disc, degree=6, shape=(2,))
    gf.write(tmp_path / "a.html", u=u, shift=shift)
    tab.open(tmp_path / "a.html").page.evaluate("axes.style.visibility = 'hidden'")

    def outline():
        painted = (picture := tab.picture()).min(axis=2) < 200
        return picture, painted.sum(), painted.any(axis=0).sum(), painted.any(axis=1).sum()

    picture, area, width, height = outline()
    assert area == pytest.approx(np.pi / 4 * width * height, rel=0.01)
    size = np.array(picture.shape[1::-1])
    pixels = (np.array(SPOTS) * size).astype(int)
    points = check_probe(tab, u, spots=(pixels + 0.5) / size)
    assert points == pytest.approx((2 * pixels + 1 - size) / [width, -height], abs=0.015)
    colours = 255 * colormaps["viridis"]((u(points) - 1) / 2)[:, :3]
    assert np.abs(picture[pixels[:, 1], pixels[:, 0]] - colours).max() < 10

    point = tab.probe(0.4, 0.4)[1]  # It follows a drag, and stays put in a zoom.
    tab.drag((0.4, 0.4), (0.42, 0.38)).page.mouse.wheel(0, -4000)
    assert tab.settled().probe(0.42, 0.38)[1] == pytest.approx(point, abs=0.01)
    assert tab.probe(0.9, 0.9)[1] == pytest.approx(point, abs=0.012)

    tab.click("#reset").choose(deform="shift").page.fill("#scale", "-50")
    tab.settled()
    assert outline()[2:] == pytest.approx((width / 2, height), abs=2)


def test_each_face_has_the_colour_of_its_name_in_the_legend(tab, tmp_path, geofem):
    box = gf.make_mesh("box", cells=[3, 3, 3], upper=[0.3, 0.2, 0.1], split=False)
    groups = {**box.groups, MARKUP: [13]}  # The cell in the middle.
    gf.write(tmp_path / "m.npz", gf.Mesh(box.points, box.maps.take()[0], groups=groups))
    assert geofem("mesh", tmp_path / "m.npz", "--plot", tmp_path / "m.html").status == 0
    page = tab.open(tmp_path / "m.html").page
    assert page.locator("#legend span").all_inner_texts() == list(groups)
    swatches = page.locator("#legend i").evaluate_all("all => all.map(i => i.style.background)")
    legend = {n: [*map(int, re.findall(r"\d+", s))] for n, s in zip(groups, swatches, strict=True)}

    def names_seen(spots):
        picture, seen = tab.picture(), set()
        for across, down in spots:
            (name,), point = tab.probe(across, down)
            colour = picture[int(down * len(picture)), int(across * picture.shape[1])]
            shade = colour.max() / max(legend[name])
            assert colour == pytest.approx(shade * np.array(legend[name]), abs=4)
            if name != MARKUP:
                axis = "xyz".index(name[0])
                assert point[axis] == box.points[box.groups[name].members[0, 0], axis]
            seen.add(name)
        return seen

    tab.click("#mesh")
    assert names_seen([(0.35, 0.6), (0.75, 0.6), (0.5, 0.4)]) == {"ymin", "xmax", "zmax"}
    tab.click("#legend div:last-child button")
    assert tab.probe(0.5, 0.5)[0] == [MARKUP] and tab.probe(0.75, 0.6) is None
    tab.click("#ghost")
    assert tab.probe(0.5, 0.5)[0] == ["zmax"]
    tab.choose(cut="across y")
    assert names_seen([(0.5, 0.5)]) == {MARKUP}


def test_a_thinned_page_says_so_and_still_gives_true_values(tab, tmp_path):
    mesh = gf.make_mesh("box", cells=[24, 24, 12], upper=[1, 1, 0.5])
    space = gf.make_space("lagrange", mesh, shape=(4, 4))
    u = gf.Function(space, np.random.default_rng(0).normal(size=space.size))
    modes = gf.Results(gf.Frame({"u": u}, "eigenvalue", 1.0 + i, i) for i in range(4))
    gf.write(tmp_path / "a.html", modes, writer=gf.make_writer("html", megabytes=3))
    assert (tmp_path / "a.html").stat().st_size <= 3e6
    tab.open(tmp_path / "a.html").choose(component="[2][3]", cut="across y")
    assert "thinned" in tab.text("#notes") and "points are drawn" in tab.text("#notes")
    assert "mode 0, eigenvalue = 1" in tab.text("#caption")
    assert check_probe(tab, u, lambda values: values[:, 2, 3])[:, 1].min() == pytest.approx(0.5)


def test_a_field_on_a_line_is_a_graph(tab, tmp_path):
    u = interpolated(lambda x: np.sin(9 * x[0]), gf.make_mesh("box", cells=[3]), degree=4)
    gf.write(tmp_path / "a.html", u=u)
    points = check_probe(
        tab.open(tmp_path / "a.html"), u, spots=[(x / 7, 0.5) for x in range(1, 7)]
    )
    assert np.diff(points[:, 0]) == pytest.approx(0.175, abs=0.02)
