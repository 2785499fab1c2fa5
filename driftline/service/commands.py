"""Reset, freeze and resume of a device, by a message to `driftline/commands/STREAM/DEVICE`.

Under another prefix, `mqtt.screen` hands a command over as if it had come on that topic.
"""

import logging
from typing import Any, NamedTuple

import orjson

from driftline.config.topics import COMMANDS_TOPIC
from driftline.engine.devices.device import Device
from driftline.engine.messages import EventMessage
from driftline.engine.routing import Engine
from driftline.errors import printable, suggest

COMMANDS_FILTER = f"{COMMANDS_TOPIC}/#"

_ACTIONS = {"reset": Device.reset, "freeze": Device.freeze, "resume": Device.resume}
_LONGEST_PAYLOAD = 1024

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """The event that answers a command, and the device if the command was carried out."""

    event: EventMessage
    device: Device | None


class _Refusal(Exception):
    pass


def is_command(topic: str) -> bool:
    return topic.startswith(f"{COMMANDS_TOPIC}/") or topic == COMMANDS_TOPIC


def obey(engine: Engine, topic: str, payload: bytes, retained: bool) -> Outcome | None:
    """Carry out a command or refuse it. None if the message is not an order at all."""
    # A retained command would return at each subscribe; an empty message only deletes one.
    if retained or not payload:
        return None
    stream, _, name = topic[len(COMMANDS_TOPIC) + 1 :].partition("/")
    event: EventMessage = {"stream": stream, "device": name, "event": "command"}
    event |= {"command": None, "id": None, "ok": False, "error": None}
    try:
        request = _parse(payload)
        event["id"] = _identifier(request)
        event["command"] = _command(request)
        device = _find(engine, stream, name)
        _apply(event["command"], device)
    except _Refusal as refusal:
        return Outcome(event | {"error": str(refusal)}, None)
    log.info("%s: %s of device %r", stream, event["command"], name)
    return Outcome(event | {"ok": True}, device)


def _parse(payload: bytes) -> dict[str, Any]:
    if len(payload) > _LONGEST_PAYLOAD:
        raise _Refusal(f"a command may have {_LONGEST_PAYLOAD} bytes")
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        request = orjson.loads(text)
    except orjson.JSONDecodeError:
        if text.startswith("{"):
            raise _Refusal('not valid JSON; expected such as {"command": "reset"}') from None
        request = text
    return request if isinstance(request, dict) else {"command": request}


def _identifier(request: dict[str, Any]) -> str | int | None:
    identifier = request.get("id")
    if identifier is None or isinstance(identifier, str | int):
        return identifier
    raise _Refusal("id must be text or an integer")


def _command(request: dict[str, Any]) -> str:
    # A key such as "device" or "dry_run" shows that the sender expects something else to happen.
    if unknown := sorted(request.keys() - {"command", "id"}):
        raise _Refusal(f"unknown key {unknown[0]!r}; {suggest(unknown[0], ('command', 'id'))}")
    command = request.get("command")
    if not isinstance(command, str):
        raise _Refusal(f"expected a command: {', '.join(_ACTIONS)}")
    if command not in _ACTIONS:
        raise _Refusal(f"unknown command {command!r}; {suggest(command, _ACTIONS)}")
    return command


def _find(engine: Engine, stream: str, name: str) -> Device:
    if stream not in engine.streams:
        raise _Refusal(f"unknown stream {stream!r}; {suggest(stream, engine.streams)}")
    if device := engine.streams[stream].find(name):
        return device
    raise _Refusal(f"unknown device {name!r}; end the topic with commands/{stream}/DEVICE")


def _apply(command: str, device: Device) -> None:
    try:
        _ACTIONS[command](device)
    except Exception as error:  # A model from another package may raise anything.
        raise _Refusal(printable(f"the model failed: {type(error).__name__}: {error}")) from None
