"""The list of formats. The first that recognises a payload reads it.

A payload that is strict JSON is read as such without asking any of them, for speed, unless the
stream's keys say how to read it.
"""

from typing import Any

from driftline.config.formats import FormatConfig, FormatName
from driftline.engine.payloads.fields import Record
from driftline.engine.payloads.formats.bare_value import BARE_VALUE
from driftline.engine.payloads.formats.base import NO_KEYS, Format, Payload
from driftline.engine.payloads.formats.binary import CBOR, CBOR_OR_MSGPACK, MSGPACK
from driftline.engine.payloads.formats.collectd import COLLECTD
from driftline.engine.payloads.formats.influx import INFLUX
from driftline.engine.payloads.formats.json_text import JSON
from driftline.engine.payloads.formats.key_value import KEY_VALUE
from driftline.engine.payloads.formats.senml import SENML
from driftline.engine.payloads.formats.separated import SEPARATED
from driftline.engine.payloads.limits import check_size

FORMATS: list[Format[Payload]] = [JSON, CBOR_OR_MSGPACK, KEY_VALUE, INFLUX, COLLECTD, SEPARATED]
"""What none of these recognises is a bare value."""

NAMED_FORMATS: dict[FormatName, Format[Payload]] = {
    "json": JSON,
    "cbor": CBOR,
    "msgpack": MSGPACK,
    "influx": INFLUX,
    "csv": SEPARATED,
    "key_value": KEY_VALUE,
    "collectd": COLLECTD,
    "value": BARE_VALUE,
}
"""The choices of the key `format`."""

RECORD_FORMATS: list[Format[list[Record]]] = [SENML]
"""Conventions for an array of objects, whichever format carried it. They parse to `Points`."""


def parse_payload(raw: bytes, keys: FormatConfig = NO_KEYS) -> Any:
    check_size(raw)
    payload = Payload(raw, keys)
    if keys.format:
        return NAMED_FORMATS[keys.format].parse(payload)
    for each in FORMATS:
        if each.recognises(payload):
            return each.parse(payload)
    return BARE_VALUE.parse(payload)


def record_format(records: list[Record]) -> Format[list[Record]] | None:
    for each in RECORD_FORMATS:
        if each.recognises(records):
            return each
    return None
