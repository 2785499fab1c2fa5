"""From the values of a stream's fields, as a payload spells them, to numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import ABSENT, Column, to_identity, to_number, to_numbers
from driftline.engine.payloads.limits import LARGEST_COUNT
from driftline.engine.payloads.times import TimeFormat
from driftline.engine.sample import Batch, Sample
from driftline.errors import BadMessage

Entries = list[tuple[str, Sample | Batch]]
"""Samples after the identity that they belong to, which is "" without a `device` field."""


class SampleMaker:
    """Takes values in the order of `fields`: the signals, then any sequence, time and device."""

    def __init__(self, config: StreamConfig) -> None:
        signals = config.model.signals
        self.fields = (*signals, *filter(None, (config.sequence, config.time, config.device)))
        self.clock = TimeFormat(config.time_unit, config.timezone)
        self._signals = len(signals)
        self._timed = bool(config.time)
        self._device = config.device
        self._numbered = bool(config.sequence)
        self._holds_values = config.holds_values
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
        left_out: tuple[int, ...] = ()
        index = 0  # Faster than enumerate, and this runs for every message.
        for value in found:
            if type(value) is int:
                found[index] = float(value)
            elif type(value) is not float:
                if value is ABSENT and self._holds_values and index < self._signals:
                    left_out += (index,)
                found[index] = math.nan if value is ABSENT else to_number(value)
            index += 1  # noqa: SIM113
        for index, low, high, sentinels in self._screens:
            value = found[index]
            if value < low or value > high or value in sentinels:
                found[index] = math.nan
        sequence = found.pop() if self._numbered else None
        return [(identity, Sample(time, found, sequence, left_out))]

    def batches(self, columns: Sequence[Column]) -> Entries:
        signals, count = self._signals, self._signals + self._numbered
        numbers = np.empty((len(columns[0]), count))
        for index in range(count):
            numbers[:, index] = to_numbers(columns[index])
        for index, low, high, sentinels in self._screens:
            column = numbers[:, index]
            column[(column < low) | (column > high) | np.isin(column, sentinels)] = math.nan
        batch = Batch(self.clock.read_many(columns[count]) if self._timed else None, numbers)
        if self._numbered:
            batch.values, batch.sequences = numbers[:, :signals], numbers[:, signals]
        if self._holds_values:
            batch.left_out = np.isnan(batch.values)
            for index in np.flatnonzero(batch.left_out.any(axis=0)).tolist():
                batch.left_out[:, index] = [value is ABSENT for value in columns[index]]
        if not self._device:
            return [("", batch)]
        rows: dict[str, list[int]] = {}
        for row, identity in enumerate(self.identities(columns[-1])):
            rows.setdefault(identity, []).append(row)
        if nameless := rows.get(""):  # They are counted as missing, and make no device.
            numbers[nameless] = math.nan
            if batch.left_out is not None:
                batch.left_out[nameless] = False
        return [(identity, batch.select(own)) for identity, own in rows.items()]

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
