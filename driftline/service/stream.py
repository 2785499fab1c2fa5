"""One configured stream: payloads in, a model per device, and counts of what happened."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftline.models.uncertainty import unknown
from driftline.service.decode import Batch, Decoder, Sample, parse_json
from driftline.service.device import Device, EstimateMessage, EventMessage, as_fields, to_json
from driftline.service.errors import BadMessage, Reason, printable
from driftline.service.observer import Observer
from driftline.service.stream_config import StreamConfig


class Rejection(NamedTuple):
    stream: str
    device: str
    reason: Reason
    detail: str


OnReject = Callable[[Rejection], None]
OnEvent = Callable[[EventMessage], None]


class Stream:
    """The `handle` methods return the device if it accepted a sample, and never raise."""

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        on_reject: OnReject | None = None,
        on_event: OnEvent | None = None,
    ) -> None:
        self.name = name
        self.config = config
        self.decoder = Decoder(config)
        self.devices: dict[str, Device] = {}
        self.messages = 0
        self.samples = 0
        self.rejected = dict.fromkeys(Reason, 0)
        self.observer: Observer | None = None
        self._on_reject = on_reject
        self._on_event = on_event
        signals = ", ".join(map(repr, self.decoder.signals))
        self._details = {
            Reason.BAD_TIME: f"{config.time!r} is missing, or neither a number nor ISO 8601 text",
            Reason.MISSING_SIGNAL: f"the model needs numbers in {signals}",
            Reason.DUPLICATE: "this sample has been seen before",
            Reason.LATE: "this sample is older than the device's latest",
            Reason.TIME_JUMP: "the time jumped, and the next sample did not follow it",
        }

    def handle(
        self, device: str, payload: bytes, arrival: float, retained: bool = False
    ) -> Device | None:
        self.messages += 1
        if retained and not self.config.time and device in self.devices:
            # The broker repeats it at each subscribe, and no time tells it from a new sample.
            self.reject(device, Reason.DUPLICATE)
            return None
        try:
            document = parse_json(payload)
        except BadMessage as error:
            self.reject(device, error.reason, str(error))
            return None
        return self.handle_document(device, document, arrival)

    def handle_document(self, device: str, document: Any, arrival: float) -> Device | None:
        try:
            samples = self.decoder.decode(document)
        except BadMessage as error:
            self.reject(device, error.reason, str(error))
            return None
        return self.handle_samples(device, samples, arrival)

    def handle_samples(self, name: str, samples: Sample | Batch, arrival: float) -> Device | None:
        device = self.devices.get(name) or self._add_device(name, samples)
        if device is None:
            return None
        before = device.samples
        if isinstance(samples, Batch):
            device.take_many(samples, arrival)
        else:
            device.take(samples[0], samples[1], arrival)
        try:
            if device.model.changes != device.announced_changes:
                self._announce_change(device)
        except Exception as error:
            self.model_failed(name, "report", error)
        if device.samples == before:
            return None
        self.samples += device.samples - before
        device.last_arrival = arrival
        return device

    def reject(self, device: str, reason: Reason, detail: str = "", *, count: int = 1) -> None:
        self.rejected[reason] += count
        if self._on_reject:
            self._on_reject(Rejection(self.name, device, reason, detail or self._details[reason]))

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
            status, estimates = report.status, report.estimates
        else:
            status = "stale" if self.samples else "warming_up"
            blank = self.config.model.build().report().estimates
            estimates = {name: unknown(estimate.unit) for name, estimate in blank.items()}
        return {
            "stream": self.name,
            "device": None,
            "devices": len(live),
            "time": max((device.time for device in live), default=None),
            "samples": sum(device.samples for device in live),
            "changes": sum(device.model.changes for device in live),
            "status": status,
            "estimates": as_fields(estimates),
        }

    def _announce_change(self, device: Device) -> None:
        before, device.announced_changes = device.announced_changes, device.model.changes
        if self._on_event and device.announced_changes > before:
            self._on_event(device.change_event())

    def _add_device(self, name: str, samples: Sample | Batch) -> Device | None:
        # Wildcards also catch status and availability topics, which are not devices.
        values = np.atleast_2d(samples[1])
        if all(map(math.isnan, values.flat)):
            self.reject(name, Reason.MISSING_SIGNAL, count=len(values))
            return None
        try:
            device = self.devices[name] = Device(self, name)
        except Exception as error:
            self.model_failed(name, "build", error, count=len(values))
            return None
        return device
