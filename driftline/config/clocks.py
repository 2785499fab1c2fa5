"""The units and zones that a time may have."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

TimeUnit = Literal[
    "s", "ms", "us", "ns", "min", "h", "d", "filetime", "spreadsheet", "compact", "mm:ss", "hh:mm"
]

OFFSET = re.compile(r"(?:UTC|GMT) ?([-+])([01]?\d)(?::?([0-5]\d))?", re.ASCII)


def find_zone(name: str | None) -> tzinfo:
    if not name:
        return UTC
    if offset := OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'unknown zone {name!r}; use a name such as "Europe/Paris", or "UTC-05:00"'
        ) from None
