"""Telling a payload's format, and listing the fields that it offers."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import orjson

from driftline.engine.payloads.fields import Record, join_path, leaves
from driftline.engine.payloads.formats.influx import read_lines
from driftline.engine.payloads.formats.senml import is_senml, read_pack
from driftline.engine.payloads.limits import MOST_NESTING, MOST_PAYLOAD_BYTES, check_batch_length
from driftline.errors import BadMessage, Reason

_NON_FINITE = re.compile(rb"[-+]?\b(?:nan|inf(?:inity)?)\b", re.IGNORECASE)
# Runs of strings and plain bytes are matched too, so that a "nan" in a string is passed over.
_STRING_OR_NON_FINITE = re.compile(
    rb'((?:"(?:[^"\\]++|\\.)*+"?|[^"ni+-]++)++)|' + _NON_FINITE.pattern, re.IGNORECASE | re.DOTALL
)
_LONGEST_BARE_VALUE = 255  # As for a state in Home Assistant.
_DEEPEST_BATCH = 4
_MOST_PATHS = 500
_LISTED_RECORDS = 200


class Points(list[tuple[Any, Record]]):
    """Records of a format that has its own place for the time, each after that time or None."""


def check_size(payload: bytes) -> None:
    if len(payload) > MOST_PAYLOAD_BYTES:
        detail = f"a payload may have {MOST_PAYLOAD_BYTES} bytes, not {len(payload)}"
        raise BadMessage(Reason.TOO_LARGE, detail)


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


def parse_payload(payload: bytes) -> Any:
    """Parsed JSON, the `Points` of line protocol, or a bare value."""
    check_size(payload)
    # C firmware may send its string's terminator too.
    payload = payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip()
    if payload[:1] in b'{["':
        return parse_json(payload)
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise BadMessage(Reason.BAD_JSON, f"not UTF-8 text: {payload[:60]!r}") from None
    if "=" in text:
        return Points(read_lines(text))
    if len(text) > _LONGEST_BARE_VALUE or not text.isprintable():
        raise BadMessage(Reason.BAD_JSON, f"not JSON or a single value: {payload[:60]!r}")
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        return text


def is_records(value: Any) -> bool:
    return type(value) is list and set(map(type, value)) == {dict}


def arrays_of_records(record: Record, path: str = "", depth: int = 1) -> Iterator[tuple[str, Any]]:
    """The places under an object where a batch may be."""
    for key, value in record.items():
        if is_records(value):
            check_batch_length(len(value))
            yield join_path(path, key), value
        elif type(value) is dict and depth < _DEEPEST_BATCH:
            yield from arrays_of_records(value, join_path(path, key[:1024]), depth + 1)


def field_paths(payload: bytes) -> dict[str, Any]:
    """The names that a config can use with this payload, each with an example value.

    A bare value is listed as "value". Raises BadMessage if the format is unknown.

    >>> field_paths(b"tank,id=a level=1.2 1772619300")
    {'measurement': 'tank', 'id': 'a', 'level': 1.2, 'time': 1772619300}
    """
    return document_paths(parse_payload(payload))


def document_paths(document: Any) -> dict[str, Any]:
    if is_records(document) and is_senml(document):
        check_batch_length(len(document))
        document = Points(read_pack(document))
    paths: dict[str, Any] = {}
    for path, value in islice(_examples(document), 20 * _MOST_PATHS):
        if paths.get(path) is None and len(paths) < _MOST_PATHS:
            paths[path] = value
    return paths


def _examples(document: Any) -> Iterator[tuple[str, Any]]:
    if type(document) is Points:
        points = document[:_LISTED_RECORDS]
        several = len({str(record.get("measurement")) for _, record in points}) > 1
        for time, record in points:
            base = record.get("bn")
            for key, value in record.items():
                is_long_name = base and type(base) is str and key.startswith(base) and key != "bn"
                if several or not (type(value) is dict or is_long_name):
                    yield from leaves({key: value})
            if time is not None:
                yield "time", time
    elif is_records(document):
        for record in document[:_LISTED_RECORDS]:
            yield from leaves(record)
    elif type(document) is dict:
        yield from _examples_of_object(document)
    elif type(document) is not list:
        yield "value", document


def _examples_of_object(document: Record) -> Iterator[tuple[str, Any]]:
    columns = [key for key, value in document.items() if _is_column(value)]
    if len(columns) > 1 and len({len(document[key]) for key in columns}) == 1:
        document = document | {key: document[key][0] for key in columns}
    # A batch is taken to be an array of objects that is the only one, at the top.
    batches = [key for key, value in document.items() if is_records(value)]
    if len(batches) == 1:
        yield from leaves({key: value for key, value in document.items() if key != batches[0]})
        yield from _examples(document[batches[0]])
    else:
        yield from leaves(document)


def _is_column(value: Any) -> bool:
    return type(value) is list and bool(value) and type(value[0]) not in (dict, list)
