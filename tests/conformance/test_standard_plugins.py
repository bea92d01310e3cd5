import numpy as np
import pytest
from samples import Whitney

import geofem_core as gf
from geofem_core.components.registry import registry
from geofem_core.conformance import check


@pytest.mark.parametrize("distribution", sorted({c.distribution for c in registry().components}))
def test_every_installed_plugin_conforms(geofem, distribution):
    result = geofem("check", distribution, "--json")
    assert result.status == 0, geofem("check", distribution).out
    for component in result.json["components"]:
        assert any(case["status"] == "passed" for case in component["checks"])


def test_a_refusal_is_skipped_with_its_reason():
    cases = {case["case"]: case for case in check("detector", "strtree")["checks"]}
    assert cases["pairs in 2D"]["status"] == "passed"
    assert cases["pairs in 3D"]["status"] == "skipped"
    assert "2D only" in cases["pairs in 3D"]["message"]


def test_options_replace_the_samples():
    assert {case["options"] for case in check("space", "lagrange", degree=7)["checks"]} == {
        "degree=7"
    }


def test_a_missing_stage_says_what_to_install(own_registry):
    own_registry.components[:] = [c for c in own_registry.components if c.name != "lagrange"]
    with pytest.raises(AssertionError, match=r"(?s)nothing could be.*comes with geofem-lagrange"):
        check("operator", "mass")


class Edges(Whitney):
    continuous_part = "tangential"


class Fluxes(gf.MeshSpace):
    """Lowest Raviart-Thomas, x - x_i, signed as the facet opposite x_i is within the cell."""

    continuous_part = "normal"

    def __init__(self, mesh):
        facets = [tuple(set(range(mesh.dim + 1)) - {i}) for i in range(mesh.dim + 1)]
        super().__init__(mesh, 1, facets, shape=(mesh.dim,))
        self.corners, self.signs = np.eye(mesh.dim, mesh.dim + 1, 1), (-1) ** np.arange(len(facets))

    def tabulate(self, points):
        dim = len(points)
        table = np.empty((dim, 1 + dim, dim + 1, points.shape[1]))
        table[:, 0] = points[:, None] - self.corners[..., None]
        table[:, 1:] = np.eye(dim)[..., None, None]
        return table * self.signs[:, None]

    def functionals(self):
        dim = self.mesh.dim
        outward = np.vstack([np.ones(dim), -np.eye(dim)]) * self.signs[:, None]
        return (1 - self.corners) / dim, outward[..., None] * np.eye(dim + 1)[:, None]

    def value_map(self, jacobians):
        return jacobians / np.linalg.det(jacobians.transpose(2, 0, 1))


class Midpoints(gf.MeshSpace):
    """Crouzeix-Raviart, 1 - dim lambda_i."""

    continuous_part = "mean"

    def __init__(self, mesh):
        facets = [tuple(set(range(mesh.dim + 1)) - {i}) for i in range(mesh.dim + 1)]
        super().__init__(mesh, 1, facets)

    def tabulate(self, points):
        dim = len(points)
        table = np.empty((1, 1 + dim, dim + 1, points.shape[1]))
        table[0, 0] = 1 - dim * np.vstack([1 - points.sum(axis=0), points])
        table[0, 1:] = dim * np.column_stack([np.ones(dim), -np.eye(dim)])[..., None]
        return table

    def functionals(self):
        return (1 - np.eye(self.mesh.dim, self.mesh.dim + 1, 1)) / self.mesh.dim, None


@pytest.mark.parametrize("space", [Edges, Fluxes, Midpoints])
@pytest.mark.parametrize("part", ["tangential", "normal", "mean"])
def test_each_element_has_its_own_continuity_and_no_other(space, part):
    claiming = type("Claiming", (space,), {"continuous_part": part})
    if part == space.continuous_part:
        assert {case["status"] for case in check("space", claiming)["checks"]} == {"passed"}
    else:
        with pytest.raises(AssertionError, match=f"the {part} .*jumps|have a {part} part"):
            check("space", claiming)
