"""A single number or word, such as 21.5 or ON."""

from typing import Any

import orjson

from driftline.engine.payloads.formats.base import Format, Payload
from driftline.errors import BadMessage, Reason

_LONGEST = 255  # As for a state in Home Assistant.


def _parse(payload: Payload) -> Any:
    text = payload.text()
    if len(text) > _LONGEST or not text.isprintable():
        raise BadMessage(Reason.BAD_JSON, f"not JSON or a single value: {payload.trimmed[:60]!r}")
    if getattr(payload.keys, "hexadecimal", None) or payload.keys.decimal == ",":
        return text.strip('"')  # JSON would read 0x10, written as 10, as ten.
    try:
        return orjson.loads(payload.trimmed)
    except orjson.JSONDecodeError:
        return text


BARE_VALUE = Format[Payload](recognises=lambda _: True, parse=_parse)
