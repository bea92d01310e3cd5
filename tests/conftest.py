import json
from dataclasses import dataclass

import pytest
from hypothesis import settings

from geofem_core.cli.main import main
from geofem_core.components.registry import registry

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def geofem(capsys):
    """The command line, run in this process."""

    def call(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def own_registry():
    """Whatever the test registers or removes is forgotten afterwards."""
    yield registry()
    registry.cache_clear()
