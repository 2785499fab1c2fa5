"""Text with a message in each line: from `mosquitto_sub -v`, a serial monitor or a database."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from driftline.engine.arrival import NominalArrival
from driftline.errors import BadMessage, Reason
from driftline.recordings.logs.dates import DateReader, is_date
from driftline.recordings.logs.documents import read_stamp
from driftline.recordings.logs.source import LogText

SERIAL_STAMP = re.compile(r"^(\d\d:\d\d:\d\d(?:\.\d+)?) -> ?")

_STAMP = r"(?:(?P<stamp>\d{4}-\d\d-\d\dT[\d:.]++Z?(?:[-+][\d:]++)?|\d{10}(?:\.\d++)?) )?"
# Before JSON a topic may hold spaces. Any other payload starts at the first space.
_BEFORE_JSON = re.compile(
    _STAMP + r'(?P<topic>[^\s{}"\[\],;#][^{"\[\t,;]{0,500}?) '
    r'(?P<payload>\{\s*(?:".*|\})?|\[[^A-Za-z].*)'
)
_BEFORE_ANY = re.compile(_STAMP + r'(?P<topic>(?=[^\s/]*+/)[^\s,;"=|#]++) (?P<payload>.*)')
# A word after a number is its unit if it is short, and starts the next label otherwise.
_LABELLED = re.compile(
    r"([^\W\d][\w ]{0,40}?) *+[:=] *+((?:[-+]?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?|nan|inf|ovf)"
    r"(?: ?[°%A-Za-z/]{1,3}+(?! *+[:=]))?)(?:[\s,;|]++|$)"
)
_LONGEST_PAYLOAD = 1 << 24


class Message(NamedTuple):
    topic: str | None
    payload: bytes
    arrival: float | None


def is_serial(lines: Sequence[str]) -> bool:
    """Whether the lines have the Arduino serial monitor's stamps."""
    lines = [line for line in lines[:100] if line.strip()]
    return sum(bool(SERIAL_STAMP.match(line)) for line in lines) > len(lines) / 2


def read_capture(text: LogText) -> Iterator[Message | BadMessage] | None:
    """The log's messages, or None if it is not such a capture."""
    lines = [line for line in text.first_lines(100) if line.strip() and line[0] != "#"]
    if text.is_csv or not lines:
        return None
    if first := _with_topic(lines[0]):
        share = sum(bool(_with_topic(line)) for line in lines) / len(lines)
        if share > 0.5 or first["payload"].strip() == "{":
            return _subscribed(text)
    bodies = [SERIAL_STAMP.sub("", line) for line in lines]
    if sum(bool(_printed(body)) for body in bodies) > len(lines) / 2:
        return _serial(text)
    return None


def _with_topic(line: str) -> re.Match[str] | None:
    if SERIAL_STAMP.match(line):
        return None
    found = _BEFORE_JSON.fullmatch(line) or _BEFORE_ANY.fullmatch(line)
    # A date has slashes too.
    is_topic = found and re.search(r"[^\W\d]", found["topic"]) and not is_date(found["topic"])
    return found if is_topic else None


def _subscribed(text: LogText) -> Iterator[Message | BadMessage]:
    """A line without a topic goes on with the payload above it."""
    head, parts, size = None, [], 0
    for line in text.lines():
        if found := _with_topic(line):
            if head:
                yield _message(head, parts)
            head, parts, size = found, [found["payload"]], 0
        elif line.strip() and line[0] != "#" and (size := size + len(line)) < _LONGEST_PAYLOAD:
            parts.append(line)
    if head:
        yield _message(head, parts)


def _message(head: re.Match[str], parts: list[str]) -> Message | BadMessage:
    payload = "\n".join(parts).encode(errors="surrogateescape")
    topic = head["topic"].encode(errors="replace").decode()
    try:
        arrival = read_stamp(head["stamp"]) if head["stamp"] else None
    except BadMessage as error:
        return error
    return Message(topic, b"" if payload == b"(null)" else payload, arrival)


def _printed(line: str) -> bytes | None:
    """A line of JSON, or of labelled numbers such as "Temp:20.1, Hum:40", as a payload."""
    if (line := line.strip()).startswith("{"):
        return line.encode()
    pairs, position = dict[str, str](), 0
    while position < len(line):
        if not (found := _LABELLED.match(line, position)) or found[1] in pairs:
            return None
        pairs[found[1]], position = found[2], found.end()
    return orjson.dumps(pairs) if pairs else None


def _serial(text: LogText) -> Iterator[Message | BadMessage]:
    clock = DateReader(None)
    for number, line in enumerate(text.lines(), 1):
        stamp = SERIAL_STAMP.match(line)
        body = text.legible(line[stamp.end() if stamp else 0 :])
        if payload := _printed(body):
            seconds = clock.read([stamp[1]])[0] if stamp else None
            arrival = NominalArrival(seconds) if isinstance(seconds, float) else None
            yield Message(None, payload, arrival)
        elif body.strip() and body[0] != "#":
            yield BadMessage(Reason.BAD_PAYLOAD, f"line {number} has no values: {body[:60]!r}")
