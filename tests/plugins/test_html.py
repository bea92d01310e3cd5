"""What the page holds, without a browser."""

import base64
import json
import re
import zlib

import numpy as np
import pytest
import shaped_samples

import geofem_core as gf
from geofem_html.clustering import clustered, welded
from geofem_html.groups import labelled
from geofem_html.sheets import crossed_cells, section, sheet_of


def data_of(path):
    return json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', path.read_text("utf-8"))[1])


def doubles(packed):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["text"])), np.uint8)
    return planes.reshape(8, -1).T.copy().view("<f8").ravel()


def vector_areas(sheet):
    a, b, c = sheet.places.positions[sheet.simplices.T]
    return a, np.cross(b - a, c - a) / 2


def test_a_time_run_gives_its_frames_curves_and_summary(tmp_path):
    (tmp_path / "rise.toml").write_text("""
        mesh = { use = "box", cells = [4] }
        fields.u = { use = "lagrange", test = "v" }
        terms = [{ form = "dt(u)*v - 2*v" }]
        time = { end = 1, step = 0.25 }
        report.mean = { mean = "u" }
        output = { files = ["rise.html", "rise.pvd"], every = 2 }
    """)
    gf.run(tmp_path / "rise.toml")
    data = data_of(tmp_path / "rise.html")
    assert [frame["title"] for frame in data["frames"]] == ["t = 0", "t = 0.5", "t = 1"]
    assert len(list(tmp_path.glob("rise-*.vtu"))) == 3
    assert doubles(data["curves"]["charts"][0]["lines"][0]["values"]) == pytest.approx(
        np.arange(5) / 2
    )
    assert ["report mean", "2"] in data["summary"] and not data["notes"]


def test_frames_give_way_before_the_mesh_does(tmp_path):
    space = gf.make_space("lagrange", gf.make_mesh("box", cells=[60, 60]))
    rng = np.random.default_rng(0)
    states = ({"u": gf.Function(space, rng.random(space.size))} for _ in range(101))
    results = gf.Results(gf.Frame(fields, "load", i) for i, fields in enumerate(states))
    gf.write(tmp_path / "a.html", results, writer=gf.make_writer("html", megabytes=3))
    data = data_of(tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size <= 3e6 and not data["sampled"]
    assert data["frames"][-1]["title"] == "load = 100"
    assert f"only {len(data['frames'])} of 101 frames" in data["notes"][0]


@pytest.mark.parametrize("curved", [False, True])
def test_a_field_that_is_no_polynomial_is_said_to_be_interpolated(tmp_path, curved):
    mesh = gf.make_mesh("box", cells=[3, 3])
    space = gf.make_space("rt", shaped_samples.wavy(mesh) if curved else mesh)
    gf.write(tmp_path / "a.html", q=gf.Function(space, np.cos(np.arange(space.size))))
    assert ("interpolated" in "".join(data_of(tmp_path / "a.html")["notes"])) == curved


def test_clustering_keeps_the_volume_and_the_groups_of_a_thin_plate():
    mesh = gf.make_mesh("box", cells=[60, 60, 1], upper=[1, 1, 1e-4])
    drawn = labelled(mesh, list(mesh.groups.values()))
    sheet = clustered(welded(sheet_of(mesh, drawn.faces, 1)), 500)
    assert 200 < len(sheet.places.cells) <= 500
    corners, areas = vector_areas(sheet)
    assert (corners * areas).sum() / 3 == pytest.approx(1e-4)  # The divergence theorem.
    for number, name in enumerate(mesh.groups, 1):
        own = [number in drawn.sets[label] for label in sheet.labels]
        assert np.linalg.norm(areas[own].sum(axis=0)) == pytest.approx(mesh.measure(name))


def test_a_stored_cut_through_a_curved_ball_is_a_disc():
    ball = shaped_samples.ball(3, refinements=0, degree=4, split=False)
    (cells,) = crossed_cells(ball, 2, np.array([0.8]))  # Above all vertices.
    sheet = section(ball, cells, (2, 0.8), 12, np.zeros(len(ball.cells), int))
    area = np.linalg.norm(vector_areas(sheet)[1], axis=1).sum()
    assert area == pytest.approx(np.pi * (1 - 0.8**2), rel=0.03)


def test_what_cannot_be_shown_is_refused(tmp_path):
    with pytest.raises(gf.InputError, match="up to 3 dimensions"):
        gf.write(tmp_path / "a.html", gf.make_mesh("box", cells=[1] * 4))
    with pytest.raises(gf.InputError, match="megabytes must be"):
        gf.make_writer("html", megabytes=1)
    space = gf.make_space("lagrange", gf.make_mesh("box", cells=[30, 30]), shape=(3, 3))
    modes = gf.Results(gf.Frame({"u": gf.Function(space)}, mode=i) for i in range(300))
    with pytest.raises(gf.InputError, match="raise megabytes"):
        gf.write(tmp_path / "a.html", modes, writer=gf.make_writer("html", megabytes=3))
