"""From MQTT messages to published estimates."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from driftline.service.runtime import Service

__all__ = ["Service"]


def __getattr__(name: str) -> object:
    # Replay and other users of the engine should not pay for importing the network libraries.
    if name == "Service":
        from driftline.service.runtime import Service

        return Service
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
