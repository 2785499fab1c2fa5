"""Which field is the time, going by its name and its values, and how it is written."""

import math
import re
from itertools import pairwise
from statistics import median
from typing import Any

from driftline.cli.init.names import is_a_role, own_name, words
from driftline.cli.init.survey import Survey, rough_number
from driftline.cli.init.units import unit_of
from driftline.engine.payloads.dates import days_of, is_clock
from driftline.engine.payloads.times import TimeFormat
from driftline.recordings.logs.numbers import is_number

_TIME_WORDS = {
    *("timestamp", "time", "ts", "t", "datetime", "epoch", "millis", "micros", "zeit", "elapsed"),
}
_UNITS = {
    word: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis milliseconds",
        "us": "us µs μs micros microseconds",
        "ns": "ns",
        "min": "min minutes",
        "h": "h hr hours",
        "d": "d days",
    }.items()
    for word in spellings.split()
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_BESIDE_A_TIME = {"stamp", "utc", "unix", *_TIME_WORDS, *_UNITS}
_TOTALS = {"total", "energy", "bytes", "count", "counter", "id", "serial", "wh", "kwh"}
_UNNAMED_FIRST = ("column_1", "[0]")
_EPOCHS = (1e9, 3e9)
_ANY_TIME = TimeFormat(None, None)


def clocks(survey: Survey, fields: list[str]) -> list[str]:
    """The fields that hold a time, the likeliest first."""
    ranks = {name: rank for name in fields if (rank := _rank(survey, name))}
    return sorted(ranks, key=lambda name: ranks[name], reverse=True)


def guess_time(survey: Survey, candidates: list[str], device: str | None) -> str | None:
    for name in filter(survey.varies, candidates):
        if not _restarts(survey, name, device):
            return name
        survey.remarks.append(
            f"{name!r} keeps starting again, so it is not used as the time; --time overrules that"
        )
    return None


def time_keys(survey: Survey, name: str, device: str | None) -> dict[str, Any]:
    keys = {"time": name}
    if survey.is_numeric(name):
        unit = _named_unit(survey, name)
        if not unit and (unit := _unit_by_arrivals(survey, name, device)):
            survey.remarks.append(f"{name!r} is taken to be in {unit}, from the messages' pace")
        return keys | ({"time_unit": unit} if unit else {})
    readings = [days for value in survey.fields[name] if (days := days_of(str(value)))]
    if readings and "" not in readings[0]:
        orders = set.intersection(*map(set, readings))
        if order := survey.stated.date_order or (orders.pop() if len(orders) == 1 else None):
            keys["date_order"] = order
    return keys


def is_epoch(survey: Survey, name: str) -> bool:
    """Whether the numbers are dates of our own era, in any spelling that needs no key."""
    numbers = survey.numbers(name)[:100]
    return sum(_EPOCHS[0] <= _ANY_TIME.read(n) < _EPOCHS[1] for n in numbers) > len(numbers) / 2


def _rank(survey: Survey, name: str) -> tuple[int, ...] | None:
    texts = [str(value) for value in survey.fields[name][:100]]
    timely = bool({*_TIME_WORDS, "seen", "at", "date"}.intersection(words(name)))
    is_own = name == survey.table.time
    if sum(map(_is_dated, texts)) > len(texts) / 2:
        # One with a time of day, rather than the day alone.
        return 5, sum(":" in text for text in texts) > len(texts) / 2, is_own, timely
    if is_own:
        return (6,)
    if not survey.is_numeric(name):
        return None
    own = words(re.sub(r"\(.*\)|\[\D*\]", "", own_name(name)))
    numbers = survey.numbers(name)
    steps = [after - before for before, after in pairwise(numbers)]
    rises = len(set(numbers)) > 2 and min(steps) >= 0
    is_even = rises and median(steps) > 0.8 * sum(steps) / len(steps)
    is_free = not is_a_role(name) and _TOTALS.isdisjoint(own)
    if is_epoch(survey, name) and (timely or (rises and is_free)):
        return 4, timely
    # "time_s" is a time, "response_time" is a measurement, and "T" may be a temperature.
    if own and own[0] in _TIME_WORDS and set(own) <= _BESIDE_A_TIME:
        stated = (unit_of(survey, name) or "s").lower()
        may_be_heat = own[0] == "t" and (own_name(name)[0] == "T" or stated not in _UNITS)
        return (3,) if not may_be_heat or (is_even and stated in _UNITS) else None
    if not rises:
        return None
    is_first = name == next(iter(survey.fields))
    if (len(own) == 1 and own[0] in _UNITS and len(own[0]) > 1) or (
        is_first and survey.units.get(name, "").lower() in _UNITS
    ):
        return (2,)
    # With no name to go by, a time steps evenly, and a row's number steps by one.
    is_even = is_even and min(steps) > median(steps) / 2
    has_more = sum(map(survey.is_numeric, survey.fields)) > 1
    return (1,) if name in _UNNAMED_FIRST and is_even and has_more and set(steps) != {1} else None


def _is_dated(text: str) -> bool:
    if days_of(text) or is_clock(text):
        return True
    return not is_number(text) and _EPOCHS[0] <= _ANY_TIME.read(text) < _EPOCHS[1]


def _named_unit(survey: Survey, name: str) -> str | None:
    stated = [survey.units.get(name, "").lower(), *reversed(words(own_name(name)))]
    return next((_UNITS[word] for word in stated if word in _UNITS), None)


def _steps(survey: Survey, name: str, device: str | None) -> list[tuple[float, float]]:
    """How far a counting clock went between a sender's rows, and how far their arrival did."""
    if not survey.is_numeric(name) or is_epoch(survey, name):
        return []
    return [
        (
            rough_number(after.values[name]) - rough_number(before.values[name]),
            (after.arrival or math.nan) - (before.arrival or math.nan),
        )
        for run in survey.runs(name, device)
        for before, after in pairwise(run)
    ]


def _restarts(survey: Survey, name: str, device: str | None) -> bool:
    """As the clock of a board that sleeps does: it stays behind, or often steps back."""
    steps = _steps(survey, name, device)
    if unit := _named_unit(survey, name):
        behind = sum(gap > 2 and abs(step) * _SECONDS[unit] < gap / 4 for step, gap in steps)
        if behind > len(steps) / 2:
            return True
    # A table that does so is shuffled or holds several devices, and has no other clock.
    falls = sum(step < 0 < gap for step, gap in steps)
    return falls > max(len(steps) / 4, 1)


def _unit_by_arrivals(survey: Survey, name: str, device: str | None) -> str | None:
    paces = [gap / step for step, gap in _steps(survey, name, device) if step > 0 and gap > 0]
    for unit in ("ms", "us", "ns") if len(paces) > 2 else ():
        if 0.8 < median(paces) / _SECONDS[unit] < 1.25:
            return unit
    return None
