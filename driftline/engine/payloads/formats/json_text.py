"""JSON, also as firmware prints it."""

import re
from typing import Any

import orjson

from driftline.engine.payloads.formats.base import Format, Payload
from driftline.engine.payloads.limits import MOST_NESTING
from driftline.errors import BadMessage, Reason

_NON_FINITE = re.compile(rb"[-+]?\b(?:nan|inf(?:inity)?)\b", re.IGNORECASE)
# Runs of strings and plain bytes are matched too, so that a "nan" in a string is passed over.
_STRING_OR_NON_FINITE = re.compile(
    rb'((?:"(?:[^"\\]++|\\.)*+"?|[^"ni+-]++)++)|' + _NON_FINITE.pattern, re.IGNORECASE | re.DOTALL
)


def parse_json(payload: bytes) -> Any:
    """Parse JSON, reading the nan and Infinity that firmware prints as null."""
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        problem = error.msg
    if "depth" not in problem and _NON_FINITE.search(payload):
        try:
            return orjson.loads(_STRING_OR_NON_FINITE.sub(lambda m: m[1] or b"null", payload))
        except orjson.JSONDecodeError as error:
            problem = error.msg
    if "depth" in problem:
        raise BadMessage(Reason.TOO_LARGE, f"JSON may be nested {MOST_NESTING} deep at most")
    raise BadMessage(Reason.BAD_JSON, f"{problem} in {payload[:60]!r}")


JSON = Format[Payload](
    # With columns, a quotation mark opens a line's first value.
    recognises=lambda payload: payload.trimmed[:1] in (b"{[" if payload.keys.columns else b'{["'),
    parse=lambda payload: parse_json(payload.trimmed),
)
