"""Finds the settings class for a `kind`, built in or from another package. Imports only that."""

import difflib
import inspect
import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, SerializeAsAny, ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

from driftline.models import kinds
from driftline.models.base import Model, Settings

# A built-in kind is a file in kinds/ that bears its name. Listing them imports none.
BUILT_IN = tuple(sorted(module.name for module in pkgutil.iter_modules(kinds.__path__)))

# No plugin could ever have these names. A kind that is added later gives way to a plugin that
# already has its name, so that an upgrade breaks no config.
_RESERVED = (
    *("arx", "dc_motor", "oscillator", "pmsm", "regression", "spring_mass_damper"),
    *("spring_scale", "state_space", "thermometer", "time_series"),
)


def is_built_in(kind: Any) -> bool:
    """Whether the name stands for one of Driftline's own kinds in this installation."""
    return kind in _RESERVED or (kind in BUILT_IN and kind not in _plugins().names)


def read_settings(table: Any) -> Settings:
    """Validate a `model` table as the kind that it names."""
    if isinstance(table, Settings):
        return table
    if not isinstance(table, Mapping):
        raise ValueError('must be a table with a kind, such as kind = "regression"')
    kind = table.get("kind")
    settings_class = find_kind(kind)
    if is_built_in(kind):
        return settings_class.model_validate(table)
    try:
        return try_out(settings_class.model_validate(table))
    except ValidationError:
        raise
    except Exception as error:
        raise _kind_error(kind, f"the plugin for {kind!r} failed: {_summary(error)}") from error


def find_kind(kind: Any) -> type[Settings]:
    """The settings class of a kind, or a ValidationError that says why there is none."""
    plugins = [plugin for plugin in _plugins() if plugin.name == kind]
    built_in = is_built_in(kind)
    if len(plugins) + built_in > 1:
        owners = " and ".join(["Driftline itself"] * built_in + sorted(map(_origin, plugins)))
        raise _kind_error(kind, f"{kind!r} is defined by {owners}; uninstall or rename a plugin")
    if plugins:
        return _load(plugins[0])
    if built_in:
        return _load_built_in(kind)
    names = list(dict.fromkeys([*BUILT_IN, *sorted(_plugins().names)]))
    close = difflib.get_close_matches(str(kind), names, n=1)
    fix = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(names)}"
    problem = "is missing" if kind is None else f"unknown kind {kind!r}"
    raise _kind_error(kind, f"{problem}; {fix}")


def _load_built_in(kind: str) -> type[Settings]:
    for found in vars(import_module(f"{kinds.__name__}.{kind}")).values():
        is_settings = inspect.isclass(found) and Settings in inspect.getmro(found)
        if is_settings and found.model_fields["kind"].default == kind:
            return cast(type[Settings], found)
    raise _kind_error(kind, f"kinds/{kind}.py has no Settings class whose kind is {kind!r}")


@cache
def _plugins() -> EntryPoints:
    return entry_points(group="driftline.kinds")


def _load(plugin: EntryPoint) -> type[Settings]:
    kind, origin = plugin.name, _origin(plugin)
    try:
        found = plugin.load()
    except (Exception, SystemExit) as error:
        raise _kind_error(kind, f"{origin} cannot be imported: {_summary(error)}") from error
    if not (isinstance(found, type) and issubclass(found, Settings)):
        raise _kind_error(kind, f"{origin} is not a subclass of driftline.models.Settings")
    if inspect.isabstract(found):
        lacking = " and ".join(sorted(found.__abstractmethods__))
        raise _kind_error(kind, f"{origin} does not define {lacking}")
    if found.model_fields["kind"].default != kind:
        fix = f"give the class the field kind: Literal[{kind!r}] = {kind!r}"
        raise _kind_error(kind, f"{origin} has a kind other than its entry point's name; {fix}")
    return found


def try_out(settings: Settings) -> Settings:
    """Meet a plugin's faults while the config is read, and not at the first message."""
    signals: object = settings.signals
    names = signals if isinstance(signals, tuple) else ()
    if not names or not all(isinstance(name, str) and name for name in names):
        raise TypeError(f"signals must be a tuple of field names, not {signals!r}")
    if not isinstance(settings.build(), Model):
        raise TypeError("build() must return a driftline.models.Model")
    return settings


def _origin(plugin: EntryPoint) -> str:
    return f"the plugin {plugin.value}" + (f" of {plugin.dist.name}" if plugin.dist else "")


def _summary(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def _kind_error(kind: Any, message: str) -> ValidationError:
    error = PydanticCustomError("unknown_kind", "{message}", {"message": message})
    details = InitErrorDetails(type=error, loc=("kind",), input=kind)
    return ValidationError.from_exception_data("model", [details])


ModelSettings = Annotated[SerializeAsAny[Settings], BeforeValidator(read_settings)]
