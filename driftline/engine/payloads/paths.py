"""Where a parsed payload keeps its batches, and which fields it offers."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from driftline.engine.payloads.fields import Record, join_path, leaves
from driftline.engine.payloads.formats.base import Points
from driftline.engine.payloads.formats.registry import parse_payload, record_format
from driftline.engine.payloads.limits import check_batch_length

_DEEPEST_BATCH = 4
_MOST_PATHS = 500
_LISTED_RECORDS = 200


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
    if is_records(document) and (convention := record_format(document)):
        check_batch_length(len(document))
        document = convention.parse(document)
    paths: dict[str, Any] = {}
    for path, value in islice(_examples(document), 20 * _MOST_PATHS):
        if paths.get(path) is None and len(paths) < _MOST_PATHS:
            paths[path] = value
    return paths


def _examples(document: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(document, Points):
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
