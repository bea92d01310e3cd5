"""The code is laid out, and runs, as the architecture page says."""

import ast
import graphlib
import re
import sys

from pages import blocks
from samples import ROOT

import geofem_core as gf
from geofem_core import extend

CORE, PAGE = ROOT / "geofem_core/src/geofem_core", ROOT / "docs/architecture.md"


def test_a_solve_makes_the_calls_that_the_page_lists_in_that_order():
    listed = re.findall(r"^\| `(\S+\.py)` \| `(\S+)` \|", PAGE.read_text(encoding="utf-8"), re.M)
    assert len(listed) > 10

    def tick_off(frame, event, _):
        file, call = frame.f_code.co_filename, frame.f_code.co_qualname
        if event == "call" and listed and file.endswith(listed[0][0]) and call == listed[0][1]:
            del listed[0]

    sys.setprofile(tick_off)
    try:
        exec(blocks(PAGE, "python")[0][1], {})
    finally:
        sys.setprofile(None)
    assert listed == []


def imports(file):
    """All of them: also those inside functions, and those for type checkers only."""
    tree = ast.parse(file.read_text())
    return [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


def imported_files(file):
    for node in imports(file):
        names = [alias.name for alias in node.names]
        if not getattr(node, "level", 0):
            assert "geofem_" not in str([*names, getattr(node, "module", "")]), file
            continue
        module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
        for name in names:
            places = [module / f"{name}.py", module.with_suffix(".py"), module / "__init__.py"]
            yield next(place for place in places if place.is_file())


def test_imports_run_down_the_table_of_the_architecture_page():
    page = PAGE.read_text(encoding="utf-8").partition("## The core's folders")[2]
    rows = re.findall(r"^\| (`.*?) \|", page.partition("\n## ")[0], re.M)
    depth = {name: i for i, row in enumerate(rows) for name in re.findall("`(.*?)`", row)}
    graph = {file: set(imported_files(file)) for file in CORE.rglob("*.py")}
    assert {file.relative_to(CORE).parts[0] for file in graph} == depth.keys()
    for file, others in graph.items():
        own, *used = (each.relative_to(CORE).parts[0] for each in (file, *others))
        assert all(depth[part] > depth[own] or part == own for part in used), file
    graphlib.TopologicalSorter(graph).prepare()  # It raises if files import in a circle.


def test_plugins_import_only_the_cores_public_names():
    public = {"geofem_core": gf.__all__, "geofem_core.extend": extend.__all__}
    files = list(ROOT.glob("plugins/*/src/*/*.py"))
    assert files
    for file in files:
        for node in imports(file):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("geofem_") for alias in node.names), file
            elif (node.module or "").startswith("geofem_"):
                assert {alias.name for alias in node.names} <= set(public[node.module]), file
