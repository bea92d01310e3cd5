import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import erf

import geofem_core as gf


def test_the_torch_heats_the_plate_and_the_saved_heat_expands_it(solved, examples):
    report = solved("analysis/heat.toml")["report"]
    rows = np.genfromtxt(examples / "analysis/results/heat.csv", delimiter=",", names=True)
    put_in = 400 * np.pi * 0.002 * 0.8
    assert report["heat"] == pytest.approx(
        put_in + np.trapezoid(rows["gain"][1:], rows["t"][1:]), rel=1e-4
    )
    # A free plate grows by div(u) = 0.001 T / 2 on average, and the one wall hinders a little.
    assert solved("analysis/expansion.toml")["report"]["growth"] == pytest.approx(
        5e-4 * report["heat"], rel=0.06
    )


def test_the_l_shaped_membrane(solved):
    values = solved("analysis/membrane.toml")["eigenvalues"]
    assert values[:3] == pytest.approx([9.6397238440, 15.1972519265, 2 * np.pi**2], rel=5e-6)


def test_the_maxwell_cavity(solved):
    assert solved("analysis/cavity.toml")["eigenvalues"] == pytest.approx(
        [1, 1, 2, 4, 4, 5, 5, 8], rel=1e-4
    )


OWN = "adapt.indicator=[{form='h*jump(dot(grad(u), normal))^2', over='interior_facets'}]"


@pytest.mark.parametrize(("degree", "settings"), [(1, []), (2, []), (1, [OWN])])
def test_adaptivity_restores_the_rate_at_the_corner(solved, degree, settings):
    settings = [f"fields.u.degree={degree}", "adapt.tolerance=1e-9", *settings]
    runs = [solved("analysis/corner.toml", *settings, f"adapt.max_cells={n}") for n in (800, 8000)]
    (few, large), (many, small) = ((run["dofs"], run["errors"]["u"]["H1"]) for run in runs)
    assert np.log(large / small) / np.log(many / few) == pytest.approx(degree / 2, abs=0.04)
    assert "max_cells ended" in runs[0]["notes"][0]


def test_the_composite_conducts_as_duality_says(solved):
    assert solved("analysis/composite.toml")["report"]["effective"] == pytest.approx(
        [1, 0], abs=1e-5
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_helmholtz_converges_to_the_plane_wave(geofem, examples, degree):
    settings = ["--set", f"fields.u.degree={degree}", "--set", "parameters.k=6", "--levels", 2]
    result = geofem("converge", examples / "analysis/helmholtz.toml", "--json", *settings).json
    rates = result["rates"]["u"]
    assert (rates["L2"], rates["H1"]) == pytest.approx((degree + 1, degree), abs=0.05)
    centre = complex(*result["runs"][-1]["report"]["centre"].values())
    assert centre == pytest.approx(np.exp(3j * (np.cos(0.5) + np.sin(0.5))), abs=0.02)


@pytest.mark.parametrize(
    ("dim", "levels", "exact"),
    [
        (1, (4, 5), [0, 1, 1, 4, 4]),
        (2, (3, 4), [0, *[2] * 3, *[6] * 5]),
        (3, (2, 3), [0, *[3] * 4]),
    ],
)
def test_the_spheres_eigenvalues_converge_at_rate_2(solved, dim, levels, exact):
    settings = [f"mesh.dim={dim}", f"eigen.count={len(exact)}"]
    coarse, fine = (
        np.array(solved("analysis/sphere.toml", *settings, f"mesh.refinements={n}")["eigenvalues"])
        - exact
        for n in levels
    )
    assert abs(fine[0]) < 1e-10
    assert np.log2(coarse[1:] / fine[1:]) == pytest.approx(2, abs=0.1)


def test_converge_follows_the_sphere(geofem, examples):
    file = examples / "analysis/sphere.toml"
    result = geofem("converge", file, "--levels", 3, "--set", "mesh.refinements=3", "--json").json
    assert result["rates"]["eigenvalues"]["max"] == pytest.approx(2, abs=0.05)
    assert result["runs"][-1]["eigenvalues"][1] == pytest.approx(2, abs=3e-3)


def test_the_wall_bears_the_beam(examples):
    run = gf.run(examples / "analysis/cantilever.toml")
    assert run.summary["report"]["wall"] == pytest.approx([-0.3, 1.4], abs=1e-9)
    # Beam theory, halfway along: the moment 2.2 over the section modulus 1/6, and the tension 0.3.
    assert run.fields["bending"]([[2.01, 1], [2.01, 0]]) == pytest.approx([13.43, -12.83], rel=0.01)


@pytest.mark.parametrize(
    ("name", "setting", "message"),
    [
        ("heat", "time.scheme=rk4", 'no scheme "rk4"'),
        ("heat", "time.step=x", "time.step: this must be constant"),
        ("heat", "time.stop=1", 'no key "stop"'),
        ("heat", "time.checkpoint=heat.toml", "overwrite the input"),
        ("heat", "parameters.t=1", "belongs to the coordinates or the time"),
        ("heat", "adapt.max_cells=9", "do not go together"),
        ("heat", "output.every=0", "from 1"),
        ("heat", "report.rate={integral='dt(u)'}", "in its terms"),
        ("composite", "terms[0].form=dt(u)*v", r"needs \[time\]"),
        ("composite", "terms[0].form=t*u*v", 'no name "t"'),
        ("composite", "periodic[0].between=['xmin']", "two groups"),
        ("composite", "derived.u=x", "belongs to a field"),
        ("composite", "derived.q=grad(u)[5]", "derived.q"),
        ("cantilever", "report.wall.on=xmax", "whole"),
        ("cavity", "eigen.count=2.5", "whole number"),
        ("cavity", "eigen.mass=dot(E, E)*v[0]", "must be linear"),
        ("corner", "output.files=a.csv", "there are none"),
        ("corner", "adapt={}", "so that the refinement ends"),
    ],
)
def test_mistakes_in_the_file_are_named(solved, examples, name, setting, message):
    with pytest.raises(gf.InputError, match=message):
        gf.run(examples / f"analysis/{name}.toml", [setting])


def test_ice_grows_as_in_neumanns_solution(solved):
    stefan, diffusivity = 2100 * 10 / 3.34e5, 2.2 / (917 * 2100)
    rate = brentq(lambda s: s * np.exp(s * s) * erf(s) - stefan / np.sqrt(np.pi), 0.01, 1)
    ice = solved("analysis/freezing.toml")["report"]["ice"]
    assert ice == pytest.approx(2 * rate * np.sqrt(diffusivity * 86400), rel=0.01)


def test_a_wall_in_a_fire_warms_as_its_heat_balance_says(solved):
    """With a huge conductivity it has one temperature, which follows an ordinary equation."""
    gas = PchipInterpolator([0, 60, 300, 600, 1200, 1800], [20, 349, 576, 678, 781, 842])
    lumped = solve_ivp(lambda t, T: 250 * (gas(t) - T) / (4.7e6 * 0.04), (0, 1800), [20], rtol=1e-8)
    stiff = 'terms[0].form="capacity*dt(T)*v + 1e4*k(T)*dot(grad(T), grad(v))"'
    mean = solved("analysis/fire.toml", stiff)["report"]["mean"]
    assert mean == pytest.approx(lumped.y[0, -1], rel=2e-3)
    assert 0.95 * mean < solved("analysis/fire.toml")["report"]["mean"] < mean
