"""Home Assistant's MQTT discovery: each estimate becomes a sensor of its device."""

import hashlib
import re
from collections.abc import Iterator

import orjson

from driftline import __version__
from driftline.config.topics import DISCOVERY_ID_PREFIX, STATUS_TOPIC
from driftline.engine.messages import EstimateMessage

_AVAILABLE = "{{ 'offline' if value_json.status == 'stale' else 'online' }}"


def discovery_messages(
    prefix: str, topic: str, kind: str, message: EstimateMessage
) -> Iterator[tuple[str, bytes]]:
    """A topic and a retained payload for each estimate of a message that goes out on `topic`."""
    stream, device = message["stream"], message["device"]
    for name, estimate in message["estimates"].items():
        identity = _identity(stream, device, name)
        entry = f"value_json['estimates']['{_escaped(name)}']"
        sensor = {
            "name": name.replace("_", " "),
            "unique_id": identity,
            "state_topic": topic,
            "value_template": f"{{{{ {entry}['value'] }}}}",
            "state_class": "measurement",
            "json_attributes_topic": topic,
            "json_attributes_template": f"{{{{ {entry} | tojson }}}}",
            "availability": [
                {"topic": STATUS_TOPIC},
                {"topic": topic, "value_template": _AVAILABLE},
            ],
            "availability_mode": "all",
            "device": {
                "identifiers": [_identity(stream, device)],
                "name": f"{stream} {'(fused)' if device is None else device}".strip(),
                "manufacturer": "Driftline",
                "model": kind,
            },
            "origin": {"name": "Driftline", "sw_version": __version__},
        }
        if estimate["unit"]:
            sensor["unit_of_measurement"] = estimate["unit"]
        yield f"{prefix}/sensor/{identity}/config", orjson.dumps(sensor)


def _identity(*parts: str | None) -> str:
    """Of the few characters that an id may have; the hash keeps different names apart."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", "_".join(filter(None, parts)))[:60]
    return f"{DISCOVERY_ID_PREFIX}{readable}_{hashlib.sha256(orjson.dumps(parts)).hexdigest()[:12]}"


def _escaped(name: str) -> str:
    """For a string in a Jinja template, which would otherwise run what a name holds."""
    return re.sub(r"[^A-Za-z0-9_]", lambda match: f"\\U{ord(match[0]):08x}", name)
