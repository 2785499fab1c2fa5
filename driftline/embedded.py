"""A stream's model inside your own loop, with no service, broker or event loop."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.engine.devices.stored_form import split
from driftline.errors import UserError, suggest
from driftline.estimators.envelope import Envelope, with_checksum
from driftline.kernels import arrays
from driftline.kernels.arrays import LARGEST, Array
from driftline.kernels.conversion import is_missing
from driftline.models.base import Model, Report, Settings
from driftline.models.registry import read_settings

__all__ = ["Estimator"]

# "DRFE" | version | latest time | origin | periods since the origin | model's bytes | CRC-32
_ENVELOPE = Envelope(b"DRFE", 1, "ddQ", foreign="data is not the state of an Estimator")
_NO_TIME = "time is missing: give it in seconds, or build the Estimator with a sample_period"

_Duration: TypeAlias = float | timedelta | np.timedelta64


class Estimator:
    """One plant's model, stepped with named signals. `model` is a stream's `model` table.

    >>> ohm = {"kind": "regression", "target": "volts", "terms": {"resistance": "amps"}}
    >>> estimator = Estimator(ohm, sample_period=0.01)
    >>> for amps in range(1, 21):
    ...     usable = estimator.update(amps=amps, volts=4.7 * amps)
    >>> round(estimator.report().estimates["resistance"].value, 6)
    4.7
    """

    def __init__(
        self, model: Mapping[str, Any] | Settings, *, sample_period: _Duration | None = None
    ) -> None:
        if not isinstance(model, Mapping | Settings):
            raise ValueError("model must be a table with a kind; for a file, use from_config")
        self._settings = read_settings(model)
        self._period: float | None = None
        if sample_period is not None:
            seconds = arrays.durations("sample_period", sample_period)
            self._period = arrays.positive("sample_period", seconds)
        self._model = self._settings.build()
        self._blank = [math.nan] * len(self.signals)
        self._screen({}, {})
        self._conversions: list[tuple[int, float, float]] = []  # a signal, a scale and an offset
        self._latest, self._origin, self._ticks = -math.inf, 0.0, 0
        self._stream: str | None = None
        self._state_file: Path | None = None

    @classmethod
    def from_config(cls, path: str | Path, stream: str | None = None) -> Self:
        """Take a stream's `model`, `sample_period`, `sentinels`, `ranges` and `units`.

        `stream` may be left out if the file has only one. No secret is read.
        """
        from driftline.config.file import load_config
        from driftline.config.signal_units import conversions

        try:
            config = load_config(path)
        except UserError as error:
            raise ValueError(str(error)) from None
        if stream is None and len(config.streams) == 1:
            (stream,) = config.streams
        if stream is None or stream not in config.streams:
            problem = "has several streams" if stream is None else f"has no stream {stream!r}"
            raise ValueError(f"{path} {problem}; {suggest(str(stream or ''), config.streams)}")
        table = config.streams[stream]
        estimator = cls(table.model, sample_period=table.sample_period)
        estimator._screen(table.ranges, table.sentinels)
        converted = conversions(table.model, table.units)
        estimator._conversions = [(table.model.signals.index(n), *c) for n, c in converted.items()]
        estimator._stream, estimator._state_file = stream, config.state.path
        return estimator

    @property
    def signals(self) -> tuple[str, ...]:
        """The names that `update` takes."""
        return self._settings.signals

    @property
    def changes(self) -> int:
        """How many changes of the plant have been detected. Cheap enough to read at every step."""
        return self._model.changes

    def update(
        self,
        signals: Mapping[str, float | None] | None = None,
        /,
        *,
        time: _Duration | datetime | np.datetime64 | None = None,
        **named: float | None,
    ) -> bool:
        """Take one sample, and say whether it had the signals that the model needs.

        Names that cannot be keywords, such as `ENERGY.Power` or `time`, go in the mapping. A signal
        that is left out, None or not finite is missing. `time` is seconds, a timedelta or a
        datetime, by default one `sample_period` after the last. One that runs backwards is a break,
        as by `interrupt`.
        """
        if signals is not None:
            named = _merged(signals, named)
        row, columns = self._blank.copy(), self._columns
        for name, value in named.items():
            try:
                index, low, high, sentinels = columns[name]
            except KeyError:
                raise self._unknown(name) from None
            if type(value) is not float:
                value = _number(name, value)
            if low <= value <= high and not (sentinels and value in sentinels):
                row[index] = value
        for index, scale, offset in self._conversions:
            row[index] = row[index] * scale + offset
        if self._sources:
            row = [row[index] for index in self._sources]
        if time is None:
            if self._period is None:
                raise ValueError(_NO_TIME)
            time = self._origin + self._ticks * self._period  # A running sum would drift.
            self._ticks += 1
        else:
            if type(time) is not float:
                time = _time(time)
            if not -LARGEST <= time <= LARGEST:
                raise ValueError(f"time must be finite and within ±{LARGEST:g}, got {time}")
            if time < self._latest:
                self._model.interrupt()
            self._origin, self._ticks = time, 1
        self._latest = time
        return self._model.update(time, row)

    def update_many(
        self,
        signals: Mapping[str, ArrayLike] | None = None,
        /,
        *,
        time: ArrayLike | None = None,
        **named: ArrayLike,
    ) -> int:
        """Take a column for each signal, exactly as `update` would; count the usable samples."""
        rows = self._rows(named if signals is None else _merged(signals, named))
        if time is not None:
            times = arrays.vector("time", arrays.instants("time", time), len(rows))
        elif self._period is None:
            raise ValueError(_NO_TIME)
        else:
            times = self._origin + (self._ticks + np.arange(len(rows), dtype=float)) * self._period
        if not len(rows):
            return 0
        usable, breaks = 0, np.flatnonzero(times[1:] < times[:-1]) + 1
        for when, values in zip(np.split(times, breaks), np.split(rows, breaks), strict=True):
            if when[0] < self._latest:
                self._model.interrupt()
            usable += self._model.update_many(when, values)
            self._latest = float(when[-1])
        if time is None:
            self._ticks += len(rows)
        else:
            self._origin, self._ticks = self._latest, 1
        return usable

    def report(self) -> Report:
        """Solve for the `status`, `estimates` and `diagnostics`. It costs far more than a step."""
        return self._model.report()

    def interrupt(self) -> None:
        """Clear lags and filters but keep the parameters: the next sample follows a break."""
        self._model.interrupt()

    def to_bytes(self) -> bytes:
        """The clock and everything learned, in a versioned format."""
        header = _ENVELOPE.header(self._latest, self._origin, self._ticks)
        return with_checksum(header + self._model.to_bytes())

    def restore(self, data: bytes) -> None:
        """Continue exactly where the estimator that gave `to_bytes` stood."""
        clock, model = _ENVELOPE.open(data)
        self._model = self._restored(model)
        self._latest, self._origin, self._ticks = clock

    def restore_device(
        self, device: str = "", *, stream: str | None = None, state_file: str | Path | None = None
    ) -> None:
        """Start from what the service has stored for a device. The next sample follows a break.

        The file is only read, so the service may be running. After `from_config`, `stream` and
        `state_file` default to the config's.
        """
        from driftline.service.state.store import Store

        stream, state_file = stream or self._stream, state_file or self._state_file
        if state_file is None:
            raise ValueError("state_file is missing: give it, or a config with state.path")
        if stream is None:
            raise ValueError("stream is missing: name the stream that the device belongs to")
        try:
            with Store(state_file, read_only=True) as store:
                data = store.get(stream, device)
        except UserError as error:
            raise ValueError(str(error)) from None
        if data is None:
            raise ValueError(f"{state_file} holds no device {device!r} in the stream {stream!r}")
        self._model = self._restored(split(data)[1])
        self._model.interrupt()
        self._latest, self._origin, self._ticks = -math.inf, 0.0, 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": self._model.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_conversions": []} | state)  # which an earlier release did not have
        self._model = self._restored(state["_model"])

    def _restored(self, data: bytes) -> Model:
        model = self._settings.build()
        model.restore(data)
        return model

    def _screen(
        self, ranges: Mapping[str, tuple[float, float]], sentinels: Mapping[str, list[float]]
    ) -> None:
        self._columns: dict[str, tuple[int, float, float, tuple[float, ...]]] = {}
        for name in self.signals:
            low, high = ranges.get(name, (-LARGEST, LARGEST))
            limits = max(low, -LARGEST), min(high, LARGEST)
            self._columns[name] = self.signals.index(name), *limits, tuple(sentinels.get(name, ()))
        # A kind may read one signal in two roles.
        repeats = len(self._columns) < len(self.signals)
        self._sources = [self._columns[name][0] for name in self.signals] if repeats else []

    def _rows(self, named: Mapping[str, ArrayLike]) -> Array:
        rows = None
        for name, values in named.items():
            if name not in self._columns:
                raise self._unknown(name)
            index, low, high, sentinels = self._columns[name]
            column = arrays.floats(name, values)
            if rows is None:
                rows = np.full((column.size, len(self._blank)), np.nan)
            if column.shape != (len(rows),):
                raise ValueError(f"{name} must have shape ({len(rows)},), got {column.shape}")
            valid = (low <= column) & (column <= high) & ~np.isin(column, sentinels)
            rows[:, index] = np.where(valid, column, np.nan)
        if rows is None:
            raise ValueError(f"no signal was given; the model's are {', '.join(self.signals)}")
        for index, scale, offset in self._conversions:
            rows[:, index] = rows[:, index] * scale + offset
        return rows.take(self._sources, axis=1) if self._sources else rows

    def _unknown(self, name: object) -> ValueError:
        return ValueError(f"{name!r} is not a signal; {suggest(str(name), self.signals)}")


def _merged(signals: Mapping[str, Any], named: dict[str, Any]) -> dict[str, Any]:
    try:
        merged = {**signals, **named}
    except TypeError:
        kind = type(signals).__name__
        raise ValueError(f"signals must be a mapping from names, got {kind}") from None
    if named and (twice := [name for name in named if name in signals]):
        raise ValueError(f"{twice[0]} is given both in the mapping and as a keyword")
    return merged


def _time(value: object) -> float:
    if isinstance(value, (timedelta, datetime, np.timedelta64, np.datetime64)):
        return float(arrays.instants("time", value))
    return _number("time", value)


def _number(name: str, value: Any) -> float:
    if value is None:
        return math.nan
    # The concrete types come first, since the test for Real is slow. A timedelta64 is an integer.
    is_real = isinstance(value, (float, int, np.floating, np.integer, np.bool_, Real))
    if not is_real or type(value) is np.timedelta64:
        if is_missing(value):
            return math.nan
        raise ValueError(f"{name} must be a real number, got {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        return math.inf
