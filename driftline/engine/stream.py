"""One configured stream: payloads in, a model per device, and counts of what happened."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from driftline.config.stream import StreamConfig
from driftline.engine.arrival import NominalArrival
from driftline.engine.catch_up import CatchUp, Released
from driftline.engine.devices.device import Device
from driftline.engine.devices.pairing import Rules
from driftline.engine.excerpts import excerpt
from driftline.engine.messages import EstimateMessage, EventMessage, report_fields, to_json
from driftline.engine.observer import Observer
from driftline.engine.payloads.decoder import Decoder
from driftline.engine.payloads.samples import Entries
from driftline.engine.sample import Batch, Sample
from driftline.errors import BadMessage, Reason, printable
from driftline.models.reports import Report
from driftline.models.uncertainty import unknown


class Rejection(NamedTuple):
    stream: str
    device: str
    reason: Reason
    detail: str


OnReject = Callable[[Rejection], None]
OnEvent = Callable[[EventMessage], None]
OnNotice = Callable[[str], None]

LONGEST_NAME = 512
_OPENING_BRACE = ord("{")


def device_name(from_topic: str, identity: str) -> str:
    return f"{from_topic}/{identity}" if from_topic and identity else from_topic or identity


class Stream:
    """The `handle` methods return what accepted a sample, and never raise."""

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        on_reject: OnReject | None = None,
        on_event: OnEvent | None = None,
        on_notice: OnNotice | None = None,
    ) -> None:
        self.name = name
        self.config = config
        self.decoder = Decoder(config, on_notice and (lambda text: on_notice(f"{name}: {text}")))
        self.signal_count = len(config.model.signals)
        self.trigger = config.model.signals.index(config.trigger) if config.trigger else None
        # Sparkplug dates its metrics, and sends them only when they change.
        self.timed = bool(config.time) or (config.is_sparkplug and not config.sample_period)
        # Whether any sample's time is, or has been seen to be, taken from its arrival.
        self.dates_by_arrival = config.is_sparkplug or not (config.time or config.sample_period)
        self.holds_values = config.holds_values or config.is_sparkplug
        self.max_age = config.max_age or (math.inf if config.is_sparkplug else config.stale_after)
        self.pairing = Rules.of(config, timed=self.timed)
        # Seconds of silence after which a device stops waiting for more messages.
        self.patience = max(0.0 if config.sequence else config.reorder_window or 0.0, 1.0)
        if self.pairing and (self.pairing.stated or not config.reorder_window):
            self.patience = max(self.patience, self.pairing.patience)
        self.devices: dict[str, Device] = {}
        # For the store: the devices touched, a way back into memory, and how many are not in it.
        self.dirty: set[Device] | None = None
        self.load: Callable[[str], Device | None] | None = None
        self.absent = 0
        self._waiting: dict[Device, None] = {}  # A set that keeps its order.
        self._catch_up = CatchUp(config)
        self._catching_up = False
        self._payload = b""  # Of the message in hand, for a rejection to show.
        self.messages = 0
        self.samples = 0
        self.rejected = dict.fromkeys(Reason, 0)
        self.observer: Observer | None = None
        self._on_reject = on_reject
        self._on_event = on_event
        self._details = {
            Reason.TOO_LARGE: f"a device's name may have {LONGEST_NAME} characters",
            Reason.TOO_MANY_DEVICES: f"the stream has max_devices = {config.max_devices} already",
            Reason.OVERLOAD: "messages are arriving faster than they can be handled",
            Reason.FROZEN: "the device is frozen",
            Reason.DUPLICATE: "this sample has been seen before",
            Reason.LATE: "this sample is older than the device's latest",
            Reason.TIME_JUMP: "the time jumped, and the next sample did not follow it",
        }

    # A protocol with a memory of its own, as Sparkplug has, overrides these six.

    def address(self, topic: str, device: str) -> str:
        """What `handle` takes as a message's name, given the one that the wildcards make."""
        return device

    def plain_name(self, name: str, payload: bytes) -> str | None:
        """The device's name, if `read` alone can make sense of the message."""
        return name

    def send_with(self, send: Callable[[str, bytes], bool]) -> None:
        """Offer a way to publish to the senders, which says whether it could."""

    def restore_memory(self, stored: dict[str, bytes]) -> list[str]:
        """Take back all that `take_memory` gave, and return what was amiss."""
        return []

    def take_memory(self) -> dict[str, bytes]:
        """What has changed beside the devices, to be stored with them. Empty bytes delete."""
        return {}

    def inherit(self, old: "Stream") -> None:
        """Without a store, take over the memory of the stream's earlier settings."""

    def signals_on(self, filters: list[str]) -> tuple[int, ...] | None:
        """With a topic for each signal, which of them these filters carry."""
        if not self.config.topics:
            return None
        names = enumerate(self.config.model.signals)
        return tuple(index for index, name in names if self.config.topics[name] in filters)

    def handle(
        self,
        name: str,
        payload: bytes,
        arrival: float,
        retained: bool = False,
        signals: tuple[int, ...] | None = None,
    ) -> list[Device]:
        changed = []
        self._payload = payload
        for identity, samples in self.read(name, payload, arrival, signals):
            each = device_name(name, identity) if identity else name
            if device := self.handle_samples(each, samples, arrival, retained):
                changed.append(device)
        self._payload = b""
        return changed

    def read(
        self, name: str, payload: bytes, arrival: float, signals: tuple[int, ...] | None = None
    ) -> Entries:
        """A payload's samples by identity. It uses no device's state."""
        self.messages += 1
        try:
            entries = self.decoder.read(payload, signals, arrival, name)
        except BadMessage as error:
            self.reject(name, error.reason, str(error))
            return []
        # Line protocol and SenML may leave the time to us. A JSON object cannot.
        if not (payload and payload[0] == _OPENING_BRACE) and self.timed:
            self.dates_by_arrival = True
        return entries

    def handle_samples(
        self, name: str, samples: Sample | Batch, arrival: float, retained: bool = False
    ) -> Device | None:
        device = self.devices.get(name) or self.find(name)
        if device is None:
            device = self._add_device(name, samples)
            if device is None:
                return None
        elif retained and not (self.config.time or self.config.sequence):
            self._take_retained(device, samples, arrival)
            return None
        if self.dirty is not None:
            self.dirty.add(device)
        if self._catching_up or device.backlog:
            return self._take_after_outage(device, samples, arrival)
        return self._hand_over(device, samples, arrival)

    def _hand_over(
        self, device: Device, samples: Sample | Batch, arrival: float, is_last: bool = True
    ) -> Device | None:
        before = device.samples
        if device.unfinished:
            self._note_silence(device, arrival)
        if isinstance(samples, Batch):
            device.take_many(samples, arrival)
        elif device.holding and len(samples.left_out) == self.signal_count:
            self.reject(device.name, Reason.MISSING_SIGNAL, self.explain_missing(samples.values))
        else:
            device.take(samples, arrival)
        device.delayed = False
        if device.reorder or device.unfinished:
            device.heard = arrival
            self._waiting[device] = None
        return self._settle(device, before, arrival, is_last)

    def _take_after_outage(
        self, device: Device, samples: Sample | Batch, arrival: float
    ) -> Device | None:
        catch_up = self._catch_up
        if arrival > catch_up.until:
            self._catching_up = False
            changed = self._take_released(device, catch_up.drain(device))
            return self._hand_over(device, samples, arrival) or changed
        if isinstance(samples, Batch) and catch_up.passes(device, samples):
            return self._hand_over(device, samples, arrival)
        if device.unfinished and not device.backlog:
            self._note_silence(device, arrival)
        changed = None
        rows = samples.samples() if isinstance(samples, Batch) else [samples]
        for row in rows:
            released = catch_up.take(device, row, arrival, row is rows[-1])
            changed = self._take_released(device, released) or changed
        if device.is_waiting:
            device.heard = arrival
            self._waiting[device] = None
        return changed

    def _take_released(self, device: Device, released: Released) -> Device | None:
        """A change is announced at the end of its message, as in steady running."""
        changed = None
        for sample, arrival, is_last in released:
            device.delayed = True  # Sorting has made the gaps between arrivals meaningless.
            changed = self._hand_over(device, sample, arrival, is_last) or changed
        return changed

    def flush(self, now: float | None = None) -> list[Device]:
        """Release what waits in the devices that are idle at `now`, or else in all of them."""
        return list(filter(None, self.flush_slowly(now)))

    def flush_slowly(self, now: float | None) -> Iterator[Device | None]:
        """As `flush`, with a step for each device. Messages may be handled between two steps."""
        for device in list(self._waiting):
            yield self._release_if_idle(device, now) if device in self._waiting else None

    def _release_if_idle(self, device: Device, now: float | None) -> Device | None:
        if not device.is_waiting:
            del self._waiting[device]
        elif device.backlog and now is not None:
            if now > self._catch_up.until:
                return self._release_backlog(device)
        elif now is None or now - device.heard > self.patience:
            return self.release(device)
        return None

    def release(self, device: Device) -> Device | None:
        """Release one device's backlog, reorder window and unfinished reading."""
        changed = self._release_backlog(device)
        self._waiting.pop(device, None)
        if not device.is_waiting:
            return changed
        self.touch(device)
        before = device.samples
        device.release()
        return self._settle(device, before, device.heard) or changed

    def _release_backlog(self, device: Device) -> Device | None:
        if not device.backlog:
            return None
        self.touch(device)
        return self._take_released(device, self._catch_up.drain(device))

    def expect_backlog(self, now: float) -> None:
        """From `now`, the broker may send what it kept for us, in any order."""
        if self.config.catches_up:
            self._catching_up = True
            # Someone who is setting a stream up should not wait long for its first estimate.
            has_past = self.absent or any(d.reached > -math.inf for d in self.devices.values())
            self._catch_up.begin(now, brief=not has_past)

    def expect_no_backlog(self) -> None:
        """The broker kept nothing for us, so no gap will be filled."""
        self._catch_up.until = -math.inf

    def note_outage(self, now: float) -> None:
        """Nothing could arrive until `now`, so old samples and parts of readings may yet come."""
        # The broker keeps a session only for a service that stores, and a first start has none.
        if self.dirty is not None and (self.devices or self.absent):
            self.expect_backlog(now)
        for device in self._waiting:
            if device.unfinished:
                device.heard, device.delayed = now, True

    def _note_silence(self, device: Device, arrival: float) -> None:
        """End a reading that `flush` could have, so that nothing depends on when that ran."""
        if isinstance(arrival, NominalArrival):
            device.delayed = bool(self.config.topics) and arrival.is_integer()  # A line's number.
        elif arrival - device.heard > self.patience and not (device.delayed or device.reorder):
            device.finish_reading()

    def explain_missing(self, values: Sequence[float]) -> str:
        signals = self.decoder.signals
        names = [name for name, value in zip(signals, values, strict=True) if value != value]
        if not names:
            return f"the model cannot use {dict(zip(signals, map(float, values), strict=True))}"
        held = f" within max_age = {self.max_age:g} s" if self.holds_values else ""
        held = "" if self.max_age == math.inf else held
        listed = ", ".join(map(repr, dict.fromkeys(names)))
        return f"no usable number for {listed}{held}{self._quote(names[0])}"

    def explain_time(self, sample: Sample) -> str:
        is_time = sample.time != sample.time
        field = (self.config.time if is_time else self.config.sequence) or "time"
        wanted = "neither a number nor a date" if is_time else "not a number"
        return f"{field!r} is missing, or {wanted}{self._quote(field)}"

    def _quote(self, field: str) -> str:
        return f"; the latest message is {excerpt(self._payload, field)}" if self._payload else ""

    def find(self, name: str) -> Device | None:
        """A device that is in memory, or that `load` can bring back."""
        return self.devices.get(name) or (self.load(name) if self.load else None)

    def restore(self, name: str, data: bytes) -> Device:
        """Bring a device into memory from its bytes; raise ValueError if they do not fit."""
        try:
            device = Device(self, name)
            device.restore(data)
        except ValueError:
            raise
        except Exception as error:  # A model from another package may raise anything.
            raise ValueError(f"{type(error).__name__}: {error}") from error
        self.evict(name)
        self.devices[name] = device
        if device.reorder and device.reorder.waiting:
            device.heard = max(device.heard, device.reorder.last_arrival)
        if device.is_waiting:
            self._waiting[device] = None
        return device

    def evict(self, name: str) -> None:
        if device := self.devices.pop(name, None):
            self._waiting.pop(device, None)

    def touch(self, device: Device) -> None:
        if self.dirty is not None:
            self.dirty.add(device)

    def _settle(
        self, device: Device, samples_before: int, arrival: float, announce: bool = True
    ) -> Device | None:
        try:
            if device.model.changes != device.announced_changes and announce:
                self._announce_change(device)
        except Exception as error:
            self.model_failed(device.name, "report", error)
        if device.samples == samples_before:
            return None
        self.samples += device.samples - samples_before
        device.last_arrival = arrival
        return device

    def _take_retained(self, device: Device, samples: Sample | Batch, arrival: float) -> None:
        """The broker repeats it at each subscribe, and nothing tells it from a new sample."""
        # It may still be the first word of a signal that rarely changes.
        if (
            device.holding
            and isinstance(samples, Sample)
            and device.holding.fill_unheard(device.time_of(arrival), samples)
        ):
            self.touch(device)
        else:
            self.reject(device.name, Reason.DUPLICATE)

    def reject(self, device: str, reason: Reason, detail: str = "", *, count: int = 1) -> None:
        self.rejected[reason] += count
        if self._on_reject:
            detail = detail or self.decoder.fault(reason) or self._details.get(reason, reason)
            self._on_reject(Rejection(self.name, device, reason, detail))

    def model_failed(self, device: str, method: str, error: Exception, *, count: int = 1) -> None:
        """A model may come from another package, so it may raise anything."""
        detail = f"{self.config.model.kind} failed in {method}: {type(error).__name__}: {error}"
        self.reject(device, Reason.MODEL_ERROR, printable(detail), count=count)

    def estimate(self, device: Device | None, now: float | None) -> EstimateMessage | None:
        """A device's message, or else the fused one. None, and counted, if the model fails."""
        try:
            message = device.message(now) if device else self.fused_message(now)
            to_json(message)  # One that cannot be encoded would spoil a whole list of them.
        except Exception as error:
            self.model_failed(device.name if device else "", "report", error)
            return None
        return message

    def fused_message(self, now: float | None = None) -> EstimateMessage:
        """One estimate for all devices, less those that are stale at `now` if it is given."""
        live = [
            device
            for device in self.devices.values()
            if device.samples and (now is None or not device.is_stale(now))
        ]
        status: str
        if live:
            report = self.config.model.fuse([device.model for device in live])
            status = report.status
        else:
            status = "stale" if self.devices else "warming_up"
            blank = self.config.model.build().report().estimates
            estimates = {name: unknown(estimate.unit) for name, estimate in blank.items()}
            report = Report("warming_up", estimates)
        return {
            "stream": self.name,
            "device": None,
            "devices": len(live),
            "time": max((device.time for device in live), default=None),
            "samples": sum(device.samples for device in live),
            "changes": sum(device.model.changes for device in live),
            "frozen": False,
            "status": status,
            **report_fields(report),
        }

    def _announce_change(self, device: Device) -> None:
        before, device.announced_changes = device.announced_changes, device.model.changes
        if self._on_event and device.announced_changes > before:
            self._on_event(device.change_event())

    def _add_device(self, name: str, samples: Sample | Batch) -> Device | None:
        # Wildcards also catch status and availability topics, which are not devices.
        values = np.atleast_2d(samples.values)
        refusal, detail = None, ""
        if not np.isfinite(values).any():
            refusal = Reason.MISSING_SIGNAL
            detail = self.explain_missing([math.nan] * self.signal_count)
        elif len(name) > LONGEST_NAME:
            refusal = Reason.TOO_LARGE
        elif len(self.devices) + self.absent >= self.config.max_devices:
            refusal = Reason.TOO_MANY_DEVICES
        if refusal:
            self.reject(name[:LONGEST_NAME], refusal, detail, count=len(values))
            return None
        try:
            device = self.devices[name] = Device(self, name)
        except Exception as error:
            self.model_failed(name, "build", error, count=len(values))
            return None
        return device
