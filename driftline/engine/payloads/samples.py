"""From the values of a stream's fields, as a payload spells them, to numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftline.config.signal_units import conversions, mark_of
from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import ABSENT, Column, to_identity
from driftline.engine.payloads.limits import LARGEST_COUNT
from driftline.engine.payloads.readings import NotText, ReadingFormat
from driftline.engine.payloads.times import TimeFormat
from driftline.engine.sample import Batch, Sample
from driftline.errors import BadMessage, Reason

Entries = list[tuple[str, Sample | Batch]]
"""Samples after the identity that they belong to, which is "" without a `device` field."""


class SampleMaker:
    """Takes values in the order of `fields`: the signals, then any sequence, time and device."""

    def __init__(self, config: StreamConfig) -> None:
        signals = config.model.signals
        self.fields = (*signals, *filter(None, (config.sequence, config.time, config.device)))
        self.clock = TimeFormat(config.time_unit, config.timezone, config.date_order)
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
        self._formats = [ReadingFormat(config, name) for name in self.fields]
        self._hexadecimal = [signals.index(name) for name in config.hexadecimal]
        converted = conversions(config.model, config.units)
        self._conversions = [(signals.index(name), *each) for name, each in converted.items()]
        self.units_mark = mark_of(converted)
        self._adjusts = bool(self._screens or self._conversions)
        # The latest value that gave no number, after the index of its field.
        self._unread: dict[Reason, tuple[int, Any]] = {}

    def fault(self, reason: Reason) -> str:
        """Words for a rejection: the latest field that gave no number, and its value, if any."""
        if reason not in self._unread:
            return ""
        index, value = self._unread.pop(reason)
        name = self.fields[index]
        if value is ABSENT:
            return f"{name!r} is missing"
        value = value.item() if isinstance(value, np.generic) else value
        if type(value) in (list, dict):
            return f"{name!r} is an array or an object, and not one value"
        if value is None or value != value:
            return f"{name!r} holds no number"
        is_time = self._timed and index == self._signals + self._numbered
        advice = (self.clock if is_time else self._formats[index]).advice(value)
        return f"{name!r} is {value!r:.80}, {advice}"

    def sample(self, found: list[Any]) -> Entries:
        """Takes over the list."""
        identity = to_identity(found.pop(), self._device) if self._device else ""
        time = None
        if self._timed:
            time = self.clock.read(value := found.pop())
            if time != time:
                self._note(len(found), value)
        if self._hexadecimal:  # Even what looks like a number is not one.
            for index in self._hexadecimal:
                if type(found[index]) in (int, float):
                    found[index] = NotText(found[index])
        left_out: tuple[int, ...] = ()
        index = 0  # Faster than enumerate, and this runs for every message.
        for value in found:
            if type(value) is int:
                found[index] = float(value)
            elif type(value) is not float:
                if value is ABSENT and self._holds_values and index < self._signals:
                    left_out += (index,)
                    found[index] = math.nan
                else:
                    number = found[index] = self._formats[index].read(value)
                    if number != number:
                        self._note(index, value)
            index += 1  # noqa: SIM113
        if self._adjusts:
            for index, low, high, sentinels in self._screens:
                value = found[index]
                if value < low or value > high or value in sentinels:
                    found[index] = math.nan
                    self._note(index, value)
            for index, scale, offset in self._conversions:
                value = found[index] * scale + offset
                found[index] = value if math.isfinite(value) else math.nan
        sequence = found.pop() if self._numbered else None
        return [(identity, Sample(time, found, sequence, left_out))]

    def batches(self, columns: Sequence[Column]) -> Entries:
        signals, count = self._signals, self._signals + self._numbered
        numbers = np.empty((len(columns[0]), count))
        for index in range(count):
            numbers[:, index] = self._formats[index].read_many(columns[index])
        for index, low, high, sentinels in self._screens:
            column = numbers[:, index]
            column[(column < low) | (column > high) | np.isin(column, sentinels)] = math.nan
        if (unread := np.isnan(numbers)).any():
            row, index = np.argwhere(unread)[0].tolist()
            self._note(index, columns[index][row])
        for index, scale, offset in self._conversions:
            with np.errstate(over="ignore"):
                column = numbers[:, index] * scale + offset
            numbers[:, index] = np.where(np.isfinite(column), column, math.nan)
        times = self.clock.read_many(columns[count]) if self._timed else None
        if times is not None and (unread := np.isnan(times)).any():
            self._note(count, columns[count][int(unread.argmax())])
        batch = Batch(times, numbers)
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

    def _note(self, index: int, value: Any) -> None:
        reason = Reason.MISSING_SIGNAL if index < self._signals else Reason.BAD_TIME
        self._unread[reason] = index, value
