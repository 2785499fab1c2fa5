"""Whether a record's quality flag or status says that its value is good."""

from typing import Any

QUALITY_KEYS = ("quality", "q", "qc", "qualitycode", "valid", "isvalid", "good")
STATUS_KEYS = ("statuscode", "status", "s")
_GOOD_WORDS = ("good", "ok", "valid", "true")
_BAD_WORDS = (
    *("bad", "uncertain", "questionable", "invalid", "stale", "err", "fail", "fault"),
    *("offline", "timeout", "unavailable", "disconnected"),
)


def is_good(kind: str, flag: Any) -> bool | None:
    """`kind` is the flag's key in lower case. None if senders disagree on what it means.

    >>> is_good("q", False), is_good("statuscode", 0x80000000), is_good("quality", 0)
    (False, False, None)
    """
    is_status = kind in STATUS_KEYS
    if type(flag) is bool:
        return True if flag else None if is_status else False  # A status may be a switch's.
    if type(flag) is str:
        word = flag.strip().lower()
        if word.startswith(_BAD_WORDS) or (word == "false" and not is_status):
            return False
        try:
            flag = int(word[:20], 0)
        except ValueError:
            return True if is_status or word.startswith(_GOOD_WORDS) else None
    if type(flag) is float and flag.is_integer():
        flag = int(flag)
    if type(flag) is not int:
        return True  # A measurement that happens to have this key.
    if kind in ("valid", "isvalid", "good"):
        return bool(flag)
    if kind != "s" and 2**30 <= abs(flag) < 2**32:  # OPC UA's two bits of severity.
        return False
    if is_status:
        return True if flag % 2**16 == 0 else None
    return True if flag in (192, 216) else None  # OPC DA's good. Its bad, 0, is good to others.
