import numpy as np
import pytest

import geofem_core as gf


def test_the_film_coefficient_is_found_from_its_temperatures(script):
    assert script("gradients.fit_film").fit(70.0)[0] == pytest.approx(85, abs=0.1)


def test_the_control_on_its_own_mesh_converges_to_the_manufactured_one(script):
    example = script("gradients.optimal_control")
    coarse, fine = (
        gf.error_norms(example.solve(size, cells)[1], example.best_source)["L2"]
        for size, cells in ((0.3, 8), (0.15, 16))
    )
    assert fine < min(coarse / 3, 0.01)


def test_the_cantilever_gets_stiffer_with_the_same_steel(script):
    density, compliance = script("gradients.topology").design(10, 30)
    mesh = density.space.mesh
    steel = gf.integrate(lambda at: at.density, mesh, density=density) / mesh.measure()
    assert steel == pytest.approx(0.4, abs=0.02)
    assert compliance < 0.25


def test_the_best_hole_is_the_harmonic_ellipse(script):
    u, before, after = script("gradients.hole").design(18, 4)
    points = u.space.mesh.points
    along, across = (points[np.abs(points[:, 1 - i]) < 1e-9, i].min() for i in (0, 1))
    assert before > 190
    assert after == pytest.approx(150, rel=0.02)
    assert along / across == pytest.approx(2, rel=0.05)
