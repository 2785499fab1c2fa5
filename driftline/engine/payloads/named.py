"""Finding a stream's signals in name and value records, without ever blending two of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import (
    ABSENT,
    KEY_FIELD,
    Getter,
    Record,
    compile_getter,
    path_steps,
)
from driftline.engine.payloads.joining import Reading, join
from driftline.engine.payloads.sameness import Sameness, blend
from driftline.engine.payloads.samples import SampleMaker
from driftline.engine.payloads.value_records import ValueRecords

Row = list[Any]  # The values of the fields, in order.


class NamedRecords:
    """The part of a `RecordReader` that knows names, qualities and records' own times."""

    def __init__(
        self,
        config: StreamConfig,
        maker: SampleMaker,
        carried: Sequence[int],
        own_topic: bool,
        on_notice: Callable[[str], None] | None,
    ) -> None:
        self._signals = signals = tuple(config.model.signals)
        self._maker = maker
        self._carried = carried
        self._own_topic = own_topic
        self._indices = {signals[index]: index for index in carried}
        self._time = len(signals) + bool(config.sequence) if config.time else None
        self._device = compile_getter(config.device) if config.device else None
        self._tells_names = config.record_keys.get("name") != ""
        self._one_source = not any("+" in each or "#" in each for each in config.filters)
        self._records = ValueRecords(config, maker.fields, on_notice)
        self._sameness = Sameness()
        self._seen_by_name = False
        # The records to which a signal's path leads by an index, or whose value it takes.
        self._holders = [
            (signals[index], compile_getter(path) if path else None, indexed)
            for index in carried
            for path, indexed in self._holder_paths(signals[index])
        ]
        self.follows_records = bool(self._holders)

    def getter(self, name: str) -> Getter:
        """`compile_getter`, but a record's value is None if its quality is bad."""
        get, steps = compile_getter(name), path_steps(name)
        if not self._is_value(steps):
            return get
        path = name.removesuffix(steps[-1][1]).removesuffix(".")
        get_record = compile_getter(path) if path else lambda record: record
        strict = self._own_topic and name != "value"

        def get_if_good(outer: Record) -> Any:
            value, record = get(outer), get_record(outer)
            if value is ABSENT or type(record) is not dict:
                return value
            return value if self._records.is_good(record, strict=strict) else None

        return get_if_good

    def is_plain(self, record: Record) -> bool:
        """Whether the record has neither a name nor a flag to check."""
        layout = self._records.layout(record)
        return not (layout.name or layout.quality or layout.null or "properties" in record)

    def picks_from(self, records: list[Record], *, only_if_first: bool = False) -> bool:
        """Whether a signal is among the records' names."""
        first = self._records.layout(records[0])
        if first.name and first.value:
            if self._seen_by_name and only_if_first:
                return True  # Even if a signal's name is also the key of every value.
        elif only_if_first:
            return False
        return any(self._signal_of(record) is not None for record in records)

    def rows(
        self, records: list[Record], row_of: Callable[[Record], Row], outer: Row, source: str | None
    ) -> list[Row]:
        """Samples from the records that the signals name. `outer` fills what they leave out."""
        self._seen_by_name = True
        count = len(self._signals)
        picked, owners = [], []
        for record in records:
            if (signal := self._signal_of(record)) is not None:
                own = zip(row_of(record)[count:], outer[count:], strict=True)
                row = outer[:count] + [shared if item is ABSENT else item for item, shared in own]
                value, time = self._records.read(record)
                picked.append(Reading(signal, value, self._take_time(row, time), row))
                if not self._device and (keys := self._records.layout(record).owner):
                    owners.append((keys[0], record[keys[0]]))
        if other := self._clash(source, "owner", (name for _, name in owners)):
            raise blend("the stream", *other, f'add device = "{owners[0][0]}"')
        if not self._device:
            return join(picked, self._signals) if picked else []
        devices: dict[str, list[Reading]] = {}
        identities = self._maker.identities([each.row[-1] for each in picked])
        for identity, each in zip(identities, picked, strict=True):
            devices.setdefault(identity, []).append(each)
        return [row for readings in devices.values() for row in join(readings, self._signals)]

    def unwrap(self, row: Row) -> Row:
        """Replace each signal that is a record by its value, and take the newest of their times."""
        times = []
        for index in self._carried:
            if type(record := row[index]) is dict:
                row[index] = None
                if self._records.is_only_a_value(record):
                    row[index], time = self._records.read(record)
                    if not math.isnan(seconds := self._seconds(time)):
                        times.append((seconds, index, time))
        if times:
            self._take_time(row, max(times)[2])
        return row

    def only_value(self, record: Record, row: Row, source: str | None) -> Any:
        """The value of a message on a signal's own topic, under whichever usual key."""
        if not self._records.is_only_a_value(record):
            return ABSENT
        self._check_names(self._signals[self._carried[0]], [(record, record)], False, source)
        value, time = self._records.read(record, strict="value" not in record)
        if self._time is not None and row[self._time] is ABSENT:
            row[self._time] = time
        return value

    def check_places(self, records: list[Record], source: str | None, *, in_array: bool) -> None:
        """Refuse if a signal's path leads to records of different names."""
        for signal, get, indexed in self._holders:
            held = [(record, get(record) if get else record) for record in records]
            self._check_names(signal, held, indexed or (in_array and not get), source)

    def check_batch(self, path: str, source: str | None) -> None:
        """Refuse if the key of the batch changes, as it does when it names a device."""
        if not self._device and (other := self._clash(source, "batch", [path])):
            raise blend("the stream", *other, f'add device = "{KEY_FIELD}", or batch = "PATH"')

    def _check_names(
        self, signal: str, held: list[tuple[Record, Any]], in_array: bool, source: str | None
    ) -> None:
        labels: dict[str, list[tuple[str, str]]] = {}
        for outer, record in held:
            if type(record) is dict and (label := self._records.label(record, in_array=in_array)):
                device = self._maker.identities([self._device(outer)])[0] if self._device else ""
                labels.setdefault(device, []).append(label)
        for device, found in labels.items():
            if other := self._clash(source, (signal, device), (name for _, name in found), device):
                advice = (
                    f"name the signal as its record does, such as `{other[0]:.80}`, "
                    f'or add device = "{found[0][0]}" if those are devices'
                )
                raise blend(repr(signal), *other, advice)

    def _clash(
        self, source: str | None, place: Any, names: Iterable[Any], device: str = ""
    ) -> tuple[str, str] | None:
        """Two names for one place of one device, in this message or across its messages."""
        distinct = list(dict.fromkeys(str(name) for name in names if type(name) in (str, int)))
        if not (distinct and self._tells_names):
            return None
        if len(distinct) > 1:
            return distinct[0], distinct[1]
        if (source is None and not self._one_source) or (self._device and not device):
            return None  # The last message may have been another device's.
        other = self._sameness.other_name((source or "", place), distinct[0])
        return None if other is None else (other, distinct[0])

    def _signal_of(self, record: Record) -> int | None:
        for name in self._records.names(record):
            if name in self._indices:
                layout = self._records.layout(record)
                if layout.value or layout.quality or layout.null:
                    return self._indices[name]
        return None

    def _seconds(self, time: Any) -> float:
        return self._maker.clock.read(time) if type(time) in (int, float, str) else math.nan

    def _take_time(self, row: Row, own: Any) -> float:
        """Put a record's own time in its row, unless the message's is on another clock."""
        seconds = self._seconds(own)
        if self._time is None:
            return seconds
        shared = self._seconds(row[self._time])
        is_epoch = shared > 1e8
        if math.isnan(seconds) or (is_epoch and not shared / 2 < seconds < shared * 2):
            return shared
        if not (is_epoch or math.isnan(shared) or seconds < 1e8):
            return shared
        row[self._time] = own
        return seconds

    def _is_value(self, steps: list[tuple[Any, str]]) -> bool:
        last = steps[-1][0] if steps else None
        return type(last) is str and self._records.role(last)[0] == "value"

    def _holder_paths(self, name: str) -> list[tuple[str, bool]]:
        steps = path_steps(name)
        paths = {
            name.removesuffix(rest).removesuffix("."): type(before) is int
            for (before, _), (step, rest) in zip([(None, ""), *steps], steps, strict=False)
            if type(before) is int or (rest == steps[-1][1] and self._is_value([(step, rest)]))
        }
        return list(paths.items())
