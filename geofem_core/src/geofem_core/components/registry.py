"""Finds components by kind and name, through the entry-point group "geofem".

An entry point names a light module with one pluggy hook:

    GEOFEM_INTERFACE = 1  # The version of the interfaces it was written for; 1 if left out.

    @hookimpl
    def geofem_components():
        return {"quadrature": {"mine": MyRule}}

pluggy's own loader would let one broken plugin stop all the others, so entry points are loaded
here, one at a time.
"""

import functools
import re
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import pluggy

from ..errors import InputError, located, unknown
from .defaults import YIELDING, standard_distribution
from .options import Option, check_options, fits, options_of

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

INTERFACE = 2
"""Raised when the interfaces gain something. A plugin for an earlier version keeps working."""

hookimpl = pluggy.HookimplMarker("geofem")
Components = Mapping[str, Mapping[str, Callable[..., Any]]]

_STAGES = "mesh space detector quadrature operator function solver scheme continuation"
_STAGES += " eigensolver writer"
KINDS: dict[str, tuple[type, ...]] = dict.fromkeys(_STAGES.split(), ())
"""The abstract classes of each kind. They enter themselves, so this module need not import them."""

Built = TypeVar("Built")
Choice: TypeAlias = str | Mapping[str, object] | type[Built] | Built
"""A component: its name, a table of "use" and its options, its class, or an object."""
_RUN_TIME = "run time"


def interface(kind: str) -> Callable[[type[Built]], type[Built]]:
    """Marks the abstract class that components of this kind derive from."""

    def entered(base: type[Built]) -> type[Built]:
        KINDS[kind] += (base,)
        return base

    return entered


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

    def build(self, /, *arguments: Any, **options: Any) -> Any:
        owner, interfaces = f'{self.kind} "{self.name}"', KINDS[self.kind]
        for name in options.keys() & self.options.keys():
            value, option = options[name], self.options[name]
            if (inner := kind_of_table(value, option)) and not fits(value, option.annotation):
                with located(name):
                    options[name] = make(inner, value)
        check_options(self.options, options, f"The {owner}")
        try:
            built = self.factory(*arguments, **options)
        except ImportError as error:
            raise registry().explain(error) from error
        if not isinstance(built, interfaces):
            raise InputError(
                f"the {owner} of {self.distribution} is not a {interfaces[0].__name__}"
            )
        return built


@dataclass
class Registry:
    components: list[Component] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    """Why a distribution did not load."""
    _lost: dict[tuple[str, str], str] = field(default_factory=dict)
    """The failed distribution behind a kind and name. An entry point's own name has kind ""."""
    _packages: dict[str, str] = field(default_factory=dict)
    """The distribution of each plugin's import package."""

    def find(self, kind: str, name: str) -> Component:
        """The component called `name`, or `distribution:name`."""
        prefix, _, bare = name.rpartition(":")
        found, standard = self.matches(kind, name), standard_distribution(kind, bare)
        if (kind, bare) in YIELDING:
            found = [c for c in found if c.distribution != standard] or found
        if len(found) == 1:
            return found[0]
        if found:
            choices = " or ".join(f'"{c.distribution}:{c.name}"' for c in found)
            raise InputError(f'several plugins provide the {kind} "{name}": write {choices}')
        if failed := self.failed_provider(kind, name):
            raise InputError(
                f'the {kind} "{bare}" needs {failed}, which failed to load: {self.failures[failed]}'
            )
        if standard and canonical(prefix) in ("", standard):
            raise InputError(f'the {kind} "{bare}" is not installed: it comes with {standard}')
        error = unknown(
            kind, name, {c.name for c in self.components if c.kind == kind}, "Installed"
        )
        broken = "".join(f" {who} failed to load: {why}." for who, why in self.failures.items())
        raise InputError(f"{error}{broken}")

    def matches(self, kind: str, name: str) -> list[Component]:
        prefix, _, bare = name.rpartition(":")
        return [
            c
            for c in self.components
            if (c.kind, c.name) == (kind, bare)
            and canonical(prefix) in ("", canonical(c.distribution))
        ]

    def failed_provider(self, kind: str, name: str) -> str | None:
        """The failed distribution that would provide a component, as far as that is known."""
        prefix, _, bare = name.rpartition(":")
        suspects = [
            self._lost.get((kind, bare)),
            standard_distribution(kind, bare),
            self._lost.get(("", bare)),
        ]
        failed = {canonical(who): who for who in self.failures}
        names = (canonical(who) for who in ([prefix] if prefix else suspects) if who)
        return next((failed[who] for who in names if who in failed), None)

    def explain(self, error: ImportError) -> InputError:
        """Say which plugin's late import this was: the innermost one that was running."""
        who = "a component"
        for frame, _ in traceback.walk_tb(error.__traceback__):
            who = self._packages.get(frame.f_globals.get("__name__", "").partition(".")[0], who)
        if isinstance(error, ModuleNotFoundError) and error.name:
            return InputError(f'{who} needs the module "{error.name}", which is not installed')
        return InputError(f"{who} needs a library that failed to import: {error}")

    def load(self, entry: "EntryPoint") -> None:
        """Add an entry point's components, or else the reason why they cannot be used."""
        # Each access to a distribution's metadata parses the file anew.
        metadata = entry.dist.metadata if entry.dist else None
        who = (metadata.get_all("Name", []) if metadata else []) or [entry.name]
        distribution, offered, reasons = who[0], [], []
        if absent := _absent(metadata.get_all("Requires-Dist", []) if metadata else []):
            reasons.append(f"it lacks a dependency; install {', '.join(absent)}")
        try:
            self._packages[entry.module.partition(".")[0]] = distribution
            plugin = entry.load()
            if (version := getattr(plugin, "GEOFEM_INTERFACE", 1)) not in range(1, INTERFACE + 1):
                reasons.append(
                    f"it was written for interface version {version!r}, and this geofem-core has "
                    f"version {INTERFACE}; install releases of the two that agree"
                )
            offered = _components_of(plugin, distribution)
        except (Exception, SystemExit) as error:
            reasons.append(f"{type(error).__name__}: {error}")
        if not reasons:
            self.components += [c for c in offered if c not in self.components]
            return
        self.failures[distribution] = "; ".join(reasons)
        for key in [("", entry.name), *((c.kind, c.name) for c in offered)]:
            self._lost[key] = distribution


@functools.cache
def registry() -> Registry:
    """Everything that is installed. It is read once."""
    from importlib.metadata import entry_points

    found = Registry()
    for entry in entry_points(group="geofem"):
        found.load(entry)
    return found


def canonical(distribution: str) -> str:
    """The spelling under which pip takes two names of distributions to be one."""
    return re.sub(r"[-_.]+", "-", distribution).lower()


def _absent(requirements: list[str]) -> list[str]:
    """Those that are not installed. Versions and conditional requirements are left to pip."""
    from importlib.metadata import distributions
    from importlib.util import find_spec

    names = (re.split(r"[^\w.-]", text.strip())[0] for text in requirements if ";" not in text)
    return [
        name
        for name in filter(None, names)
        # A fork, or a system's package, may supply the module under another name.
        if not (any(distributions(name=name)) or find_spec(canonical(name).replace("-", "_")))
    ]


def _components_of(plugin: object, distribution: str) -> list[Component]:
    manager = pluggy.PluginManager("geofem")
    manager.add_hookspecs(_Hooks)
    manager.register(plugin)
    manager.check_pending()
    answers = manager.hook.geofem_components()
    if not answers:
        raise InputError("its entry point has no geofem_components hook marked with @hookimpl")
    return [
        _checked(kind, name, distribution, factory)
        for answer in answers
        for kind, factories in answer.items()
        for name, factory in factories.items()
    ]


def _checked(kind: str, name: str, distribution: str, factory: Callable[..., Any]) -> Component:
    if kind not in KINDS:
        raise unknown("kind of component", kind, KINDS)
    if not isinstance(name, str) or not name or ":" in name:
        raise InputError(f"the name of a {kind} must be text without a colon, not {name!r}")
    if not callable(factory):
        raise InputError(
            f'the {kind} "{name}" must be a class, or a function that builds one, not {factory!r}'
        )
    return Component(kind, name, distribution, factory)


def register(kind: str, name: str, factory: Callable[..., object]) -> None:
    """Name a component for this process, with no package. Registering again replaces it."""
    new, components = _checked(kind, name, _RUN_TIME, factory), registry().components
    key = (kind, name, _RUN_TIME)
    components[:] = [*(c for c in components if (c.kind, c.name, c.distribution) != key), new]


def installed(kind: str, name: str) -> bool:
    """Whether some plugin provides that component. The name may be `distribution:name`."""
    return bool(registry().matches(kind, name))


def make(kind: str, choice: Any, /, *arguments: Any, **options: Any) -> Any:
    """Build a component from a `Choice`. An object that is one already passes through."""
    if isinstance(choice, KINDS[kind]):
        if options:
            raise InputError(f"options go with a name; this {kind} is already built")
        return choice
    choice, options = unpacked(choice, options)
    return component_for(kind, choice).build(*arguments, **options)


def unpacked(choice: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The name and all options, where the choice may be a table that holds some."""
    if not isinstance(choice, Mapping):
        return choice, options
    if "use" not in choice:
        raise InputError(f'a table names its component with the key "use", which {choice} lacks')
    for name in choice.keys() & options.keys():
        raise InputError(f'the option "{name}" is given twice')
    return choice["use"], {key: choice[key] for key in choice if key != "use"} | options


def kind_of_table(value: object, option: Option) -> str | None:
    """If the value is a table for an option that takes a component, the kind of that component."""
    if not (isinstance(value, Mapping) and "use" in value):
        return None
    kinds = (kind for kind, bases in KINDS.items() if any(map(option.takes, bases)))
    return next((kind for kind in kinds if kind != "space"), None)  # A space needs its mesh.


def component_for(kind: str, choice: Any) -> Component:
    """The component that a name or a class stands for."""
    if isinstance(choice, str):
        return registry().find(kind, choice)
    if isinstance(choice, type) and issubclass(choice, KINDS[kind]):
        return Component(kind, choice.__name__, _RUN_TIME, choice)
    raise InputError(
        f"a {kind} must be a name, a table or a {KINDS[kind][0].__name__}, not {choice!r}"
    )


def name_of(built: object) -> str:
    """The name under which a class, or an object's, is registered; or else the class's own."""
    factory = built if isinstance(built, type) else type(built)
    return next((c.name for c in registry().components if c.factory is factory), factory.__name__)
