from math import factorial
from pathlib import Path

import pytest

import geofem_core as gf
from geofem_core.conformance import check


def test_it_conforms() -> None:
    checks = check("quadrature", "xiao_gimbutas")["checks"]
    assert all(c["case"].endswith(("4D", "5D")) for c in checks if c["status"] == "skipped")


@pytest.mark.parametrize(("dim", "highest"), [(2, 50), (3, 15)])
def test_the_tables_are_positive_and_exact_to_their_end(dim: int, highest: int) -> None:
    family = gf.make_quadrature("xiao_gimbutas")
    for degree in range(highest + 1):
        rule = family.rule(dim, degree)
        assert rule.weights.min() > 0
        exact = factorial(degree) / factorial(degree + dim)
        assert rule.weights @ rule.points[:, 0] ** degree == pytest.approx(exact, rel=1e-11)
    with pytest.raises(gf.InputError, match='use the quadrature "tensor"'):
        family.rule(dim, highest + 1)


def test_it_serves_in_a_problem_file() -> None:
    summary = gf.run(Path(__file__).parents[1] / "problem.toml").summary
    assert summary["components"]["quadrature"] == "xiao_gimbutas"
    assert summary["errors"]["u"]["L2"] < 1e-8
