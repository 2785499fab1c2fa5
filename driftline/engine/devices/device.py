"""One device of a stream: its model, and what it publishes."""

import math
from typing import Protocol

from driftline.engine.devices import stored_form
from driftline.engine.devices.holding import HeldValues
from driftline.engine.devices.intake import Intake, SampleSource
from driftline.engine.messages import EstimateMessage, EventMessage, as_fields, report_fields
from driftline.engine.observer import Observer
from driftline.engine.sample import Batch, Sample
from driftline.errors import Reason, UserError
from driftline.kernels.arrays import Array
from driftline.models.base import Model


class Owner(SampleSource, Protocol):
    """A stream, as a device and those who are handed a device see it."""

    name: str
    signal_count: int
    trigger: int | None
    max_age: float
    observer: Observer | None
    devices: dict[str, "Device"]
    dirty: set["Device"] | None

    def touch(self, device: "Device") -> None: ...

    def model_failed(
        self, device: str, method: str, error: Exception, *, count: int = 1
    ) -> None: ...

    def estimate(self, device: "Device | None", now: float | None) -> EstimateMessage | None: ...


class Device(Intake):
    """Everything that is remembered about one device."""

    __slots__ = ("announced_changes", "frozen", "holding", "last_arrival", "model", "samples")

    stream: Owner

    def __init__(self, stream: Owner, name: str) -> None:
        super().__init__(stream, name)
        self.model = stream.config.model.build()
        self.holding = HeldValues(stream.signal_count) if stream.config.holds_values else None
        self.samples = 0
        self.announced_changes = 0  # The model's count at the latest event.
        self.last_arrival = -math.inf  # Of the last accepted sample.
        self.frozen = False

    def reset(self) -> None:
        """Forget what was learned, but not which samples have been seen."""
        self.model = self.stream.config.model.build()
        self.samples = self.announced_changes = 0
        self.stream.touch(self)

    def freeze(self) -> None:
        """Keep the estimate as it is, and pass over new samples."""
        self.frozen = True
        self.stream.touch(self)

    def resume(self) -> None:
        if self.frozen:
            self.frozen = False
            self._interrupt()
            self.stream.touch(self)

    def to_bytes(self) -> bytes:
        reorder, holding = self.reorder, self.holding
        counts = self.samples, self.announced_changes, self.ticks, self.frozen
        lists = stored_form.Lists(
            [*counts, self.time, self.last_arrival],
            self.timeline.to_numbers() if self.timeline else [],
            self.sequence.to_numbers() if self.sequence else [],
            [*holding.values, *holding.times] if holding else [],
            stored_form.pack_window(reorder.waiting, reorder.last_arrival) if reorder else [],
        )
        return stored_form.pack(lists, self.model.to_bytes())

    def restore(self, data: bytes) -> None:
        """Fill a fresh device. Parts that its stream has stopped or started using stay fresh."""
        (counts, timeline, sequence, held, waiting), model = stored_form.split(data)
        self.model.restore(model)
        samples, changes, ticks, frozen, self.time, self.last_arrival = counts
        self.samples, self.announced_changes, self.ticks = int(samples), int(changes), int(ticks)
        self.frozen = bool(frozen)
        same_rows = (bool(timeline), bool(sequence)) == (bool(self.timeline), bool(self.sequence))
        for part, numbers in ((self.timeline, timeline), (self.sequence, sequence)):
            if part and numbers:
                part.restore(numbers)
                part.suspect = part.suspect if same_rows else None
        if self.holding and len(held) == 2 * (signals := len(self.holding.values)):
            self.holding.values, self.holding.times = held[:signals], held[signals:]
        if waiting and same_rows:
            self._resume_waiting(*stored_form.unpack_window(waiting, numbered=bool(sequence)))

    def is_stale(self, now: float) -> bool:
        silent = now - self.last_arrival > self.stream.config.stale_after
        return silent and self.samples > 0 and not self.frozen

    def message(self, now: float | None = None) -> EstimateMessage:
        """The estimate message. It can be stale only if `now`, on the arrival clock, is given."""
        report = self.model.report()
        return {
            "stream": self.stream.name,
            "device": self.name,
            "time": self.time if math.isfinite(self.time) else None,
            "samples": self.samples,
            "changes": self.model.changes,
            "frozen": self.frozen,
            "status": "stale" if now is not None and self.is_stale(now) else report.status,
            **report_fields(report),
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

    def _learn(self, time: float, sample: Sample) -> None:
        stream, values = self.stream, sample.values
        if self.holding:
            values = self.holding.merge(time, sample, stream.max_age)
            if stream.trigger in sample.left_out:
                return
        if self.frozen:
            self._reject(Reason.FROZEN)
            return
        self.time = time
        try:
            usable = self.model.update(time, values)
        except Exception as error:
            stream.model_failed(self.name, "update", error)
            return
        if observer := stream.observer:
            try:
                observer.sample(self.name, self.model, time, values, usable)
            except UserError:  # The observer's own, such as a full disk.
                raise
            except Exception as error:
                stream.model_failed(self.name, "report", error)
        if usable:
            self.samples += 1
        else:
            self._reject(Reason.MISSING_SIGNAL)

    def _learn_many(self, times: Array, batch: Batch) -> None:
        # Without a batch call of the model's own, a failure should cost one sample only.
        plain = type(self.model).update_many is Model.update_many
        if plain or self.stream.observer or self.holding or self.frozen:
            for time, sample in zip(times.tolist(), batch.samples(), strict=True):
                self._learn(time, sample)
            return
        self.time, values = float(times[-1]), batch.values
        try:
            usable = self.model.update_many(times, values)
        except Exception as error:
            self.stream.model_failed(self.name, "update_many", error, count=len(values))
            return
        self.samples += usable
        if usable < len(values):
            self._reject(Reason.MISSING_SIGNAL, len(values) - usable)

    def _interrupt(self) -> None:
        try:
            self.model.interrupt()
        except Exception as error:
            self.stream.model_failed(self.name, "interrupt", error)
        if observer := self.stream.observer:
            observer.interrupt(self.name)
