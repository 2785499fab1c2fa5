"""CBOR (RFC 8949) and MessagePack, reduced to what JSON can hold."""

import io
import math
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from driftline.engine.payloads.formats.bare_value import BARE_VALUE
from driftline.engine.payloads.formats.base import Format, Payload
from driftline.engine.payloads.limits import MOST_BINARY_BYTES, MOST_BINARY_NESTING, check_limit
from driftline.errors import BadMessage, Reason

# The first byte of a map or an array in either format, or of CBOR's mark for itself.
_OPENINGS = frozenset((*range(0x81, 0xC0), 0xD9, *range(0xDC, 0xE0)))
# Huge numbers, references, patterns, mail and sets: a few bytes of them can cost much work.
_COSTLY_TAGS = (2, 3, 5, 25, 28, 29, 30, 35, 36, 256, 258)


def _refuse_tag(*_: Any) -> None:
    raise ValueError("it has a tag that is not supported")


_TAG_READERS = dict.fromkeys(_COSTLY_TAGS, _refuse_tag)


def _load_cbor(raw: bytes) -> Any:
    import cbor2

    stream = io.BytesIO(raw)
    document = cbor2.CBORDecoder(stream, semantic_decoders=_TAG_READERS).decode()
    if stream.tell() < len(raw):
        raise ValueError("more bytes follow its end")
    return document


def _load_msgpack(raw: bytes) -> Any:
    import msgpack  # type: ignore[import-untyped]

    return msgpack.unpackb(raw, strict_map_key=False, timestamp=3)


_LOADERS = {"CBOR": _load_cbor, "MessagePack": _load_msgpack}


def _parse(name: str, raw: bytes) -> Any:
    check_limit(len(raw), MOST_BINARY_BYTES, "a binary payload", "bytes")
    try:
        document = _LOADERS[name](raw)
    except Exception as error:  # Neither library keeps to errors of its own.
        detail = f"not {name} ({str(error) or type(error).__name__:.80}): {raw[:40]!r}"
        raise BadMessage(Reason.BAD_PAYLOAD, detail) from None
    return _plain(document, 1)


def _plain(value: Any, depth: int) -> Any:
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, float | Decimal):
        return number if math.isfinite(number := float(value)) else None
    if isinstance(value, datetime):
        return value.isoformat()
    if type(value) not in (list, tuple) and not isinstance(value, Mapping):
        return None
    check_limit(depth, MOST_BINARY_NESTING, "a binary payload", "levels")
    if isinstance(value, Mapping):
        return {_key(key): _plain(item, depth + 1) for key, item in value.items()}
    return [_plain(item, depth + 1) for item in value]


def _key(key: Any) -> str:
    if type(key) is bytes:
        return key.decode(errors="replace")
    if type(key) not in (str, int):
        raise BadMessage(Reason.BAD_PAYLOAD, "a map's keys must be text or whole numbers")
    return str(key)


def _parse_either(payload: Payload) -> Any:
    readings = []
    for name in _LOADERS:
        try:
            document = _parse(name, payload.raw)
        except BadMessage as error:
            if error.reason is Reason.TOO_LARGE:
                raise
        else:
            if type(document) in (dict, list):
                readings.append(document)
    if len(readings) > 1:
        detail = 'is both CBOR and MessagePack; add format = "cbor" or format = "msgpack"'
        raise BadMessage(Reason.BAD_PAYLOAD, f"{payload.raw[:40]!r} {detail}")
    return readings[0] if readings else BARE_VALUE.parse(payload)


def _opens(payload: Payload) -> bool:
    return bool(payload.raw) and payload.raw[0] in _OPENINGS


CBOR = Format[Payload](recognises=_opens, parse=lambda payload: _parse("CBOR", payload.raw))
MSGPACK = Format[Payload](_opens, parse=lambda payload: _parse("MessagePack", payload.raw))
CBOR_OR_MSGPACK = Format[Payload](recognises=_opens, parse=_parse_either)
