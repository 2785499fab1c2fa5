"""Finding a named field in a payload, and reading its value as a number or a time."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from driftline.estimators.arrays import Array

_TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so an epoch's size gives its unit.
_EPOCH_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))

Getter = Callable[[dict[str, Any]], Any]


def compile_getter(name: str) -> Getter:
    """Look up the key `name` if there is one, else follow it as a path; None if absent.

    >>> compile_getter("ENERGY.Power[1]")({"ENERGY": {"Power": [12, 40]}})
    40
    """
    steps = [key or int(index) for index, key in re.findall(r"\[(\d+)\]|([^.\[]+)", name)]

    def get(record: dict[str, Any]) -> Any:
        if name in record:
            return record[name]
        value: Any = record
        for step in steps:
            if type(value) is dict:
                value = value.get(step)
            elif type(value) is list and type(step) is int and step < len(value):
                value = value[step]
            else:
                return None
        return value

    return get


def to_number(value: Any) -> float:
    """A finite number, also from text or a boolean; anything else is missing, which is NaN."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def to_numbers(column: Sequence[Any]) -> Array:
    """`to_number` of each item."""
    try:
        numbers = np.fromiter(column, np.float64, len(column))
    except (TypeError, ValueError):
        return np.fromiter(map(to_number, column), np.float64, len(column))
    numbers[~np.isfinite(numbers)] = math.nan
    return numbers


class TimeFormat:
    """Reads numbers and ISO 8601 text as seconds; NaN if a value is neither."""

    def __init__(self, unit: str | None, timezone: str | None) -> None:
        self._ticks = _TICKS_PER_SECOND[unit] if unit else None
        self._zone = ZoneInfo(timezone) if timezone else UTC

    def read(self, value: Any) -> float:
        number = to_number(value)
        if number != number:
            return self._read_date(value)
        if self._ticks:
            return number / self._ticks
        for least, ticks in _EPOCH_UNITS:
            if number >= least:
                return number / ticks
        return number

    def read_many(self, column: Sequence[Any]) -> Array:
        numbers = to_numbers(column)
        if np.isnan(numbers).any():
            return np.fromiter(map(self.read, column), np.float64, len(column))
        if self._ticks:
            return numbers / self._ticks
        ticks = np.ones_like(numbers)
        for least, per_second in reversed(_EPOCH_UNITS):
            ticks[numbers >= least] = per_second
        return numbers / ticks

    def _read_date(self, value: Any) -> float:
        try:
            date = datetime.fromisoformat(value.strip())
            return (date if date.tzinfo else date.replace(tzinfo=self._zone)).timestamp()
        except (AttributeError, ValueError, OverflowError):
            return math.nan
