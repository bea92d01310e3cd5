import numpy as np
import pytest
from scipy.optimize import brentq

import geofem_core as gf


def rows_of(examples, name):
    return np.genfromtxt(examples / f"mechanics/results/{name}.csv", delimiter=",", names=True)


def test_the_tube_collapses_at_its_limit_load_and_unloads_elastically(examples):
    path, limit = examples / "mechanics/tube.toml", 2 / 3**0.5 * 250e6 * np.log(2)
    settings = ["parameters.H=0", "output.files=['results/tube.csv']"]
    with pytest.raises(gf.SolveError, match="What was reached is in"):
        gf.run(path, [*settings, "sweep.values=[0, 180e6, 220e6]", "sweep.method.cuts=5"])
    assert rows_of(examples, "tube")["pressure"][-1] == pytest.approx(limit, rel=0.01)
    run = gf.run(path, [*settings, "sweep.values=[0, 100e6, 198e6, 0]"])
    rows, lame = rows_of(examples, "tube"), 1.3 * 0.1 * (0.4 * 0.01 + 0.04) / (210e9 * 0.03)
    assert rows["bore"][1] == pytest.approx(100e6 * lame, rel=1e-4)
    assert rows["bore"][2] - rows["bore"][3] == pytest.approx(198e6 * lame, rel=1e-4)
    assert rows["peak_strain"][3] == pytest.approx(rows["peak_strain"][2])
    assert rows["peak_stress"][2] == pytest.approx(250e6)
    assert run.fields["alpha"].coefficients.min() >= 0


def test_the_roller_has_hertzs_pressure(solved):
    report = solved("mechanics/hertz.toml", "parameters.load=2e5")["report"]
    assert report["peak"] == pytest.approx((2e5 * 210e9 / (np.pi * 0.01 * 0.91)) ** 0.5, rel=0.005)
    assert report["force"] == pytest.approx([0, 1e5])


def test_the_obstacle_problem_converges(solved):
    coarse, fine = (
        solved("mechanics/obstacle.toml", f"mesh.cells={n}")["errors"]["u"] for n in (16, 64)
    )
    assert np.log(coarse["H1"] / fine["H1"]) / np.log(4) == pytest.approx(1, abs=0.05)
    assert fine["L2"] < 2e-3


def test_bratus_problem_folds(solved):
    summary = solved("mechanics/bratu.toml", "sweep.method.steps=9")
    assert summary["limit_points"] == pytest.approx([6.808124423], abs=1e-7)
    assert summary["values"][-1] < 6.7
    assert summary["report"]["height"] > 1.5


def test_the_rubber_block_has_the_stress_of_uniaxial_tension(solved):
    report = solved("mechanics/rubber.toml", "fields.u.degree=1")["report"]
    thinning = brentq(lambda s: 0.4e6 * (s * s - 1) + 20e6 * np.log(2 * s * s), 0.5, 1)
    assert report["thinning"] == pytest.approx(thinning)
    assert report["nominal_stress"] == pytest.approx(0.4e6 * (4 - thinning**2) / 2)


def test_the_spinning_disc(solved):
    peak = solved("mechanics/spinning_disc.toml", "fields.u.degree=3")["report"]["peak"]
    assert peak == pytest.approx(7850e6 * (3.3 * 0.04 + 0.7 * 0.01) / 4, rel=1e-3)
