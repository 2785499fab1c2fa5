"""Finding a table's delimiter and header row, and the columns that a stream names."""

import re
import unicodedata
from collections.abc import Sequence

from driftline.config.text_encoding import UNDECODED, recode
from driftline.errors import UserError, suggest
from driftline.recordings.logs.dates import is_clock, is_date
from driftline.recordings.logs.lines import (
    NUMERIC,
    Row,
    first_values,
    has_row_labels,
    read_rows,
    typical_row,
)
from driftline.recordings.logs.numbers import is_number, split_unit

_DELIMITERS = "\t;,| "
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850, 866)),
    *("mac_roman", "iso8859_2", "iso8859_15", "koi8_r", "euc_jp"),
)
_POSITION = re.compile(r"column ([1-9]\d{0,4})")
_TIME_NAME = re.compile(r"t|ts|date|(?:date ?)?time(?: ?stamp)?")
# Enough to know a row of units by. Whether a unit is understood is decided elsewhere.
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|.{0,3}[°º%℃℉].{0,3}|-|TS|RN"
    r"|[kMmcuµμnh]?(?:[VAWNsmgKCFJ]|Hz|Pa|bar|Nm|Wh|Ah|[lL]|rad|m[23²³])(?:/\w{1,3}\^?[23²³]?)?"
    r"|(?i:deg ?[cf]?|celsius|fahrenheit|kelvin|(?:milli)?(?:sec(?:ond)?|volt|amp(?:ere)?)s?|"
    r"watts?|ohms?|min(?:ute)?s?|h|hours?|rpm|psi|ppm|lux|lbf?|in|ft|sequence|units?)"
)
_ANNOTATION = re.compile(r"(?i:avg|smp|mean|max|tot|std|u?int\d*|long|float\d*|double|string)")


def plain(name: str) -> str:
    """A name without what people vary: letter case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\u200b-\u200f\u2060\ufeff]+", " ", name).strip()


def position_name(index: int) -> str:
    return f"column_{index + 1}"


def position_of(field: str) -> int | None:
    return int(found[1]) - 1 if (found := _POSITION.fullmatch(plain(field))) else None


def states_units(cells: Sequence[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= max(len(filled), 1)


def find_header(
    lines: Sequence[str], fields: Sequence[str], delimiter: str | None, decimal: str | None
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows below it.

    It is the row that names most of `fields`, or else the one that looks most like a header.
    """
    if stated := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        delimiter = stated[1]
    tables = {each: list(read_rows(lines, each)) for each in delimiter or _DELIMITERS}
    wanted = set(map(plain, fields))
    by_position = any(position_of(field) is not None for field in fields)

    def named(row: Row) -> int:
        found = len(wanted.intersection(map(plain, row.cells)))
        return 0 if row.delimiter == " " and found < len(wanted) else found  # Prose has spaces.

    def rank(row: Row) -> tuple[int, bool, int, int]:
        several = row.delimiter != " " and len(row.cells) > 1
        return named(row), several, sum(map(bool, row.cells)), -row.line

    worded = [row for rows in tables.values() for row in rows if _could_name(row, wanted)]
    best = max((_decoded(row, wanted) for row in worded), key=rank, default=None)
    if not best or not wanted or named(best) < len(wanted) or best.values:
        likely = _likeliest(tables, narrow=not by_position)
        if not best or not named(best) or (by_position and named(best) < len(wanted)):
            best = likely
        elif likely and likely.delimiter == best.delimiter:
            typical = typical_row(tables[best.delimiter])
            # In a long table, the rows of values have the signals' names too.
            is_values = typical and likely.line < best.line and best.values == typical.values
            if is_values or named(likely) >= named(best):
                best = _decoded(likely, wanted)
    if best:
        return best, [row for row in tables[best.delimiter] if row.line > best.line]
    if decimal == "," and len(tables) > 1:
        del tables[","]
    rows = max(tables.values(), key=_readability)
    if not (typical := typical_row(rows)) or _readability(rows) <= 0:
        raise UserError("found no header above rows of numbers, nor any rows of numbers")
    return None, rows[rows.index(first_values(rows, typical)) :]


def find_columns(names: Sequence[str], fields: Sequence[str]) -> dict[str, int]:
    """Each field's column: of exactly its name, spelt much like it, or at its position."""
    columns: dict[str, int] = {}
    for field in fields:
        found = [index for index, name in enumerate(names) if name == field] or [
            index
            for index, name in enumerate(names)
            if plain(name) == plain(field) and name not in fields
        ]
        if not found and (index := position_of(field)) is not None and index < len(names):
            found = [index]
        if not found:
            raise UserError(f"there is no column {field!r}; {suggest(field, filter(None, names))}")
        if len(found) > 1:
            raise UserError(f"more than one column is called {field!r}; rename the others")
        if field not in columns and found[0] in columns.values():
            raise UserError(f"the column {names[found[0]]!r} fits two fields; spell it as one")
        columns[field] = found[0]
    return columns


def _could_name(row: Row, wanted: set[str]) -> bool:
    return any(not NUMERIC.fullmatch(name) or name in wanted for name in row.cells)


def _is_one_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell) or is_date(cell) or bool(split_unit(cell))


def _readability(rows: Sequence[Row]) -> float:
    """How well a delimiter cuts the last rows into values."""
    cells = [cell for row in rows[-20:] for cell in row.cells[:50] if re.search(r"\d", cell)]
    return sum(1 if _is_one_value(cell) else -0.6 for cell in cells)


def _likeliest(tables: dict[str, list[Row]], narrow: bool) -> Row | None:
    """`narrow` allows one with too few names, so that its rows are refused and not guessed at."""
    found = [each for rows in tables.values() if (each := _above_values(rows))]

    def rank(each: tuple[Row, bool]) -> tuple[bool, bool, int, int]:
        row, fits = each
        return fits, row.delimiter != " " and len(row.cells) > 1, len(row.cells), -row.line

    row, fits = max(found, key=rank, default=(None, False))
    return row if fits or narrow else None


def _above_values(rows: list[Row]) -> tuple[Row, bool] | None:
    """The nearest row of names above the values, and whether it is as wide as they are."""
    if not (typical := typical_row(rows)):
        return None
    width, spaced = len(typical.cells), typical.delimiter == " "
    if width == 1 and not _is_one_value(typical.cells[0]):
        return None  # The line has another delimiter.
    start = first_values(rows, typical).line
    # Notes such as "Rate,4" look like values if those start with a word too.
    end = start if typical.values[0] == 0 else rows[-1].line
    worded = [
        row
        for row in rows
        if row.line < end and not any(map(NUMERIC.fullmatch, row.cells[: width + 1]))
    ]
    labelled = has_row_labels(rows[-20:], width - 1)
    fitting = [
        row
        for row in worded
        if row.width == width
        or (row.width > width and not spaced)
        or (labelled and row.width == width - 1)
    ]
    if names := [row for row in fitting if not _annotates(row.cells, width)]:
        return max(
            names, key=lambda row: (not row.is_comment, row.line < start, -abs(start - row.line))
        ), True
    if fitting:
        return max(fitting, key=lambda row: (sum(map(bool, row.cells)), -row.line)), True
    if worded and worded[-1].line == start - 1 and worded[-1].width > 1 and not spaced:
        return worded[-1], False
    return None


def _annotates(cells: Sequence[str], width: int) -> bool:
    """Whether a row of words says something about the columns, other than their names."""
    filled = list(filter(None, cells))
    if 2 * len(filled) < width:
        return True
    if any(_TIME_NAME.fullmatch(cell.lower()) and cell != "TS" for cell in filled):
        return False
    notes = sum(bool(_UNIT.fullmatch(cell) or _ANNOTATION.fullmatch(cell)) for cell in filled)
    return 2 * notes >= len(filled) or len(set(filled)) < len(filled)


def _decoded(row: Row, wanted: set[str]) -> Row:
    """Names that are not UTF-8 are read in any code page that makes them a wanted one."""

    def decode(name: str) -> str:
        if not UNDECODED.search(name) or all(map(str.isascii, wanted)):
            return name
        readings = (recode(name, page) for page in _CODE_PAGES)
        return next((each for each in readings if plain(each) in wanted), name)

    return row._replace(cells=list(map(decode, row.cells)))
