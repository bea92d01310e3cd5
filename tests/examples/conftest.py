import importlib
import shutil

import pytest
from samples import ROOT

import geofem_core as gf


@pytest.fixture
def examples(tmp_path):
    """A copy of the examples, so that their output stays out of the checkout."""
    return shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("results")
    )


@pytest.fixture
def solved(examples):
    """The summary of an example's problem file. With settings, it writes no output."""

    def summary(name, *settings):
        found = gf.run(examples / name, [*settings, *["output={}"][: len(settings)]]).summary
        assert not any("failed" in note or "take longer" in note for note in found["notes"])
        return found

    return summary


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.syspath_prepend(ROOT / "examples/paper")
    return importlib.import_module
