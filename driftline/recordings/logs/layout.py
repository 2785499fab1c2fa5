"""How a table is laid out: its names, their units, where its rows start and what times them."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from driftline.config.units import stated_unit
from driftline.engine.payloads.fields import to_number
from driftline.errors import UserError
from driftline.recordings.logs.captures import SERIAL_STAMP, is_serial
from driftline.recordings.logs.dates import is_clock, is_date
from driftline.recordings.logs.header import (
    find_columns,
    find_header,
    plain,
    position_name,
    position_of,
    states_units,
)
from driftline.recordings.logs.lines import Row, has_row_labels, is_value, typical_row
from driftline.recordings.logs.sampling import Sampling, find_sampling
from driftline.recordings.logs.source import LogFormat, LogText

_HEAD_LINES = 500
_MOST_ANNOTATIONS = 4
_MOST_COLUMNS = 20_000
_NO_UNIT = ("", "-", "TS", "RN")  # The last two mark a timestamp and a record's number.
_REMARKS = re.compile(r"comments?|notes?|remarks?|events?|markers?|start|increment")

log = logging.getLogger(__name__)


@dataclass
class Layout:
    line: int  # the last one above the values, counted from 1
    delimiter: str
    names: list[str]
    first_rows: list[list[str]]
    least: int  # the cells that a row needs; those after them may be left out
    has_header: bool
    units: dict[int, str] = field(default_factory=dict)  # from a row of their own
    time: str | None = None  # the field that the log itself gives as its time
    sampling: Sampling | None = None  # if that field is no column, but is worked out
    stamped: bool = False  # by a serial monitor, whose stamp is then the first column

    def unit(self, index: int) -> str | None:
        return self.units.get(index) or stated_unit(self.names[index])

    def has(self, name: str) -> bool:
        return plain(name) in map(plain, self.names) or position_of(name) is not None

    def columns(self, fields: Sequence[str]) -> dict[str, int]:
        if not self.has_header and (unknown := [name for name in fields if not self.has(name)]):
            raise UserError(
                f"there is no header to find {unknown[0]!r} in; add a row of names, or choose "
                f"from {', '.join(self.names[:20])}"
            )
        return find_columns(self.names, fields)

    def lines(self, text: LogText) -> Iterator[str]:
        lines = islice(text.lines(), self.line, None)
        if not self.stamped:
            return lines
        return (SERIAL_STAMP.sub(lambda stamp: stamp[1] + self.delimiter, line) for line in lines)


def read_layout(text: LogText, fields: Sequence[str], stated: LogFormat) -> Layout:
    lines = text.first_lines(_HEAD_LINES)
    if stamped := is_serial(lines):
        lines = [SERIAL_STAMP.sub("", line) for line in lines]
    header, rows = find_header(lines, fields, "," if text.is_csv else None, stated.decimal)
    if header:
        layout = _below(header._replace(cells=list(map(text.legible, header.cells))), rows)
    else:
        width = max(len(row.cells) for row in rows if row.width == rows[0].width)
        cells = [row.cells for row in rows]
        layout = Layout(rows[0].line - 1, rows[0].delimiter, [""] * width, cells, width, False)
    if len(layout.names) > _MOST_COLUMNS:
        raise UserError(f"a table may have {_MOST_COLUMNS} columns")
    _find_time(layout, lines)
    _name_the_rest(layout)
    if stamped:
        layout.stamped, layout.sampling = True, None
        layout.time = "received" if layout.has("time") else "time"
        layout.delimiter = layout.delimiter if len(layout.names) > 1 else "\t"
        layout.names.insert(0, layout.time)
        layout.first_rows = [["", *row] for row in layout.first_rows]
        layout.units = {index + 1: unit for index, unit in layout.units.items()}
        layout.least += 1
    return layout


def _below(header: Row, rows: list[Row]) -> Layout:
    names, line, units = list(header.cells), header.line, dict[int, str]()
    rows = [row for row in rows if not row.is_comment]
    typical = typical_row(rows)
    if not typical:
        return Layout(line, header.delimiter, names, [], len(names), True)
    for row in rows[:_MOST_ANNOTATIONS]:
        words = [row.cells[index] for index in typical.values if index < len(row.cells)]
        if not any(words) or any(map(_is_reading, words)):
            break
        line, cells = row.line, row.cells[: len(typical.cells)]
        # Spaces do not show which cells are empty.
        if not units and states_units(cells) and (row.delimiter != " " or row.width == len(names)):
            units = {k: _tidy(cell) for k, cell in enumerate(cells) if cell not in _NO_UNIT}
    rows = [row for row in rows if row.line > line]
    if has_row_labels(rows[:20], header.width):
        names.insert(0, "")
    else:
        filled = max(len(row.cells) for row in rows)
        names += [""] * (min(filled, header.width) - len(names))
    cells_read = [row.cells for row in rows]
    return Layout(line, header.delimiter, names, cells_read, _least(names, rows), True, units)


def _tidy(unit: str) -> str:
    """Bytes that are not UTF-8, such as an old program's degree sign, are Latin-1."""
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), unit)


def _is_reading(cell: str) -> bool:
    number = to_number(cell)
    return is_value(cell) or number == number or cell.lower() == "nan" or is_date(cell)


def _least(names: list[str], rows: list[Row]) -> int:
    """Some loggers write their last columns only when they have something to put there."""
    usual, count = Counter(row.width for row in rows).most_common(1)[0]
    if usual >= len(names) or count < max(3, 0.6 * len(rows)) or rows[0].delimiter == " ":
        return len(names)
    is_remarks = all(_REMARKS.fullmatch(plain(name)) for name in names[usual:])
    if not is_remarks and all(row.width != len(names) for row in rows):
        if any(re.match(r"[°%(\[]", name) for name in names):  # A name was cut at its comma.
            return len(names)
        log.warning(
            "the rows have %d cells under %d names; taking the columns from %r on as empty",
            *(usual, len(names), names[usual][:60]),
        )
    return usual


def _find_time(layout: Layout, lines: list[str]) -> None:
    found = find_sampling(lines, layout.line, layout.delimiter, layout.first_rows)
    if isinstance(found, int) and found < len(layout.names):
        if not layout.names[found]:
            layout.names[found] = position_name(found) if layout.has("time") else "time"
        layout.time = layout.names[found]
    elif isinstance(found, Sampling) and not layout.has("time"):
        layout.time, layout.sampling = "time", found


def _name_the_rest(layout: Layout) -> None:
    first = layout.first_rows[0] if layout.first_rows else []
    for index, name in enumerate(layout.names):
        if not name:
            # A table joins a time of day to the column of this name.
            day, clock = [*first[index : index + 2], "", ""][:2]
            is_day = is_clock(clock) and is_date(day) and not layout.has("date")
            layout.names[index] = "date" if is_day else position_name(index)
