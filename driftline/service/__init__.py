"""From MQTT messages to published estimates."""

from importlib import import_module
from typing import TYPE_CHECKING

from driftline import compatibility

if TYPE_CHECKING:
    from driftline.config.file import load_config
    from driftline.config.root import Config
    from driftline.service.runtime import Service

__all__ = ["Config", "Service", "load_config"]

_MODULES = {"Config": "config.root", "Service": "service.runtime", "load_config": "config.file"}


def __getattr__(name: str) -> object:
    # Replay and other users of the engine should not pay for importing the network libraries.
    if name in _MODULES:
        compatibility.publish(__name__, import_module("driftline.config.root").Config)
        return getattr(import_module(f"driftline.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
