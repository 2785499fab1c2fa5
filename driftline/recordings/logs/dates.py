"""A column of dates, turned into ISO 8601. Its other cells tell the day from the month."""

import re
from collections.abc import Sequence

from driftline.engine.payloads.dates import TWO_PARTS, clock_seconds, days_of, is_clock, to_iso
from driftline.engine.payloads.times import InSeconds
from driftline.errors import UserError

__all__ = ["DateReader", "is_clock", "is_date"]

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?")
_ORDERS = ("dmy", "mdy", "ymd")
_DAY = 86_400


def is_date(cell: str) -> bool:
    return bool(days_of(cell))


class DateReader:
    """Reads one column. `learn` from cells until `doubt` is None, then `read` them."""

    def __init__(self, order: str | None) -> None:
        self._orders = {order} if order else set(_ORDERS)
        self._doubtful: tuple[int, str, dict[str, str]] | None = None
        self._clock = 0.0
        self._midnights = 0
        self._first_part = self._carried = 0

    def learn(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        for cell, line in zip(cells, lines, strict=True):
            if _ISO.fullmatch(cell):
                continue
            days = days_of(cell)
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
        if parts := TWO_PARTS.fullmatch(cell):
            return f"{self._carry(int(parts[1]))}{cell[parts.end(1) :]}"
        if (seconds := clock_seconds(cell)) is not None:
            return InSeconds(self._count_on(seconds))
        days = days_of(cell)
        day = days.get("") or days.get(min(self._orders))
        return to_iso(cell, day) if day else cell

    def _carry(self, first: int) -> int:
        """Count on where hours wrap at 24 or minutes at 60. The stream knows which they are."""
        turn = 24 if max(first, self._first_part) < 24 else 60
        if first < self._first_part - turn / 2 and self._first_part < 60:
            self._carried += turn
        elif self._carried and (self._first_part, first) == (0, turn - 1):  # A late row.
            self._carried -= turn
        self._first_part = first
        return first + self._carried

    def _count_on(self, seconds: float) -> float:
        # A step of over half a day is one across midnight, forwards or for a late row backwards.
        if seconds < self._clock - _DAY / 2:
            self._midnights += 1
        elif self._midnights and seconds > self._clock + _DAY * 23 / 24:
            self._midnights -= 1
        self._clock = seconds
        return seconds + self._midnights * _DAY
