"""What a room's heating signal is measured in."""

from collections.abc import Sequence

from driftline.cli.init.names import words

_STATED = {"kw": "kW", "w": "W", "watt": "W", "watts": "W", "pct": "%", "percent": "%"}
_OPENINGS = {"valve", "position", "opening", "demand"}


def heating_unit(field: str, values: Sequence[float]) -> str:
    """The unit that the name states, or else the likeliest one for these values."""
    own, most = set(words(field)), max(values, default=0)
    if stated := [unit for word, unit in _STATED.items() if word in own]:
        return stated[0]
    if "%" in field:
        return "%"
    if most > 100:
        return "W"
    if 0 < most <= 1 and ("power" not in own or set(values) <= {0, 1}):
        return "on"  # A duty from 0 to 1 is the share of the time that it is on.
    if "power" in own:
        return "kW" if 0 < most < 30 else "W"
    return "%" if most > 0 or own & _OPENINGS else "on"
