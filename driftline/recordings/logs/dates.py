"""Dates as people spell them, turned into ISO 8601. Day and month are never guessed."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

from driftline.errors import UserError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?")
_CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<![\d:]))(?P<hour>\d+):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?(?![\d:])"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    r"(?:\s*(?P<utc>Z|UTC|GMT)\b)?(?:\s*(?P<offset>[-+]\d\d(?::?\d\d)?))?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(?:at|of)\b|(?<=\d)(?:st|nd|rd|th)"
)
_ORDERS = ("dmy", "mdy", "ymd")
_DAY = 86_400


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day alone."""
    return bool(_CLOCK.fullmatch(cell.strip()))


def is_date(cell: str) -> bool:
    return bool(_days(_CLOCK.sub(" ", cell, 1)))


class DateReader:
    """Reads one column. `learn` from cells until `doubt` is None, then `read` them."""

    def __init__(self, order: str | None) -> None:
        self._orders = {order} if order else set(_ORDERS)
        self._doubtful: tuple[int, str, dict[str, str]] | None = None
        self._clock = 0.0
        self._midnights = 0

    def learn(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        for cell, line in zip(cells, lines, strict=True):
            if _ISO.fullmatch(cell):
                continue
            days = _days(_CLOCK.sub(" ", cell, 1))
            if not days or "" in days:
                continue
            if self._orders.isdisjoint(days):
                order = " or ".join(sorted(self._orders))
                raise UserError(f"line {line}: {cell!r} does not fit the date order {order}")
            self._orders.intersection_update(days)
            if not self._doubtful or not self.doubt:
                self._doubtful = line, cell, days

    @property
    def doubt(self) -> str | None:
        """What to tell the user, while the cells so far can be read in more than one way."""
        if not self._doubtful:
            return None
        line, cell, days = self._doubtful
        orders = sorted(self._orders)
        if len(meanings := dict.fromkeys(days[order] for order in orders)) == 1:
            return None
        return (
            f"line {line}: {cell!r} may be {' or '.join(meanings)}; "
            f"pass --date-order {' or '.join(orders)}"
        )

    def read(self, cells: Sequence[str]) -> list[str | float]:
        """ISO text, or seconds for a time of day alone. Other cells stay as they are."""
        return [cell if _ISO.fullmatch(cell) else self._read(cell.strip()) for cell in cells]

    def _read(self, cell: str) -> str | float:
        clock = _CLOCK.search(cell)
        days = _days(_CLOCK.sub(" ", cell, 1))
        day = days.get("") or days.get(min(self._orders))
        if not clock:
            return day or cell
        hour, second = int(clock["hour"][:9]), f"{clock['second'] or '00'}.{clock['fraction'] or 0}"
        if clock["half"] and hour <= 12:
            hour = hour % 12 + 12 * (clock["half"].lower() == "p")
        if clock[0] == cell:
            return self._count_on(hour * 3600 + int(clock["minute"]) * 60 + float(second))
        zone = clock["offset"] or ("Z" if clock["utc"] else "")
        return f"{day}T{hour:02}:{clock['minute']}:{second}{zone}" if day else cell

    def _count_on(self, seconds: float) -> float:
        # A step of over half a day is one across midnight, forwards or for a late row backwards.
        if seconds < self._clock - _DAY / 2:
            self._midnights += 1
        elif self._midnights and seconds > self._clock + _DAY * 23 / 24:
            self._midnights -= 1
        self._clock = seconds
        return seconds + self._midnights * _DAY


@lru_cache(1024)
def _days(text: str) -> dict[str, str]:
    """The ISO date under each order that gives one; under "" if the spelling leaves no choice."""
    text = _WEEKDAY.sub(" ", re.sub("[年月日]", " ", text.lower()))
    parts = re.findall(r"[^\W\d]+|\d+", text)
    if len(parts) != 3 or len(text) > 60:
        return {}
    if words := [part for part in parts if not part.isdecimal()]:
        months = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(words[0])]
        if len(words) > 1 or len(words[0]) < 3 or not months:
            return {}
        day, year = (part for part in parts if part.isdecimal())
        if len(day) == 4:
            day, year = year, day
        readings = {"": (year, str(months[0]), day)}
    elif re.fullmatch(r"\s*\d{1,3}(?:[., ]\d{3})+[.,]\d+\s*", text):  # 1,012,345.5 is a number.
        return {}
    elif len(parts[0]) == 4:
        readings = {"": (parts[0], parts[1], parts[2])}
    else:
        first, second, third = parts
        readings = {"dmy": (third, second, first)}
        if "." not in text:  # No region writes month.day.year.
            readings["mdy"] = third, first, second
        if len(first) == len(second) == len(third) == 2:
            readings["ymd"] = first, second, third
    return {order: day for order, reading in readings.items() if (day := _iso_day(*reading))}


def _iso_day(year: str, month: str, day: str) -> str | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # As POSIX has it.
    try:
        return date(century + int(year), int(month), int(day)).isoformat()
    except ValueError:
        return None
