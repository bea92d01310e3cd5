import contextlib
import json

import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from samples import ROOT

import geofem_core as gf

FRAME = "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0), (1 1, 2 1, 2 2, 1 2, 1 1))"


def edges_and_angles(mesh):
    ahead = np.roll(mesh.points[mesh.cells], -1, axis=1) - mesh.points[mesh.cells]
    lengths = np.linalg.norm(ahead, axis=2)
    cosines = -(ahead * np.roll(ahead, 1, axis=1)).sum(axis=2) / (
        lengths * np.roll(lengths, 1, axis=1)
    )
    return lengths, np.degrees(np.arccos(cosines))


def assert_fills(mesh, polygon):
    assert mesh.measure() == pytest.approx(polygon.area, rel=1e-7, abs=0)
    assert gf.integrate(lambda at: 1, mesh, over="boundary") == pytest.approx(
        polygon.length, rel=1e-7, abs=0
    )


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
@pytest.mark.parametrize("angle", [20, 30])
def test_size_and_angle_are_met_around_a_hole(scale, shift, angle):
    polygon = shapely.transform(shapely.from_wkt(FRAME), lambda x: x * scale + shift)
    mesh = gf.make_mesh("polygon", geometry=polygon, size=0.3 * scale, min_angle=angle)
    lengths, angles = edges_and_angles(mesh)
    assert_fills(mesh, polygon)
    assert 0.15 * scale < np.median(lengths) and lengths.max() <= 0.3 * scale
    assert angles.min() >= angle - 1e-6


@settings(max_examples=25)
@given(st.integers(0, 9999))
@example(983)
def test_slanted_walls_regions_and_edges_are_followed_exactly(seed):
    rng = np.random.default_rng(seed)
    turns = (np.arange(7) + rng.uniform(0, 0.5, 7)) * 2 * np.pi / 7
    corners = rng.uniform(0.8, 1.2, (7, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    polygon, region = shapely.Polygon(corners), shapely.box(0.1, -0.3, 5, 0.25)
    wall = shapely.LineString([(corners[2] + corners[3]) / 2, (0.3, 0.01)])
    part = shapely.LineString([corners[4] + t * (corners[5] - corners[4]) for t in (0.3, 0.8)])
    mesh = gf.make_mesh(
        "polygon",
        geometry=polygon,
        size=0.3,
        regions={"r": region},
        edges={"wall": wall, "part": part, "window": region},
    )
    assert_fills(mesh, polygon)
    expected = {
        "r": (region & polygon).area,
        "wall": wall.length,
        "part": part.length,
        "window": (region & polygon.boundary).length,
    }
    assert {name: mesh.measure(name) for name in mesh.groups} == pytest.approx(expected)
    # Where the region meets a side in a sharp corner, a cell may have about a third of its angle.
    sides = [shapely.LineString(corners[[i - 1, i]]) for i in range(7)]
    crossed = [np.diff(side.coords, axis=0)[0] for side in sides if side.crosses(region)]
    sharpest = min(np.degrees(np.arctan(abs(dy / dx))) for dx, dy in crossed)
    assert edges_and_angles(mesh)[1].min() > min(15, 0.3 * sharpest)


def test_the_floor_plans_features_become_groups():
    path = ROOT / "examples/floor_plan/floor_plan.geojson"
    mesh = gf.make_mesh("polygon", path=path, size=0.5)
    shapes = {
        f["properties"]["name"]: shapely.geometry.shape(f["geometry"])
        for f in json.loads(path.read_text())["features"]
    }
    assert {name: mesh.measure(name) for name in mesh.groups} == pytest.approx(
        {n: s.area or s.length for n, s in shapes.items()}
    )
    assert_fills(mesh, shapely.union_all([shape for shape in shapes.values() if shape.area]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text", [FRAME, shapely.to_geojson(shapely.from_wkt(FRAME), indent=1)], ids=["wkt", "geojson"]
)
def test_files_in_any_encoding(tmp_path, text, encoding):
    (tmp_path / "é.TXT").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert gf.make_mesh("polygon", path=tmp_path / "é.TXT", size=2).measure() == pytest.approx(11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wkt": "POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))"}, r"Self-intersection\[0.5 0.5\]"),
        ({"wkt": "POLYGON ((0 0, 1 1"}, "not valid WKT"),
        ({"wkt": "POLYGON ((0 0, 1,5 0,5, 1 1, 0 0))"}, "decimal commas"),
        ({"wkt": "LINESTRING (0 0, 1 1)"}, "no polygon"),
        ({"geometry": {"type": "Polygon"}}, "not valid GeoJSON"),
        ({"wkt": FRAME, "size": 1e-7}, "GiB"),
        ({"wkt": FRAME, "min_angle": 50}, "min_angle"),
        ({"wkt": FRAME, "edges": {"far": "LINESTRING (9 9, 10 10)"}}, '"far" lies outside'),
    ],
)
def test_bad_geometry_is_refused_with_the_reason(options, message):
    with pytest.raises(gf.InputError, match=message):
        gf.make_mesh("polygon", **options)


@settings(max_examples=300)
@given(st.booleans(), st.integers(0, 2**31))
def test_damaged_geometry_is_a_mesh_or_our_own_error(as_json, seed):
    rng = np.random.default_rng(seed)
    feature = {
        "type": "Feature",
        "properties": {"name": "a"},
        "geometry": shapely.from_wkt(FRAME).__geo_interface__,
    }
    text = list(json.dumps(feature) if as_json else FRAME)
    for start in rng.integers(0, len(text), rng.integers(1, 3)):
        text[start : start + rng.integers(0, 3)] = rng.choice(
            ["", "-", "9", ".", "e9", "e999", "nan", "null", "[", "]", ",", " 1", "(", "{}"]
        )
    with contextlib.suppress(gf.GeofemError):
        assert gf.make_mesh("polygon", wkt="".join(text), size=3).measure() > 0


def test_a_missed_angle_and_arcs_are_told():
    with pytest.warns(gf.GeofemWarning, match="below min_angle"):
        gf.make_mesh("polygon", wkt="POLYGON ((0 0, 1 0, 1 1, 0.50000001 1, 0.5 1, 0 1, 0 0))")
    with pytest.raises(gf.InputError, match="WKT"):
        gf.make_mesh("polygon", wkt="CURVEPOLYGON (CIRCULARSTRING (0 0, 1 1, 2 0, 1 -1, 0 0))")


@settings(max_examples=20)
@given(st.integers(0, 9999), st.sampled_from([0, 5e6]))
def test_slanted_sides_beside_short_ones_keep_the_angle(seed, offset):
    rng = np.random.default_rng(seed)
    turns = (np.arange(7) + rng.uniform(0, 0.9, 7)) * 2 * np.pi / 7
    polygon = shapely.Polygon(offset + 10 * np.column_stack([np.cos(turns), np.sin(turns)]))
    mesh = gf.make_mesh("polygon", geometry=polygon, size=3, min_angle=30)
    assert edges_and_angles(mesh)[1].min() > 30 - 1e-4
