"""Reading a time field as seconds."""

import math
import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from driftline.engine.payloads.fields import Column, as_floats
from driftline.engine.payloads.limits import LARGEST_COUNT
from driftline.kernels.arrays import Array

_TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so an epoch's size gives its unit.
_EPOCH_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
_LONGEST_DATE = 64
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ,_]+(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d+)?))?"
    r" ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
# The standard library's parser takes a zone that it does not know for none, and ignores "PM".
_MAIL_DATE = re.compile(r"(\w{3}, )?\d\d? \w{3} \d{4} \d\d:\d\d:\d\d (GMT|UTC|[-+]\d{4})")


class InSeconds(float):
    """A time whose unit the payload's format fixes, whatever `time_unit` says."""


class TimeFormat:
    """Reads numbers and dates as seconds; NaN if a value is neither."""

    def __init__(self, unit: str | None, timezone: str | None) -> None:
        self._ticks = _TICKS_PER_SECOND[unit] if unit else None
        self._zone = ZoneInfo(timezone) if timezone else UTC

    def read(self, value: Any) -> float:
        kind = type(value)
        if kind is float and -1e11 < value < 1e11 and not self._ticks:
            return value  # type: ignore[no-any-return]
        if kind is str and ":" in value:
            return self._read_date(value)
        if kind is InSeconds:
            return float(value) if abs(value) <= LARGEST_COUNT else math.nan
        try:
            number = float(value)
        except ValueError:
            return self._read_date(value)
        except (TypeError, OverflowError):
            return math.nan
        if kind is bool or not abs(number) <= LARGEST_COUNT:
            return math.nan
        if self._ticks:
            return number / self._ticks
        if number >= 1e11:
            for least, ticks in _EPOCH_UNITS:
                if number >= least:
                    return number / ticks
        return number

    def read_many(self, column: Column) -> Array:
        numbers = _plain_numbers(column)
        if numbers is None:
            each = column.tolist() if isinstance(column, np.ndarray) else column
            return np.fromiter(map(self.read, each), np.float64, len(column))
        if self._ticks:
            return numbers / self._ticks
        if numbers.max(initial=0) < 1e11:
            return numbers
        ticks = np.ones_like(numbers)
        for least, per_second in reversed(_EPOCH_UNITS):
            ticks[numbers >= least] = per_second
        return numbers / ticks

    def later(self, time: float) -> float:
        """The second instant with this local time if the clocks go back over it, else `time`."""
        try:
            local = datetime.fromtimestamp(time, self._zone)
            return time + (local.replace(fold=1).timestamp() - local.timestamp())
        except (ValueError, OverflowError, OSError):
            return time

    def _read_date(self, text: str) -> float:
        if len(text := text.strip()) > _LONGEST_DATE:
            return math.nan
        try:
            try:
                date, seconds = datetime.fromisoformat(text), 0.0
            except ValueError:
                date, seconds = _read_other_spelling(text)
            return (date if date.tzinfo else date.replace(tzinfo=self._zone)).timestamp() + seconds
        except (ValueError, OverflowError):
            return math.nan


def _plain_numbers(column: Column) -> Array | None:
    if not (isinstance(column, np.ndarray) or set(map(type, column)) <= {int, float, str}):
        return None
    try:
        numbers = as_floats(column)
    except (ValueError, OverflowError):
        return None
    return numbers if (np.abs(numbers) <= LARGEST_COUNT).all() else None


def _read_other_spelling(text: str) -> tuple[datetime, float]:
    """A date, and seconds to add to it, which may hold a leap second."""
    if _MAIL_DATE.fullmatch(text):
        date = parsedate_to_datetime(text)
        return date.replace(tzinfo=date.tzinfo or UTC), 0.0
    match = _YEAR_FIRST.fullmatch(text)
    if not match or (seconds := float(match[6] or 0)) >= 61:
        raise ValueError(text)
    zone = "Z" if (match[7] or "").isalpha() else match[7] or ""
    minute = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}".format(*match.groups())
    return datetime.fromisoformat(minute + zone), seconds
