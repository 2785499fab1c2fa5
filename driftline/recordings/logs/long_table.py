"""Tables with one reading in each row, whose signal is named in a cell."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from driftline.config.stream import StreamConfig
from driftline.config.units import stated_unit
from driftline.engine.payloads.times import TimeFormat
from driftline.errors import UserError, suggest
from driftline.recordings.logs.blending import IDENTIFIES, OneSource
from driftline.recordings.logs.dates import is_date
from driftline.recordings.logs.header import plain
from driftline.recordings.logs.layout import Layout
from driftline.recordings.logs.numbers import NumberReader, is_number
from driftline.recordings.logs.order import Reading
from driftline.recordings.logs.source import LogFormat, LogText
from driftline.recordings.logs.table import Chunk, Table

# Each list has the likeliest first.
_SERIES_NAMES = (
    *("field", "entity id", "metric", "metric name", "series", "signal", "variable", "parameter"),
    *("tag", "tag name", "tagname", "measurement", "name", "key", "item", "point", "topic"),
)
_DEVICE_NAMES = ("sensor", "sensor name", "sensor id", "channel")  # A series' name, or a device's.
_VALUES = ("value", "val", "reading", "state")
_TIMES = (
    *("time", "timestamp", "time stamp", "last changed", "last updated", "datetime", "date time"),
    *("ts", "t", "date"),
)
_QUALITIES = ("quality", "qual", "q", "status code", "statuscode", "status")
_UNITS = ("unit", "units", "unit of measurement", "uom")
_BAD = re.compile(r"bad|uncertain|false|invalid|err|fault|fail|stale|questionable|timeout|not?\b")
_MOST_LISTED = 1000

log = logging.getLogger(__name__)


class LongColumns(NamedTuple):
    names: list[str]  # those that may name a signal
    value: str
    time: str | None
    quality: str | None
    unit: str | None
    labels: list[str]  # the others that may tell sources apart


def long_columns(layout: Layout) -> LongColumns | None:
    once = [name for name, count in Counter(layout.names).items() if count == 1]
    by_plain = {plain(name.partition("(")[0]): name for name in once}

    def among(spellings: Sequence[str]) -> list[str]:
        return [by_plain[each] for each in spellings if each in by_plain]

    names, values = among(_SERIES_NAMES + _DEVICE_NAMES), among(_VALUES)
    names = [name for name in names if not _is_measured(first_cells(layout, name))]
    if not names or not values:
        return None
    dated = [name for name in once if any(map(is_date, first_cells(layout, name)[:1]))]
    time, quality, unit = (
        next(iter(each), None) for each in (among(_TIMES) + dated, among(_QUALITIES), among(_UNITS))
    )
    if quality and _is_measured(first_cells(layout, quality)):
        quality = None
    labels = [
        name
        for name in once
        if name not in (values[0], time, quality, unit, *dated, *names)
        and not _is_measured(cells := first_cells(layout, name))
        and (repeats(cells) or (IDENTIFIES.fullmatch(plain(name)) and plain(name) != "id"))
    ]
    return LongColumns(names, values[0], time, quality, unit, labels)


def first_cells(layout: Layout, name: str) -> list[str]:
    index = layout.names.index(name)
    return [row[index] for row in layout.first_rows if index < len(row) and row[index]]


def repeats(cells: Sequence[str]) -> bool:
    return len(set(cells)) <= max(1, len(cells) / 2)


def names_series(column: str) -> bool:
    return plain(column) in _SERIES_NAMES


def _is_measured(cells: Sequence[str]) -> bool:
    return any(re.search(r"[.,]\d", cell) and is_number(cell) for cell in cells[:50])


class Quality:
    """Words speak for themselves. Vendors' codes do not: 0 is good in some and bad in others."""

    def __init__(self, layout: Layout, column: str | None) -> None:
        cells = first_cells(layout, column) if column else []
        codes = Counter(int(cell) for cell in cells if re.fullmatch(r"\d{1,10}", cell))
        has_opc_codes = any(192 <= code < 220 for code in codes)
        self._good = 192 if has_opc_codes else max(codes, key=codes.__getitem__, default=0)
        self._column, self._warned = column, has_opc_codes

    def is_bad(self, cell: str | None) -> bool:
        if not cell:
            return False
        if not re.fullmatch(r"\d{1,10}|0x[\dA-Fa-f]{1,8}", cell):
            return bool(_BAD.match(cell.lower()))
        code = int(cell, 16 if "x" in cell else 10)
        if code >= 1 << 30:  # OPC UA's uncertain and bad
            return True
        if code == self._good or 192 <= code < 220 or self._good >= 1 << 30:
            return False
        if plain(self._column or "") == "status":  # It may as well be a machine's state.
            return False
        if not self._warned:
            self._warned = True
            log.warning(
                "%r is mostly %d, which is taken as good; readings with other codes are missing",
                *(self._column, self._good),
            )
        return True


class LongTable:
    """Reads the series that a stream names, or else the column of values as one series."""

    def __init__(
        self,
        text: LogText,
        layout: Layout,
        columns: LongColumns,
        config: StreamConfig,
        fields: Sequence[str],
        stated: LogFormat,
        on_ragged: Callable[[str], None],
    ) -> None:
        self._columns, self._config = columns, config
        self.named = [name for name in config.model.signals if not layout.has(name)]
        self.time = config.time or columns.time
        if self.named and not self.time:
            raise UserError('its series cannot be merged without their times; add time = "COLUMN"')
        self._own = [name for name in fields if name not in self.named]
        if self.time and self.time not in self._own:
            self._own.append(self.time)
        taken = {layout.names[index] for index in layout.columns(self._own).values()}
        if self.named and columns.value in taken:
            layout.columns(self.named)  # Raises, since a stream that reads it names no series.
        self._labels = [name for name in (*columns.labels, *columns.names) if name not in taken]
        extra = (columns.quality, columns.unit, columns.value)
        texts = [*self._labels, *(name for name in extra if name and name not in taken)]
        self._table = Table(
            *(text, layout, [*self._own, *texts], stated, on_ragged),
            time=self.time,
            labels=[*texts, *filter(None, [config.device])],
        )
        self._quality = Quality(layout, columns.quality)
        self._numbers = NumberReader(layout.delimiter, stated.decimal)
        self._clock = TimeFormat(config.time_unit, config.timezone)
        self._sources = OneSource()
        self._units: dict[str, str] = {}

    @property
    def units(self) -> dict[str, str]:
        own = self._table.units
        found = {
            name: self._numbers.units.get(index)
            or own.get(self._columns.value)
            or stated_unit(name)
            for index, name in enumerate(self.named)
        }
        return own | {name: unit for name, unit in found.items() if unit} | self._units

    def chunks(self) -> Iterator[Chunk]:
        """For a stream whose one signal is the column of values."""
        (signal,) = self._config.model.signals
        for chunk in self._table.chunks():
            seconds = self._seconds(chunk)
            for row in range(len(chunk.lines)):
                if not self._is_good(chunk, row, signal, seconds[row]):
                    chunk.columns[signal][row] = math.nan
            yield chunk

    def readings(self) -> Iterator[Reading]:
        heard: set[str] = set()
        listed: dict[str, None] = {}
        for chunk in self._table.chunks():
            columns, seconds = chunk.columns, self._seconds(chunk)
            rows_of: dict[str, dict[int, None]] = {name: {} for name in self.named}
            for column in (columns[name] for name in self._columns.names if name in columns):
                for row, name in enumerate(column):
                    if name in rows_of:
                        rows_of[name][row] = None
                if len(listed) < _MOST_LISTED:
                    listed |= dict.fromkeys(filter(None, column))
            for index, (name, rows) in enumerate(rows_of.items()):
                if not rows:
                    continue
                heard.add(name)
                written = [columns[self._columns.value][row] or "" for row in rows]
                values = self._numbers.read(index, written, [chunk.lines[row] for row in rows])
                for row, value in zip(rows, values.tolist(), strict=True):
                    cells = {field: _cell(columns[field][row]) for field in self._own}
                    cells[name] = (
                        value if self._is_good(chunk, row, name, seconds[row]) else math.nan
                    )
                    yield Reading(
                        cells.get(self._config.device or ""), (name,), seconds[row], cells
                    )
        for name in self.named:
            if name not in heard:
                hint = suggest(name, [*map(str, listed)][:_MOST_LISTED] or [self._columns.value])
                raise UserError(f"there is no column or series {name!r}; {hint[:500]}")

    def _seconds(self, chunk: Chunk) -> list[float]:
        if not self.time:
            return list(map(float, chunk.lines))
        seconds: list[float] = self._clock.read_many(chunk.columns[self.time]).tolist()
        return seconds

    def _is_good(self, chunk: Chunk, row: int, signal: str, seconds: float) -> bool:
        """Raises UserError if the row has another source or unit than its signal had."""
        columns, line, device = chunk.columns, chunk.lines[row], self._config.device
        labels = {name: columns[name][row] for name in self._labels}
        self._sources.check(device and columns[device][row], signal, seconds, labels, line)
        unit, quality = (
            cell if name in columns and isinstance(cell := columns[name][row], str) else None
            for name in (self._columns.unit or "", self._columns.quality or "")
        )
        if unit and unit != self._units.setdefault(signal, unit):
            raise UserError(
                f"line {line}: {signal!r} is in both {self._units[signal]!r} and {unit!r}; "
                "export it in one unit, or give one series' own name as the signal"
            )
        return not self._quality.is_bad(quality)


def _cell(value: Any) -> Any:
    """NumPy's own floats are slow to store."""
    return float(value) if type(value).__module__ == "numpy" else value
