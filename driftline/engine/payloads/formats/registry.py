"""The list of formats. The first that recognises a payload reads it.

A payload that is strict JSON is read as such without asking any of them, for speed.
"""

from typing import Any

from driftline.engine.payloads.fields import Record
from driftline.engine.payloads.formats.bare_value import BARE_VALUE
from driftline.engine.payloads.formats.base import Format, Payload
from driftline.engine.payloads.formats.influx import INFLUX
from driftline.engine.payloads.formats.json_text import JSON
from driftline.engine.payloads.formats.senml import SENML
from driftline.engine.payloads.limits import check_size

FORMATS: list[Format[Payload]] = [JSON, INFLUX]
"""What none of these recognises is a bare value."""

RECORD_FORMATS: list[Format[list[Record]]] = [SENML]
"""Conventions for an array of objects, whichever format carried it. They parse to `Points`."""


def parse_payload(raw: bytes) -> Any:
    check_size(raw)
    payload = Payload(raw)
    for each in FORMATS:
        if each.recognises(payload):
            return each.parse(payload)
    return BARE_VALUE.parse(payload)


def record_format(records: list[Record]) -> Format[list[Record]] | None:
    for each in RECORD_FORMATS:
        if each.recognises(records):
            return each
    return None
