"""From the values of a stream's fields, as a payload spells them, to numbers."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import ABSENT, Column, to_identity, to_number, to_numbers
from driftline.engine.payloads.limits import LARGEST_COUNT
from driftline.engine.payloads.times import TimeFormat
from driftline.errors import BadMessage
from driftline.kernels.arrays import Array

Sample = tuple[float | None, list[float]]
"""A time (None if the stream has no time field), and the signals followed by any sequence number.

NaN marks what is missing. In a stream that holds values, +inf marks a signal that is left out.
"""


class Batch(NamedTuple):
    """Samples in rows, with the same conventions as `Sample`."""

    times: Array | None
    values: Array


Entries = list[tuple[str, Sample | Batch]]
"""Samples after the identity that they belong to, which is "" without a `device` field."""


class SampleMaker:
    """Takes values in the order of `fields`: the signals, then any sequence, time and device."""

    def __init__(self, config: StreamConfig) -> None:
        signals = config.model.signals
        self.fields = (*signals, *filter(None, (config.sequence, config.time, config.device)))
        self.clock = TimeFormat(config.time_unit, config.timezone)
        self._signals = len(signals)
        self._numbers = len(signals) + bool(config.sequence)
        self._timed = bool(config.time)
        self._device = config.device
        self._left_out = math.inf if config.holds_values else math.nan
        self._screens = [
            (index, *config.ranges.get(name, (-math.inf, math.inf)), config.sentinels.get(name, []))
            for index, name in enumerate(signals)
            if name in config.ranges or name in config.sentinels
        ]
        if config.sequence:
            self._screens.append((len(signals), -LARGEST_COUNT, LARGEST_COUNT, []))

    def sample(self, found: list[Any]) -> Entries:
        """Takes over the list."""
        identity = to_identity(found.pop(), self._device) if self._device else ""
        time = self.clock.read(found.pop()) if self._timed else None
        index = 0  # Faster than enumerate, and this runs for every message.
        for value in found:
            if type(value) is int:
                found[index] = float(value)
            elif type(value) is not float:
                left_out = value is ABSENT and index < self._signals
                found[index] = self._left_out if left_out else to_number(value)
            index += 1  # noqa: SIM113
        for index, low, high, sentinels in self._screens:
            value = found[index]
            if value != math.inf and (value < low or value > high or value in sentinels):
                found[index] = math.nan
        return [(identity, (time, found))]

    def batches(self, columns: Sequence[Column]) -> Entries:
        values = np.empty((len(columns[0]), self._numbers))
        for index in range(self._numbers):
            left_out = self._left_out if index < self._signals else math.nan
            values[:, index] = to_numbers(columns[index], left_out)
        for index, low, high, sentinels in self._screens:
            column = values[:, index]
            unfit = (column < low) | (column > high) | np.isin(column, sentinels)
            column[unfit & (column != math.inf)] = math.nan
        times = self.clock.read_many(columns[self._numbers]) if self._timed else None
        if not self._device:
            return [("", Batch(times, values))]
        rows: dict[str, list[int]] = {}
        for row, identity in enumerate(self.identities(columns[-1])):
            rows.setdefault(identity, []).append(row)
        values[rows.get("", [])] = math.nan  # They are counted as missing, and make no device.
        return [
            (identity, Batch(None if times is None else times[own], values[own]))
            for identity, own in rows.items()
        ]

    def identities(self, column: Column) -> list[str]:
        """With "" for each value that cannot be one."""
        identities, previous, identity = [], ABSENT, ""
        for value in column:
            if value is not previous:
                try:
                    previous, identity = value, to_identity(value, "")
                except BadMessage:
                    previous, identity = value, ""
            identities.append(identity)
        return identities
