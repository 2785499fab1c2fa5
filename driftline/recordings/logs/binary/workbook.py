"""The first sheet of an .xlsx workbook that holds a table."""

import logging
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import IO, Any

import openpyxl

from driftline.errors import UserError
from driftline.recordings.logs.binary import check_unpacked
from driftline.recordings.logs.binary.cells import csv_line

_MOST_ROWS = 1 << 20  # as in Excel
_MOST_SHEETS = 50
_SURVEYED_ROWS = 500

log = logging.getLogger(__name__)


def csv_blocks(file: IO[bytes], most: int) -> Iterator[str]:
    with zipfile.ZipFile(file) as archive:  # It never unpacks more than a member's stated size.
        check_unpacked(sum(member.file_size for member in archive.infolist()), most)
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        sheets = book.worksheets[:_MOST_SHEETS]
        if not sheets:
            raise UserError("the workbook has no sheet of cells")
        counts = [_rows_with_numbers(sheet) for sheet in sheets]
        # A sheet of notes has a few numbers too.
        sheet = next(s for s, count in zip(sheets, counts, strict=True) if 2 * count >= max(counts))
        if sum(map(bool, counts)) > 1:
            log.warning(
                "reading only the sheet %r; save any other as a file of its own", sheet.title
            )
        width = max(map(len, islice(_rows(sheet), _SURVEYED_ROWS)), default=0)
        for row in _rows(sheet):
            yield csv_line([*row, *[None] * (width - len(row))] if row else ())


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the rows short.
    return islice(sheet.iter_rows(values_only=True), _MOST_ROWS)


def _rows_with_numbers(sheet: Any) -> int:
    rows = islice(_rows(sheet), _SURVEYED_ROWS)
    return sum(
        any(cell is not None and str(cell)[:1] in "-0123456789" for cell in row) for row in rows
    )
