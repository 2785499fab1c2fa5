"""Dates and times of day as people spell them. Day and month are never guessed."""

import re
from datetime import date
from functools import lru_cache

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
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
TWO_PARTS = re.compile(r"(\d{1,9}):([0-5]\d)([.,]\d+)?", re.ASCII)
"""Hours and minutes, or minutes and seconds."""


def is_clock(text: str) -> bool:
    """Whether the text is a time of day alone."""
    return bool(_CLOCK.fullmatch(text := text.strip()) or TWO_PARTS.fullmatch(text))


def clock_seconds(text: str) -> float | None:
    """The seconds since midnight, if the text is a time of day alone."""
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = _clock_parts(clock)
    return hour * 3600 + int(minute) * 60 + float(second)


def days_of(text: str) -> dict[str, str]:
    """The ISO date under each order that gives one; under "" if the spelling leaves no choice."""
    return _days(_CLOCK.sub(" ", text, 1))


def to_iso(text: str, day: str) -> str:
    """One of the text's `days_of`, with its time of day and its offset if it has them."""
    if not (clock := _CLOCK.search(text)):
        return day
    hour, minute, second = _clock_parts(clock)
    zone = clock["offset"] or ("Z" if clock["utc"] else "")
    return f"{day}T{hour:02}:{minute}:{second}{zone}"


def _clock_parts(clock: re.Match[str]) -> tuple[int, str, str]:
    hour = int(clock["hour"][:9])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return hour, clock["minute"], f"{clock['second'] or '00'}.{clock['fraction'] or 0}"


@lru_cache(1024)
def _days(text: str) -> dict[str, str]:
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
