"""One device of a stream: its samples, in order, into its own model."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from driftline.models.base import Estimate, Model
from driftline.service.decode import Batch
from driftline.service.errors import Reason, UserError
from driftline.service.timeline import Timeline, Verdict

if TYPE_CHECKING:
    from driftline.service.stream import Stream

EstimateMessage = dict[str, Any]
EventMessage = dict[str, Any]


def to_json(messages: EstimateMessage | list[EstimateMessage]) -> bytes:
    """Encode estimates; a number that is not finite becomes null."""
    return orjson.dumps(messages, option=orjson.OPT_SERIALIZE_NUMPY)


def as_fields(estimates: dict[str, Estimate]) -> dict[str, dict[str, Any]]:
    return {name: estimate._asdict() for name, estimate in estimates.items()}


class Device:
    """Everything that is remembered about one device."""

    __slots__ = (
        "announced_changes",
        "held",
        "last_arrival",
        "model",
        "name",
        "samples",
        "stream",
        "ticks",
        "time",
        "timeline",
    )

    def __init__(self, stream: "Stream", name: str) -> None:
        self.stream = stream
        self.name = name
        self.model = stream.config.model.build()
        self.timeline = Timeline()
        self.held: tuple[float, list[float]] | None = None  # A sample whose time jumped.
        self.time = -math.inf  # Of the last sample that the model saw.
        self.ticks = 0  # Sample periods so far.
        self.samples = 0
        self.announced_changes = 0  # The model's count at the latest event.
        self.last_arrival = -math.inf  # Of the last accepted sample.

    def take(self, time: float | None, values: list[float], arrival: float) -> None:
        if time is None:
            if period := self.stream.config.sample_period:
                time = self.ticks * period
                self.ticks += 1
            else:
                time = max(arrival, self.time)  # The wall clock may be set back.
            self._learn(time, values)
        elif time != time:
            self._reject(Reason.BAD_TIME)
        elif (verdict := self.timeline.admit(time, values)) is Verdict.NEXT:
            if self.held:
                self.held = None
                self._reject(Reason.TIME_JUMP)
            self._learn(time, values)
        elif verdict is Verdict.JUMP:
            self._jump(time, values)
        else:
            self._reject(Reason.LATE if verdict is Verdict.LATE else Reason.DUPLICATE)

    def take_many(self, batch: Batch, arrival: float) -> None:
        """The same as `take` on each row."""
        times, values = batch
        if times is None:
            if period := self.stream.config.sample_period:
                times = (self.ticks + np.arange(len(values), dtype=np.float64)) * period
                self.ticks += len(values)
            else:
                times = np.full(len(values), max(arrival, self.time))
        elif self.held or not self.timeline.admit_all(times, values):
            for time, row in zip(times.tolist(), values.tolist(), strict=True):
                self.take(time, row, arrival)
            return
        if self.stream.observer or type(self.model).update_many is Model.update_many:
            # One at a time, so that a failure costs one sample.
            for time, row in zip(times.tolist(), values.tolist(), strict=True):
                self._learn(time, row)
            return
        self.time = float(times[-1])
        try:
            usable = self.model.update_many(times, values)
        except Exception as error:
            self.stream.model_failed(self.name, "update_many", error, count=len(values))
            return
        self.samples += usable
        if usable < len(values):
            self._reject(Reason.MISSING_SIGNAL, len(values) - usable)

    def is_stale(self, now: float) -> bool:
        return self.samples > 0 and now - self.last_arrival > self.stream.config.stale_after

    def message(self, now: float | None = None) -> EstimateMessage:
        """The estimate message. It can be stale only if `now`, on the arrival clock, is given."""
        report = self.model.report()
        return {
            "stream": self.stream.name,
            "device": self.name,
            "time": self.time if math.isfinite(self.time) else None,
            "samples": self.samples,
            "changes": self.model.changes,
            "status": "stale" if now is not None and self.is_stale(now) else report.status,
            "estimates": as_fields(report.estimates),
        }

    def change_event(self) -> EventMessage:
        """The message that announces the latest change of the plant."""
        report = self.model.report()
        return {
            "stream": self.stream.name,
            "device": self.name,
            "event": "change",
            "time": self.time,
            "began": report.diagnostics.change_time,
            "changes": self.model.changes,
            "estimates": as_fields(report.estimates),
        }

    def _learn(self, time: float, values: list[float]) -> None:
        self.time = time
        try:
            usable = self.model.update(time, values)
        except Exception as error:
            self.stream.model_failed(self.name, "update", error)
            return
        if observer := self.stream.observer:
            try:
                observer.sample(self.name, self.model, time, values, usable)
            except UserError:  # The observer's own, such as a full disk.
                raise
            except Exception as error:
                self.stream.model_failed(self.name, "report", error)
        if usable:
            self.samples += 1
        else:
            self._reject(Reason.MISSING_SIGNAL)

    def _jump(self, time: float, values: list[float]) -> None:
        """Hold a sample whose time jumped; believe the new clock once a second one follows it."""
        held, latest = self.held, self.timeline.latest
        if held and held[0] < time and (held[0] < latest) == (time < latest):
            self.held = None
            self.timeline.restart()
            # A device that reports weekly seems to jump at its second sample, but has no break.
            if not 0.5 < (held[0] - latest) / (time - held[0]) < 1.5:
                try:
                    self.model.interrupt()
                except Exception as error:
                    self.stream.model_failed(self.name, "interrupt", error)
                if observer := self.stream.observer:
                    observer.interrupt(self.name)
            self.take(*held, self.last_arrival)
            self.timeline.expect_step(time - held[0])
            self.take(time, values, self.last_arrival)
            return
        if held:
            self._reject(Reason.TIME_JUMP)
        self.held = time, values

    def _reject(self, reason: Reason, count: int = 1) -> None:
        self.stream.reject(self.name, reason, count=count)
