"""Where a parsed payload keeps its batches, and which fields it offers."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from driftline.config.formats import FormatConfig
from driftline.engine.payloads.blocks import interval_field, rate_field
from driftline.engine.payloads.fields import KEY_FIELD, Record, compile_getter, join_path, leaves
from driftline.engine.payloads.formats.base import NO_KEYS, Points, Rows
from driftline.engine.payloads.formats.registry import parse_payload, record_format
from driftline.engine.payloads.limits import check_batch_length
from driftline.engine.payloads.positions import as_rows, name_positions
from driftline.engine.payloads.value_records import ValueRecords

_DEEPEST_BATCH = 4
_MOST_PATHS = 500
_LISTED_RECORDS = 200
_BATCH_WORDS = {  # Keys that name a batch, and not a device.
    *("batch", "data", "events", "items", "measurements", "messages", "metrics", "points"),
    *("readings", "records", "results", "rows", "samples", "sensors", "series", "tags", "values"),
}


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


def field_paths(payload: bytes, keys: FormatConfig = NO_KEYS) -> dict[str, Any]:
    """The names that a config with these keys can use with this payload, each with an example.

    A bare value is listed as "value". Raises BadMessage if the format is unknown.

    >>> field_paths(b"tank,id=a level=1.2 1772619300")
    {'measurement': 'tank', 'id': 'a', 'level': 1.2, 'time': 1772619300}
    >>> field_paths(b'{"tags": [{"name": "Flow", "value": 3, "quality": "GOOD", "ts": 9}]}')
    {'Flow': 3, 'ts': 9}
    """
    return document_paths(parse_payload(payload, keys), keys)


def document_paths(document: Any, keys: FormatConfig = NO_KEYS) -> dict[str, Any]:
    if is_records(document) and (convention := record_format(document)):
        check_batch_length(len(document))
        document = convention.parse(document)
    paths: dict[str, Any] = {}
    for path, value in islice(_examples(document, keys), 20 * _MOST_PATHS):
        if paths.get(path) is None and len(paths) < _MOST_PATHS:
            paths[path] = value
    return paths


def _examples(document: Any, keys: FormatConfig) -> Iterator[tuple[str, Any]]:
    if isinstance(document, Points):
        yield from _examples_of_points(document)
    elif is_records(document):
        known = ValueRecords(keys)
        for record in document[:_LISTED_RECORDS]:
            yield from known.examples(record) or leaves(record)
    elif type(document) is dict:
        yield from _examples_of_object(document, keys)
    elif rows := as_rows(document):
        first = Rows(rows.rows[:1], rows.time)
        yield from leaves(name_positions(first, keys.columns, "value", "time")[0])
    elif type(document) is not list:
        yield "value", document


def _examples_of_points(points: Points) -> Iterator[tuple[str, Any]]:
    listed = points[:_LISTED_RECORDS]
    several = len({str(record.get("measurement")) for _, record in listed}) > 1
    for time, record in listed:
        base = record.get("bn")
        for key, value in record.items():
            is_long_name = base and type(base) is str and key.startswith(base) and key != "bn"
            if several or not (type(value) is dict or is_long_name):
                yield from leaves({key: value})
        if time is not None:
            yield "time", time


def _examples_of_object(document: Record, keys: FormatConfig) -> Iterator[tuple[str, Any]]:
    columns = [key for key, value in document.items() if is_column(value)]
    is_block = (
        keys.block_rate or keys.block_interval or rate_field(document) or interval_field(document)
    )
    if (len(columns) > 1 or is_block) and len({len(document[key]) for key in columns}) == 1:
        document = document | {key: document[key][0] for key in columns}
    known = ValueRecords(keys)
    # A batch is taken to be an array of objects that is the only one, at the top.
    batches = [key for key, value in document.items() if is_records(value)]
    if keys.batch and type(batch := compile_getter(keys.batch)(document)) is list:
        yield from leaves({k: v for k, v in document.items() if type(v) not in (dict, list)})
        yield from _examples(batch, keys)
    elif len(batches) == len(document) and _BATCH_WORDS.isdisjoint(map(str.lower, batches)):
        for key in batches[:_LISTED_RECORDS]:
            yield from _examples(document[key], keys)
            yield KEY_FIELD, key
    elif len(batches) == 1:
        yield from leaves({key: value for key, value in document.items() if key != batches[0]})
        yield from _examples(document[batches[0]], keys)
    else:
        if known.label(document, in_array=False):
            yield from known.examples(document)
        # Named records are offered by name, since their places may change.
        named = [
            (f"{path}[", records)
            for path, records in islice(arrays_of_records(document), _LISTED_RECORDS)
            if known.examples(records[0])
        ]
        places = tuple(place for place, _ in named)
        for path, value in islice(leaves(document), 20 * _MOST_PATHS):
            if not path.startswith(places):
                yield path, value
        for _, records in named:
            yield from _examples(records, keys)


def is_column(value: Any) -> bool:
    return type(value) is list and bool(value) and type(value[0]) not in (dict, list)
