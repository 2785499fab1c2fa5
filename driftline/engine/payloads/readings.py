"""Reading a signal that comes as text: a plain number, one with a unit, or hexadecimal."""

import json
import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from driftline.config.conversion import LONGEST_UNIT, UNCHANGED, Conversion, conversion
from driftline.config.signal_units import sides
from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import ABSENT, Column, to_number, to_numbers
from driftline.kernels.arrays import Array

_LONGEST = 80
_HEXADECIMAL = re.compile(r"(0[xX])?[0-9A-Fa-f]{1,13}")  # A float holds 13 digits exactly.
# No program writes a power of ten as 01E9 or 12E4, but those are whole bytes.
_DISGUISED = re.compile(r"(?=(?:..){2,}$)\d+[eE]\d+", re.ASCII)
_QUANTITY = re.compile(
    rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+)\s*((?:[^\W\d]|[°%℃℉]).{{0,{LONGEST_UNIT}}})"
)


class NotText(float):
    """A number in a field that should hold hexadecimal text. Its digits may be lost."""


class ReadingFormat:
    """Reads one field in the sensor's own unit, or else the model's; NaN if it cannot."""

    def __init__(self, config: StreamConfig, name: str) -> None:
        self._quoted = json.dumps(name, ensure_ascii=False)  # As TOML has it too.
        self._hexadecimal = name in config.hexadecimal
        self._sentinels = config.sentinels.get(name, [])
        wanted = config.model.wanted_units().get(name)
        self._unit = wanted.unit if wanted and not wanted.caution else None
        if name in config.units:
            self._unit, _ = sides(config.units[name])

    def read(self, value: Any) -> float:
        if type(value) is not str:
            return math.nan if value is ABSENT or self._hexadecimal else to_number(value)
        if self._hexadecimal:
            return float(int(value, 16)) if _HEXADECIMAL.fullmatch(value.strip()) else math.nan
        if ("E" in value or "e" in value) and _DISGUISED.fullmatch(value):
            return math.nan
        number = to_number(value)
        if number == number or len(value) > _LONGEST:
            return number
        if (digits := _HEXADECIMAL.fullmatch(text := value.strip())) and digits[1]:
            return float(int(text, 16))
        # 21C may be a temperature, but 021C and 1A2F are bytes.
        if not self._unit or (digits and len(text) % 2 == 0):
            return math.nan
        if not (quantity := _QUANTITY.fullmatch(text.replace("−", "-"))):
            return math.nan
        found, number = _conversion(quantity[2], self._unit), float(quantity[1])
        if found is None or number in self._sentinels:
            return math.nan
        return to_number(number if found == UNCHANGED else number * found.scale + found.offset)

    def read_many(self, column: Column) -> Array:
        if not self._hexadecimal and not (len(column) and type(column[0]) is str):
            numbers = to_numbers(column)
            is_numeric = isinstance(column, np.ndarray) and column.dtype.kind in "fiub"
            if is_numeric or not np.isnan(numbers).any():
                return numbers
        each = column.tolist() if isinstance(column, np.ndarray) else column
        return np.fromiter(map(self.read, each), np.float64, len(column))

    def advice(self, value: Any) -> str:
        """Why the value gave no number, and the key that would mend it."""
        if self._hexadecimal and math.isnan(self.read(value)):
            return "which is not hexadecimal text of up to 13 digits"
        if not math.isnan(self.read(value)):
            return "which is a sentinel, or out of range"
        text = value.strip()[:_LONGEST] if type(value) is str else ""
        if _HEXADECIMAL.fullmatch(text) and len(text) % 2 == 0:
            return f"which may be hexadecimal; if so, set hexadecimal = [{self._quoted}]"
        if not (quantity := _QUANTITY.fullmatch(text)):
            return "which is not a number"
        if not self._unit:
            return f'which may have a unit; if so, set units = {{ {self._quoted} = "UNIT" }}'
        if _conversion(quantity[2], self._unit):
            return "which is a sentinel, or out of range"
        return f"which cannot be converted to {self._unit}"


@lru_cache(256)
def _conversion(source: str, target: str) -> Conversion | None:
    """Failures are remembered too, since a sensor repeats them in every message."""
    try:
        return conversion(source, target)
    except ValueError:
        return None
