"""Numbers as spreadsheets write them: decimal commas, digit groups and typographic signs."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from driftline.engine.payloads.fields import to_number
from driftline.errors import UserError
from driftline.kernels.arrays import Array

_TIDY = str.maketrans("−–\u00a0\u202f\u2009’'", "--     ", "\u200b\u200e\u200f\ufeff")
_TIDY |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # Full-width forms.
_LEDGER_NEGATIVE = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?=([{group} ]))(?:\1\d{{2,3}})*\1\d{{3}})"
        rf"(?:[{mark}]\d*)?(?<![-+])(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(
    r"([-+−]?\d[\d.,]*+(?:[eE][-+]?\d++)?+)(?:\s+|(?=[°%℃℉]))((?:[°%℃℉]|[^\W\d])[^\s,;:]{0,11})"
)
_SURVEYED_CELLS = 200

log = logging.getLogger(__name__)


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes sense of it."""
    cell = cell.translate(_TIDY).strip().removeprefix("=").strip('"')
    if negative := _LEDGER_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    found = {}
    for mark, group in (".,", ",."):
        if _FORMS[mark].fullmatch(cell):
            number = to_number(cell.replace(group, "").replace(" ", "").replace(mark, "."))
            if number == number:
                found[mark] = number
    return found


class NumberReader:
    """Reads a table's columns. Whether 1,234 is above a thousand follows from the other cells."""

    def __init__(self, delimiter: str, decimal: str | None) -> None:
        self._stated = decimal
        # Semicolons come from the regions where a point may group thousands.
        self._points_by_default = delimiter != ";"
        self._marks: defaultdict[int, set[str]] = defaultdict(set)
        self._warned: set[int] = set()
        self.units: dict[int, str | None] = {}  # what follows the numbers of each column read

    def learn(self, column: int, cells: Iterable[str]) -> None:
        for cell in cells:
            if len(readings := _readings(cell)) == 1:
                self._marks[column].update(readings)

    def mark(self, column: int) -> str | None:
        """The column's decimal mark, or else the table's, if just one has been seen."""
        marks = self._marks[column] or set().union(*self._marks.values())
        return self._stated or (min(marks) if len(marks) == 1 else None)

    def takes_points(self, column: int) -> bool:
        if mark := self.mark(column):
            return mark == "."
        return self._points_by_default and not any("," in seen for seen in self._marks.values())

    def read(self, column: int, cells: Sequence[str], lines: Sequence[int]) -> Array:
        """NaN for a cell that holds no number."""
        if column not in self.units:
            self.units[column] = unit_of_cells(cells)
        if unit := self.units[column]:
            cells = [_without(unit, *each) for each in zip(cells, lines, strict=True)]
        if self.takes_points(column):
            try:
                return np.array([cell or "nan" for cell in cells], np.float64)
            except ValueError:
                pass
        self.learn(column, cells)
        mark, points = self.mark(column), self.takes_points(column)
        numbers = np.empty(len(cells))
        for row, cell in enumerate(cells):
            readings = _readings(cell)
            if self._stated and readings and self._stated not in readings:
                raise UserError(f"line {lines[row]}: {cell!r} does not fit --decimal")
            if len(values := set(readings.values())) == 1:
                numbers[row] = values.pop()
            elif not values:
                numbers[row] = self._read_word(column, cell, lines[row])
            elif mark or (points and "." in cell):
                numbers[row] = readings[mark or "."]
            else:
                raise UserError(
                    f"line {lines[row]}: {cell!r} may be {readings['.']:g} or {readings[',']:g}; "
                    "pass --decimal point or --decimal comma"
                )
        return numbers

    def _read_word(self, column: int, cell: str, line: int) -> float:
        number = to_number(cell.strip().lower())
        if math.isnan(number) and column not in self._warned and re.search(r"\d", cell):
            self._warned.add(column)
            log.warning(
                "line %d: %r is not a plain number; such cells are missing", line, cell[:60]
            )
        return number


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as "21.5 °C"."""
    found = _WITH_UNIT.fullmatch(cell.strip())
    return (found[1], found[2]) if found else None


def unit_of_cells(cells: Sequence[str]) -> str | None:
    """The first unit, if most numbers at the top of a column are followed by one."""
    numeric = [cell for cell in cells[:_SURVEYED_CELLS] if re.search(r"\d", cell)]
    units = [parts[1] for parts in map(split_unit, numeric) if parts]
    return units[0] if len(units) > len(numeric) / 2 else None


def _without(unit: str, cell: str, line: int) -> str:
    """A dashboard that shows "950 W" goes on to "1.2 kW", and a bare "950" to "1.2 K"."""
    parts = split_unit(cell)
    if parts and parts[1] == unit:
        return parts[0]
    if parts or any(_readings(cell).values()):
        raise UserError(
            f"line {line}: {cell!r} is not in {unit}, unlike other cells of its column; "
            "export the numbers without formatting"
        )
    return cell
