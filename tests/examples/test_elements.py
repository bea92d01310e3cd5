"""Each element family's rate, on unstructured meshes with shuffled vertex numbers."""

import numpy as np
import pytest
from samples import jumbled

import geofem_core as gf


class Jumbled(gf.MeshProvider):
    def __init__(self, dim: int, cells: int):
        self.arguments = dim, cells

    def mesh(self):
        return jumbled(*self.arguments)


@pytest.fixture
def rates(solved, own_registry):
    """By field and norm, and by report, the rate between two meshes that have nothing in common."""
    gf.register("mesh", "jumbled", Jumbled)

    def measure(name, *settings, dim=2, cells=8):
        runs = [
            solved(
                f"elements/{name}.toml", f"mesh={{use='jumbled', dim={dim}, cells={n}}}", *settings
            )
            for n in (cells, 2 * cells)
        ]
        coarse, fine = (
            {f"{u} {norm}": e for u, norms in run["errors"].items() for norm, e in norms.items()}
            | run["report"]
            for run in runs
        )
        return {key: np.log2(abs(coarse[key] / fine[key])) for key in fine}

    return measure


@pytest.mark.parametrize(
    ("family", "degree", "dim"),
    [
        ("rt", 1, 2),
        ("rt", 2, 2),
        ("rt", 3, 2),
        ("rt", 1, 3),
        ("rt", 2, 3),
        ("bdm", 1, 3),
        ("bdm", 2, 2),
    ],
)
def test_mixed_poisson(rates, family, degree, dim):
    found = rates(
        "mixed_poisson",
        f"fields.flux.use={family}",
        f"fields.flux.degree={degree}",
        f"fields.u.degree={degree - 1}",
        dim=dim,
        cells=8 if dim == 2 else 3,
    )
    assert found["flux L2"] == pytest.approx(degree + (family == "bdm"), abs=0.2)
    assert found["u L2"] == pytest.approx(degree, abs=0.15)


def test_the_mixed_flux_carries_off_the_source(solved):
    report = solved("elements/mixed_poisson.toml", "quadrature.degree=8")["report"]
    assert report["outflow"] == pytest.approx(report["source"], rel=1e-12)


@pytest.mark.parametrize(("degree", "kind"), [(1, 1), (2, 1), (1, 2)])
def test_curl_curl(rates, degree, kind):
    found = rates("curl_curl", f"fields.E.degree={degree}", f"fields.E.kind={kind}", dim=3, cells=3)
    assert found["E L2"] == pytest.approx(degree + kind - 1, abs=0.15)
    assert found["squared_curl_error"] / 2 == pytest.approx(degree, abs=0.15)


@pytest.mark.parametrize(("degree", "dim"), [(1, 1), (1, 2), (2, 2), (3, 2), (1, 3)])
def test_interior_penalty(rates, degree, dim):
    settings = [f"fields.u.degree={degree}", f"parameters.penalty={20 * degree**2}"]
    found = rates(
        "interior_penalty",
        *settings,
        "parameters.solution=sin(1 + 2*sum(X))",
        dim=dim,
        cells=4 if dim == 3 else 12,
    )
    assert (found["u L2"], found["u H1"]) == pytest.approx((degree + 1, degree), abs=0.2)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_upwind_transport(rates, degree):
    """Theory promises degree + 1/2 on any mesh, and degree + 1 is the best there can be."""
    assert (
        degree + 0.75
        < rates("upwind", f"fields.u.degree={degree}", cells=24)["u L2"]
        < degree + 1.2
    )


@pytest.mark.parametrize(("degree", "dim"), [(1, 2), (2, 2), (1, 3)])
def test_stokes_with_mini(rates, degree, dim):
    settings = [f"fields.u.degree={degree}", f"fields.p.degree={degree}", f"fields.u.shape=[{dim}]"]
    settings += ["parameters.flow=curl([sin(y + z), sin(2*x)*z, cos(x + y)])"] * (dim == 3)
    found = rates("stokes_mini", *settings, dim=dim, cells=12 if dim == 2 else 4)
    assert found["u L2"] > degree + 0.85 and found["u H1"] > degree - 0.1
    assert found["p L2"] > degree - 0.1
