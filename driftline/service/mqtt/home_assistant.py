"""Home Assistant's MQTT discovery: each estimate, and the fit, becomes a sensor of its device."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import orjson

from driftline import __version__
from driftline.config.topics import DISCOVERY_ID_PREFIX, PREFIX, STATUS_TOPIC
from driftline.engine.messages import EstimateMessage
from driftline.service.mqtt.device_classes import Display, display_of

_AVAILABLE = "{{ 'offline' if value_json.status == 'stale' else 'online' }}"
_PARTS = ("value", "stderr", "low", "high")
_FIT_SENSOR: dict[str, Any] = {
    "name": "fit",
    "value_template": "{{ value_json.fit }}",
    "device_class": "enum",
    "options": ["good", "poor"],
    "entity_category": "diagnostic",
    "json_attributes_template": "{{ {'notes': value_json.notes} | tojson }}",
}


def discovery_messages(
    prefix: str,
    topic: str,
    kind: str,
    message: EstimateMessage,
    status_topic: str = STATUS_TOPIC,
    own_prefix: str = PREFIX,
) -> Iterator[tuple[str, bytes]]:
    """A topic and a retained payload for each sensor of a message that goes out on `topic`."""
    stream, device = message["stream"], message["device"]
    # Instances under different prefixes may have streams and devices of the same names.
    owner = (stream if own_prefix == PREFIX else f"{own_prefix}/{stream}", device)
    shared = {
        "state_topic": topic,
        "json_attributes_topic": topic,
        "availability": [{"topic": status_topic}, {"topic": topic, "value_template": _AVAILABLE}],
        "availability_mode": "all",
        "device": {
            "identifiers": [_identity(*owner)],
            "name": f"{stream} {'(fused)' if device is None else device}".strip(),
            "manufacturer": "Driftline",
            "model": kind,
        },
        "origin": {"name": "Driftline", "sw_version": __version__},
    }
    sensors = {
        _identity(*owner, name): _estimate_sensor(name, display_of(kind, name, estimate["unit"]))
        for name, estimate in message["estimates"].items()
    }
    sensors[_identity(*owner, None, "fit")] = _FIT_SENSOR  # An estimate may be named "fit".
    for identity, sensor in sensors.items():
        payload = orjson.dumps({**sensor, "unique_id": identity, **shared})
        yield f"{prefix}/sensor/{identity}/config", payload


def _estimate_sensor(name: str, display: Display) -> dict[str, str]:
    entry = f"value_json['estimates']['{_escaped(name)}']"
    value, attributes = f"{entry}['value']", entry
    if display.factor != 1:
        value = _scaled(value, display.factor)
        parts = (f"'{part}': {_scaled(f'{entry}[{part!r}]', display.factor)}" for part in _PARTS)
        attributes = "{" + ", ".join(parts) + "}"
    sensor = {
        "name": name.replace("_", " "),
        "value_template": f"{{{{ {value} }}}}",
        "state_class": "measurement",
        "json_attributes_template": f"{{{{ {attributes} | tojson }}}}",
        "unit_of_measurement": display.unit,
        "device_class": display.device_class,
    }
    return {key: each for key, each in sensor.items() if each}


def _scaled(number: str, factor: int) -> str:
    """A Jinja expression that leaves an unknown number unknown."""
    return f"(none if {number} is none else ({number} * {factor}) | round(6))"


def _identity(*parts: str | None) -> str:
    """Of the few characters that an id may have; the hash keeps different names apart."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", "_".join(filter(None, parts)))[:60]
    return f"{DISCOVERY_ID_PREFIX}{readable}_{hashlib.sha256(orjson.dumps(parts)).hexdigest()[:12]}"


def _escaped(name: str) -> str:
    """For a string in a Jinja template, which would otherwise run what a name holds."""
    return re.sub(r"[^A-Za-z0-9_]", lambda match: f"\\U{ord(match[0]):08x}", name)
