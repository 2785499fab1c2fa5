"""Finding a stream's fields in a parsed payload, whatever its shape."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import itemgetter
from typing import Any

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.blocks import block_times
from driftline.engine.payloads.fields import (
    ABSENT,
    KEY_FIELD,
    Record,
    compile_getter,
    shown,
    to_number,
)
from driftline.engine.payloads.formats.base import Points, Rows
from driftline.engine.payloads.formats.registry import record_format
from driftline.engine.payloads.limits import check_batch_length
from driftline.engine.payloads.named import NamedRecords, Row
from driftline.engine.payloads.notice import FieldWatch
from driftline.engine.payloads.paths import arrays_of_records, is_records
from driftline.engine.payloads.positions import as_rows, name_positions, unnamed
from driftline.engine.payloads.samples import Entries, SampleMaker
from driftline.engine.payloads.spellings import with_point
from driftline.errors import BadMessage, Reason

_NOT_PLAIN = frozenset((list, dict, str))


class RecordReader:
    """Reads the payloads that carry the given signals, or all of them."""

    def __init__(
        self,
        config: StreamConfig,
        maker: SampleMaker,
        signals: tuple[int, ...] | None,
        on_notice: Callable[[str], None] | None,
    ) -> None:
        self._maker = maker
        self._fields = fields = maker.fields
        self._count = count = len(config.model.signals)
        self._carried = range(count) if signals is None else signals
        wanted = [*self._carried, *range(count, len(fields))]
        self._config = config
        self._own_topic = signals is not None and len(signals) == 1
        self._named = NamedRecords(config, maker, self._carried, self._own_topic, on_notice)
        self._spellings = [
            (k, partial(with_point, fields[k], config.decimal)) for k in self._carried
        ]
        self._getters = [
            (self._named.getter if index < count else compile_getter)(name)
            if index in wanted
            else lambda _: ABSENT
            for index, name in enumerate(fields)
        ]
        self._time = count + bool(config.sequence) if config.time else None
        self._has_device = bool(config.device)
        self._has_commas = config.decimal == ","
        self._keyed = config.device == KEY_FIELD
        self._batch = compile_getter(config.batch) if config.batch else None
        self._watch = (
            FieldWatch([fields[k] for k in wanted], on_notice, config) if on_notice else None
        )
        has_paths = any("." in name or "[" in name for name in fields)
        plain = len(wanted) == len(fields) > 1 and not (has_paths or config.batch)
        self._pick = itemgetter(*fields) if plain else None
        self._follows_records = self._named.follows_records

    def read(self, document: Any, arrival: float, source: str | None = None) -> Entries:
        if not (watch := self._watch):
            if self._pick and type(document) is dict:  # The commonest message, kept short.
                try:
                    found = [*self._pick(document)]
                except KeyError:
                    return self._read_object(document, source)
                for value in found:
                    if type(value) in _NOT_PLAIN and (
                        type(value) is not str or "," in value or self._has_commas
                    ):
                        break
                else:
                    if not self._follows_records or self._named.is_plain(document):
                        return self._maker.sample(found)
            return self._read(document, arrival, source)
        try:
            return self._read(document, arrival, source)
        finally:
            watch.finish_message(document)
            if not watch.unseen:
                self._watch = None

    def _read(self, document: Any, arrival: float, source: str | None) -> Entries:
        if type(document) is dict:
            return self._read_object(document, source)
        if isinstance(document, Points):
            return self._read_points(document, arrival)
        if type(document) is not list and type(document) is not Rows:
            return self._read_bare_value(document)
        if isinstance(document, Rows) or not is_records(document):
            records = self._name_positions(document)
            if len(records) == 1:
                return self._read_object(records[0], source)
            return self._read_records(records, source)
        check_batch_length(len(document))
        if (convention := record_format(document)) and any(
            self._getters[k](document[0]) is ABSENT for k in self._carried
        ):
            return self._read_points(convention.parse(document), arrival)
        return self._read_records(document, source)

    def _read_records(self, records: list[Record], source: str | None) -> Entries:
        columns = [list(map(get, records)) for get in self._getters]
        none = all(columns[k][0] is ABSENT for k in self._carried)
        if self._named.picks_from(records, only_if_first=not none):
            return self._read_named(records, [ABSENT] * len(columns), source)
        self._named.check_places(records, source, in_array=True)
        kinds = set().union(*(map(type, columns[k]) for k in self._carried))
        if dict in kinds or str in kinds:
            rows = zip(*columns, strict=True)
            return self._finish([self._named.unwrap(list(row)) for row in rows], as_batch=True)
        self._note(columns)
        return self._maker.batches(columns)

    def _read_object(self, document: Record, source: str | None) -> Entries:
        found = [get(document) for get in self._getters]
        if self._keyed:
            return self._read_enclosed(self._records_by_key(document), found, source)
        if self._batch:
            if is_records(records := self._batch(document)):
                return self._read_enclosed(records, found, source)
            if type(records) is list and self._config.columns:
                return self._read_enclosed(self._name_positions(records), found, source)
        elif (absent := found[: self._count].count(ABSENT)) == self._count:
            if records := self._find_batch(document, source):
                return self._read_enclosed(records, found, source)
            if self._named.picks_from([document]):
                return self._read_named([document], found, source)
            if self._own_topic:
                found[self._carried[0]] = self._named.only_value(document, found, source)
        elif absent and self._follows_records and self._named.picks_from([document]):
            return self._read_named([document], [ABSENT] * len(found), source)
        if self._follows_records:
            self._named.check_places([document], source, in_array=False)
        kinds = set(map(type, found))
        if dict in kinds:
            kinds = set(map(type, self._named.unwrap(found)))
        if self._watch:
            self._note([value] for value in found)
        if str in kinds:
            self._respell(found)
        return self._read_arrays(found, document) if list in kinds else self._maker.sample(found)

    def _read_bare_value(self, value: Any) -> Entries:
        if len(self._carried) > 1:
            detail = "cannot fill several signals; give each its own topic in topics"
            raise BadMessage(Reason.BAD_SHAPE, f"the bare value {shown(value)} {detail}")
        found = [ABSENT] * len(self._fields)
        found[self._carried[0]] = value
        if self._watch:
            self._note([value] for value in found)
        return self._maker.sample(self._respell(found) if type(value) is str else found)

    def _name_positions(self, document: Any) -> list[Record]:
        if not (rows := as_rows(document)):
            detail = "an array must hold objects, arrays or values, of one sort and at least one"
            raise BadMessage(Reason.BAD_SHAPE, f"{detail}, not {shown(document)}")
        config, signal = self._config, self._fields[self._carried[0]]
        if type(document) is list and len(config.columns) == 1 and config.sample_period:
            rows = Rows([[value] for row in rows.rows for value in row])  # One signal's series.
            check_batch_length(len(rows.rows))
        if not rows.rows:
            raise BadMessage(Reason.BAD_SHAPE, "the arrays are empty")
        lone = signal if len(self._carried) == 1 else ""
        records = name_positions(rows, config.columns, lone, config.time)
        if all(self._getters[k](records[0]) is ABSENT for k in self._carried):
            raise unnamed(rows, signal)
        return records

    def _read_arrays(self, found: Row, document: Record) -> Entries:
        length = max(len(column) for column in found if type(column) is list)
        check_batch_length(length)
        if not length:
            raise BadMessage(Reason.BAD_SHAPE, "the arrays are empty")
        for index, respell in self._spellings:
            if type(column := found[index]) is list and column and type(column[0]) is str:
                found[index] = list(map(respell, column))
        if self._time is not None and type(start := found[self._time]) in (int, float, str):
            seconds = self._maker.clock.read(start)
            found[self._time] = block_times(self._config, document, seconds, length)
        orders = range(self._count, len(found) - self._has_device)  # The sequence and the time.
        for index, value in enumerate(found):
            if type(value) is not list and (index not in orders or value in (None, ABSENT)):
                is_text = type(value) is str and index < self._count  # Read it once only.
                found[index] = [to_number(value) if is_text else value] * length
            elif type(value) is not list or len(value) != length:
                detail = f"is not an array of {length} like the longest field, but {shown(value)}"
                raise BadMessage(Reason.BAD_SHAPE, f"{self._fields[index]!r} {detail}")
        return self._maker.batches(found)

    def _find_batch(self, document: Record, source: str | None) -> list[Record] | None:
        getters = [self._getters[index] for index in self._carried]
        batches: list[tuple[str, list[Record]]] = [
            (path, records)
            for path, records in arrays_of_records(document)
            if any(get(record) is not ABSENT for record in records for get in getters)
            or self._named.picks_from(records)
        ]
        if len(batches) > 1:
            both = f"{batches[0][0]!r:.80} and {batches[1][0]!r:.80}"
            advice = f'add batch = "PATH", or device = "{KEY_FIELD}" if those are devices'
            raise BadMessage(Reason.BAD_SHAPE, f"{both} both hold samples; {advice}")
        if not batches:
            return None
        self._named.check_batch(batches[0][0], source)
        return batches[0][1]

    def _records_by_key(self, document: Record) -> list[Record]:
        """The records of an object that has a key for each device."""
        devices = self._batch(document) if self._batch else document
        records = [
            record | {KEY_FIELD: key}
            for key, value in (devices.items() if type(devices) is dict else ())
            for record in (value if type(value) is list else [value])
            if type(record) is dict
        ]
        if not records:
            detail = f'device = "{KEY_FIELD}" needs an object with records under its keys'
            raise BadMessage(Reason.BAD_SHAPE, f"{detail}, not {shown(devices)}")
        return records

    def _read_enclosed(self, records: list[Record], outer: Row, source: str | None) -> Entries:
        """A batch under a key. What a record leaves out, it takes from the enclosing object."""
        check_batch_length(len(records))
        # Text is read again for each row, so a long one is not shared.
        outer = [None if type(value) is str and len(value) > 1024 else value for value in outer]
        none = all(self._getters[k](records[0]) is ABSENT for k in self._carried)
        if self._named.picks_from(records, only_if_first=not none):
            return self._read_named(records, outer, source)
        self._named.check_places(records, source, in_array=True)
        points = []
        for position, record in enumerate(records):
            own = zip(self._row(record), outer, strict=True)
            row = [shared if value is ABSENT else value for value, shared in own]
            if dict in map(type, row):
                self._named.unwrap(row)
            points.append((position if self._time is None else row[self._time], row))
        return self._merge(points)

    def _read_named(self, records: list[Record], outer: Row, source: str | None) -> Entries:
        return self._finish(self._named.rows(records, self._row, outer, source) or [outer])

    def _read_points(self, points: Points, arrival: float) -> Entries:
        rows = [(stamp, self._row(record, points.time(stamp, arrival))) for stamp, record in points]
        return self._merge(rows)

    def _row(self, record: Record, time: Any = ABSENT) -> Row:
        row = [get(record) for get in self._getters]
        if self._time is not None and row[self._time] is ABSENT:
            row[self._time] = time
        return row

    def _merge(self, points: list[tuple[Any, Row]]) -> Entries:
        """Join the records of one identity and moment that hold different signals."""
        identities = self._maker.identities([row[-1] for _, row in points if self._has_device])
        numbers = range(len(self._fields) - self._has_device - (self._time is not None))
        rows: list[Row] = []
        latest: dict[tuple[str, Any], Row] = {}
        for position, (moment, row) in enumerate(points):
            given = [index for index in numbers if row[index] is not ABSENT]
            if not given:
                continue  # It is about something else.
            if type(moment) in (list, dict):
                moment = None
            key = identities[position] if identities else "", moment
            earlier = latest.get(key)
            if earlier and all(
                earlier[k] is ABSENT or (k >= self._count and earlier[k] == row[k]) for k in given
            ):
                for index in given:
                    earlier[index] = row[index]
            else:
                latest[key] = row
                rows.append(row)
        return self._finish(rows or [points[0][1]])

    def _finish(self, rows: list[Row], *, as_batch: bool = False) -> Entries:
        self._note(zip(*rows, strict=True))
        if len(rows) == 1 and not as_batch:
            return self._maker.sample(self._respell(rows[0]))
        columns: list[Any] = list(zip(*rows, strict=True))
        for index, respell in self._spellings:
            if str in map(type, columns[index]):
                columns[index] = list(map(respell, columns[index]))
        return self._maker.batches(columns)

    def _respell(self, row: Row) -> Row:
        for index, respell in self._spellings:
            row[index] = respell(row[index])
        return row

    def _note(self, columns: Iterable[Iterable[Any]]) -> None:
        if self._watch:
            self._watch.saw(
                name
                for name, column in zip(self._fields, columns, strict=True)
                if any(value is not ABSENT for value in column)
            )
