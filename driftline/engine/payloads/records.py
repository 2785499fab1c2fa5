"""Finding a stream's fields in a parsed payload, whatever its shape."""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import ABSENT, Record, compile_getter, to_number
from driftline.engine.payloads.formats.base import Points
from driftline.engine.payloads.formats.registry import record_format
from driftline.engine.payloads.limits import check_batch_length
from driftline.engine.payloads.notice import FieldWatch
from driftline.engine.payloads.paths import arrays_of_records, is_records
from driftline.engine.payloads.samples import Entries, SampleMaker
from driftline.errors import BadMessage, Reason

Row = list[Any]  # The values of the fields, in order.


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
        self._getters = [
            compile_getter(name) if index in wanted else lambda _: ABSENT
            for index, name in enumerate(fields)
        ]
        self._time = count + bool(config.sequence) if config.time else None
        self._has_device = bool(config.device)
        self._own_topic = signals is not None and len(signals) == 1
        self._batch = compile_getter(config.batch) if config.batch else None
        self._watch = FieldWatch([fields[k] for k in wanted], on_notice) if on_notice else None
        has_paths = any("." in name or "[" in name for name in fields)
        plain = len(wanted) == len(fields) > 1 and not (has_paths or config.batch)
        self._pick = itemgetter(*fields) if plain else None

    def read(self, document: Any, arrival: float) -> Entries:
        if not (watch := self._watch):
            if self._pick and type(document) is dict:  # The commonest message, kept short.
                try:
                    found = [*self._pick(document)]
                except KeyError:
                    return self._read_object(document)
                for value in found:
                    if type(value) is list:
                        break
                else:
                    return self._maker.sample(found)
            return self._read(document, arrival)
        try:
            return self._read(document, arrival)
        finally:
            watch.finish_message(document)
            if not watch.unseen:
                self._watch = None

    def _read(self, document: Any, arrival: float) -> Entries:
        if type(document) is dict:
            return self._read_object(document)
        if isinstance(document, Points):
            return self._read_points(document, arrival)
        if type(document) is not list:
            return self._read_bare_value(document)
        check_batch_length(len(document))
        if not is_records(document):
            raise BadMessage(Reason.BAD_SHAPE, "an array must hold objects, and at least one")
        if (convention := record_format(document)) and any(
            self._getters[k](document[0]) is ABSENT for k in self._carried
        ):
            return self._read_points(convention.parse(document), arrival)
        columns = [list(map(get, document)) for get in self._getters]
        self._note(columns)
        return self._maker.batches(columns)

    def _read_object(self, document: Record) -> Entries:
        found = [get(document) for get in self._getters]
        if self._batch:
            if is_records(records := self._batch(document)):
                return self._read_enclosed(records, found)
        elif found[: self._count].count(ABSENT) == self._count:
            if records := self._find_batch(document):
                return self._read_enclosed(records, found)
            if self._own_topic:
                found[self._carried[0]] = document.get("value", ABSENT)
        if self._watch:
            self._note([value] for value in found)
        if list in map(type, found):
            return self._read_arrays(found)
        return self._maker.sample(found)

    def _read_bare_value(self, value: Any) -> Entries:
        if len(self._carried) > 1:
            detail = "a bare value cannot fill several signals; give each its own topic in topics"
            raise BadMessage(Reason.BAD_SHAPE, detail)
        found = [ABSENT] * len(self._fields)
        found[self._carried[0]] = value
        if self._watch:
            self._note([value] for value in found)
        return self._maker.sample(found)

    def _read_arrays(self, found: Row) -> Entries:
        length = max(len(column) for column in found if type(column) is list)
        check_batch_length(length)
        if not length:
            raise BadMessage(Reason.BAD_SHAPE, "the arrays are empty")
        orders = range(self._count, len(found) - self._has_device)  # The sequence and the time.
        for index, value in enumerate(found):
            if type(value) is not list and (index not in orders or value in (None, ABSENT)):
                is_text = type(value) is str and index < self._count  # Read it once only.
                found[index] = [to_number(value) if is_text else value] * length
            elif type(value) is not list or len(value) != length:
                detail = f"is not an array of {length} like the longest field"
                raise BadMessage(Reason.BAD_SHAPE, f"{self._fields[index]!r} {detail}")
        return self._maker.batches(found)

    def _find_batch(self, document: Record) -> list[Record] | None:
        getters = [self._getters[index] for index in self._carried]
        batches = [
            (path, records)
            for path, records in arrays_of_records(document)
            if any(get(record) is not ABSENT for record in records for get in getters)
        ]
        if len(batches) > 1:
            both = f"{batches[0][0]!r:.80} and {batches[1][0]!r:.80}"
            raise BadMessage(Reason.BAD_SHAPE, f'{both} both hold samples; add batch = "PATH"')
        return batches[0][1] if batches else None

    def _read_enclosed(self, records: list[Record], outer: Row) -> Entries:
        """A batch under a key. What a record leaves out, it takes from the enclosing object."""
        check_batch_length(len(records))
        # Text is read again for each row, so a long one is not shared.
        outer = [None if type(value) is str and len(value) > 1024 else value for value in outer]
        points = []
        for position, record in enumerate(records):
            own = zip(self._row(record), outer, strict=True)
            row = [shared if value is ABSENT else value for value, shared in own]
            points.append((position if self._time is None else row[self._time], row))
        return self._merge(points)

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
        rows = rows or [points[0][1]]
        self._note(zip(*rows, strict=True))
        if len(rows) == 1:
            return self._maker.sample(rows[0])
        return self._maker.batches(list(zip(*rows, strict=True)))

    def _note(self, columns: Iterable[Iterable[Any]]) -> None:
        if self._watch:
            self._watch.saw(
                name
                for name, column in zip(self._fields, columns, strict=True)
                if any(value is not ABSENT for value in column)
            )
