"""A CSV log as chunks of columns. A clean chunk is read at once, any other by the csv module."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from driftline.errors import UserError
from driftline.recordings.logs.dates import DateReader, is_clock, is_date
from driftline.recordings.logs.grid import read_grid
from driftline.recordings.logs.header import plain
from driftline.recordings.logs.layout import Layout
from driftline.recordings.logs.lines import split_rows
from driftline.recordings.logs.numbers import NumberReader, is_number
from driftline.recordings.logs.source import LogFormat, LogText

_CHUNK_LINES = 4096
_SURVEYED_ROWS = 200
_MOST_WAITING_CHUNKS = 64


class Chunk(NamedTuple):
    lines: Sequence[int]
    columns: dict[str, Any]
    blanks: dict[str, list[bool]]  # which cells are empty, in the columns that have any


class Table:
    """A log's named columns: `time` as numbers or ISO dates, `labels` as text, else numbers."""

    def __init__(
        self,
        text: LogText,
        layout: Layout,
        fields: Sequence[str],
        stated: LogFormat,
        on_ragged: Callable[[str], None],
        *,
        time: str | None = None,
        labels: Collection[str] = (),
    ) -> None:
        self._text, self._layout, self._on_ragged = text, layout, on_ragged
        self._time, self._labelled = time, labels
        self._columns = layout.columns(fields)
        self._names = set(map(plain, fields))
        self._lines = layout.lines(text)
        self._lines_read = layout.line
        # A table of one column has no delimiter, and its commas are decimal.
        self._delimiter = layout.delimiter if len(layout.names) > 1 else "\x1f"
        is_short = max(self._columns.values(), default=0) < layout.least
        self._usual_width = layout.least if is_short else len(layout.names)
        self._numbers = NumberReader(self._delimiter, stated.decimal)
        self._dates = DateReader(stated.date_order)
        self._surveyed = False
        self._dated: bool | None = None  # whether times are dates; None until one has been seen
        self._day_column: int | None = None

    @property
    def units(self) -> dict[str, str]:
        """What the cells that have been read state, or else the header."""
        found = {
            field: self._numbers.units.get(index) or self._layout.unit(index)
            for field, index in self._columns.items()
        }
        return {field: unit for field, unit in found.items() if unit}

    def rows(self) -> Iterator[list[str]]:
        """Every cell as text, in place of `chunks`."""
        while lines := list(islice(self._lines, _CHUNK_LINES)):
            yield from (row for _, row in self._split(lines))

    def chunks(self) -> Iterator[Chunk]:
        waiting: list[Chunk] = []  # until a date tells the day from the month
        for chunk in self._read_all():
            waiting.append(chunk)
            if self._time and self._dated:
                self._dates.learn(chunk.columns[self._time], chunk.lines)
            if not self._dates.doubt:
                yield from map(self._with_iso_dates, waiting)
                waiting.clear()
            elif len(waiting) > _MOST_WAITING_CHUNKS:
                break
        if doubt := self._dates.doubt:
            raise UserError(doubt)
        if self._lines_read == self._layout.line:
            raise UserError("there are no rows below the header")

    def _read_all(self) -> Iterator[Chunk]:
        """While the caller works on a clean chunk, mostly without the GIL, the next one is read.

        Whatever may warn or reject, as labels may, stays in this thread and so keeps its order.
        """
        helper = None if self._labelled else self._text.helper
        lines, clean = self._read_next()
        while lines:
            ahead = helper.submit(self._read_next) if helper and clean else None
            if chunk := clean or self._read_any(lines):
                yield chunk
            lines, clean = ahead.result() if ahead else self._read_next()

    def _read_next(self) -> tuple[list[str], Chunk | None]:
        lines = list(islice(self._lines, _CHUNK_LINES))
        return lines, self._read_clean(lines)

    def _with_iso_dates(self, chunk: Chunk) -> Chunk:
        if self._time and self._dated:
            chunk.columns[self._time] = self._dates.read(chunk.columns[self._time])
        return chunk

    def _is_text(self, field: str) -> bool:
        return field in self._labelled or (field == self._time and self._dated is not False)

    def _read_clean(self, lines: list[str]) -> Chunk | None:
        """None unless each line is a whole row, with plain numbers where they are wanted."""
        numeric = [index for field, index in self._columns.items() if not self._is_text(field)]
        undecided = not self._surveyed or (self._time and self._dated is None)
        block = "\n".join(lines)
        if undecided or self._day_column is not None or '"' in block or not block.strip():
            return None
        if "#" in block or any(self._numbers.units.values()):
            return None
        if not all(map(self._numbers.takes_points, numeric)):
            commas = all(self._numbers.mark(index) == "," for index in numeric)
            has_text = self._labelled or self._dated
            if not commas or "." in block or self._delimiter == "," or has_text:
                return None
            block = block.replace(",", ".")
            lines = block.split("\n")
        columns = None
        if len(numeric) == len(self._columns):
            grid = read_grid(block, len(lines), self._usual_width, self._delimiter)
            if grid is not None:
                columns = {field: grid[:, index] for field, index in self._columns.items()}
        if not (columns := columns or self._read_mixed(lines, numeric)):
            return None
        first, self._lines_read = self._lines_read + 1, self._lines_read + len(lines)
        return Chunk(range(first, first + len(lines)), columns, {})

    def _read_mixed(self, lines: list[str], numeric: list[int]) -> dict[str, Any] | None:
        types = ["U1"] * self._usual_width  # Unwanted cells are counted, but not kept.
        for index in self._columns.values():
            types[index] = "f8" if index in numeric else "O"
        dtype = np.dtype([(str(index), kind) for index, kind in enumerate(types)])
        try:
            rows = np.loadtxt(lines, dtype, None, self._delimiter.strip(" ") or None, ndmin=1)
        except ValueError:
            return None
        if len(rows) != len(lines):
            return None
        columns: dict[str, Any] = {
            field: rows[str(index)] for field, index in self._columns.items()
        }
        for field in self._labelled:
            columns[field] = self._labels(columns[field])
        return columns

    def _read_any(self, lines: list[str]) -> Chunk | None:
        if not (numbered := list(self._split(lines))):
            return None
        numbers, rows = zip(*numbered, strict=True)
        cells = list(zip(*rows, strict=True))
        self._survey(cells)
        chunk = Chunk(numbers, {}, {})
        for field, index in self._columns.items():
            column: Any = cells[index]
            if field in self._labelled:
                column = self._labels(column)
            elif field == self._time and self._day_column is not None:
                column = list(map(" ".join, zip(cells[self._day_column], column, strict=True)))
            elif not self._is_text(field):
                if any(blanks := [not cell.strip() for cell in column]):
                    chunk.blanks[field] = blanks
                column = self._numbers.read(index, column, numbers)
            chunk.columns[field] = column
        return chunk

    def _labels(self, cells: Sequence[str]) -> list[str | None]:
        tidy = {cell: self._text.legible(cell.rstrip("\0").strip()) or None for cell in {*cells}}
        return [tidy[cell] for cell in cells]

    def _survey(self, cells: list[tuple[str, ...]]) -> None:
        """Learn the decimal mark, and what kind of time there is, from the first rows."""
        if not self._surveyed:
            self._surveyed = True
            for index, column in enumerate(cells):
                self._numbers.learn(index, column[:_SURVEYED_ROWS])
        if not self._time or self._dated is not None:
            return
        times = list(islice(filter(str.strip, cells[self._columns[self._time]]), _SURVEYED_ROWS))
        clocks = sum(map(is_clock, times))
        dates, numbers = clocks + sum(map(is_date, times)), sum(map(is_number, times))
        if dates or numbers:
            self._dated = dates >= numbers
        names = list(map(plain, self._layout.names))
        if clocks > len(times) / 2 and "date" in names:
            self._day_column = names.index("date")

    def _split(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """The whole rows that start within `lines`, each with its line number."""
        width, start = len(self._layout.names), self._lines_read
        first_wanted = min(self._columns.values(), default=0)
        ended = False

        def feed() -> Iterator[str]:
            nonlocal ended
            yield from (line + "\n" for line in lines)
            for line in self._lines:  # A quoted cell may run on past the chunk.
                yield line + "\n"
            ended = True

        reader = split_rows(feed(), self._delimiter)
        while reader.line_num < len(lines):
            number = self._lines_read + 1
            try:
                row = next(reader)
            except csv.Error:
                raise UserError(
                    f"line {number}: a quote is not closed, or a cell is huge"
                ) from None
            self._lines_read = start + reader.line_num
            while len(row) > width and not row[-1].strip():
                row.pop()
            if self._lines_read > number or ended:
                # A cell of several lines is a note, unless its lines look like rows.
                cuts = (cell.count(self._delimiter) for cell in row if "\n" in cell)
                if (
                    ended
                    or len(row) != width
                    or max(cuts) >= (width - 1) * (self._lines_read - number)
                ):
                    raise UserError(f"line {number}: a quote is not closed")
            if not "".join(row).strip() or self._is_comment(row):
                continue
            if self._layout.least <= len(row) < width:
                row += [""] * (width - len(row))
            if len(row) != width:
                hint = "; a number with a decimal comma needs quotes"
                hint *= len(row) > width and self._delimiter == ","
                self._on_ragged(f"line {number} has {len(row)} cells, not {width}{hint}")
            elif (
                row[first_wanted][-1:].isdigit() and row[first_wanted][0] in "-0123456789"
            ) or not self._repeats_header(row, number):
                yield number, row

    def _is_comment(self, row: list[str]) -> bool:
        return row[0].startswith("#") and (
            len(row) != len(self._layout.names) or bool(re.match(r"# |#[a-z]{5,}$", row[0]))
        )

    def _repeats_header(self, row: list[str], number: int) -> bool:
        """Logs that were joined end to end have a header each."""
        names = list(map(plain, row))
        if not self._names or not self._names.issubset(names):
            return False
        if any(names[index] != plain(field) for field, index in self._columns.items()):
            raise UserError(f"line {number}: a second header orders the columns differently")
        return True
