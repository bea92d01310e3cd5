import numpy as np
import pytest

import geofem_core as gf


def test_the_heat_sink_gives_off_what_it_takes_in(solved, examples):
    report = solved("heat_sink/heat_sink.toml")["report"]
    assert report["watts_in"] == pytest.approx(150e3 * np.pi * 0.01**2, rel=0.02)
    assert report["watts_out"] == pytest.approx(report["watts_in"], rel=1e-6)
    written = {file.suffix for file in (examples / "heat_sink/results").iterdir()}
    assert written == {".vtu", ".png", ".html"}


def test_the_cooled_plate(solved):
    assert solved("plate.toml")["report"]["probe"] == pytest.approx(18.254, abs=5e-4)


def test_flow_past_a_cylinder_has_the_published_forces(solved):
    report = solved("cylinder/cylinder.toml")["report"]
    assert report["drag"] == pytest.approx(5.57953523384, rel=2e-4)
    assert report["front"] - report["back"] == pytest.approx(0.11752016697, rel=5e-3)
    assert report["lift"] == pytest.approx(0.010618948146, rel=3e-2)


def test_the_elliptic_membrane_has_the_published_stress_however_it_is_refined(
    solved, geofem, examples
):
    assert solved("nafems/le1.toml")["report"]["stress_at_D"] == pytest.approx(92.7e6, rel=0.01)
    for degree in (2, 3):
        settings = (
            "--levels",
            3,
            "--set",
            f"fields.u.degree={degree}",
            "--set",
            "derived={}",
            "--json",
        )
        for run in geofem("converge", examples / "nafems/le1.toml", *settings).json["runs"]:
            assert run["report"]["stress_at_D"] == pytest.approx(92.7e6, rel=0.02)


@pytest.mark.parametrize("file", ["le10.msh", "le10-tetrahedra.msh"])
def test_the_thick_plate_has_the_published_stress(solved, file):
    report = solved("nafems/le10.toml", f"mesh.path={file}")["report"]
    assert report["stress_at_D"] == pytest.approx(-5.38e6, rel=0.01)


def test_the_flat_lies_between_the_radiators_and_the_outside(solved):
    assert all(0 < value < 24 for value in solved("floor_plan/floor_plan.toml")["report"].values())
    even = solved("floor_plan/floor_plan.toml", "parameters.outside=24", "terms[1].form=0*v")
    assert even["ranges"]["T"] == pytest.approx([24, 24])


@pytest.mark.parametrize(("degree", "cells"), [(1, 4), (2, 2)])
def test_poisson_in_4d_has_the_optimal_rate(geofem, examples, degree, cells):
    settings = ["--set", f"fields.u.degree={degree}", "--set", f"mesh.cells={[cells] * 4}"]
    rates = geofem(
        "converge", examples / "any_dimension.toml", "--levels", 2, "--json", *settings
    ).json["rates"]["u"]
    assert (rates["L2"], rates["H1"]) == pytest.approx((degree + 1, degree), abs=0.15)


@pytest.mark.parametrize("cells", [[2] * 5, [2, 2, 1, 1, 1, 1]])
def test_p2_is_exact_for_a_quadratic_in_5d_and_6d(solved, cells):
    summary = solved(
        "any_dimension.toml",
        f"mesh.cells={cells}",
        "fields.u.degree=2",
        "parameters.solution=dot(X, X) + X[0]*X[4]",
    )
    assert max(summary["errors"]["u"].values()) < 1e-10


def test_the_twisted_block_has_less_energy_than_any_field_near_it(solved, script):
    block = script("hyperelastic")
    u = block.solve(cells=[4, 2, 2])

    def energy(coefficients):
        def density(at):
            F = gf.identity() + gf.grad(at.u)
            return (
                block.MU * ((gf.inner(F, F) - 3) / 2 - np.log(gf.det(F)))
                + block.LAMBDA / 2 * np.log(gf.det(F)) ** 2
            )

        return gf.integrate(density, u.space.mesh, u=gf.Function(u.space, coefficients))

    change = 1e-3 * np.random.default_rng(0).normal(size=u.space.size)
    change[gf.dirichlet(u.space, on=["xmin", "xmax"]).dofs] = 0
    least, ahead, behind = (energy(u.coefficients + sign * change) for sign in (0, 1, -1))
    assert abs(ahead - behind) < 0.02 * (ahead + behind - 2 * least)
    assert solved("hyperelastic.toml", "mesh.cells=[4, 2, 2]")["report"]["energy"] == pytest.approx(
        least
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_two_parts_joined_weakly_have_the_optimal_rate(geofem, examples, degree):
    settings = ["--set", f"fields.u.degree={degree}", "--set", f"fields.w.degree={degree}"]
    for rates in (
        geofem("converge", examples / "two_parts.toml", "--json", *settings).json["rates"].values()
    ):
        assert (rates["L2"], rates["H1"]) == pytest.approx((degree + 1, degree), abs=0.06)


def test_each_mesh_gets_a_file_of_its_own(solved, examples):
    solved("two_parts.toml")
    assert {file.name for file in (examples / "results").iterdir()} == {
        "two_parts.vtu",
        "two_parts-right.vtu",
    }


def test_quadratic_splines_converge_at_rate_3(script):
    splines = script("splines")
    assert np.log2(splines.error(5) / splines.error(10)) == pytest.approx(3, abs=0.15)


def test_the_channel_bends_and_swings_as_beam_theory_says(script):
    c = script("channel")
    u, stress, frequencies, _ = c.solve(c.channel(hole=0.002))
    web, flanges = c.WIDTH * c.WALL, 2 * c.WALL * (c.HEIGHT - c.WALL)
    axis = (web * c.WALL + flanges * (c.HEIGHT + c.WALL)) / (2 * (web + flanges))
    about_base = (c.WIDTH * c.WALL**3 + 2 * c.WALL * (c.HEIGHT**3 - c.WALL**3)) / 3
    inertia, per_metre = about_base - (web + flanges) * axis**2, c.DENSITY * (web + flanges)
    weight, rigidity = per_metre * c.GRAVITY, c.YOUNG * inertia
    sag = -u([c.LENGTH, c.WALL / 2, 0])[0, 2]
    assert sag == pytest.approx(weight * c.LENGTH**4 / (8 * rigidity), rel=0.02)
    lowest = 1.8751**2 / (2 * np.pi * c.LENGTH**2) * np.sqrt(rigidity / per_metre)
    assert frequencies[0] == pytest.approx(lowest, rel=0.02)
    at_top = weight * (0.6 * c.LENGTH) ** 2 / 2 * (c.HEIGHT - axis) / inertia
    assert stress([0.4 * c.LENGTH, c.WALL / 2, c.HEIGHT])[0] == pytest.approx(at_top, rel=0.02)
    assert "failed" not in u.info.notes[0]
