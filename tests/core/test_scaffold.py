import runpy
import tomllib
from importlib.metadata import version

import pytest
from packaging.requirements import Requirement

from geofem_core.components.registry import KINDS, registry


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_plugin_is_listed_and_passes_its_tests(
    geofem, kind, tmp_path, monkeypatch, own_registry
):
    """`make test-install` does the same with pip, and lints it."""
    folder = tmp_path / f"my-{kind}"
    made = geofem("new", "plugin", folder, "--kind", kind, "--json").json
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    assert version("geofem-core") in Requirement(project["dependencies"][0]).specifier
    ((name, module),) = project["entry-points"]["geofem"].items()
    (record := folder / f"src/{module}-1.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\n")
    (record / "entry_points.txt").write_text(f"[geofem]\n{name} = {module}\n")
    monkeypatch.syspath_prepend(folder / "src")
    registry.cache_clear()

    (listed,) = geofem("plugins", made["distribution"], "--json").json["components"]
    assert (listed["kind"], listed["name"]) == (kind, f"my_{kind}")
    tests = runpy.run_path(str(folder / f"tests/test_{module}.py"))
    tests["test_it_conforms"]()
    tests["test_it_serves_in_a_problem_file"](tmp_path)


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("geofem-Mine", "mine"),
        ("deep/er/3D  rule.v2", "3d_rule_v2"),
        ("Größe", "grosse"),
        ("class", "class"),
        ("numpy", "numpy"),
        ('a"b$kind', "a_b_kind"),
        ("x" * 40, "x" * 40),
    ],
)
def test_an_odd_folder_gives_valid_names(geofem, tmp_path, folder, name):
    assert (
        geofem("new", "plugin", tmp_path / folder, "--kind", "mesh", "--json").json["name"] == name
    )
    project = tomllib.loads((tmp_path / folder / "pyproject.toml").read_text())["project"]
    assert Requirement(project["name"]).name == "geofem-" + name.replace("_", "-")
    module = project["entry-points"]["geofem"][name]
    assert module.isidentifier()
    hook = runpy.run_path(str(tmp_path / folder / "src" / module / "__init__.py"))
    assert list(hook["geofem_components"]()["mesh"]) == [name]


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("full", "exists already"),
        ("full/notes", "exists already"),
        ("link", "exists already"),
        ("full/notes/below", "cannot write here"),
        ("---", "letters or digits"),
        ("网格", "letters or digits"),
        ("geofem", "letters or digits"),
        ("x" * 41, "1 to 40"),
        ("core", "geofem-core is part of geofem"),
        ("cg", 'geofem-solvers has a solver "cg" already'),
    ],
)
def test_a_refusal_changes_nothing(geofem, tmp_path, folder, message):
    (tmp_path / "full").mkdir()
    (tmp_path / "full/notes").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    before = contents(tmp_path)
    result = geofem("new", "plugin", tmp_path / folder, "--kind", "solver")
    assert result.status == 2 and message in result.err
    assert contents(tmp_path) == before


def test_the_present_folder_serves_if_it_is_empty(geofem, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert "geofem check geofem-here" in geofem("new", "plugin", ".", "--kind", "writer").out
    assert (tmp_path / "here/src/geofem_here/__init__.py").is_file()
