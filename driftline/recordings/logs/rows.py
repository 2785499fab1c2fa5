"""A stream's fields from any table, as chunks of columns in order of time."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from driftline.config.stream import StreamConfig
from driftline.config.units import stated_unit
from driftline.engine.payloads.times import TimeFormat
from driftline.errors import Reason
from driftline.recordings.logs.header import plain
from driftline.recordings.logs.layout import Layout, read_layout
from driftline.recordings.logs.line_protocol import read_points
from driftline.recordings.logs.long_table import LongTable, first_cells, long_columns, repeats
from driftline.recordings.logs.order import Reading, is_newest_first, merge_by_time, spooled
from driftline.recordings.logs.sampling import Sampling
from driftline.recordings.logs.source import LogFormat, LogText
from driftline.recordings.logs.table import Chunk, Table

_CHUNK_ROWS = 4096

log = logging.getLogger(__name__)

Reject = Callable[[Reason, str], None]


class Rows(NamedTuple):
    chunks: Iterator[Chunk]
    time: str | None  # the stream's time field, or else the log's own if the stream has no clock
    units: Callable[[], dict[str, str]]  # to be asked after the first chunk


def table_rows(
    text: LogText, config: StreamConfig, fields: Sequence[str], stated: LogFormat, reject: Reject
) -> Rows:
    def on_ragged(detail: str) -> None:
        reject(Reason.BAD_SHAPE, detail)

    layout = read_layout(text, fields, stated)
    signals = config.model.signals
    if columns := long_columns(layout):
        named = not all(map(layout.has, signals))
        is_values = [*map(plain, signals)] == [plain(columns.value)] and any(
            name != config.device and repeats(first_cells(layout, name)) for name in columns.names
        )
        if named or is_values:
            long = LongTable(text, layout, columns, config, fields, stated, on_ragged)
            if not named:
                return Rows(
                    _in_order(long.chunks(), config, config.time), config.time, lambda: long.units
                )
            chunks = _merged(long.readings(), config, [*fields, *filter(None, [long.time])])
            return Rows(chunks, None if config.sample_period else long.time, lambda: long.units)
    time = config.time or (None if config.sample_period else layout.time)
    read = list(dict.fromkeys([*fields, *filter(None, [time])]))
    labels = [config.device] if config.device else []
    if layout.sampling and time and plain(time) == layout.time:
        read.remove(time)
        counter = _counter(layout)
        read += [counter] if counter and counter not in read else []
        table = Table(text, layout, read, stated, on_ragged, labels=labels)
        return Rows(
            _timed(table.chunks(), time, layout.sampling, counter), time, lambda: table.units
        )
    if layout.sampling and time and time == _counter(layout):
        log.warning('%r only counts the samples; set time = "time" for their seconds', time)
    table = Table(text, layout, read, stated, on_ragged, time=time, labels=labels)
    return Rows(_in_order(table.chunks(), config, time), time, lambda: table.units)


def point_rows(text: LogText, config: StreamConfig, fields: Sequence[str], reject: Reject) -> Rows:
    time = config.time or "time"
    chunks = _merged(read_points(text, config, fields, time, reject), config, [*fields, time])
    units = {name: unit for name in config.model.signals if (unit := stated_unit(name))}
    return Rows(chunks, None if config.sample_period else time, lambda: units)


def _counter(layout: Layout) -> str | None:
    index = layout.sampling.counter if layout.sampling else None
    return None if index is None else layout.names[index]


def _timed(
    chunks: Iterable[Chunk], time: str, sampling: Sampling, counter: str | None
) -> Iterator[Chunk]:
    log.warning("taking the rows as %g s apart, as the log states", sampling.interval)
    done = 0
    for chunk in chunks:
        counts = chunk.columns[counter] if counter else done + np.arange(len(chunk.lines))
        chunk.columns[time] = sampling.start + sampling.interval * np.asarray(counts, float)
        done += len(chunk.lines)
        yield chunk


def _in_order(chunks: Iterator[Chunk], config: StreamConfig, time: str | None) -> Iterator[Chunk]:
    """The first chunk tells whether the rows can be taken as they come."""
    if (first := next(chunks, None)) is None:
        return
    chunks = chain([first], chunks)
    if not time:
        yield from chunks
        return
    clock, signals = TimeFormat(config.time_unit, config.timezone), config.model.signals
    if len(signals) > 1 and _follow_one_another([first], signals):
        with spooled(chunks) as spool:
            again = iter(spool)
            if _follow_one_another(spool, signals):
                readings = chain.from_iterable(_readings(c, config, time, clock) for c in again)
                yield from _merged(readings, config, list(first.columns))
            else:
                yield from again
        return
    devices = first.columns[config.device] if config.device else None
    if not is_newest_first(clock.read_many(first.columns[time]).tolist(), devices):
        yield from chunks
        return
    with spooled(chunks) as spool:
        for lines, columns, blanks in reversed(spool):
            yield Chunk(lines[::-1], _backwards(columns), _backwards(blanks))


def _backwards(columns: dict[str, Any]) -> dict[str, Any]:
    return {name: column[::-1] for name, column in columns.items()}


def _follow_one_another(chunks: Iterable[Chunk], signals: Sequence[str]) -> bool:
    """Whether each signal has a stretch of the rows to itself."""
    spans: dict[str, tuple[int, int]] = {}
    for lines, _, blanks in chunks:
        for name in signals:
            filled = np.flatnonzero(np.logical_not(blanks.get(name) or [False] * len(lines)))
            if len(filled):
                spans[name] = spans.get(name, (lines[filled[0]],))[0], lines[filled[-1]]
    return all(before[1] < after[0] for before, after in pairwise(sorted(spans.values())))


def _readings(
    chunk: Chunk, config: StreamConfig, time: str, clock: TimeFormat
) -> Iterator[Reading]:
    columns = {
        name: column.tolist() if isinstance(column, np.ndarray) else column
        for name, column in chunk.columns.items()
    }
    for row, seconds in enumerate(clock.read_many(chunk.columns[time]).tolist()):
        cells = {
            name: column[row]
            for name, column in columns.items()
            if name not in chunk.blanks or not chunk.blanks[name][row]
        }
        if own := tuple(name for name in config.model.signals if name in cells):
            yield Reading(cells.get(config.device or ""), own, seconds, cells)


def _merged(
    readings: Iterable[Reading], config: StreamConfig, fields: Sequence[str]
) -> Iterator[Chunk]:
    later = TimeFormat(config.time_unit, config.timezone).later if config.timezone else None
    merged, signals = merge_by_time(readings, later), config.model.signals
    while rows := list(islice(merged, _CHUNK_ROWS)):
        columns: dict[str, Any] = {name: [row.get(name) for row in rows] for name in fields}
        columns |= {name: np.array([row.get(name, math.nan) for row in rows]) for name in signals}
        blanks = {name: [name not in row for row in rows] for name in signals}
        yield Chunk(range(len(rows)), columns, blanks)
