import itertools
from math import factorial, prod

import numpy as np
import pytest

import geofem_core as gf


@pytest.mark.parametrize("name", ["gm", "tensor"])
@pytest.mark.parametrize(("dim", "highest"), [(1, 15), (2, 12), (3, 9), (4, 7), (6, 5), (8, 3)])
def test_every_monomial_up_to_the_degree_is_exact(name, dim, highest):
    family = gf.make_quadrature(name)
    for degree in range(highest + 1):
        rule = family.rule(dim, degree)
        assert rule.points.min() > 0 and rule.points.sum(axis=1).max() < 1
        assert rule.weights.min() > 0 or not family.positive
        for choice in itertools.combinations_with_replacement(range(dim + 1), degree):
            powers = [choice.count(axis) for axis in range(dim)]
            exact = prod(map(factorial, powers)) / factorial(sum(powers) + dim)
            assert rule.weights @ np.prod(rule.points**powers, axis=1) == pytest.approx(
                exact, rel=1e-12, abs=0
            )


def test_gm_has_the_known_weights_and_cancellation():
    gm = gf.make_quadrature("gm")
    assert sorted(2 * gm.rule(2, 3).weights) == pytest.approx([-9 / 16, 25 / 48, 25 / 48, 25 / 48])
    assert 2 * abs(gm.rule(2, 21).weights).sum() + 1 == pytest.approx(1768, abs=0.5)
    with pytest.raises(gf.InputError, match="cancel"):
        gm.rule(2, 99)
