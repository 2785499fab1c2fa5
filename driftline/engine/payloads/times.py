"""Reading a time field as seconds."""

import math
import re
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import numpy as np

from driftline.config.clocks import find_zone
from driftline.engine.payloads.dates import TWO_PARTS, clock_seconds, days_of, to_iso
from driftline.engine.payloads.fields import Column, as_floats
from driftline.engine.payloads.limits import LARGEST_COUNT
from driftline.kernels.arrays import Array

_TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SECONDS_PER_TICK = {"min": 60.0, "h": 3600.0, "d": 86_400.0}
# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so an epoch's size gives its unit.
_EPOCH_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
# As epochs, these would lie around 1974, 2600 and 2600.
_FILETIMES = (1.2e17, 1.6e17)
_COMPACT_DATES = ((1.97e13, 2.1e13), (1.97e16, 2.1e16))
_COMPACT_MINUTES = (1.97e11, 2.1e11)  # Or milliseconds in 1976.
_FILETIME_OF_1970 = 116_444_736_000_000_000
_SPREADSHEET_START = datetime(1899, 12, 30)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:([0-5]\d|60)(\d{3})?)?)?")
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

    def __init__(self, unit: str | None, timezone: str | None, order: str | None = None) -> None:
        self._unit, self._order = unit, order
        self._ticks = _TICKS_PER_SECOND.get(unit or "")
        self._seconds = _SECONDS_PER_TICK.get(unit or "")
        self._zone = find_zone(timezone)

    def read(self, value: Any) -> float:
        kind = type(value)
        if kind is float and -1e11 < value < 1e11 and not self._unit:
            return value  # type: ignore[no-any-return]
        if kind is str and (":" in value or "_" in value):  # `float` would skip an underscore.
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
        if self._unit:
            return self._read_in_unit(number)
        if number < 1e11:
            return number
        if 1e12 <= number < 1e13:  # Today in milliseconds, which is common enough to come first.
            return number / 1e3
        return self._read_by_size(number)

    def read_many(self, column: Column) -> Array:
        numbers = _plain_numbers(column)
        if numbers is not None:
            if self._ticks:
                return numbers / self._ticks
            if self._seconds:
                return numbers * self._seconds
            if not self._unit and numbers.max(initial=0) < 1e11:
                return numbers
            if not self._unit and not _may_be_no_epoch(numbers):
                ticks = np.ones_like(numbers)
                for least, per_second in reversed(_EPOCH_UNITS):
                    ticks[numbers >= least] = per_second
                return numbers / ticks
        each = column.tolist() if isinstance(column, np.ndarray) else column
        return np.fromiter(map(self.read, each), np.float64, len(column))

    def advice(self, value: Any) -> str:
        """Why `read` gave NaN, and the key that would mend it."""
        text = value.strip() if isinstance(value, str) else str(value)
        if len(text) <= _LONGEST_DATE:
            if TWO_PARTS.fullmatch(text):
                return 'which is ambiguous; set time_unit = "mm:ss" or "hh:mm"'
            if not self._unit and re.fullmatch(r"\d{12}(\.0)?", text):
                return 'which is ambiguous; set time_unit = "compact" for a date, or "ms"'
            if self._order and (days := days_of(text)) and not {"", self._order} & days.keys():
                return f'which does not fit date_order = "{self._order}"'
            if len(set((days := days_of(text)).values())) > 1:
                orders = " or ".join(f'"{order}"' for order in days)
                return f"which is ambiguous; set date_order = {orders}"
        if self._unit:
            return f'which is neither a date nor a time for time_unit = "{self._unit}"'
        return "which is neither a number nor a date in a known spelling"

    def later(self, time: float) -> float:
        """The second instant with this local time if the clocks go back over it, else `time`."""
        try:
            local = datetime.fromtimestamp(time, self._zone)
            return time + (local.replace(fold=1).timestamp() - local.timestamp())
        except (ValueError, OverflowError, OSError):
            return time

    def _read_in_unit(self, number: float) -> float:
        if self._seconds:
            return number * self._seconds
        if self._unit == "filetime":
            return _from_filetime(number)
        if self._unit == "compact":
            return self._read_compact(number)
        if self._unit == "spreadsheet" and 0 <= number < 1e6:
            return self._seconds_of(_SPREADSHEET_START + timedelta(days=number))
        return math.nan

    def _read_by_size(self, number: float) -> float:
        if _FILETIMES[0] <= number < _FILETIMES[1]:
            return _from_filetime(number)
        for low, high in (*_COMPACT_DATES, _COMPACT_MINUTES):
            if low <= number < high and not math.isnan(time := self._read_compact(number)):
                return time if number >= _COMPACT_MINUTES[1] else math.nan
        return number / next(ticks for least, ticks in _EPOCH_UNITS if number >= least)

    def _read_compact(self, number: float) -> float:
        whole, fraction = divmod(number, 1)
        parts = _COMPACT.fullmatch(str(int(whole)))
        if not parts or (fraction and not parts[6]):
            return math.nan
        year, month, day, hour, minute, second, milli = map(int, parts.groups("0"))
        try:
            start = self._seconds_of(datetime(year, month, day, hour, minute))
        except (ValueError, OverflowError):
            return math.nan
        return start + second + milli / 1e3 + fraction

    def _read_date(self, text: str) -> float:
        if len(text := text.strip()) > _LONGEST_DATE:
            return math.nan
        try:
            try:
                return self._seconds_of(datetime.fromisoformat(text))
            except ValueError:
                return self._read_other_spelling(text)
        except (ValueError, OverflowError):
            return math.nan

    def _read_other_spelling(self, text: str) -> float:
        if _MAIL_DATE.fullmatch(text):
            date = parsedate_to_datetime(text)
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        if (match := _YEAR_FIRST.fullmatch(text)) and (seconds := float(match[6] or 0)) < 61:
            zone = "Z" if (match[7] or "").isalpha() else match[7] or ""
            minute = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}".format(*match.groups())
            # Added afterwards, since they may hold a leap second.
            return self._seconds_of(datetime.fromisoformat(minute + zone)) + seconds
        if parts := TWO_PARTS.fullmatch(text):
            count = int(parts[1]) * 60 + float(parts[2] + (parts[3] or "").replace(",", "."))
            if self._unit == "hh:mm":
                return count * 60
            return count if self._unit == "mm:ss" or parts[3] else math.nan
        if (since_midnight := clock_seconds(text)) is not None:
            return since_midnight
        days = days_of(text)
        meanings = {day for order, day in days.items() if self._order in (None, order) or not order}
        if len(meanings) != 1:
            return math.nan
        return self._seconds_of(datetime.fromisoformat(to_iso(text, meanings.pop())))

    def _seconds_of(self, date: datetime) -> float:
        return (date if date.tzinfo else date.replace(tzinfo=self._zone)).timestamp()


def _from_filetime(number: float) -> float:
    return (number - _FILETIME_OF_1970) / 1e7


def _may_be_no_epoch(numbers: Array) -> bool:
    spans = (_FILETIMES, _COMPACT_MINUTES, *_COMPACT_DATES)
    return any(((low <= numbers) & (numbers < high)).any() for low, high in spans)


def _plain_numbers(column: Column) -> Array | None:
    if not (isinstance(column, np.ndarray) or set(map(type, column)) <= {int, float, str}):
        return None
    if len(column) and type(column[0]) is str and "_" in column[0]:
        return None
    try:
        numbers = as_floats(column)
    except (ValueError, OverflowError):
        return None
    return numbers if (np.abs(numbers) <= LARGEST_COUNT).all() else None
