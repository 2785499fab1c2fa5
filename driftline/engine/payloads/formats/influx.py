"""Influx line protocol: measurement[,tag=text...] field=value[,...] [timestamp]"""

import re
from typing import Any

from driftline.engine.payloads.formats.base import Format, Payload, Points
from driftline.engine.payloads.limits import check_batch_length
from driftline.errors import BadMessage, Reason

_NAME = r"(?:[^\\, =\n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^", \r\n]++'
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\, \n]++|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \r]*+(?:\n|\Z)"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_BETWEEN_LINES = re.compile(r"(?:\s++|#.*+)*+")
_INTEGER = re.compile(r"-?[0-9]{1,20}[iu]")
_ESCAPE_IN_NAME = re.compile(r"\\([, =\\])")
_ESCAPE_IN_TEXT = re.compile(r'\\(["\\])')
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def _parse(payload: Payload) -> Points:
    """Each line's timestamp and record. A field is also there as `measurement.field`."""
    text = payload.text()
    check_batch_length(text.count("\n", 0, -1) + 1)
    points = Points()
    position = 0
    while True:
        if gap := _BETWEEN_LINES.match(text, position):
            position = gap.end()
        if position == len(text) and points:
            return points
        line = _LINE.match(text, position)
        if line is None:
            detail = f"neither JSON nor Influx line protocol: {text[position : position + 60]!r}"
            raise BadMessage(Reason.BAD_PAYLOAD, detail)
        position = line.end()
        measurement = _plain(line["measurement"])
        tags = {_plain(key): _plain(value) for key, value in _TAG.findall(line["tags"])}
        fields = {_plain(key): _value(value) for key, value in _FIELD.findall(line["fields"])}
        record = {measurement: fields, "measurement": measurement, **tags, **fields}
        points.append((int(line["time"]) if line["time"] else None, record))


def _plain(name: str) -> str:
    return _ESCAPE_IN_NAME.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> Any:
    if text[0] == '"':
        return _ESCAPE_IN_TEXT.sub(r"\1", text[1:-1])
    if text[-1] in "iu" and _INTEGER.fullmatch(text):
        return int(text[:-1])
    try:
        number = float(text)
    except ValueError:
        return _BOOLEANS.get(text.lower())
    return number if number - number == 0 else None


INFLUX = Format[Payload](recognises=lambda payload: b"=" in payload.trimmed, parse=_parse)
