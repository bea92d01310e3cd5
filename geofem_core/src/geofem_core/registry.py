"""Finds components by kind and name, through the entry-point group "geofem".

An entry point names a light module with one pluggy hook:

    @hookimpl
    def geofem_components():
        return {"quadrature": {"mine": MyRule}}

pluggy's own loader would let one broken plugin stop all the others, so entry points are loaded
here, one at a time.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pluggy

from .defaults import standard_distribution
from .errors import InputError, unknown
from .interfaces.element_space import ElementSpace
from .interfaces.mesh_provider import MeshProvider
from .interfaces.operator import Operator
from .interfaces.quadrature_rule import QuadratureRule
from .interfaces.solver import NonlinearSolver, Solver
from .interfaces.sparsity_detector import SparsityDetector
from .interfaces.writer import Writer
from .options import Option, check_options, options_of

hookimpl = pluggy.HookimplMarker("geofem")
Components = Mapping[str, Mapping[str, Callable[..., Any]]]

KINDS: dict[str, tuple[type, ...]] = {
    "mesh": (MeshProvider,),
    "space": (ElementSpace,),
    "detector": (SparsityDetector,),
    "quadrature": (QuadratureRule,),
    "operator": (Operator,),
    "solver": (Solver, NonlinearSolver),
    "writer": (Writer,),
}
_RUN_TIME = "run time"


class _Hooks:
    @pluggy.HookspecMarker("geofem")
    def geofem_components(self) -> Components:
        """Factories by kind and name. A factory's arguments are the component's options."""
        raise NotImplementedError


@dataclass(frozen=True)
class Component:
    kind: str
    name: str
    distribution: str
    factory: Callable[..., Any]

    @functools.cached_property
    def options(self) -> dict[str, Option]:
        return options_of(self.factory, skip=self.kind == "space")


@dataclass
class Registry:
    components: list[Component] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    """Why a distribution did not load."""

    def find(self, kind: str, name: str) -> Component:
        """The component called `name`, or `distribution:name`."""
        distribution, _, bare = name.rpartition(":")
        of_kind = [component for component in self.components if component.kind == kind]
        found = [c for c in of_kind if c.name == bare and distribution in ("", c.distribution)]
        if len(found) == 1:
            return found[0]
        if found:
            choices = " or ".join(f'"{c.distribution}:{c.name}"' for c in found)
            raise InputError(f'several plugins provide the {kind} "{name}": write {choices}')
        provider = distribution or standard_distribution(kind, bare)
        if provider in self.failures:
            raise InputError(
                f'the {kind} "{bare}" needs {provider}, which failed to load: '
                f"{self.failures[provider]}"
            )
        if provider and not distribution:
            raise InputError(f'the {kind} "{name}" is not installed: it comes with {provider}')
        error = unknown(kind, name, {component.name for component in of_kind}, "Installed")
        broken = "".join(f" {who} failed to load: {why}." for who, why in self.failures.items())
        raise InputError(f"{error}{broken}")


@functools.cache
def registry() -> Registry:
    """Everything that is installed. It is read once."""
    from importlib.metadata import entry_points

    found = Registry()
    for entry in entry_points(group="geofem"):
        distribution = entry.dist.name if entry.dist else entry.name
        try:
            found.components += _components_of(entry.load(), distribution)
        except (Exception, SystemExit) as error:
            found.failures[distribution] = f"{type(error).__name__}: {error}"
    return found


def _components_of(plugin: object, distribution: str) -> list[Component]:
    manager = pluggy.PluginManager("geofem")
    manager.add_hookspecs(_Hooks)
    manager.register(plugin)
    manager.check_pending()
    answers = manager.hook.geofem_components()
    if not answers:
        raise InputError("its entry point has no geofem_components hook marked with @hookimpl")
    return [
        Component(_checked_kind(kind), name, distribution, factory)
        for answer in answers
        for kind, factories in answer.items()
        for name, factory in factories.items()
    ]


def _checked_kind(kind: str) -> str:
    if kind not in KINDS:
        raise unknown("kind of component", kind, KINDS)
    return kind


def register(kind: str, name: str, factory: Callable[..., Any]) -> None:
    """Name a component for this process, with no package. Registering again replaces it."""
    components, key = registry().components, (_checked_kind(kind), name, _RUN_TIME)
    components[:] = [c for c in components if (c.kind, c.name, c.distribution) != key]
    components.append(Component(*key, factory))


def installed(kind: str, name: str) -> bool:
    """Whether some plugin provides that component."""
    return any((c.kind, c.name) == (kind, name) for c in registry().components)


def make(kind: str, choice: Any, /, *arguments: Any, **options: Any) -> Any:
    """Build a component from its name or class. An object that is one already passes through."""
    if isinstance(choice, KINDS[kind]):
        if options:
            raise InputError(f"options go with a name; this {kind} is already built")
        return choice
    if isinstance(choice, str):
        component = registry().find(kind, choice)
    elif isinstance(choice, type) and issubclass(choice, KINDS[kind]):
        component = Component(kind, choice.__name__, _RUN_TIME, choice)
    else:
        raise InputError(f"a {kind} must be a name or a {KINDS[kind][0].__name__}, not {choice!r}")
    check_options(component.options, options, f'The {kind} "{component.name}"')
    built = component.factory(*arguments, **options)
    if not isinstance(built, KINDS[kind]):
        raise InputError(
            f'the {kind} "{component.name}" of {component.distribution} is not a '
            f"{KINDS[kind][0].__name__}"
        )
    return built


def name_of(built: object) -> str:
    """The name under which an object's class is registered, or else the class's own."""
    names = (c.name for c in registry().components if c.factory is type(built))
    return next(names, type(built).__name__)
