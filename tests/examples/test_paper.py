"""Reference errors are scikit-fem's, with exact integration. The tables are the paper's."""

import pytest
from samples import ROOT

import geofem_core as gf

POISSON = {
    1: [2.8213e-02, 7.5163e-03, 1.9099e-03, 4.7945e-04],
    2: [1.4590e-03, 1.7948e-04, 2.2332e-05, 2.7886e-06],
}
STOKES = {
    "p": [7.5750e-01, 1.8284e-01, 4.5263e-02, 1.1286e-02],
    "u": [3.0774e-02, 3.8243e-03, 4.7700e-04, 5.9582e-05],
}
SERIES = [0.08585474, 0.04864000, 0.02624654, 0.03402312]
GM_POINTS = {
    3: range(3, 13),
    5: [6, 10, 15, 21, 28, 36, 45, 55, 66, 78],
    7: [10, 20, 35, 56, 84, 120, 165, 220, 286, 364],
}
ERROR_FACTORS = {
    3: "2.67 3.13 3.60 4.08 4.57 5.06 5.56 6.05 6.55 7.04",
    5: "4.13 5.26 6.63 8.25 10.13 12.25 14.63 17.25 20.13 23.25",
    7: "7.21 9.69 12.94 17.07 22.21 28.48 36.01 44.91 55.31 67.34",
}


def converged(geofem, path, *settings):
    return geofem("converge", path, "--json", "--set", "mesh.cells=8", *settings).json


@pytest.mark.parametrize("degree", [1, 2])
def test_poisson(geofem, examples, script, degree):
    result = converged(
        geofem, examples / "paper/poisson.toml", "--set", f"fields.u.degree={degree}"
    )
    assert [run["errors"]["u"]["L2"] for run in result["runs"]] == pytest.approx(
        POISSON[degree], rel=1e-4
    )
    assert result["rates"]["u"]["L2"] == pytest.approx(degree + 1, abs=0.02)
    assert result["runs"][0]["components"]["quadrature"] == "gm"
    poisson = script("poisson")
    assert gf.error_norms(poisson.solve(16, degree), poisson.exact)["L2"] == pytest.approx(
        POISSON[degree][1], rel=1e-4
    )


def test_convection_with_a_point_source(solved, script):
    for summary in (
        solved("paper/convection.toml"),
        solved("paper/convection.toml", "mesh.cells=32"),
    ):
        assert list(summary["report"].values()) == pytest.approx(SERIES, rel=2e-3)
    assert script("convection").solve()(script("convection").PROBES) == pytest.approx(
        SERIES, rel=2e-3
    )


def test_nonlinear_diffusion(geofem, examples, solved, script):
    result = converged(geofem, examples / "paper/nonlinear.toml", "--set", "mesh.cells=32")
    first, *_, last = (run["errors"]["u"] for run in result["runs"])
    assert [first["L2"], first["max"], last["L2"], last["max"]] == pytest.approx(
        [5.279e-4, 1.050e-3, 8.248e-6, 1.642e-5], rel=1e-3
    )
    assert result["rates"]["u"]["max"] == pytest.approx(2, abs=0.01)
    assert max(run["newton_iterations"] for run in result["runs"]) <= 6
    rough = solved("paper/nonlinear.toml", "jacobian.form=dot(grad(u), grad(v))")
    exact = solved(
        "paper/nonlinear.toml", "jacobian.form=dot(grad(u), grad(v)) + 3*frozen(u)^2*u*v"
    )
    assert rough["newton_iterations"] > 6 >= exact["newton_iterations"]
    nonlinear = script("nonlinear")
    errors = [
        gf.error_norms(nonlinear.solve(256, j), nonlinear.exact)
        for j in (None, nonlinear.laplacian)
    ]
    assert [
        e["max"] for e in (*errors, rough["errors"]["u"], exact["errors"]["u"])
    ] == pytest.approx([1.642e-5] * 4, rel=1e-3)


def test_stokes(geofem, examples, script):
    result = converged(geofem, examples / "paper/stokes.toml")
    for field, expected in STOKES.items():
        assert [run["errors"][field]["L2"] for run in result["runs"]] == pytest.approx(
            expected, rel=1e-3
        )
    assert result["rates"]["p"]["L2"] == pytest.approx(2, abs=0.02)
    assert "p is determined up to a constant, and was given zero mean" in result["runs"][0]["notes"]
    stokes = script("stokes")
    assert gf.error_norms(stokes.solve(16)[1], stokes.pressure)["L2"] == pytest.approx(
        STOKES["p"][1], rel=1e-4
    )


def test_an_exact_pressure_is_compared_up_to_its_constant(solved):
    summary = solved("paper/stokes.toml", "exact.p=60*x^2*y - 20*y^3 + 99")
    assert summary["errors"]["p"]["L2"] == pytest.approx(STOKES["p"][1], rel=1e-4)


@pytest.mark.parametrize("degree", [3, 5, 7])
def test_tables(script, degree):
    tables, dims = script("tables"), range(1, 11)
    assert [tables.points("gm", n, degree) for n in dims] == list(GM_POINTS[degree])
    assert [tables.points("tensor", n, degree) for n in dims] == [
        ((degree + 1) // 2) ** n for n in dims
    ]
    assert [str(tables.error_factor(n, degree)) for n in dims] == ERROR_FACTORS[degree].split()


def test_one_command_redraws_what_the_manual_shows(script, tmp_path):
    script("redraw").redraw(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {
        file.name for file in (ROOT / "docs/paper").iterdir()
    }
    assert (tmp_path / "tables.md").read_text() == (ROOT / "docs/paper/tables.md").read_text()
