import json
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from samples import box

import geofem_core as gf
from geofem_core import extend
from geofem_core.components import defaults
from geofem_core.components.registry import registry


class Centroid(gf.QuadratureRule):
    def __init__(self, scale: float = 1.0):
        self.scale = scale

    def rule(self, dim, degree):
        return gf.Rule(np.full((1, dim), 1 / (dim + 1)), np.array([self.scale / 2]))


def install(folder, name, source, *requirements):
    (folder / f"{name}.py").write_text(textwrap.dedent(source))
    (folder / f"{name}-1.dist-info").mkdir()
    lines = [f"Name: {name}", "Version: 1", *(f"Requires-Dist: {r}" for r in requirements)]
    (folder / f"{name}-1.dist-info/METADATA").write_text("\n".join(lines))
    (folder / f"{name}-1.dist-info/entry_points.txt").write_text(f"[geofem]\n{name} = {name}\n")


def test_a_name_a_class_and_an_object_all_serve(own_registry):
    gf.register("quadrature", "centroid", Centroid)
    for choice in ("centroid", Centroid, Centroid(), gf.make_quadrature("centroid", scale=1)):
        assert gf.integrate(lambda at: at.x[0] ** 2, box(2, 1), quadrature=choice) == pytest.approx(
            5 / 18
        )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: gf.make_solver("drect"), 'no solver "drect"; did you mean "direct"'),
        (lambda: gf.make_solver("cg", rtoll=1), 'no option "rtoll"; did you mean "rtol"'),
        (lambda: gf.make_solver("cg", rtol="small"), "rtol must be a number"),
        (lambda: gf.make_space("lagrange", box(1), degree=1.5), "whole number"),
        (lambda: gf.make_space("lagrange", box(1), degree=True), "whole number"),
        (lambda: gf.make_operator("convection"), 'needs the option "velocity"'),
        (lambda: gf.make_detector(Centroid()), "must be a name, a table or a SparsityDetector"),
    ],
)
def test_wrong_names_and_options_are_refused(attempt, message):
    with pytest.raises(gf.InputError, match=message):
        attempt()


def test_broken_and_clashing_plugins_do_not_stop_the_others(
    tmp_path, monkeypatch, own_registry, geofem
):
    install(tmp_path, "broken", "import absent_library")
    install(tmp_path, "rival", """
        import geofem_core as gf, geofem_tensor
        @gf.hookimpl
        def geofem_components():
            return {"quadrature": {"gm": geofem_tensor.Tensor}}
    """)  # fmt: skip
    monkeypatch.syspath_prepend(tmp_path)
    registry.cache_clear()
    assert "absent_library" in geofem("plugins", "--json").json["failures"]["broken"]
    with pytest.raises(gf.InputError, match=r"(?=.*geofem-gm:gm)(?=.*rival:gm)"):
        gf.make_quadrature("gm")
    assert (
        gf.make_quadrature("rival:gm").positive and not gf.make_quadrature("geofem-gm:gm").positive
    )
    with pytest.raises(gf.InputError, match="absent_library"):
        gf.make_solver("broken:any")


@pytest.fixture
def plugin(tmp_path, monkeypatch, own_registry):
    """Installs the distribution Odd_One, with the quadrature "fancy" and some code after it."""

    def make(code, *requirements):
        install(tmp_path, "Odd_One", FANCY + code, *requirements)
        monkeypatch.syspath_prepend(tmp_path)
        registry.cache_clear()

    yield make
    sys.modules.pop("Odd_One", None)


FANCY = """
import geofem_core as gf, geofem_tensor
class Fancy(geofem_tensor.Tensor): pass
@gf.hookimpl
def geofem_components(): return {"quadrature": {"fancy": Fancy}}
"""


@pytest.mark.parametrize(
    ("code", "requirements", "name", "reason"),
    [
        ("GEOFEM_INTERFACE = 3", [], "fancy", "version 3, and this geofem-core has version 2"),
        ("", ["numpy", "absent.Library[x]>=2"], "fancy", "dependency; install absent.Library"),
        ("raise SystemExit('no licence')", [], "Odd_One", "SystemExit: no licence"),
        ("def (", [], "odd-one:fancy", "SyntaxError"),
        ("del geofem_components", [], "Odd_One", "no geofem_components hook"),
        ("Fancy = Fancy()", [], "Odd_One:fancy", "must be a class"),
    ],
)
def test_an_unusable_plugin_gives_its_reason(plugin, geofem, code, requirements, name, reason):
    plugin(code, *requirements)
    assert reason in geofem("plugins", "--json").json["failures"]["Odd_One"]
    assert reason in geofem("plugins", name).out
    with pytest.raises(gf.InputError, match=f"needs Odd_One, which failed to load.*{reason}"):
        gf.make_quadrature(name)
    with pytest.raises(gf.InputError, match=reason):
        gf.make_quadrature("fancy")
    checked = geofem("check", "odd-one")
    assert checked.status == 1 and reason in checked.out
    assert not extend.installed("quadrature", "fancy") and gf.make_quadrature("tensor").positive


@pytest.mark.parametrize(
    "code",
    ["", "GEOFEM_INTERFACE = 1", "def new(self, a: 'gf.Absent' = 1): pass\nFancy.__init__ = new"],
)
def test_a_sound_plugin_loads_without_its_extras(plugin, geofem, code):
    plugin(code, "SciPy (>=1)", "absent; extra == 'test'")
    assert not geofem("plugins", "--json").json["failures"]
    assert geofem("check", "odd.one", "--json").json["passed"]


@pytest.mark.parametrize("method", ["__init__", "rule"])
def test_a_late_import_that_fails_names_the_plugin(plugin, geofem, tmp_path, method):
    plugin(f"def late(self, *_): import absent_library\nFancy.{method} = late")
    geofem("new", "problem", tmp_path / "p.toml")
    result = geofem("run", tmp_path / "p.toml", "--set", "quadrature.use=fancy")
    message = 'Odd_One needs the module "absent_library", which is not installed'
    assert result.status == 2 and message in result.err
    checked = geofem("check", "Odd_One")
    assert checked.status == 1 and message in checked.out


def test_a_factory_without_a_signature_is_listed(plugin, geofem):
    plugin("Fancy = dict")
    (listed,) = geofem("plugins", "fancy", "--json").json["components"]
    assert list(listed["options"]) == ["**"]


def test_check_tells_a_failure_from_an_unknown_distribution(plugin, geofem):
    plugin("Fancy.rule = lambda self, dim, degree: geofem_tensor.Tensor().rule(dim, 1)")
    failed, absent = geofem("check", "Odd_One", "--json"), geofem("check", "geofem-tenser")
    assert failed.status == 1 and json.loads(failed.out)["passed"] is False
    assert absent.status == 2 and 'did you mean "geofem-tensor"' in absent.err


def test_registering_again_replaces_and_a_problem_file_finds_it(own_registry, geofem, tmp_path):
    gf.register("quadrature", "mine", Centroid)
    gf.register("quadrature", "mine", lambda: Centroid(scale=2))
    assert gf.integrate(lambda at: 1, box(2), quadrature="mine") == pytest.approx(2)
    gf.register("solver", "mine", type("Mine", (type(gf.make_solver("cg")),), {"name": "mine"}))
    geofem("new", "problem", tmp_path / "p.toml")
    summary = gf.run(tmp_path / "p.toml", ["solver.use=mine", "output={}"]).summary
    assert summary["components"]["solver"] == "mine"
    for name, factory in (("a:b", Centroid), ("mine", Centroid())):
        with pytest.raises(gf.InputError, match="must be"):
            gf.register("quadrature", name, factory)


def test_a_later_standard_name_leaves_a_users_component_its_meaning(own_registry):
    class Mine(type(gf.make_solver("cg"))):
        def prepare(self, system):
            raise AssertionError("auto must not take it for the standard one")

    gf.register("solver", "rslab", Mine)
    assert isinstance(gf.make_solver("rslab"), Mine)
    V = gf.make_space("lagrange", box(2, 25), degree=4)
    assert gf.solve(gf.assemble_matrix("mass", V, V), [1] * V.size, V).info.method == "rslab"


def test_a_missing_standard_component_names_its_distribution(own_registry, geofem):
    standard = list(own_registry.components)
    own_registry.components.clear()
    for component in standard:
        assert (
            defaults.standard_distribution(component.kind, component.name) == component.distribution
        )
    with pytest.raises(gf.InputError, match="comes with geofem-pyamg"):
        gf.make_solver("amg")
    assert "comes with geofem-pyamg" in geofem("plugins", "amg").err


def test_listing_plugins_imports_nothing_heavy():
    script = (
        "import sys; from geofem_core.cli.main import main; main(['plugins']); print(*sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "geofem_sat" in printed.split()
    assert not {"numba", "matplotlib", "meshio", "pyamg", "shapely"} & set(printed.split())
