"""The public calls tell an editor what they take."""

import inspect
from typing import Any

import geofem_core as gf
from geofem_core import conformance, extend


def test_hardly_any_public_argument_is_a_bare_any():
    vague = []
    for module in (gf, extend, conformance):
        for name in module.__all__:
            value = getattr(module, name)
            members = vars(value).items() if inspect.isclass(value) else [("", value)]
            for member, call in members:
                if inspect.isfunction(call) and (member[:1] != "_" or member[-2:] == "__"):
                    hints = call.__annotations__.items()
                    vague += [(name, member, a) for a, t in hints if t is Any and a != "return"]
    assert vague == [("Team", "distribute", "provider"), ("Team", "sharing", "space")]
