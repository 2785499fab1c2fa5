"""The JSON documents of a log: one a line, spread over lines, or the items of one big array."""

import base64
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, TypeVar

import orjson

from driftline.engine.arrival import recorded_arrival
from driftline.engine.payloads.decoder import parse_json
from driftline.errors import BadMessage, Reason, UserError
from driftline.recordings.logs.source import LogText

Default = TypeVar("Default")

_LONGEST_DOCUMENT = 1 << 26
# A string is passed over whole, so that a bracket within it does not count.
_TO_NEXT_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\]++|\\.)*+")*+([\[\]{}])', re.DOTALL)
_WHOLE_LINE = re.compile(r"\s*(\{.*\}|\[\s*\{.*\])\s*,?\s*")


def is_json(text: LogText) -> bool:
    lines = [line for line in text.head.split("\n")[:100] if line.strip()]
    return not text.is_csv and (
        bool({".jsonl", ".ndjson"}.intersection(text.suffixes[-2:]))
        or bool(re.match(r'\s*(\{\s*["\'}]|\[\s*[\[\]{])', text.head))
        or sum(bool(_WHOLE_LINE.fullmatch(line)) for line in lines) >= max(len(lines) / 2, 1)
    )


def read_documents(text: LogText) -> Iterator[Any]:
    """Each parsed document, or the BadMessage for one that is broken."""
    for line, source in _sources(text):
        try:
            document = parse_json(text.legible(source).encode())
        except BadMessage as error:
            yield BadMessage(error.reason, f"line {line}: {error}")
            continue
        if type(document) is list and document and all(map(as_message, document)):
            yield from document
        elif type(document) is dict and "payload_base64" in document and not as_message(document):
            detail = f"line {line}: 'payload_base64' must be Base64 text, beside a 'topic'"
            yield BadMessage(Reason.BAD_PAYLOAD, detail)
        else:
            yield document


def as_message(document: Any) -> tuple[str, bytes] | None:
    """The topic and payload, if the document is a captured MQTT message."""
    if type(document) is not dict or type(topic := document.get("topic")) is not str:
        return None
    if "payload_base64" in document:
        try:
            return topic, base64.b64decode(document["payload_base64"], validate=True)
        except (TypeError, ValueError):
            return None
    if "payload" not in document:
        return None
    payload = document["payload"]
    try:
        return topic, payload.encode() if type(payload) is str else orjson.dumps(payload)
    except (TypeError, ValueError):  # It is nested too deeply, or is not Unicode.
        return None


def arrival_of(message: dict[str, Any], default: Default) -> float | Default:
    """When a captured message arrived, if it says. Raises BadMessage if that is no time."""
    arrival = message.get("arrival")
    if arrival is None:
        if (arrival := message.get("tst")) is None:
            return default
        if type(arrival) is str:
            return read_stamp(arrival)
    if type(arrival) not in (int, float) or not abs(arrival) < 1e300:
        raise BadMessage(Reason.BAD_TIME, "'arrival' must be a number of seconds since 1970")
    return recorded_arrival(float(arrival))


def read_stamp(text: str) -> float:
    """An arrival as `mosquitto_sub` writes it. Some versions put a Z before a local offset."""
    try:
        if re.fullmatch(r"\d{1,12}(\.\d+)?", text):
            return recorded_arrival(float(text))
        date = datetime.fromisoformat(re.sub(r"Z(?=[-+])", "", text))
        return recorded_arrival(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        raise BadMessage(Reason.BAD_TIME, f"the arrival {text[:60]!r} is no time") from None


def _sources(text: LogText) -> Iterator[tuple[int, str]]:
    lines = [line for line in text.head.split("\n")[:100] if line.strip()]
    start = lines[0].lstrip()[0]
    if start == "[" and (len(lines) == 1 or not _WHOLE_LINE.fullmatch(lines[0])):
        # The records of a SenML pack lean on those before them, so the pack stays whole.
        is_senml = re.match(r'[^}]*"(bn|bt|bver)"\s*:', text.head) or all(
            re.match(rf'[^}}]*"{key}"\s*:', text.head) for key in "nv"
        )
        return _by_brackets(text, outer=0 if is_senml else 1)
    if start == "{" and not any(line[0] == "{" and _WHOLE_LINE.fullmatch(line) for line in lines):
        return _by_brackets(text, outer=0)
    trimmed = (line.strip().lstrip("\ufeff\x1e").removesuffix(",") for line in text.lines())
    return (
        (number, line)
        for number, line in enumerate(trimmed, 1)
        if line and not line.startswith(("#", "//"))
    )


def _by_brackets(text: LogText, outer: int) -> Iterator[tuple[int, str]]:
    """The objects and arrays that lie within `outer` brackets."""
    buffer, position, start, depth, line = "", 0, 0, 0, 1
    for block in text.blocks():
        buffer, position, start = buffer[start:] + block, position - start, 0
        if len(buffer) > _LONGEST_DOCUMENT:
            raise UserError(f"line {line}: a JSON value is too long; save one sample a line")
        while found := _TO_NEXT_BRACKET.match(buffer, position):
            position = found.end()
            if found[1] in "[{":
                depth += 1
                if depth == outer + 1:
                    line += buffer.count("\n", start, position)
                    start = position - 1
                elif depth == outer and found[1] == "{":  # Objects go on after the array.
                    line += buffer.count("\n", start, position)
                    start, outer = position - 1, 0
                continue
            depth -= 1
            if depth < 0:
                raise UserError(f"after line {line}: {found[1]} closes nothing")
            if depth == outer:
                yield line, buffer[start:position]
                line += buffer.count("\n", start, position)
                start = position
    if depth > outer or '"' in buffer[position:]:
        raise UserError(f"line {line}: the JSON is cut off, or a bracket or quote is not closed")
