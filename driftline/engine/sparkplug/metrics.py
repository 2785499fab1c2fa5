"""From the bytes of one message to its metrics, with no memory of other messages."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from driftline.engine.payloads.limits import check_batch_length, check_size
from driftline.engine.sparkplug.schema import Payload
from driftline.errors import BadMessage, Reason

LONGEST_METRIC_NAME = 1024
DEEPEST_TEMPLATE = 8
REBIRTH = "Node Control/Rebirth"

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type
_BOOLEAN = 11
_GOOD_QUALITY = range(192, 256)

Value = float | str | None


def parse(raw: bytes) -> Any:
    """The protobuf message. Raises BadMessage."""
    check_size(raw)
    try:
        payload = Payload.FromString(raw)
    except DecodeError:
        raise BadMessage(Reason.BAD_PAYLOAD, f"not Sparkplug B, or cut off: {raw[:40]!r}") from None
    if payload.uuid == b"SPBV1.0_COMPRESSED":
        raise BadMessage(Reason.BAD_PAYLOAD, "it is compressed; turn that off in the edge node")
    check_batch_length(len(payload.metrics))
    return payload


def name_of(metric: Any, folder: str = "") -> str:
    name: str = folder + metric.name.decode(errors="backslashreplace")
    if len(name) > LONGEST_METRIC_NAME:
        detail = f"a metric's name may have {LONGEST_METRIC_NAME} characters, not {len(name)}"
        raise BadMessage(Reason.TOO_LARGE, detail)
    return name


def members(name: str, metric: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The metric, or each member of a template's instance under the name INSTANCE/MEMBER."""
    if not metric.HasField("template_value"):
        yield name, metric
    elif depth < DEEPEST_TEMPLATE and not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from members(name_of(member, f"{name}/"), member, depth + 1)


def value_of(metric: Any, datatype: int) -> Value:
    """None if it is null, of bad quality, or no single value. Raises BadMessage."""
    field = metric.WhichOneof("value")
    if metric.is_null or field in (None, "template_value") or _is_bad(metric):
        return None
    value = getattr(metric, field)
    if field == "string_value":
        return str(value.decode(errors="replace"))
    if field in ("int_value", "long_value"):
        # Senders differ in how far they extend the sign, so only the type's own bits count.
        if bits := _SIGNED_BITS.get(datatype):
            half = 1 << bits - 1
            value = (value + half) % (2 * half) - half
        elif not datatype and value >= 128:
            detail = f"no birth has said whether the integer {value} is signed"
            raise BadMessage(Reason.UNKNOWN_ALIAS, detail)
    elif field == "float_value":
        value = str(np.float32(value))  # 12.3, and not 12.30000019, which no sentinel would match.
    number = float(value)
    return number if math.isfinite(number) else None


def birth_number(payload: Any) -> int | None:
    """The bdSeq, which ties a node's death to one of its births."""
    for metric in payload.metrics:
        if metric.name == b"bdSeq":
            return int(metric.long_value or metric.int_value)
    return None


def is_control(name: str) -> bool:
    return name == "bdSeq" or name.startswith(("Node Control/", "Device Control/"))


def metric_values(raw: bytes) -> dict[str, Value]:
    """The names that a config can use with this message, each with an example value.

    A birth lists all of them; a metric that has only an alias is left out. Raises BadMessage.
    """
    return {
        name: value_of(member, member.datatype or _BOOLEAN)  # An example needs no certain sign.
        for metric in parse(raw).metrics
        if metric.name
        for name, member in members(name_of(metric), metric)
        if not is_control(name)
    }


def rebirth_request(now: float) -> bytes:
    stamp = max(round(now * 1000), 0)
    payload = Payload(timestamp=stamp)
    payload.metrics.add(
        name=REBIRTH.encode(), timestamp=stamp, datatype=_BOOLEAN, boolean_value=True
    )
    return bytes(payload.SerializeToString())


def _is_bad(metric: Any) -> bool:
    if not metric.HasField("properties"):
        return False
    return any(
        key == b"Quality"
        and value.WhichOneof("value")
        and (value.int_value or value.long_value) not in _GOOD_QUALITY
        for key, value in zip(metric.properties.keys, metric.properties.values, strict=False)
    )
