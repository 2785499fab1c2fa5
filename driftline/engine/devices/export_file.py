"""Exported state: JSON Lines, a device to a line.

    {"version": 1, "stream": "axis", "device": "x1", "state": "<the device's bytes in base64>"}

Each line stands alone, so that a cluster job can write parts, and files can be joined or filtered.
"""

import base64
import codecs
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

import orjson

from driftline.engine.devices import stored_form

VERSION = 1


class Record(NamedTuple):
    stream: str
    device: str
    state: bytes


def to_line(record: Record) -> bytes:
    fields = {"version": VERSION, **record._asdict()}
    fields["state"] = base64.b64encode(record.state).decode()
    return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)


def from_line(line: bytes | str) -> Record:
    """Raises ValueError unless the line holds a whole device, of a version that can be read."""
    try:
        fields = orjson.loads(line)
    except orjson.JSONDecodeError:
        raise ValueError("not JSON in UTF-8: cut short, or not an export of state") from None
    if not isinstance(fields, dict) or type(version := fields.get("version")) is not int:
        raise ValueError("not an export of state: it has no version")
    if not 1 <= version <= VERSION:
        raise ValueError(f"the export has version {version}; this Driftline reads up to {VERSION}")
    for key in Record._fields:
        if not isinstance(fields.get(key), str):
            raise ValueError(f"{key!r} is missing, or is not text")
    try:
        state = base64.b64decode(fields["state"], validate=True)
    except ValueError:
        raise ValueError("'state' is not base64") from None
    stored_form.split(state)
    return Record(fields["stream"], fields["device"], state)


def write_records(file: BinaryIO, records: Iterable[Record]) -> int:
    """Write the records, and return how many there were."""
    count = 0
    for record in records:
        file.write(to_line(record))
        count += 1
    return count


def read_records(lines: Iterable[bytes]) -> Iterator[Record]:
    """Raises ValueError, naming the line, at a bad record or a device's second one."""
    seen: dict[tuple[str, str], int] = {}
    for number, line in enumerate(lines, 1):
        if not (content := line.removeprefix(codecs.BOM_UTF8).strip()):
            continue
        try:
            record = from_line(content)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        if (first := seen.setdefault((record.stream, record.device), number)) != number:
            raise ValueError(f"line {number}: device {record.device!r} is on line {first} too")
        yield record
