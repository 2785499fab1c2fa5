"""The start and the interval that an instrument states in place of a column of times."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftline.engine.payloads.fields import to_number
from driftline.recordings.logs.dates import is_clock, is_date
from driftline.recordings.logs.header import plain
from driftline.recordings.logs.lines import read_rows

_IN_SECONDS = r"(?: ?[(\[]s[)\]])?:?"
INTERVAL = re.compile(
    rf"(?:(?:x ?)?increment|delta [xt]|dt|t ?interval|sampl(?:e|ing) (?:interval|period))"
    rf"{_IN_SECONDS}"
)
START = re.compile(rf"(?:(?:[xt] ?)?start|[xt]0){_IN_SECONDS}")
_LINES_BESIDE = 30  # Some instruments write their settings beside the first values.


class Sampling(NamedTuple):
    start: float
    interval: float
    counter: int | None  # the column that counts the samples


def find_sampling(
    lines: Sequence[str], above: int, delimiter: str, rows: Sequence[Sequence[str]]
) -> Sampling | int | None:
    """How to work out the times, or else the column that steps by the stated interval."""
    rows = rows[:50]
    settings = list(_settings(lines[: above + _LINES_BESIDE], above, delimiter, rows))
    intervals = {number for name, number in settings if INTERVAL.fullmatch(name)}
    if len(intervals) != 1 or not (interval := intervals.pop()) > 0 or len(rows) < 3:
        return None
    start = next((number for name, number in settings if START.fullmatch(name)), 0.0)
    columns = list(zip(*rows, strict=False))
    steps = [np.diff(list(map(_number, column))) for column in columns]
    for index, own in enumerate(steps):
        if (np.abs(own - interval) <= 0.01 * interval).all():
            return index
    counter = 0 if (steps[0] == 1).all() else None
    # A column of times that steps otherwise overrules the setting.
    is_dated = any(is_date(cell) or is_clock(cell) for cell in rows[-1])
    leading = next(
        (own for own in steps[counter is not None : -1] if not np.isnan(own).any()), None
    )
    if is_dated or (counter is None and leading is not None and (leading > 0).all()):
        return None
    return Sampling(start, interval, counter)


def _settings(
    lines: Sequence[str], above: int, delimiter: str, values: Sequence[Sequence[str]]
) -> Iterator[tuple[str, float]]:
    """Names with a number after them, or with one below them where the values have no column."""
    rows = list(read_rows(lines, delimiter))
    for row in rows:
        name, value, unit = [*row.cells[:3], "", ""][:3]
        is_seconds = unit.lower() in ("", "s", "sec", "seconds") or unit == value
        if is_seconds and math.isfinite(number := _number(value)):
            yield plain(name), number
    width = max(map(len, values), default=0)
    for upper, lower in pairwise(row for row in rows if row.line <= above):
        for name, value in zip(upper.cells[width:], lower.cells[width:], strict=False):
            if math.isfinite(number := _number(value)):
                yield plain(name), number


def _number(cell: str) -> float:
    number = to_number(cell.replace(",", "."))
    return number if abs(number) < 1e100 else math.nan
