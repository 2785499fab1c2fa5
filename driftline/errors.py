"""Failures that the user can mend, and the words for them."""

import difflib
from collections.abc import Iterable
from enum import StrEnum


class UserError(Exception):
    """A failure whose message says everything: it is shown without a traceback."""


class WriteError(UserError):
    """An output file could not be written. The message names it."""


class Reason(StrEnum):
    """Why a message or a sample was not used. The values are public, as metric labels."""

    BAD_JSON = "bad_json"
    BAD_SHAPE = "bad_shape"
    BAD_TIME = "bad_time"
    MISSING_SIGNAL = "missing_signal"
    DUPLICATE = "duplicate"
    LATE = "late"
    TIME_JUMP = "time_jump"
    BAD_PAYLOAD = "bad_payload"
    TOO_LARGE = "too_large"
    TOO_MANY_DEVICES = "too_many_devices"
    OVERLOAD = "overload"
    FROZEN = "frozen"
    MODEL_ERROR = "model_error"
    UNKNOWN_ALIAS = "unknown_alias"


class BadMessage(Exception):
    """A payload from which no sample can be read."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def suggest(word: str, choices: Iterable[str]) -> str:
    """Offer the choice nearest to a misspelt word, or else list them all."""
    by_lowercase = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lowercase, n=1):
        return f"did you mean {by_lowercase[nearest[0]]!r}?"
    return f"choose from {', '.join(map(repr, by_lowercase.values()))}"


def printable(text: str) -> str:
    """Escape control characters, so that outside text cannot steer a terminal or forge a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
