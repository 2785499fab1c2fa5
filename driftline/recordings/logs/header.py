"""Finding a table's delimiter and header row, and the columns that a stream names."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from driftline.config.text_encoding import UNDECODED, recode
from driftline.errors import UserError, suggest
from driftline.recordings.logs.source import LogText

_DELIMITERS = "\t;,| "
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850, 866)),
    *("mac_roman", "iso8859_2", "iso8859_15", "koi8_r", "euc_jp"),
)
_VALUE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/eETZ ]*")


class Header(NamedTuple):
    line: int  # counted from 1
    delimiter: str
    names: list[str]


def split_rows(lines: Iterable[str], delimiter: str) -> Any:
    """A csv reader. A space as the delimiter stands for any run of spaces."""
    if delimiter == " ":
        lines = (line.lstrip(" ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def plain(name: str) -> str:
    """A name without what people vary: letter case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\u200b-\u200f\u2060\ufeff]+", " ", name).strip()


def find_header(text: LogText, fields: Sequence[str] = ()) -> Header:
    """The row that names most of `fields`; if none does, the one that looks most like a header."""
    lines = text.head.split("\n")[:500]
    stated = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    tables = [list(_rows(lines, each)) for each in (stated[1] if stated else _DELIMITERS)]
    wanted = set(map(plain, fields))

    def named(row: Header) -> int:
        found = len(wanted.intersection(map(plain, row.names)))
        return 0 if row.delimiter == " " and found < len(wanted) else found  # Prose has spaces.

    def rank(row: Header) -> tuple[int, bool, int, int]:
        several = row.delimiter != " " and len(row.names) > 1
        return named(row), several, sum(map(bool, row.names)), -row.line

    likely = [row for rows in tables for row in _above_values(rows)]
    worded = [row for rows in tables for row in rows if _could_name(row, wanted)]
    best = max((_decoded(row, wanted) for row in worded), key=rank, default=None)
    if best is None or not named(best):
        best = max(likely, key=rank, default=None)
    if best is None:
        example = f", such as {','.join(fields)}" if fields else ""
        raise UserError(f"found no header above rows of numbers; add a row of names{example}")
    return best._replace(names=[text.legible(name) for name in best.names])


def find_columns(names: Sequence[str], fields: Sequence[str]) -> dict[str, int]:
    """Each field's column: the one of exactly its name, or else the one spelt much like it."""
    columns: dict[str, int] = {}
    for field in fields:
        found = [index for index, name in enumerate(names) if name == field] or [
            index
            for index, name in enumerate(names)
            if plain(name) == plain(field) and name not in fields
        ]
        if not found:
            raise UserError(f"there is no column {field!r}; {suggest(field, filter(None, names))}")
        if len(found) > 1:
            raise UserError(f"more than one column is called {field!r}; rename the others")
        if field not in columns and found[0] in columns.values():
            raise UserError(f"the column {names[found[0]]!r} fits two fields; spell it as one")
        columns[field] = found[0]
    return columns


def _rows(lines: list[str], delimiter: str) -> Iterator[Header]:
    for number, line in enumerate(lines, 1):
        # NumPy and gnuplot write the header as a comment.
        line = re.sub(r"^#+ +(?=\w)", "", line.lstrip("\ufeff"))
        cells = [cell.strip() for cell in next(split_rows([line], delimiter), [])]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Header(number, delimiter, cells)


def _could_name(row: Header, wanted: set[str]) -> bool:
    return any(not _VALUE.fullmatch(name) or name in wanted for name in row.names)


def _above_values(rows: list[Header]) -> Iterator[Header]:
    """The rows of words that have rows of values below them, and are as wide as those."""
    values = [row for row in rows if any(map(_VALUE.fullmatch, row.names))]
    if not values:
        return
    width = Counter(len(row.names) for row in values).most_common(1)[0][0]
    for row in rows:
        fits = len(row.names) == width or (len(row.names) > width and row.delimiter != " ")
        if fits and row.line < values[-1].line and not any(map(_VALUE.fullmatch, row.names)):
            yield row


def _decoded(row: Header, wanted: set[str]) -> Header:
    """Names that are not UTF-8 are read in any code page that makes them a wanted one."""

    def decode(name: str) -> str:
        if not UNDECODED.search(name) or all(map(str.isascii, wanted)):
            return name
        readings = (recode(name, page) for page in _CODE_PAGES)
        return next((each for each in readings if plain(each) in wanted), name)

    return row._replace(names=list(map(decode, row.names)))
