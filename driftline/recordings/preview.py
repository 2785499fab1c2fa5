"""The start of any log, for someone who does not yet know its fields."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import orjson

from driftline.config.units import stated_unit
from driftline.errors import BadMessage, UserError
from driftline.recordings.logs import line_protocol
from driftline.recordings.logs.blending import IDENTIFIES
from driftline.recordings.logs.captures import Message, read_capture
from driftline.recordings.logs.documents import arrival_of, as_message, is_json, read_documents
from driftline.recordings.logs.header import plain, position_of
from driftline.recordings.logs.layout import Layout, read_layout
from driftline.recordings.logs.long_table import (
    LongColumns,
    Quality,
    first_cells,
    long_columns,
    names_series,
)
from driftline.recordings.logs.numbers import is_number, split_unit, unit_of_cells
from driftline.recordings.logs.source import LogFormat, LogText, open_log
from driftline.recordings.logs.table import Table

_MOST_RECORDS = 2000
# Series may follow one another, so a long table is searched much further.
_MOST_SEARCHED = 2_000_000
_MOST_SERIES = 500
_MOST_OF_A_SERIES = 200

Cells = dict[str, str]


@dataclass
class Preview:
    """A table gives `rows`, and any other log gives `messages`."""

    rows: list[Cells] = field(default_factory=list)  # Of a long table, each has one signal.
    messages: list[Message] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    time: str | None = None  # if the table's layout says which field it is
    series: list[str] = field(default_factory=list)  # the fields that a long table names in cells

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))


def preview_log(path: Path, stated: LogFormat) -> Preview:
    """The first rows or messages in the file's order, under the names that a config can use."""
    with open_log(path, stated.encoding) as text:
        if is_json(text):
            return Preview(messages=list(_documents(text)))
        if line_protocol.is_line_protocol(text):
            return Preview(messages=list(_points(text)))
        if capture := read_capture(text):
            first = islice(capture, _MOST_RECORDS)
            return Preview(messages=[each for each in first if isinstance(each, Message)])
        return _table(text, stated)


def _documents(text: LogText) -> Iterator[Message]:
    for document in islice(read_documents(text), _MOST_RECORDS):
        with suppress(BadMessage, orjson.JSONEncodeError):
            if message := as_message(document):
                yield Message(*message, arrival_of(document, None))
            elif not isinstance(document, BadMessage):
                yield Message(None, orjson.dumps(document), None)


def _has_room(counts: Counter[str], series: str) -> bool:
    if series in counts or len(counts) < _MOST_SERIES:
        counts[series] += 1
    return 0 < counts[series] <= _MOST_OF_A_SERIES


def _points(text: LogText) -> Iterator[Message]:
    counts: Counter[str] = Counter()
    for _, line in islice(line_protocol.data_lines(text), _MOST_SEARCHED):
        if (start := line_protocol.START.match(line)) and _has_room(counts, start[0]):
            yield Message(None, line.encode(), None)


def _table(text: LogText, stated: LogFormat) -> Preview:
    layout = read_layout(text, (), stated)
    ragged: dict[None, str] = {}
    table = Table(text, layout, (), stated, lambda detail: ragged.update({None: detail}))
    counts = Counter(layout.names)
    once = {name: index for index, name in enumerate(layout.names) if counts[name] == 1}
    rows = (
        {name: text.legible(row[k].strip()) for name, k in once.items()} for row in table.rows()
    )
    preview = Preview(time=layout.time)
    preview.units = {name: unit for name, index in once.items() if (unit := layout.unit(index))}
    columns = long_columns(layout)
    if columns and columns.time and _is_only_values(layout, columns):
        _spread(preview, islice(rows, _MOST_SEARCHED), layout, columns)
    else:
        preview.rows = list(islice(rows, _MOST_RECORDS))
    if not preview.rows and ragged:
        raise UserError(f"{ragged[None]}; give each column a name")
    _work_out_times(preview, layout)
    _tidy(preview, layout)
    return preview


def _is_only_values(layout: Layout, columns: LongColumns) -> bool:
    """Beside other measurements, a name is a device's, unless its column is plainly a series'."""
    known = (columns.value, columns.time, columns.quality, *columns.labels, *columns.names)
    others = [name for name in layout.names if name not in known and plain(name) != "id"]
    is_plain = columns.names[0] in ("_field", "entity_id")
    return names_series(columns.names[0]) and (
        is_plain or not any(any(map(is_number, first_cells(layout, name)[:5])) for name in others)
    )


def _spread(preview: Preview, rows: Iterable[Cells], layout: Layout, columns: LongColumns) -> None:
    """Make a field of each series. One series alone keeps the table's own columns."""
    counts = {name: Counter[str]() for name in columns.names if names_series(name)}
    kept = [row for row in rows if sum(_has_room(own, row[name]) for name, own in counts.items())]
    preview.time = columns.time
    if not (naming := next((name for name, own in counts.items() if len(own) > 1), None)):
        preview.rows = kept
        if kept and columns.unit and kept[0][columns.unit]:
            preview.units[columns.value] = kept[0][columns.unit]
        return
    others = [name for name in (*columns.names, *columns.labels) if name != naming]
    shown = [str(columns.time), *(name for name in others if IDENTIFIES.fullmatch(plain(name)))]
    quality, shared = Quality(layout, columns.quality), preview.units.get(columns.value)
    for row in kept:
        if (name := row[naming]) and not layout.has(name):
            is_bad = quality.is_bad(row.get(columns.quality or ""))
            value = "" if is_bad else row[columns.value]
            preview.rows.append({each: row[each] for each in shown} | {name: value})
            if name not in preview.units and (
                unit := row.get(columns.unit or "") or shared or stated_unit(name)
            ):
                preview.units[name] = unit
    preview.series = [name for name in preview.fields if name not in shown]


def _work_out_times(preview: Preview, layout: Layout) -> None:
    if not (sampling := layout.sampling):
        return
    for number, row in enumerate(preview.rows):
        count = "" if sampling.counter is None else row.pop(layout.names[sampling.counter], "")
        ticks = int(count) if count.isdecimal() and len(count) < 16 else number
        row["time"] = repr(sampling.start + sampling.interval * ticks)


def _tidy(preview: Preview, layout: Layout) -> None:
    """Leave out what is no column of the table's, and take the units off its numbers."""
    for name in preview.fields[:_MOST_SERIES]:
        own = [row for row in preview.rows if name in row]
        cells = [row[name] for row in own]
        filled = sum(map(bool, cells))
        is_label = name == "column_1" and layout.has_header and cells[:3] == ["1", "2", "3"]
        is_sparse = position_of(name) is not None and filled < len(cells) / 2
        if is_label or is_sparse or (not filled and name in layout.names[layout.least - 1 :]):
            for row in own:
                del row[name]
        elif unit := unit_of_cells(cells):
            preview.units[name] = unit
            for row in own:
                row[name] = (split_unit(row[name]) or [row[name]])[0]
    fields = set(preview.fields)
    preview.units = {name: unit for name, unit in preview.units.items() if name in fields}
