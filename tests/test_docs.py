import re
import shutil

import pytest
from pages import PAGES, ROOT, blocks, follow

import geofem_core as gf
from geofem_core import extend

CODE = ("python", "toml", "sh")
# Blocks that install something are run by make test-install, and others by test-mpi and test-cad.
RUN_HERE = {
    "cad.md": ["sh"],
    "README.md": ["python"],
    "plugins.md": ["python"],
    "mpi.md": ["python"],
}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, *CODE)], ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("results"))
    follow(page, *RUN_HERE.get(page.name, CODE))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_being_run(page):
    for language, text in blocks(page):
        assert language in (*CODE, "text", "{eval-rst}")
        if language == "text":
            assert not re.search(r"^(geofem|make|python3?|pip|mpiexec|import) |^\[", text, re.M)


def test_the_readmes_make_commands_are_those_of_ci():
    commands = re.findall(r"^make \S+", (ROOT / "README.md").read_text(encoding="utf-8"), re.M)
    assert commands and set(commands) <= set((ROOT / ".ci/run").read_text().splitlines())


@pytest.mark.parametrize(("module", "page"), [(gf, "reference.md"), (extend, "extend.md")])
def test_the_reference_has_every_public_name(module, page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    listed = re.findall(rf"(?::: {module.__name__}\.|^\| `|^`(?=hook))(\w+)\b(?!\.)", text, re.M)
    assert sorted(listed) == sorted(module.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor
