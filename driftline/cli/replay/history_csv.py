"""The file of `replay --output`."""

import csv
import math
from pathlib import Path
from typing import TextIO

from driftline.cli.replay.history import Moment, Sink
from driftline.errors import WriteError
from driftline.models.uncertainty import unknown

_PARTS = ("value", "stderr", "low", "high")
_LAST_COLUMNS = ("measured", "predicted", "fit", "notes")


class CsvSink(Sink):
    def __init__(self, file: TextIO, path: Path, every: float | None) -> None:
        self._writer = csv.writer(file)
        self._path = path
        self._every = every
        self._names: list[str] | None = None
        self._written: dict[str, float] = {}

    def wants(self, device: str, time: float, changes: int) -> bool:
        if self._every is None:
            return True
        rounding = 4 * math.ulp(time)  # 0.3 - 0.2 is less than 0.1
        return time - self._written.get(device, -math.inf) >= self._every - rounding

    def add(self, device: str, moment: Moment) -> None:
        if self._names is None:
            self._names = list(moment.estimates)
            columns = [_text(f"{name}_{part}") for name in self._names for part in _PARTS]
            self._write(["time", "device", "status", *columns, *_LAST_COLUMNS])
        estimates = (moment.estimates.get(name) or unknown(None) for name in self._names)
        numbers = [getattr(estimate, part) for estimate in estimates for part in _PARTS]
        numbers += [moment.diagnostics.measured, moment.diagnostics.predicted]
        cells = [_number(moment.time), _text(device), moment.status, *map(_number, numbers)]
        codes = " ".join(note.code for note in moment.notes)
        self._write([*cells, moment.fit or "", _text(codes)])
        self._written[device] = moment.time

    def interrupt(self, device: str) -> None:
        self._written.pop(device, None)

    def _write(self, cells: list[str]) -> None:
        try:
            self._writer.writerow(cells)
        except OSError as error:
            raise WriteError(f"{self._path}: {error.strerror}") from None


def _number(value: float | None) -> str:
    return repr(float(value)) if value is not None and math.isfinite(value) else ""


def _text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell."""
    runs = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if runs else text
