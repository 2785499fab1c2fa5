"""Brings exported devices into a state file: all of them, or none."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from driftline.config.stream import StreamConfig
from driftline.engine.devices.export_file import Record
from driftline.engine.stream import LONGEST_NAME, Stream
from driftline.errors import UserError, suggest
from driftline.service.state.store import Store


def import_records(
    path: Path,
    records: Sequence[Record],
    streams: Mapping[str, StreamConfig] | None,
    *,
    replace: bool,
) -> int:
    """Return how many devices were replaced. Given `streams`, each record must fit its own."""
    check_records(records, streams)
    with Store(path) as store:
        new, replaced = [], []
        for record in records:
            stored = store.get(record.stream, record.device)
            if stored is None:
                new.append(record)
            elif stored != record.state:
                replaced.append(record)
        if replaced and not replace:
            others = f" (and so do {len(replaced) - 1} more)" if len(replaced) > 1 else ""
            raise _refusal(replaced[0], f"has other state already{others}; add --replace")
        if streams is not None:
            _check_room(new, store.counts(), streams)
        with store.transaction():
            for record in replaced:
                store.set_aside(record.stream, record.device, "replaced by an import")
            store.put_many(new + replaced)
    return len(replaced)


def check_records(records: Iterable[Record], configs: Mapping[str, StreamConfig] | None) -> int:
    """Raise a UserError at the first record that cannot be used, or else count them."""
    streams = {name: Stream(name, config) for name, config in (configs or {}).items()}
    count = 0
    for record in records:
        _check_names(record)
        if configs is not None:
            _check_fit(record, streams)
        count += 1
    return count


def _refusal(record: Record, why: str) -> UserError:
    return UserError(f"stream {record.stream!r}, device {record.device[:LONGEST_NAME]!r}: {why}")


def _check_names(record: Record) -> None:
    if not re.fullmatch(r"[\w-]+", record.stream):
        raise _refusal(record, "a stream's name has only letters, digits, _ and -")
    # A broker hangs up on whoever publishes to a topic with one of these.
    if re.search(r"[+#\x00-\x1f\x7f-\x9f]", record.device) or len(record.device) > LONGEST_NAME:
        raise _refusal(
            record, f"a name has at most {LONGEST_NAME} characters, and no +, # or control codes"
        )


def _check_fit(record: Record, streams: Mapping[str, Stream]) -> None:
    if record.stream not in streams:
        raise _refusal(record, f"no such stream is configured; {suggest(record.stream, streams)}")
    try:
        streams[record.stream].restore(record.device, record.state)
    except ValueError as error:
        raise _refusal(record, f"does not fit the configuration: {error}") from None
    streams[record.stream].evict(record.device)


def _check_room(
    new: Sequence[Record], stored: Mapping[str, int], streams: Mapping[str, StreamConfig]
) -> None:
    for name, added in Counter(record.stream for record in new).items():
        if (total := stored.get(name, 0) + added) > streams[name].max_devices:
            raise UserError(f"stream {name!r} would have {total} devices; raise its max_devices")
