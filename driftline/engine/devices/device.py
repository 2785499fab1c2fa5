"""One device of a stream: its model, and what it publishes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from driftline.engine.arrival import recorded_arrival
from driftline.engine.devices import stored_form
from driftline.engine.devices.backlog import Backlog
from driftline.engine.devices.gathering import Gatherer
from driftline.engine.devices.holding import HeldValues
from driftline.engine.devices.intake import Intake, SampleSource
from driftline.engine.devices.pairing import Reading, Rules, to_mask
from driftline.engine.devices.repeats import Repeats
from driftline.engine.devices.stored_form import Addition, Additions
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
    holds_values: bool
    max_age: float
    pairing: Rules | None
    observer: Observer | None
    devices: dict[str, "Device"]
    dirty: set["Device"] | None

    def explain_missing(self, values: Sequence[float]) -> str: ...

    def touch(self, device: "Device") -> None: ...

    def model_failed(
        self, device: str, method: str, error: Exception, *, count: int = 1
    ) -> None: ...

    def estimate(self, device: "Device | None", now: float | None) -> EstimateMessage | None: ...


class Device(Intake):
    """Everything that is remembered about one device."""

    __slots__ = (
        *("announced_changes", "delayed", "frozen", "gatherer", "heard", "holding", "model"),
        *("repeats", "samples", "unfinished"),
    )

    stream: Owner

    def __init__(self, stream: Owner, name: str) -> None:
        super().__init__(stream, name)
        self.model = stream.config.model.build()
        self.holding = HeldValues(stream.signal_count) if stream.holds_values else None
        self.gatherer = Gatherer() if stream.pairing and self.holding else None
        self.repeats = Repeats() if stream.pairing else None
        self.unfinished = False  # Whether a reading waits for more of its messages.
        self.heard = -math.inf  # The arrival of the latest message, while one does.
        self.delayed = False  # Whether the next message's arrival says nothing of its sending.
        self.samples = 0
        self.announced_changes = 0  # The model's count at the latest event.
        self.frozen = False

    def reset(self) -> None:
        """Forget what was learned, but not which samples have been seen."""
        self.finish_reading()
        self.model = self.stream.config.model.build()
        self.samples = self.announced_changes = 0
        self.stream.touch(self)

    def freeze(self) -> None:
        """Keep the estimate as it is, and pass over new samples."""
        self.frozen = True
        self.stream.touch(self)

    def resume(self) -> None:
        if self.frozen:
            self._interrupt()
            self.frozen = False
            self.stream.touch(self)

    @property
    def is_waiting(self) -> bool:
        """Whether it has samples that its stream's `release` would hand to the model."""
        return self.unfinished or bool(self.backlog or (self.reorder and self.reorder.waiting))

    def release(self) -> None:
        super().release()
        self.finish_reading()

    def forget_values(self) -> None:
        """Its sender has gone, so the held values end, and the next sample follows a break."""
        if self.holding and max(self.holding.times) > -math.inf:
            self._interrupt()
            self.holding = HeldValues(self.stream.signal_count)
            self.stream.touch(self)

    def finish_reading(self) -> None:
        """Stop waiting for the rest of a reading."""
        rules, repeats = self.stream.pairing, self.repeats
        if not (self.unfinished and rules and repeats):
            return
        if self.gatherer:
            self._screen(self.gatherer.close(rules), repeats, rules)
        waiting = len(repeats.waiting)
        self._update_all(repeats.close(rules), waiting)
        self.unfinished = self.delayed = False

    def to_bytes(self) -> bytes:
        reorder, holding = self.reorder, self.holding
        counts = self.samples, self.announced_changes, self.ticks, self.frozen
        lists = stored_form.Lists(
            [*counts, self.time, self.last_arrival, *stored_form.pack_additions(self._additions())],
            self.timeline.to_numbers() if self.timeline else [],
            self.sequence.to_numbers() if self.sequence else [],
            [*holding.values, *holding.times] if holding else [],
            stored_form.pack_window(reorder.waiting, reorder.last_arrival) if reorder else [],
        )
        return stored_form.pack(lists, self.model.to_bytes())

    def restore(self, data: bytes) -> None:
        """Fill a fresh device. Parts that its stream has stopped or started using stay fresh."""
        (counts, timeline, sequence, held, waiting), model = stored_form.split(data)
        additions = stored_form.unpack_additions(counts[6:])
        if additions.get(Addition.UNITS, [[0]]) != [[self.stream.decoder.units_mark]]:
            raise ValueError("the state was learned with other units")
        self.model.restore(model)
        samples, changes, ticks, frozen, self.time, self.last_arrival = counts[:6]
        self.samples, self.announced_changes, self.ticks = int(samples), int(changes), int(ticks)
        self.frozen = bool(frozen)
        same_rows = (bool(timeline), bool(sequence)) == (bool(self.timeline), bool(self.sequence))
        for part, numbers in ((self.timeline, timeline), (self.sequence, sequence)):
            if part and numbers:
                part.restore(numbers)
                part.suspect = part.suspect if same_rows else None
        if self.holding and len(held) == 2 * (signals := len(self.holding.values)):
            self.holding.values, self.holding.times = held[:signals], held[signals:]
        self._restore_additions(additions)
        if waiting and same_rows:
            self._resume_waiting(*stored_form.unpack_window(waiting, numbered=bool(sequence)))
        if same_rows and (backlog := additions.get(Addition.BACKLOG)):
            self.backlog = Backlog.from_lists(backlog, numbered=bool(sequence))

    def is_stale(self, now: float) -> bool:
        silent = now - self.last_arrival > self.stream.config.stale_after
        return silent and self.samples > 0 and not (self.frozen or self.backlog)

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

    def _additions(self) -> Additions:
        additions: Additions = {}
        if self.gatherer:
            additions[Addition.GATHERER] = self.gatherer.to_lists()
        if self.repeats:
            additions[Addition.REPEATS] = self.repeats.to_lists()
        if self.unfinished:
            additions[Addition.HEARD] = [[self.heard]]
        if self.backlog:
            additions[Addition.BACKLOG] = self.backlog.to_lists()
        if self.woke:
            additions[Addition.WAKE] = [[self.woke]]
        if mark := self.stream.decoder.units_mark:
            additions[Addition.UNITS] = [[mark]]
        return additions

    def _restore_additions(self, additions: Additions) -> None:
        if self.timeline and (wake := additions.get(Addition.WAKE)):
            self.woke, self.stream.dates_by_arrival = wake[0][0], True
        if heard := additions.get(Addition.HEARD):
            self.heard = recorded_arrival(heard[0][0])
        gatherer, repeats = self.gatherer or Gatherer(), self.repeats or Repeats()
        if lists := additions.get(Addition.GATHERER):
            gatherer.restore(lists)
        if lists := additions.get(Addition.REPEATS):
            repeats.restore(lists)
        self.unfinished = bool(gatherer.values or repeats.waiting)
        if not self.repeats or (gatherer.values and not self.gatherer):  # The settings changed.
            readings = list(repeats.waiting)
            readings += [(gatherer.last, gatherer.values)] if gatherer.values else []
            self.repeats, self.unfinished = self.repeats and Repeats(), False
            self._update_all(readings, len(readings))

    def _learn(self, time: float, sample: Sample) -> None:
        stream, values = self.stream, sample.values
        if self.holding:
            values = self.holding.merge(time, sample, stream.max_age)
            if stream.trigger in sample.left_out:
                return
        rules, repeats = stream.pairing, self.repeats
        if rules is None or repeats is None:
            self._update(time, values)
        elif gatherer := self.gatherer:
            carried = rules.everything & ~to_mask(sample.left_out)
            delayed = self.delayed and not rules.timed
            readings = gatherer.take(time, carried, values, rules, delayed=delayed)
            self._screen(readings, repeats, rules)
        elif (
            not repeats.count and time - repeats.last <= rules.window
        ):  # A fast stream, kept short.
            repeats.last = time
            self._update(time, values)
        else:
            self._screen(((time, values),), repeats, rules)

    def _screen(self, readings: Sequence[Reading], repeats: Repeats, rules: Rules) -> None:
        for time, values in readings:
            waiting = len(repeats.waiting)
            done = repeats.take(time, values, rules)
            self._update_all(done, waiting + 1 - len(repeats.waiting))
        self.unfinished = bool(repeats.waiting or (self.gatherer and self.gatherer.values))

    def _update_all(self, readings: list[Reading], messages: int) -> None:
        for time, values in readings:
            # The wall clock may have been set back while a reading waited.
            self._update(time if self.timeline or time > self.time else self.time, values)
        if messages > len(readings):
            detail = "this message is part of a reading that was counted; see pair_window"
            self.stream.reject(self.name, Reason.DUPLICATE, detail, count=messages - len(readings))

    def _update(self, time: float, values: list[float]) -> None:
        stream = self.stream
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
            stream.reject(self.name, Reason.MISSING_SIGNAL, stream.explain_missing(values))

    def _learn_many(self, times: Array, batch: Batch) -> None:
        rules, repeats, holding = self.stream.pairing, self.repeats, self.holding
        if rules and not rules.timed:  # Rows that share an arrival are samples of their own.
            self.finish_reading()
            rules = None
        if holding:
            for time, sample in zip(times.tolist(), batch.samples(), strict=True):
                if rules or self.stream.trigger is not None:
                    self._learn(time, sample)
                else:
                    self._update(time, holding.merge(time, sample, self.stream.max_age))
        elif rules and repeats:
            self._screen_many(times, batch.values, repeats, rules)
        else:
            self._update_many(times, batch.values)

    def _screen_many(self, times: Array, values: Array, repeats: Repeats, rules: Rules) -> None:
        """As `_screen`, but stretches that pairing cannot touch reach the model in one call."""
        edges = [0, len(times)]
        if times[-1] - repeats.last > rules.window:
            spaced = times[1:] - times[:-1] > rules.window
            edges[1:1] = (np.flatnonzero(spaced[1:] != spaced[:-1]) + 2).tolist()
            if len(spaced) and spaced[0] != (times[0] - repeats.last > rules.window):
                edges.insert(1, 1)
        for start, end in pairwise(edges):
            for row in range(start, end):
                time, rest = float(times[row]), (times[row:end], values[row:end])
                if repeats.passes(*rest, rules, spaced=time - repeats.last > rules.window):
                    self._update_many(*rest)
                    break
                self._screen(((time, values[row].tolist()),), repeats, rules)

    def _update_many(self, times: Array, values: Array) -> None:
        # Without a batch call of the model's own, a failure should cost one sample only.
        plain = type(self.model).update_many is Model.update_many
        if plain or self.stream.observer or self.frozen:
            for time, row in zip(times.tolist(), values.tolist(), strict=True):
                self._update(time, row)
            return
        self.time = float(times[-1])
        try:
            usable = self.model.update_many(times, values)
        except Exception as error:
            self.stream.model_failed(self.name, "update_many", error, count=len(values))
            return
        self.samples += usable
        if usable < len(values):
            detail = self.stream.explain_missing(values[np.isnan(values).any(axis=1).argmax()])
            self.stream.reject(self.name, Reason.MISSING_SIGNAL, detail, count=len(values) - usable)

    def _interrupt(self) -> None:
        self.finish_reading()
        if self.repeats:
            self.repeats.restart()
        if self.gatherer:
            self.gatherer = Gatherer()
        try:
            self.model.interrupt()
        except Exception as error:
            self.stream.model_failed(self.name, "interrupt", error)
        if observer := self.stream.observer:
            observer.interrupt(self.name)
