"""What a payload format is given, and what it gives back."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from driftline.config.formats import FormatConfig
from driftline.engine.payloads.fields import Record
from driftline.engine.payloads.times import InSeconds
from driftline.errors import BadMessage, Reason

Source = TypeVar("Source")
NO_KEYS = FormatConfig()


@dataclass(frozen=True)
class Format(Generic[Source]):
    """Reads a `Payload`, or the records that another format has parsed."""

    recognises: Callable[[Source], bool]
    parse: Callable[[Source], Any]
    """Returns what parsed JSON may be, `Points` or `Rows`. Raises BadMessage and nothing else."""


class Payload:
    """A binary format reads `raw`. A text format reads `trimmed` or `text()`."""

    __slots__ = ("keys", "raw", "trimmed")

    def __init__(self, raw: bytes, keys: FormatConfig = NO_KEYS) -> None:
        self.raw = raw
        self.keys = keys
        # C firmware may send its string's terminator too.
        self.trimmed = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip()

    def text(self) -> str:
        try:
            return self.trimmed.decode()
        except UnicodeDecodeError:
            raise BadMessage(Reason.BAD_JSON, f"not UTF-8 text: {self.trimmed[:60]!r}") from None


class Points(list[tuple[Any, Record]]):
    """Records of a format that has its own place for the time, each after that stamp or None."""

    def time(self, stamp: Any, arrival: float) -> Any:
        """A stamp as the value of a time field."""
        return InSeconds(arrival) if stamp is None else stamp


@dataclass(frozen=True)
class Rows:
    """Values that have positions instead of names, and their time if the format has one."""

    rows: list[list[Any]]
    time: InSeconds | None = None
