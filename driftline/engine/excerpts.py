"""Showing the part of a payload that a rejection is about."""

import re

from driftline.errors import printable

_LONGEST = 100


def excerpt(payload: bytes, field: str) -> str:
    """A short payload whole, or a long one from where it names the field.

    >>> excerpt(b'{"note": "%s", "a": {"volts": "n/a"}}' % (b"-" * 200), "a.volts")
    '..."volts": "n/a"}}'
    """
    start = 0
    if len(payload) > _LONGEST:
        key = re.sub(r"\[\d+\]", "", field).rpartition(".")[2]
        start = max(payload.find(f'"{key}"'.encode(errors="replace")), 0)
    text = printable(payload[start : start + _LONGEST].decode(errors="backslashreplace"))
    return "..." * (start > 0) + text + "..." * (start + _LONGEST < len(payload))
