"""The first lines of a table as rows of cells, and which of them hold its values."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from driftline.recordings.logs.numbers import split_unit

NUMERIC = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/eETZ ]*")
"""A number, a date or a time of day."""

_LAST_ROWS = 50


class Row(NamedTuple):
    line: int  # counted from 1
    delimiter: str
    cells: list[str]  # without the empty ones at the end
    width: int  # with them
    text: str

    @property
    def values(self) -> tuple[int, ...]:
        """The columns in which it has a value."""
        return tuple(index for index, cell in enumerate(self.cells) if is_value(cell))

    @property
    def is_comment(self) -> bool:
        return self.text.startswith("#")


def is_value(cell: str) -> bool:
    return bool(NUMERIC.fullmatch(cell) or split_unit(cell))


def split_rows(lines: Iterable[str], delimiter: str) -> Any:
    """A csv reader. A space as the delimiter stands for any run of spaces."""
    if delimiter == " ":
        lines = (line.lstrip(" ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        line = line.lstrip("\ufeff")
        # NumPy and gnuplot write the header as a comment.
        bare = re.sub(r"^#+ +(?=\w)", "", line)
        cells = [cell.strip() for cell in next(split_rows([bare], delimiter), [])]
        width = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, delimiter, cells, len(cells) if delimiter == " " else width, line)


def typical_row(rows: Sequence[Row]) -> Row | None:
    """A row of the shape that most values come in. The last rows tell, as notes come first."""
    weights: Counter[tuple[int, tuple[int, ...]]] = Counter()
    examples = {}
    for row in reversed(rows):
        if not row.is_comment and (values := row.values):
            weights[row.width, values] += len(values)
            examples[row.width, values] = row
            if weights.total() >= _LAST_ROWS * len(values):
                break
    return examples[weights.most_common(1)[0][0]] if weights else None


def first_values(rows: Sequence[Row], typical: Row) -> Row:
    """The row at which the values start."""
    leading = typical.values[0]
    return next(
        row
        for row in rows
        if row.width == typical.width and leading in row.values and not row.is_comment
    )


def has_row_labels(rows: Sequence[Row], names: int) -> bool:
    """Whether each row starts with a label that has no name above it, as R writes them.

    Only the quotes tell that from a last column with no name, or from a decimal comma.
    """
    labelled = [
        row.cells[0]
        for row in rows
        if row.width == names + 1
        and re.match(r'"(\d+|[^\W\d][^"]*)"', row.text)
        and row.text.count('"') < 2 * row.width
    ]
    return len(set(labelled)) > len(rows) / 2
