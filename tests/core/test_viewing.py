"""The components, colour ranges and scales that all viewers share."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geofem_core.extend import colour_range, deformation_scale, field_components


def test_von_mises_stress_is_that_of_the_principal_stresses_at_any_pressure():
    a, b, c = 250e6, -40e6, 90e6
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    stress = turn @ np.diag([a, b, c]) @ turn.T + np.multiply.outer([0, 1e15], np.eye(3))
    expected = np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)
    assert field_components((3, 3))["von_mises"](stress) == pytest.approx(expected, rel=1e-8)


def test_a_plane_tensor_is_in_plane_stress():
    states = np.array([[[7.0, 0], [0, 0]], [[7, 0], [0, 7]], [[0, 7], [7, 0]]])
    assert field_components((2, 2))["von_mises"](states) == pytest.approx([7, 7, 7 * 3**0.5])


def test_components_are_named_by_axes_or_else_by_indices():
    values = np.arange(6.0).reshape(1, 2, 3)
    assert field_components((2, 3))["yx"](values) == [3]
    assert field_components((6,))["4"](values.reshape(1, 6)) == [4]
    assert field_components((2, 3))["magnitude"](values) == pytest.approx([55**0.5])
    assert list(field_components((1,))) == list(field_components(())) == ["value"]


def test_only_values_of_both_signs_are_centred_on_zero():
    assert colour_range(-2e-9, 5e-9) == (-5e-9, 5e-9, True)
    assert colour_range(-0.01, 1) == (-0.01, 1, False)
    assert colour_range(-3, 0) == (-3, 0, False)
    low, high, _ = colour_range(293, 293 + 1e-12)
    assert low < 290 and high > 296


@pytest.mark.parametrize("largest", [3e-11, 1e-6, 0.004, 0.05])
def test_a_small_displacement_is_scaled_to_be_seen(largest):
    scale = deformation_scale(0.6, largest)
    assert 0.04 < scale * largest / 0.6 <= 0.1 and f"{scale:e}"[:4] in ("1.00", "2.00", "5.00")


def test_a_large_displacement_keeps_its_true_size_unless_it_is_a_mode_or_dwarfs_the_body():
    assert deformation_scale(1, 0.4) == deformation_scale(1, 0) == 1
    assert deformation_scale(1, 0.4, arbitrary=True) == pytest.approx(0.2)
    assert deformation_scale(1, 40) == pytest.approx(0.002)
