"""Putting the values of name and value records together into samples."""

import math
from collections import Counter
from typing import Any, NamedTuple

from driftline.engine.payloads.fields import shown
from driftline.errors import BadMessage, Reason


class Reading(NamedTuple):
    signal: int
    value: Any
    seconds: float
    """NaN if it has no time."""
    row: list[Any]
    """The stream's fields as the record and its message give them, the time included."""


def join(readings: list[Reading], signals: tuple[str, ...]) -> list[list[Any]]:
    """One device's rows, oldest first. Takes over the readings' rows."""
    readings = sorted(
        readings, key=lambda each: -math.inf if math.isnan(each.seconds) else each.seconds
    )
    counts = Counter(each.signal for each in readings)
    if len(counts) == len(readings):
        # Each value is its signal's latest, so all of them hold at the newest time.
        row = readings[-1].row
        for each in readings:
            row[each.signal] = each.value
        return [row]
    rows: dict[tuple[float | None, int], list[Any]] = {}
    moments: dict[float | None, Counter[int]] = {}
    for each in readings:
        moment = None if math.isnan(each.seconds) else each.seconds
        seen = moments.setdefault(moment, Counter())
        seen[each.signal] += 1
        rows.setdefault((moment, seen[each.signal]), each.row)[each.signal] = each.value
    for seen in moments.values():
        if len(set(seen.values())) > 1:
            name = shown(signals[seen.most_common(1)[0][0]])
            detail = (
                f"{name} comes more often than the others at one time, so they cannot be paired; "
                'name each record\'s time with record_keys = { time = "KEY" }'
            )
            raise BadMessage(Reason.BAD_SHAPE, detail)
    return list(rows.values())
