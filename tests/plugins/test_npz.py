import json

import numpy as np
import pytest
from samples import ROOT, Whitney, box, jumbled, lagrange, random_function

import geofem_core as gf


@pytest.fixture
def saved(tmp_path):
    gf.write(tmp_path / "a.npz", u=random_function(lagrange(box(2), 2)))
    return tmp_path / "a.npz"


@pytest.mark.parametrize("dim", [1, 3, 4])
def test_everything_comes_back_exactly(tmp_path, dim):
    mesh = jumbled(dim, 1)
    groups = {"naïve/name": [0], "": mesh.boundary_facets, "point": [[1]], "none": []}
    mesh = gf.Mesh(mesh.points / 3, mesh.cells, groups=groups)
    spaces = [lagrange(mesh, np.int64(3), shape=(2, 2)), lagrange(mesh, 0)]
    spaces += [gf.make_space(name, mesh, degree=2) for name in ("nedelec", "mini") if dim == 3]
    fields = {f"field {i}": random_function(V) for i, V in enumerate(spaces)}
    fields["ψ"] = gf.Function(spaces[1], 1j * fields["field 1"].coefficients)
    gf.write(tmp_path / "a.npz", **fields)
    loaded = gf.load(tmp_path / "a.npz")
    assert list(loaded) == list(fields)
    for name, u in loaded.items():
        assert np.array_equal(u.coefficients, fields[name].coefficients)
        assert repr(u.space) == repr(fields[name].space)
    again = loaded["ψ"].space.mesh
    assert np.array_equal(again.points, mesh.points) and np.array_equal(again.cells, mesh.cells)
    for name, group in mesh.groups.items():
        assert again.groups[name].dim == group.dim
        assert np.array_equal(again.groups[name].members, group.members)


def rewritten(path, **changes):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    contents = json.loads(str(arrays["contents"])) | changes.pop("contents", {})
    np.savez(path, **arrays | changes | {"contents": json.dumps(contents)})
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contents": {"version": 99}}, "version 99"),
        ({"contents": {"format": "other"}}, "not a result"),
        ({"contents": {"fields": [1]}}, "not a result"),
        ({"basis0": np.ones(16)}, "another basis"),
        ({"field0": np.ones(3)}, "25 coefficients"),
        ({"field0": np.array([None] * 25)}, "damaged"),
        ({"cells": np.array([[0, 1, 99]])}, "index 99"),
    ],
)
def test_a_changed_file_is_refused(saved, changes, message):
    with pytest.raises(gf.InputError, match=message):
        gf.load(rewritten(saved, **changes))


def test_no_damaged_byte_gives_other_numbers(saved):
    data, expected = saved.read_bytes(), gf.load(saved)["u"].coefficients
    refused = 0
    for place in range(0, len(data), 37):
        for damaged in (
            data[:place],
            data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :],
        ):
            saved.write_bytes(damaged)
            try:
                assert np.array_equal(gf.load(saved)["u"].coefficients, expected)
            except gf.InputError:
                refused += 1
    assert refused > len(data) / 37


def test_a_space_that_cannot_be_built_again_is_refused(tmp_path):
    with pytest.raises(gf.InputError, match="make_space"):
        gf.write(tmp_path / "a.npz", u=gf.Function(Whitney(box(2))))


LATER = """
mesh = { use = "box", cells = [3, 5] }
data.old = { path = "old.npz" }
fields.u = { degree = 2 }
terms = [{ form = "(dt(u) - old)*v" }]
dirichlet = [{ value = "(1 + t)*old", on = "xmin" }]
initial.u = "old"
exact.u = "2*old"
time = { end = 1, step = 0.5 }
report.gap = { integral = "u - 2*old" }
"""


@pytest.mark.parametrize(
    "settings", [[], ["mesh={path='old.npz'}"], ["mesh.upper=[2, 1]", "data.old.extrapolate=true"]]
)
def test_a_result_is_a_later_coefficient_and_start(tmp_path, settings):
    gf.write(tmp_path / "old.npz", T=gf.interpolate(lambda x: x[0] * x[1] + 1, lagrange(box(2), 2)))
    (tmp_path / "later.toml").write_text(LATER)
    run = gf.run(tmp_path / "later.toml", settings)
    assert run.fields["u"]([[0.5, 0.5]]) == pytest.approx([2.5])
    assert abs(run.summary["report"]["gap"]) < 1e-12 and run.summary["errors"]["u"]["L2"] < 1e-12
    for setting, message in [
        ("mesh.upper=[2, 1]", "outside"),
        ("data.old.field=t", 'did you mean "T"'),
        ("output.files=old.npz", "overwrite the input"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            gf.run(tmp_path / "later.toml", [setting])


def test_a_file_of_version_1_opens():
    u = gf.load(ROOT / "plugins/npz/src/geofem_npz/sample.npz")["u"]
    assert u([[0.3, 0.7]]) == pytest.approx([0.21]) and u.space.mesh.measure("xmin") == 1
